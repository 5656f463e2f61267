//! `--preflight`, against servers that can move and servers that can't.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;

use tenon_testkit::{Client, Peer, Port, Server};

use crate::building::library;
use crate::driving::{ask, run, run_all};
use crate::workload::Workload;
use crate::{TENON, tenon};

/// The status, the findings and the progress.
pub(crate) fn preflight(address: impl ToString, flags: &[&str]) -> (i32, String, String) {
    let output =
        Command::new(TENON).args(["--preflight", &address.to_string()]).args(flags).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

#[track_caller]
fn assert_stops(server: &Server, flags: &[&str], findings: &[&str]) {
    let (status, report, _) = preflight(server.address(), flags);
    let stops = Vec::from_iter(report.lines().filter_map(|line| line.strip_prefix("STOP ")));
    let is_found = |finding: &&str| stops.iter().any(|stop| stop.starts_with(finding));
    assert!(status == 1 && stops.len() == findings.len() && findings.iter().all(is_found), "{report}");
}

fn load_library(client: &mut Client, body: &str) {
    let code = format!("#!lua name=jobs\nredis.register_function('job', function(keys, args)\n{body}\nend)");
    assert_eq!(client.call(&["FUNCTION", "LOAD", "REPLACE", &code]).unwrap().as_error(), None);
}

#[test]
#[ignore = "needs the peers"]
fn stock_servers_with_ordinary_data_can_move_and_are_only_read() {
    for peer in Peer::ALL {
        let server = peer.start(&[]).unwrap();
        let mut client = server.connect().unwrap();
        run_all(
            &mut client,
            &[
                "SET a 1",
                "SELECT 5",
                "XADD s * f v",
                "ZADD z 1 a",
                "ACL SETUSER app on >pw ~app:* +@read (+set ~x)",
            ],
        );
        load_library(&mut client, "return redis.call('GET', keys[1])");
        run(
            &mut client,
            "ACL SETUSER reader on >pw ~* +ping +select +scan +type +info +config|get +acl|list +function|list +module|list",
        );
        let (status, report, progress) =
            preflight(server.address(), &["--masteruser", "reader", "--masterauth", "pw"]);
        assert!(status == 0 && report.ends_with("Everything can move.\n"), "{peer}: {report}{progress}");
        assert!(
            progress.contains("Checking the users") && progress.contains("Looked at 3 keys"),
            "{progress}"
        );
    }
}

#[test]
#[ignore = "needs Redis 8.8"]
fn all_that_is_in_the_way_is_listed() {
    let server = Peer::Redis88.start(&["--databases", "32", "--hz", "1"]).unwrap();
    let mut client = server.connect().unwrap();
    run_all(
        &mut client,
        &["ARSET list\n 0 a", "VADD points VALUES 1 1 a", "SELECT 20", "SET a 1", "ACL SETUSER app +arget"],
    );
    load_library(
        &mut client,
        "-- redis.call('OLD')\nredis.call(args[1])\nreturn redis.pcall ( \"arlen\", keys[1])",
    );
    let findings = [
        "users: the rules of 'app' are refused",
        "commands: ARSET is lacking",
        "commands: VADD is lacking",
        "functions: the library 'jobs' calls ARLEN",
        "keys: database 20 has keys",
        "keys: the type array is lacking; keys=1, such as 'list\\n' in database 0",
        "keys: the type vectorset is lacking",
    ];
    assert_stops(&server, &[], &findings);
    let (_, report, _) = preflight(server.address(), &[]);
    assert!(report.contains("computes the name") && report.contains("no effect here: hz"), "{report}");

    let bus = Port::reserve().unwrap();
    let node =
        Peer::Redis88.start(&["--cluster-enabled", "yes", "--cluster-port", &bus.number().to_string()]);
    let (status, report, _) = preflight(node.as_ref().unwrap().address(), &[]);
    assert_eq!(status, 0, "{report}");
}

#[test]
#[cfg_attr(not(feature = "scripting"), ignore = "needs scripting")]
fn it_goes_by_the_configuration_that_is_to_run() {
    let plugin = ["--loadmodule", &library("tenon_throttle")];
    let server = tenon(&plugin);
    let mut client = server.connect().unwrap();
    Workload::new(3).run(&mut client, 500);
    run_all(&mut client, &["CONFIG RESETSTAT", "ZADD scores 1 a"]);
    let digest = ask(&mut client, "DEBUG DIGEST");
    assert_eq!(preflight(server.address(), &plugin).0, 0);
    assert_stops(
        &server,
        &["--commands.disable", "ZADD"],
        &["commands: ZADD is lacking", "modules: 'throttle' is loaded"],
    );
    assert_eq!(ask(&mut client, "DEBUG DIGEST"), digest);
}

#[test]
fn what_could_not_be_checked_is_no_reason_to_go_on() {
    let server = tenon(&["--requirepass", "secret", "--rename-command", "CONFIG", ""]);
    let (status, report, _) = preflight(server.address(), &["--masterauth", "secret"]);
    assert!(
        status == 2 && report.contains("UNKNOWN settings: ERR") && report.contains("unchecked: settings"),
        "{report}"
    );

    let (closed, stranger) = (Port::reserve().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let strangers = stranger.local_addr().unwrap();
    let stranger = std::thread::spawn(move || {
        let (mut socket, _) = stranger.accept().unwrap();
        assert!(socket.read(&mut [0; 64]).unwrap() > 0);
        socket.write_all("*1\r\n".repeat(1000).as_bytes()).unwrap();
    });
    for (address, cause) in [
        (server.address().to_string(), "Give the password as masterauth"),
        (closed.address().to_string(), "refused"),
        (strangers.to_string(), "its answer is not RESP2"),
        ("localhost".into(), "give it as HOST:PORT"),
    ] {
        let (status, _, error) = preflight(address, &[]);
        assert!(status == 2 && error.contains(cause), "{error}");
    }
    stranger.join().unwrap();
}
