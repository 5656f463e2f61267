//! Where the log goes, its layouts, the lines that tools look for, and what clients can put in the log.

use std::fs;
use std::process::Command;

use tenon_testkit::{Client, Peer, Port, Server, Value, encode};

use crate::driving::{await_info, await_log, comes_true, run, run_all, send_signal};
use crate::launching::{failed_start, once_loaded};
use crate::plugins::compile;
use crate::{TENON, tenon};

fn succeed(client: &mut Client, command: &[&str]) {
    assert_eq!(client.call(command).unwrap(), Value::ok(), "{command:?}");
}

#[test]
fn the_level_can_change_while_the_server_runs() {
    let server = tenon(&["--loglevel", "nothing"]);
    let mut client = server.connect().unwrap();
    succeed(&mut client, &["DEBUG", "LOG", "first"]);
    assert_eq!(server.log(), "");
    succeed(&mut client, &["CONFIG", "SET", "loglevel", "warning"]);
    succeed(&mut client, &["DEBUG", "LOG", "second"]);
    succeed(&mut client, &["CONFIG", "SET", "loglevel", "nothing"]);
    succeed(&mut client, &["DEBUG", "LOG", "third"]);
    assert!(server.log().ends_with("DEBUG LOG: second\n"), "{}", server.log());
}

#[test]
fn the_log_file_is_made_again_after_it_is_rotated() {
    let server = tenon(&["--logfile", "tenon.log"]);
    let [current, rotated] = ["tenon.log", "tenon.log.1"].map(|name| server.folder().join(name));
    let mut client = server.connect().unwrap();
    succeed(&mut client, &["DEBUG", "LOG", "before"]);
    fs::rename(&current, &rotated).unwrap();
    succeed(&mut client, &["DEBUG", "LOG", "after"]);
    assert!(fs::read_to_string(rotated).unwrap().ends_with("before\n"));
    assert!(fs::read_to_string(current).unwrap().ends_with("after\n"));
    assert_eq!(server.log(), "");
}

#[test]
fn a_client_cannot_forge_a_line() {
    let server = tenon(&["--loglevel", "warning"]);
    let mut client = server.connect().unwrap();
    succeed(&mut client, &["DEBUG", "LOG", "a\r\nforged\x1b[2J\u{2028}"]);
    let log = server.log();
    assert!(log.contains("forged") && !log.lines().any(|line| line.starts_with("forged")), "{log}");
    assert!(!log.contains(['\r', '\x1b', '\u{2028}']), "{log:?}");
}

#[test]
fn passwords_stay_out_of_the_log() {
    let server = tenon(&["--loglevel", "debug", "--requirepass", "first-secret"]);
    let mut client = server.connect().unwrap();
    succeed(&mut client, &["AUTH", "first-secret"]);
    succeed(&mut client, &["CONFIG", "SET", "requirepass", "second-secret"]);
    assert!(server.log().contains("requirepass") && !server.log().contains("-secret"), "{}", server.log());
}

#[test]
fn a_panic_stops_one_command_and_is_logged_and_counted() {
    let server = tenon(&["--logfile", "tenon.log"]);
    let mut client = server.connect().unwrap();
    succeed(&mut client, &["SET", "a", "1"]);
    assert!(client.call(&["DEBUG", "PANIC"]).unwrap().as_error().is_some());
    assert_eq!(client.call(&["GET", "a"]).unwrap(), Value::bulk("1"));
    assert_eq!(client.info("command_panics").unwrap(), "1");
    let log = fs::read_to_string(server.folder().join("tenon.log")).unwrap();
    assert!(log.contains("panicked at") && log.contains("debug::panic"), "{log}");
}

/// The last entry, with each digit of its time and its process as `0` and each of the month's letters as `m`.
fn last_layout(server: &Server) -> String {
    let line = server.log().lines().last().unwrap().replace(&server.pid().to_string(), "PID");
    let months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    months.iter().fold(line, |line, month| line.replace(month, "mmm")).replace(char::is_numeric, "0")
}

#[test]
fn an_entry_has_the_layout_that_the_settings_ask_for() {
    let command = || {
        let mut command = Command::new(TENON);
        command.env("TZ", "XYZ-2");
        command
    };
    let server =
        Server::start_with(command, &["--enable-debug-command", "yes", "--loglevel", "warning"]).unwrap();
    let mut client = server.connect().unwrap();
    for (format, time, expected) in [
        ("legacy", "legacy", r#"PID:M 00 mmm 0000 00:00:00.000 # DEBUG LOG: "a""#),
        ("legacy", "iso8601", r#"PID:M 0000-00-00T00:00:00.000+00:00 # DEBUG LOG: "a""#),
        (
            "logfmt",
            "milliseconds",
            r#"pid=PID role=primary timestamp="0000000000000" level=warning message="DEBUG LOG: \"a\"""#,
        ),
        (
            "json",
            "legacy",
            r#"{"pid":PID,"role":"primary","timestamp":"00 mmm 0000 00:00:00.000","level":"warning","message":"DEBUG LOG: \"a\""}"#,
        ),
    ] {
        succeed(&mut client, &["CONFIG", "SET", "log-format", format, "log-timestamp-format", time]);
        succeed(&mut client, &["DEBUG", "LOG", "\"a\""]);
        assert_eq!(last_layout(&server), expected);
    }
    assert!(server.log().contains("+02:00 # "));
    let silent = Port::reserve().unwrap();
    run(&mut client, &format!("REPLICAOF 127.0.0.1 {}", silent.number()));
    succeed(&mut client, &["DEBUG", "LOG", "a\n\"}\\"]);
    let entries = server
        .log()
        .lines()
        .skip(3)
        .map(|line| serde_json::from_str(line).unwrap())
        .collect::<Vec<serde_json::Value>>();
    assert!(
        entries.iter().any(|entry| entry["role"] == "replica" && entry["message"] == "DEBUG LOG: a\n\"}\\")
    );
}

/// The starts of the lines that a primary and its replica log as they start, sync, save and stop.
fn assert_well_known_lines(start: impl Fn(&[&str]) -> Server) {
    let flags =
        ["--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes", "--unixsocket", "socket"];
    let [(mut primary, mut leader), (replica, mut follower)] = [(); 2].map(|()| once_loaded(start(&flags)));
    run(&mut follower, &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    await_log(&primary, "* Synchronization with replica 127.0.0.1:");
    await_info(&mut follower, "master_link_status", "up");
    await_info(&mut leader, "rdb_bgsave_in_progress", "0");
    for (command, line) in [
        ("BGSAVE", "* Background saving terminated with success"),
        ("BGREWRITEAOF", "* Background AOF rewrite finished successfully"),
    ] {
        let before = primary.log().matches(line).count();
        run(&mut leader, command);
        assert!(comes_true(|| primary.log().matches(line).count() > before), "{line}");
    }
    run(&mut follower, "REPLICAOF NO ONE");
    send_signal(&primary, "TERM");
    primary.wait().unwrap();
    let restarted = start(&["--dir", primary.folder().to_str().unwrap()]);
    await_log(&restarted, "* DB loaded from disk: ");
    for line in [
        "* oO0OoO0OoO0Oo Redis is starting oO0OoO0OoO0Oo",
        "* Redis version=8.6.",
        "* Configuration loaded",
        "* Running mode=standalone, port=",
        "* Server initialized",
        "* Ready to accept connections tcp",
        "* Ready to accept connections unix",
        "* Background saving started",
        "* DB saved on disk",
        "* Background append only file rewriting started",
        "Received SIGTERM scheduling shutdown...",
        "Redis is now ready to exit, bye bye...",
    ] {
        await_log(&primary, line);
    }
    for line in [
        "* Connecting to MASTER 127.0.0.1:",
        "* MASTER <-> REPLICA sync: Finished with success",
        "* MASTER MODE enabled",
    ] {
        await_log(&replica, line);
    }
}

#[test]
fn the_lines_that_tools_wait_for_are_there() {
    assert_well_known_lines(tenon);
}

#[test]
#[ignore = "needs Redis 8.6"]
fn those_lines_are_redis_s() {
    assert_well_known_lines(|flags| Peer::Redis8.start(flags).unwrap());
}

#[test]
fn the_systems_logger_gets_each_entry_too() {
    let folder = tempfile::tempdir().unwrap();
    let library = compile("tests/suite/syslog.c", folder.path(), &[]);
    let command = || {
        let mut command = Command::new(TENON);
        command.env("LD_PRELOAD", &library);
        command
    };
    let flags = ["--syslog-enabled", "yes", "--syslog-ident", "cache", "--syslog-facility", "local1"];
    let server =
        Server::start_with(command, &[&flags[..], &["--enable-debug-command", "yes"]].concat()).unwrap();
    succeed(&mut server.connect().unwrap(), &["DEBUG", "LOG", "%n\0\nx"]);
    for line in [
        "openlog cache 136\n",
        "syslog 5 Ready to accept connections tcp\n",
        "syslog 4 DEBUG LOG: %n\\0 | x\n",
    ] {
        await_log(&server, line);
    }
}

#[test]
fn users_data_can_be_kept_out_of_the_log() {
    for (hides, is_shown) in [("no", true), ("yes", false)] {
        let dir = tempfile::tempdir().unwrap();
        let flags = ["--hide-user-data-from-log", hides, "--dir", dir.path().to_str().unwrap()];
        let start = |more: &[&str]| once_loaded(tenon(&[&flags, more].concat()));
        let fail = |more: &[&str]| failed_start(&[&flags, more].concat());

        let (unsaved, mut client) = start(&["--rdb-dialect", "valkey"]);
        run_all(&mut client, &["XADD private IDMP p i * f v", "BGSAVE"]);
        await_log(&unsaved, "Background saving error");
        let unsaved_log = unsaved.log();
        drop(unsaved);

        fs::write(dir.path().join("appendonly.aof"), encode(&["XCLAIM", "private", "g", "c", "0", "1"]))
            .unwrap();
        let skipped_log = start(&["--appendonly", "yes"]).0.log();
        fs::write(dir.path().join("dump.rdb"), b"REDIS0010\xfe\0\x63\x07private").unwrap();
        for log in [unsaved_log, skipped_log, fail(&[]), fail(&["--user", "private", "bad-rule"])] {
            assert_eq!([log.contains("private"), log.contains("*redacted*")], [is_shown, !is_shown], "{log}");
        }
    }
}

#[test]
fn a_server_that_nothing_protects_says_so() {
    let open = ["--protected-mode", "no"];
    for (flags, warns) in
        [(&open[..], true), (&[], false), (&[open[0], open[1], "--requirepass", "a"], false)]
    {
        let server = tenon(flags);
        await_log(&server, "Ready to accept connections");
        server.connect().unwrap().call(&["PING"]).unwrap();
        assert_eq!(server.log().contains("# WARNING: Redis does not require authentication"), warns);
    }
}
