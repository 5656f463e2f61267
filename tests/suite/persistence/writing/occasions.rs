//! When files are written unasked: at save points, on growth, on stopping, and on turning `appendonly` on.

use super::disk::{Action, Crash, Fate};
use super::rig::Rig;
use crate::driving::{ask, run_all, send_signal};
use crate::launching::{failed_start, tenon_in};

#[test]
fn a_save_point_needs_both_its_time_and_its_changes() {
    let mut rig = Rig::new(&["--save", "100 1 10 3"]);
    rig.ask("MSET a 1 b 2");
    rig.advance(99_000);
    assert_eq!(rig.info("rdb_saves"), "0");
    rig.advance(1000);
    rig.await_info("rdb_changes_since_last_save", "0");
    rig.ask("MSET c 3 d 4 e 5");
    rig.advance(9000);
    assert_eq!(rig.info("rdb_saves"), "1");
    rig.advance(1000);
    rig.await_info("rdb_changes_since_last_save", "0");
    rig.advance(1_000_000);
    assert_eq!([rig.info("rdb_saves"), rig.ask("LASTSAVE")], ["2", "(integer) 1900000110"]);
    assert_eq!(rig.after(Crash::PowerCut).ask("DBSIZE"), "(integer) 5");
}

#[test]
fn flushall_has_emptied_the_snapshot_when_it_replies() {
    let mut rig = Rig::new(&["--save", "3600 1"]);
    run_all(&mut rig.observer, &["SET key value", "SAVE"]);
    rig.disk.single_out(Action::Sync, "", Fate::Hold);
    let mut flusher = rig.connect();
    flusher.send_raw("FLUSHALL\r\nBGSAVE\r\n").unwrap();
    rig.await_held_step();
    assert!(flusher.is_silent().unwrap());
    rig.disk.heal();
    assert_eq!([(); 2].map(|()| flusher.receive().unwrap().to_string()), ["OK", "Background saving started"]);
    assert_eq!(rig.after(Crash::PowerCut).ask("DBSIZE"), "(integer) 0");
}

#[test]
fn a_cancelled_save_leaves_the_old_snapshot_and_is_no_failure() {
    let mut rig = Rig::new(&["--save", "3600 1"]);
    run_all(&mut rig.observer, &["SET old value", "SAVE", "SET new value"]);
    rig.disk.single_out(Action::Append, "temp-", Fate::Hold);
    rig.ask("BGSAVE");
    rig.await_held_step();
    assert_eq!(rig.ask("BGSAVE CANCEL"), "Background saving cancelled");
    rig.disk.heal();
    rig.until("the temporary file is gone", |rig| {
        !rig.disk.files().names().iter().any(|name| name.contains("temp-"))
    });
    rig.settle();
    assert_eq!([rig.info("rdb_bgsave_in_progress"), rig.info("rdb_last_bgsave_status")], ["0", "ok"]);
    assert_eq!(rig.after(Crash::Kill).ask("DBSIZE"), "(integer) 1");
    run_all(&mut rig.observer, &["SET newer value", "SAVE"]);
    assert_eq!(rig.after(Crash::Kill).ask("DBSIZE"), "(integer) 3");
}

#[test]
fn the_snapshot_of_flushall_does_not_pass_for_the_data_before_it() {
    let mut rig = Rig::new(&["--save", "3600 1"]);
    let _replica = rig.begin("SYNC");
    let stream = rig.info("master_replid");
    run_all(&mut rig.observer, &["SET key value", "SAVE"]);
    assert_eq!(rig.after(Crash::Kill).info("master_replid2"), stream);
    rig.ask("FLUSHALL");
    assert_ne!(rig.after(Crash::Kill).info("master_replid2"), stream);
}

#[test]
fn the_append_only_file_is_rewritten_once_it_has_doubled() {
    let mut rig =
        Rig::new(&["--appendonly", "yes", "--auto-aof-rewrite-min-size", "10kb", "--rdbcompression", "no"]);
    let mut rewrites_after = |size: usize| {
        rig.ask(&format!("APPEND key {}", "x".repeat(size)));
        rig.settle();
        rig.await_info("aof_rewrite_in_progress", "0");
        rig.info("aof_rewrites")
    };
    // The first is the one that created the file.
    assert_eq!([9000, 2000, 10_000, 2000].map(&mut rewrites_after), ["1", "2", "2", "3"]);
    assert_eq!(rig.disk.files().names().len(), 3);
    assert_eq!(rig.after(Crash::PowerCut).ask("STRLEN key"), "(integer) 23000");
}

#[test]
fn stopping_makes_the_data_durable_unless_told_not_to() {
    for (flags, command, keys) in [
        (["--save", "3600 1"], Some("SHUTDOWN"), 1),
        (["--save", "3600 1"], None, 1),
        (["--save", "3600 1"], Some("SHUTDOWN NOSAVE"), 0),
        (["--appendonly", "no"], Some("SHUTDOWN"), 0),
        (["--appendonly", "no"], Some("SHUTDOWN SAVE"), 1),
        (["--appendonly", "yes"], Some("SHUTDOWN NOSAVE"), 1),
        (["--appendonly", "yes"], None, 1),
    ] {
        let mut rig = Rig::new(&flags);
        rig.ask("SET key value");
        match command {
            Some(command) => rig.observer.send_raw(format!("{command}\r\n")).unwrap(),
            None => rig.stopper.stop(),
        }
        rig.await_exit();
        assert_eq!(
            rig.after(Crash::PowerCut).ask("DBSIZE"),
            format!("(integer) {keys}"),
            "{flags:?} {command:?}"
        );
    }
}

#[test]
fn a_server_that_cannot_save_stops_only_by_force() {
    let mut rig = Rig::new(&["--save", "3600 1"]);
    rig.ask("SET key value");
    rig.disk.single_out(Action::Append, "", Fate::Fail);
    assert_eq!(rig.ask("SHUTDOWN"), "(error) ERR Errors trying to SHUTDOWN. Check logs.");
    rig.stopper.stop();
    rig.await_info("rdb_saves", "2");
    assert_eq!(rig.ask("GET key"), "\"value\"");
    rig.observer.send(&["SHUTDOWN", "FORCE"]).unwrap();
    rig.await_exit();
}

#[cfg(feature = "scripting")]
#[test]
fn stopping_during_a_script_never_stores_half_of_it() {
    for (flags, expected) in [(["--save", "3600 1"], "(integer) 3"), (["--appendonly", "yes"], "(integer) 1")]
    {
        let dir = tempfile::tempdir().unwrap();
        let (mut server, mut client) =
            tenon_in(dir.path(), &[&flags[..], &["--busy-reply-threshold", "1"]].concat());
        ask(&mut client, "SET before script");
        // It runs until someone has tried to kill it.
        let script = "redis.call('SET', 'first', 1)
            repeat until redis.call('INFO', 'errorstats'):find('UNKILLABLE')
            redis.call('SET', 'second', 2)";
        let mut runner = server.connect().unwrap();
        runner.send(&["EVAL", script, "0"]).unwrap();
        assert!(crate::driving::comes_true(|| ask(&mut client, "PING").contains("BUSY")));
        send_signal(&server, "TERM");
        if flags[0] == "--save" {
            crate::driving::await_log(&server, "Received SIGTERM");
            assert!(ask(&mut client, "SCRIPT KILL").contains("UNKILLABLE"));
        }
        assert!(server.wait().unwrap().success());
        assert_eq!(ask(&mut tenon_in(dir.path(), &flags).1, "DBSIZE"), expected, "{flags:?}");
    }
}

#[test]
fn sigterm_saves() {
    let (dir, flags) = (tempfile::tempdir().unwrap(), ["--save", "3600 1"]);
    let (mut server, mut client) = tenon_in(dir.path(), &flags);
    ask(&mut client, "SET key value");
    send_signal(&server, "TERM");
    assert!(server.wait().unwrap().success());
    assert_eq!(ask(&mut tenon_in(dir.path(), &flags).1, "GET key"), "\"value\"");
}

#[test]
fn turning_appendonly_on_keeps_the_data() {
    let mut rig = Rig::new(&[]);
    run_all(&mut rig.observer, &["SET saved 1", "SAVE"]);
    let with_aof = |rig: &Rig| Rig::on(rig.disk.files().after(Crash::PowerCut), 0, &["--appendonly", "yes"]);
    let mut started = with_aof(&rig);
    assert_eq!([started.ask("DBSIZE"), started.after(Crash::PowerCut).ask("DBSIZE")], ["(integer) 1"; 2]);
    assert!(started.disk.files().names().contains(&"appendonly.aof.manifest".into()));

    for (round, keys) in [(1, 3), (2, 5)] {
        rig.ask(&format!("SET before:{round} 1"));
        rig.disk.single_out(Action::Sync, "base", Fate::Hold);
        rig.ask("CONFIG SET appendonly yes appendfsync always");
        rig.await_held_step();
        rig.ask(&format!("SET during:{round} 1"));
        rig.disk.heal();
        rig.await_info("aof_rewrite_in_progress", "0");
        assert_eq!(with_aof(&rig).ask("DBSIZE"), format!("(integer) {keys}"));
        rig.ask("CONFIG SET appendonly no");
    }

    rig.observer.send_raw("SET last 1\r\nCONFIG SET appendonly yes\r\nSHUTDOWN\r\n").unwrap();
    rig.await_exit();
    assert_eq!(with_aof(&rig).ask("DBSIZE"), "(integer) 6");
}

#[test]
fn a_second_server_on_the_same_files_is_refused() {
    for flags in [["--save", "3600 1"], ["--appendonly", "yes"]] {
        let dir = tempfile::tempdir().unwrap();
        let first = tenon_in(dir.path(), &flags);
        let log = failed_start(&[&["--dir", dir.path().to_str().unwrap()], &flags[..]].concat());
        assert!(log.contains("another server is using these files"), "{log}");
        drop(first);
        tenon_in(dir.path(), &flags);
    }
}

#[test]
fn a_server_that_has_moved_leaves_its_former_files_to_another() {
    let [former, present] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let flags = ["--save", "3600 1", "--enable-protected-configs", "yes"];
    let (_first, mut client) = tenon_in(former.path(), &flags);
    let move_to = |dir: &tempfile::TempDir| format!("CONFIG SET dir {}", dir.path().display());
    assert_eq!(ask(&mut client, &move_to(&present)), "OK");
    let _second = tenon_in(former.path(), &flags);
    assert!(ask(&mut client, &move_to(&former)).contains("another server is using these files"));
}

#[test]
fn a_folder_that_takes_no_snapshot_is_reported_at_the_start() {
    let dir = tempfile::tempdir().unwrap();
    // Permissions would not stop root.
    std::fs::create_dir(dir.path().join(".dump.rdb.lock")).unwrap();
    for (points, warns) in [("3600 1", true), ("", false)] {
        let (server, _) = tenon_in(dir.path(), &["--save", points]);
        assert_eq!(server.log().contains("# Snapshots will fail: can't lock"), warns, "{}", server.log());
    }
}
