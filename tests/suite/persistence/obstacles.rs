//! A start among what a full disk, another user or a file system without locks puts in the way.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use tempfile::tempdir;
use tenon_testkit::{Client, Server};

use super::files::{files, log, write_aof};
use crate::TENON;
use crate::driving::{ask, await_info, run, run_all, set_limit};
use crate::launching::{AOF, once_loaded, tenon_in, tenon_within};
use crate::plugins::compile;

const POINTS: [&str; 2] = ["--save", "3600 1"];

fn in_dir<'a>(dir: &'a Path, flags: &[&'a str]) -> Vec<&'a str> {
    [&["--dir", dir.to_str().unwrap()], flags].concat()
}

/// Starts with an append-only file, where no file can grow past 2 KB.
fn tenon_without_room(dir: &Path) -> (Server, Client) {
    once_loaded(tenon_within(&["-Sf 4"], &in_dir(dir, &AOF)))
}

/// A command that runs Tenon without root's right to ignore permissions.
fn unprivileged() -> Command {
    if fs::metadata("/proc/self").unwrap().uid() != 0 {
        return Command::new(TENON);
    }
    let mut command = Command::new("setpriv");
    command.args(["--bounding-set=-dac_override,-dac_read_search", TENON]);
    command
}

fn save_and_rewrite(client: &mut Client) {
    run_all(client, &["INCR n", "SAVE", "BGREWRITEAOF"]);
    await_info(client, "aof_rewrite_in_progress", "0");
    assert_eq!(client.info("aof_last_bgrewrite_status").unwrap(), "ok");
    run(client, "INCR n");
}

#[test]
fn a_torn_end_is_dropped_if_there_is_no_room_to_set_it_aside() {
    let (dir, whole) = (tempdir().unwrap(), log(&["SET safe old"]));
    let torn = log(&[&format!("SET torn {}", "x".repeat(10_000))]);
    let path = write_aof(dir.path(), &[&[&whole, &torn[..9000]].concat()]);
    let names = Vec::from_iter(files(dir.path()).into_keys());
    let (server, mut client) = tenon_without_room(dir.path());
    assert_eq!(ask(&mut client, "MGET safe torn"), "1) \"old\"\n2) (nil)");
    assert!(server.log().contains("Its last 9000 bytes are dropped"), "{}", server.log());
    assert_eq!(Vec::from_iter(files(dir.path()).into_keys()), names);
    assert_eq!(fs::read(path).unwrap(), whole);
}

#[test]
fn a_start_with_no_room_for_the_first_rewrite_serves_reads_and_recovers() {
    let dir = tempdir().unwrap();
    run_all(&mut tenon_in(dir.path(), &[]).1, &["SET safe old", "DEBUG POPULATE 1000", "SAVE"]);
    let (server, mut client) = tenon_without_room(dir.path());
    assert_eq!(ask(&mut client, "GET safe"), "\"old\"");
    assert!(ask(&mut client, "SET refused 1").contains("MISCONF"));

    set_limit(&server, "fsize", "unlimited");
    await_info(&mut client, "aof_last_bgrewrite_status", "ok");
    run(&mut client, "SET later 1");
    drop(server);
    assert_eq!(ask(&mut tenon_in(dir.path(), &AOF).1, "DBSIZE"), "(integer) 1002");
}

#[test]
fn files_that_another_user_has_left_stop_no_save() {
    for mode in [0o444, 0] {
        let dir = tempdir().unwrap();
        for name in [".dump.rdb.lock", ".appendonlydir.appendonly.aof.lock", "temp-dump.rdb"] {
            fs::write(dir.path().join(name), "").unwrap();
            fs::set_permissions(dir.path().join(name), Permissions::from_mode(mode)).unwrap();
        }
        for flags in [POINTS, AOF] {
            let flags = in_dir(dir.path(), &flags);
            let (server, mut client) = once_loaded(Server::start_with(unprivileged, &flags).unwrap());
            save_and_rewrite(&mut client);
            if mode == 0 {
                assert!(server.log().contains("Nothing keeps a second server"), "{}", server.log());
            } else {
                let second = match Server::start_with(unprivileged, &flags) {
                    Ok(mut second) => second.wait().map(|_| second.log()).unwrap(),
                    Err(error) => error.to_string(),
                };
                assert!(second.contains("another server is using these files"), "{second}");
            }
        }
    }
}

#[test]
fn the_append_only_file_needs_no_lock_file_beside_its_folder() {
    let dir = tempdir().unwrap();
    write_aof(dir.path(), &[&log(&["INCR n"])]);
    fs::set_permissions(dir.path(), Permissions::from_mode(0o500)).unwrap();
    let started = Server::start_with(unprivileged, &in_dir(dir.path(), &AOF)).map(once_loaded);
    fs::set_permissions(dir.path(), Permissions::from_mode(0o700)).unwrap();
    assert_eq!(ask(&mut started.unwrap().1, "INCR n"), "(integer) 2");
}

#[test]
fn a_file_system_without_locks_stops_no_save_and_no_swapping() {
    let dir = tempdir().unwrap();
    let library = compile("tests/suite/persistence/no_locks.c", dir.path(), &[]);
    let command = || {
        let mut command = Command::new(TENON);
        command.env("LD_PRELOAD", &library);
        command
    };
    for flags in [POINTS, AOF, ["--vm-enabled", "yes"]] {
        let (server, mut client) =
            once_loaded(Server::start_with(command, &in_dir(dir.path(), &flags)).unwrap());
        save_and_rewrite(&mut client);
        assert_eq!(
            server.log().matches(".dump.rdb.lock\": No locks available").count(),
            1,
            "{}",
            server.log()
        );
    }
}
