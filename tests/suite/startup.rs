//! The process: its file and flags, what stops it from starting, and what ends it.

use std::fs;
use std::net::TcpListener;
use std::process::{Command, Output, Stdio};

use tenon_testkit::{Client, Value};

use crate::driving::{await_log, comes_true, send_signal};
use crate::launching::tenon_with_file;
use crate::{TENON, tenon};

/// Runs the server in a folder whose `my.toml` holds `file`, with arguments that make it exit at once.
fn run(file: &str, arguments: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("my.toml"), file).unwrap();
    let mut command = Command::new(TENON);
    command.args(arguments).current_dir(&folder).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    _ = comes_true(|| child.try_wait().unwrap().is_some());
    // A server that started after all must fail the test, not hang it.
    child.kill().unwrap();
    child.wait_with_output().unwrap()
}

fn refusal(file: &str, arguments: &[&str]) -> String {
    let output = run(file, arguments);
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn setting(client: &mut Client, name: &str) -> String {
    client.call(&["CONFIG", "GET", name]).unwrap().as_slice().unwrap()[1].as_str().unwrap().into()
}

#[test]
fn help_and_version_exit_cleanly() {
    let version = format!("tenon-server {}", env!("CARGO_PKG_VERSION"));
    for (flag, expected) in
        [("--help", "--maxclients"), ("-h", "zsets"), ("--version", &version), ("-v", &version)]
    {
        let output = run("", &[flag]);
        assert!(
            output.status.success() && String::from_utf8_lossy(&output.stdout).contains(expected),
            "{output:?}"
        );
    }
}

#[test]
fn flags_override_the_file() {
    let server = tenon_with_file("timeout = 100\ndatabases = 4\n", &["--timeout", "200"]);
    let mut client = server.connect().unwrap();
    assert_eq!(
        (setting(&mut client, "timeout"), setting(&mut client, "databases")),
        ("200".into(), "4".into())
    );
    assert_eq!(client.call(&["SELECT", "4"]).unwrap().as_error(), Some("ERR DB index is out of range"));
}

#[test]
fn a_file_from_a_windows_editor_is_read() {
    let text = "\u{FEFF}TCP_KeepAlive = \"7\"\r\nproto-max-bulk-len = \"1GB\" \r\n";
    let server = tenon_with_file(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), &[]);
    let mut client = server.connect().unwrap();
    assert_eq!(setting(&mut client, "tcp-keepalive"), "7");
    assert_eq!(setting(&mut client, "proto-max-bulk-len"), "1073741824");
}

#[test]
fn a_bad_file_stops_start_up_and_says_where_and_why() {
    for (file, message) in [
        ("# mine\nmaxclient = 5", "my.toml:2: unknown setting 'maxclient'; did you mean 'maxclients'?"),
        ("port = 70000", "my.toml:1: bad value '70000' for port: argument must be between 0 and 65535"),
        ("port 7000", "write each setting as name = value"),
        ("[commands]\nzset = false", "my.toml:2: unknown group 'zset'; did you mean 'zsets'?"),
        ("[commands]\ndisable = ['CONFIG SAT']", "my.toml:2: can't disable the unknown command 'CONFIG SAT'"),
        ("appendfsync = 'often'", "my.toml:1: bad value 'often' for appendfsync"),
        ("\ndir = 'missing'", "my.toml:2: "),
        ("logfile = 'missing/log'", "my.toml:1: can't open the log file"),
    ] {
        let error = refusal(file, &["my.toml", "--port", "0", "--unixsocket", "socket"]);
        assert!(error.contains(message), "{file}: {error}");
    }
}

#[test]
fn a_bad_flag_or_a_missing_file_stops_start_up() {
    assert!(
        refusal("", &["--port", "0", "--prot", "1"])
            .contains("--prot: unknown setting 'prot'; did you mean 'port'?")
    );
    assert!(refusal("", &["--port", "0", "--save", "60"]).contains("--save: bad value '60' for save"));
    assert!(refusal("", &["other.toml", "--port", "0"]).contains("other.toml: can't read this file"));
}

#[test]
fn a_port_in_use_is_blamed_on_its_line() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let error = refusal(&format!("bind = '127.0.0.1'\nport = {port}"), &["my.toml"]);
    assert!(error.contains("my.toml:2: ") && error.contains(&port) && error.contains("in use"), "{error}");
}

#[test]
fn a_further_sigint_ends_a_server_that_is_stuck() {
    let mut server = tenon(&[]);
    let mut client = server.connect().unwrap();
    client.send_raw("DEBUG LOG dozing\r\nDEBUG SLEEP 1000\r\n").unwrap();
    await_log(&server, "dozing");
    send_signal(&server, "TERM");
    await_log(&server, "SIGTERM");
    send_signal(&server, "INT");
    assert_eq!(server.wait().unwrap().code(), Some(1));
}

#[test]
fn signals_end_the_server_cleanly() {
    for signal in ["TERM", "INT"] {
        let mut server = tenon(&["--unixsocket", "socket"]);
        let mut client = server.connect().unwrap();
        assert_eq!(client.call(&["SET", "a", "1"]).unwrap(), Value::ok());
        assert!(server.folder().join("socket").exists());
        send_signal(&server, signal);
        assert_eq!(server.wait().unwrap().code(), Some(0));
        assert!(client.is_closed().unwrap() && !server.folder().join("socket").exists());
        assert!(server.log().contains(&format!("SIG{signal}")), "{}", server.log());
    }
}

#[test]
fn shutdown_ends_the_server_without_a_reply() {
    for options in [&[][..], &["NOSAVE"], &["now", "force"], &["SAVE", "FORCE"]] {
        let mut server = tenon(&[]);
        let mut client = server.connect().unwrap();
        client.send(&[&["SHUTDOWN"], options].concat()).unwrap();
        assert!(client.is_closed().unwrap(), "{options:?}");
        assert_eq!(server.wait().unwrap().code(), Some(0));
    }
}

#[test]
#[cfg(not(feature = "tls"))]
fn a_build_without_tls_refuses_to_turn_it_on() {
    let server = tenon(&[]);
    for (name, value) in [("tls-port", "1"), ("tls-replication", "yes"), ("tls-cluster", "yes")] {
        let reply = server.connect().unwrap().call(&["CONFIG", "SET", name, value]).unwrap();
        assert!(reply.to_string().contains(&format!("'{name}') - this build has no TLS")), "{reply}");
    }
}
