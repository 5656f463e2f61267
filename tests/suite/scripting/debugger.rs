//! The Lua debugger.

use std::io::Write;
use std::process::{Command, Stdio};

use tenon_testkit::{Client, Peer, Server, Value};

use crate::driving::ask;
use crate::tenon;

const SCRIPT: &str = "local list = {1, 'two', {x = true}}
local function double(n)
  redis.debug(n, 'in')
  return n * 2
end
redis.call('SET', KEYS[1], double(21))
redis.breakpoint()
return redis.call('GET', KEYS[1])";

/// A client whose script has stopped at its first line.
fn begin(server: &Server, script: &str) -> Client {
    let mut client = server.connect().unwrap();
    assert_eq!(ask(&mut client, "SCRIPT DEBUG SYNC"), "OK");
    let first = client.call(&["EVAL", script, "1", "k"]).unwrap().to_string();
    assert!(first.contains("* Stopped at 1,"), "{first}");
    client
}

#[track_caller]
fn expect(client: &mut Client, command: &str, lines: &[&str]) {
    let answer = client.call(&command.split(' ').collect::<Vec<_>>()).unwrap().to_string();
    assert!(lines.iter().all(|line| answer.contains(line)), "{command}: {answer}");
}

#[track_caller]
fn expect_abort(client: &mut Client) {
    assert!(client.receive().unwrap().to_string().contains("<endsession>"));
    assert!(client.receive().unwrap().to_string().contains("ERR script aborted"));
}

#[test]
fn a_script_is_stepped_through_and_looked_into() {
    let server = tenon(&[]);
    let mut other = server.connect().unwrap();
    let client = &mut begin(&server, SCRIPT);
    other.send(&["GET", "k"]).unwrap();
    expect(client, "step", &["-> 5   end"]);
    expect(client, "print list", &[r#"<value> {1; "two"; {["x"]=true}}"#]);
    expect(client, "p KEYS", &[r#"<value> {"k"}"#]);
    expect(client, "break 3 4 -3 99", &["  #4 ", "Breakpoint removed.", "Wrong line number."]);
    expect(client, "b", &["1 breakpoints set:"]);
    expect(client, "continue", &[r#"<debug> line 3: 21, "in""#, "Stopped at 4, stop reason = break point"]);
    expect(client, "trace", &["In double:", "->#4 ", "From top level:"]);
    expect(client, "p", &["<value> n = 21"]);
    expect(client, "list 1 0", &["   1   local list"]);
    expect(client, "whole", &["   1   local list", "   8   return"]);
    expect(client, "eval 1 + 1", &["<retval> 2"]);
    expect(client, "eval error('no')", &["<error> ldb_eval:1: no"]);
    expect(client, "maxlen 1", &["truncated at 60 bytes"]);
    expect(client, "eval ('x'):rep(99)", &["x ...", "<hint>"]);
    expect(client, "redis MGET k k", &["<redis> MGET k k", "<reply> [NULL,NULL]"]);
    expect(client, "help", &["maxlen"]);
    expect(client, "nonsense", &["<error> Unknown"]);
    expect(client, "c", &["Stopped at 8, stop reason = redis.breakpoint() called"]);
    assert!(other.is_silent().unwrap());
    expect(client, "next", &[r#"<reply> "42""#, "<endsession>"]);
    assert_eq!(client.receive().unwrap().to_string(), "\"42\"");
    assert!(client.is_closed().unwrap());
    assert_eq!(other.receive().unwrap().to_string(), "\"42\"");
}

#[test]
fn an_endless_script_stops_and_cannot_resist_an_abort() {
    let server = tenon(&["--busy-reply-threshold", "20"]);
    let spin = "while true do pcall(function() while true do end end) end";
    for last in [&["abort"][..], &["eval", spin]] {
        let mut client = begin(&server, spin);
        expect(&mut client, "c", &["timeout reached"]);
        client.send(last).unwrap();
        expect_abort(&mut client);
    }
}

#[test]
fn a_client_that_leaves_or_sends_garbage_ends_its_session() {
    let server = tenon(&["--busy-reply-threshold", "600000"]);
    for garbage in ["step\r\n", "*1\r\n:1\r\n", "*1\r\n$2000000\r\n"] {
        let mut client = begin(&server, SCRIPT);
        client.send_raw(garbage).unwrap();
        expect_abort(&mut client);
    }
    drop(begin(&server, SCRIPT));
    begin(&server, "while true do end").send(&["continue"]).unwrap();
    assert_eq!(server.connect().unwrap().call(&["EXISTS", "k"]).unwrap(), Value::Integer(0));
}

#[test]
fn a_session_does_not_keep_the_server_from_stopping() {
    let mut server = tenon(&[]);
    let mut client = begin(&server, SCRIPT);
    assert!(Command::new("kill").arg(server.pid().to_string()).status().unwrap().success());
    expect_abort(&mut client);
    assert!(server.wait().unwrap().success());
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_drives_a_session() {
    let server = tenon(&[]);
    let file = server.folder().join("script.lua");
    std::fs::write(&file, SCRIPT).unwrap();
    let mut cli = Command::new(Peer::Redis8.binary().unwrap().with_file_name("redis-cli"));
    cli.args(["-p", &server.address().port().to_string(), "--ldb-sync-mode", "--eval"]).arg(file).arg("k");
    let mut cli = cli.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    cli.stdin.take().unwrap().write_all(b"b 4\nc\np n\nc\nc\n").unwrap();
    let output = String::from_utf8(cli.wait_with_output().unwrap().stdout).unwrap();
    for part in ["Stopped at 4", "<value> 21", "\"42\"", "session ended"] {
        assert!(output.contains(part), "{part}: {output}");
    }
}
