//! The process as a service: in the background, under systemd, and short of descriptors.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::process::{Command, Output};
use std::time::Duration;

use tempfile::tempdir;
use tenon_testkit::{Client, Port, Server};

use crate::building::library;
use crate::driving::{
    ask, await_info, await_log, call, comes_true, expect_error, run, run_all, send_signal, set_limit,
};
use crate::launching::{once_loaded, tenon_within};
use crate::{TENON, tenon};

fn daemonize(dir: &Path, port: &Port) -> Output {
    let flags =
        ["--daemonize", "yes", "--pidfile", "pid", "--logfile", "log", "--bind", "127.0.0.1", "--save", ""];
    Command::new(TENON)
        .args(flags)
        .args(["--port", &port.number().to_string()])
        .current_dir(dir)
        .output()
        .unwrap()
}

#[test]
fn a_daemon_is_listening_when_its_parent_exits_or_that_says_why_not() {
    let (dir, port) = (tempdir().unwrap(), Port::reserve().unwrap());
    let output = daemonize(dir.path(), &port);
    let mut client = Client::connect(port.address()).unwrap();
    let (pidfile, second) = (dir.path().join("pid"), daemonize(dir.path(), &port));
    let (pid, written) = (client.info("process_id").unwrap(), fs::read_to_string(&pidfile));
    let session =
        fs::read_to_string(format!("/proc/{pid}/stat")).unwrap().split(' ').nth(5).map(String::from);
    assert!(client.call(&["SHUTDOWN"]).is_err());

    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    assert_eq!((written.unwrap(), session), (format!("{pid}\n"), Some(pid)));
    assert!(second.status.code() == Some(1) && String::from_utf8_lossy(&second.stderr).contains("in use"));
    assert!(comes_true(|| !pidfile.exists()));
}

#[test]
fn a_daemon_that_cannot_load_its_data_says_so_through_its_parent() {
    let (dir, port) = (tempdir().unwrap(), Port::reserve().unwrap());
    fs::write(dir.path().join("dump.rdb"), b"REDIS0010\xfe\0\0\x03ke").unwrap();
    let output = daemonize(dir.path(), &port);
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("dump.rdb"), "{output:?}");
}

#[test]
fn a_check_finds_a_log_file_without_a_folder_and_makes_none() {
    let dir = tempdir().unwrap();
    let passes = |logfile| {
        let mut check = Command::new(TENON);
        check
            .args(["--logfile", logfile, "--check"])
            .current_dir(dir.path())
            .output()
            .unwrap()
            .status
            .success()
    };
    assert_eq!(["log", "absent/log"].map(passes), [true, false]);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn systemd_hears_of_readiness_and_of_the_end() {
    for (supervised, prefix) in [("systemd", ""), ("auto", ""), ("systemd", "@")] {
        let dir = tempdir().unwrap();
        let name = format!("{}/notify", dir.path().display());
        let address = if prefix == "@" {
            SocketAddr::from_abstract_name(&name)
        } else {
            SocketAddr::from_pathname(&name)
        };
        let systemd = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        systemd.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let hear = || {
            let mut message = [0; 256];
            systemd
                .recv(&mut message)
                .map(|len| String::from_utf8_lossy(&message[..len]).into_owned())
                .unwrap()
        };
        let command = || {
            let mut command = Command::new(TENON);
            command.env("NOTIFY_SOCKET", format!("{prefix}{name}"));
            command
        };
        // Debian's file asks for a daemon, which a supervised server must not become.
        let flags = ["--supervised", supervised, "--daemonize", "yes", "--pidfile", "pid"];
        let mut server = Server::start_with(command, &flags).unwrap();
        assert_eq!(hear(), "STATUS=Loading the data\n");
        assert!(hear().ends_with("\nREADY=1\n"));
        let mut client = server.connect().unwrap();
        assert_eq!(client.info("process_id").unwrap(), server.pid().to_string());
        assert_eq!(
            ["loading", "process_supervised"].map(|field| client.info(field).unwrap()),
            ["0", "systemd"]
        );
        send_signal(&server, "TERM");
        assert_eq!(hear(), "STOPPING=1\n");
        assert!(server.wait().unwrap().success());
    }
}

#[test]
fn upstart_hears_of_readiness_by_a_stop() {
    let command = || {
        let mut command = Command::new(TENON);
        command.env("UPSTART_JOB", "cache");
        command
    };
    let server = Server::start_with(command, &["--supervised", "upstart"]).unwrap();
    assert!(comes_true(|| fs::read_to_string(format!("/proc/{}/stat", server.pid()))
        .unwrap()
        .contains(") T ")));
    send_signal(&server, "CONT");
    assert_eq!(server.connect().unwrap().info("process_supervised").unwrap(), "upstart");
}

#[test]
fn the_limit_on_files_is_raised_or_else_maxclients_lowered() {
    let under = |limits: &[&str]| tenon_within(limits, &["--maxclients", "200"]);
    let server = under(&["-Sn 64", "-Hn 352"]);
    let mut clients: Vec<_> = (0..150).map(|_| server.connect().unwrap()).collect();
    assert_eq!(clients[149].info("maxclients").unwrap(), "200");
    assert_eq!(
        ask(&mut clients[0], "CONFIG SET maxclients 225"),
        "(error) ERR CONFIG SET failed (possibly related to argument 'maxclients') - The operating system is not \
         able to handle the specified number of clients, try with 224"
    );
    assert_eq!(clients[0].info("maxclients").unwrap(), "200");
    run(&mut clients[0], "CONFIG SET maxclients 224");

    let server = under(&["-n 128"]);
    assert_eq!(server.connect().unwrap().info("maxclients").unwrap(), "64");
    run(&mut server.connect().unwrap(), "SAVE");
    await_log(
        &server,
        "maxclients is lowered to 64, since only 128 files may be open; raise that limit to 328",
    );
}

/// The limit falls while the server runs, so that `maxclients` is no help. An embedded server is in that state always.
#[test]
fn clients_cannot_take_the_descriptors_that_saving_needs() {
    let server = tenon(&["--appendonly", "yes", "--enable-module-command", "yes"]);
    let (server, mut client) = once_loaded(server);
    let target = tenon(&[]);
    set_limit(&server, "nofile", "80");
    let mut crowd: Vec<_> = (0..70).map(|_| server.connect().unwrap()).collect();
    assert_eq!(crowd[69].receive().unwrap().as_error(), Some("ERR max number of clients reached"));

    run(&mut client, "SET key value");
    // Each spelling of the port has a link of its own.
    for zeros in 0..40 {
        let port = format!("{}{}", "0".repeat(zeros), target.address().port());
        run(&mut client, &format!("MIGRATE 127.0.0.1 {port} key 0 30000 COPY REPLACE"));
    }
    expect_error(call(&mut client, &format!("MODULE LOAD {}", library("boots"))), "kept for saving");

    run_all(&mut client, &["SAVE", "BGREWRITEAOF"]);
    await_info(&mut client, "aof_rewrite_in_progress", "0");
    assert_eq!(client.info("aof_last_bgrewrite_status").unwrap(), "ok");

    // Nor does the file that would hold what a replica is slow to read.
    run_all(
        &mut client,
        &["CONFIG SET rdbcompression no repl-diskless-sync-delay 0", "SETRANGE large 40000000 x"],
    );
    crowd[0].send(&["PSYNC", "?", "-1"]).unwrap();
    await_log(&server, "fails: only 80 files may be open");
}

#[test]
fn the_first_lines_say_where_it_is_and_what_it_has() {
    let server = tenon(&["--commands.zsets", "no", "--loadmodule", &library("tenon_bloom")]);
    await_log(&server, "Ready to accept connections");
    let folder = format!("{:?}", server.folder().canonicalize().unwrap());
    for part in [&server.address().to_string(), &folder, "hashes, ", "switched off: zsets", "plugin 'bloom'"]
    {
        assert!(server.log().contains(part), "{part} is not in:\n{}", server.log());
    }
}

#[test]
fn a_hang_up_is_ignored() {
    let server = tenon(&[]);
    send_signal(&server, "HUP");
    await_log(&server, "SIGHUP");
    assert_eq!(ask(&mut server.connect().unwrap(), "PING"), "PONG");
}
