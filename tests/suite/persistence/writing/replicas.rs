//! Replication on a disk that stalls or fails.

use std::sync::{Arc, Mutex};

use tenon_testkit::{Client, Server};

use super::disk::{Action, Crash, Fate, Step};
use super::rig::Rig;
use crate::driving::{ask, await_log, figure, run_all};

/// Has the rig follow a new primary, on which these commands have run.
fn follow(rig: &mut Rig, commands: &[&str]) -> (Server, Client) {
    let primary = crate::tenon(&["--repl-diskless-sync-delay", "0"]);
    let mut client = primary.connect().unwrap();
    run_all(&mut client, commands);
    rig.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    rig.await_info("master_link_status", "up");
    (primary, client)
}

const MODES: [&[&str]; 2] = [&["--save", "3600 1"], &["--appendonly", "yes", "--appendfsync", "always"]];

/// A server whose files hold the key `old`.
fn with_old_data(flags: &[&str]) -> Rig {
    let mut rig = Rig::new(flags);
    run_all(&mut rig.observer, &["SET old 1", "SAVE"]);
    rig
}

#[test]
fn a_crash_at_any_step_of_a_full_resync_leaves_the_old_data_or_the_new_and_afterwards_the_new() {
    for flags in MODES {
        let (mut rig, moments) = (with_old_data(flags), Arc::new(Mutex::new(Vec::new())));
        let seen = moments.clone();
        rig.disk.set_rule(move |step, files| {
            // No snapshot of the replica's own may be needed.
            if std::thread::current().name() == Some("snapshot") {
                return Fate::Hold;
            }
            seen.lock().unwrap().push((step.clone(), files.clone()));
            Fate::Pass
        });
        let (_server, mut primary) = follow(&mut rig, &["SET new 1"]);
        let id = primary.info("master_replid").unwrap();
        let state = |mut rig: Rig| (rig.ask("KEYS *"), rig.info("master_replid2") == id);
        let [old, new] = [("1) \"old\"".to_owned(), false), ("1) \"new\"".to_owned(), true)];
        for crash in [Crash::Kill, Crash::PowerCut, Crash::TornPowerCut] {
            assert_eq!(state(rig.after(crash)), new, "{flags:?}, {crash:?}");
            for (step, files) in moments.lock().unwrap().clone() {
                let found = state(rig.restart_on(files.after(crash)));
                assert!(found == old || found == new, "{flags:?}, {crash:?} before {step:?}: {found:?}");
            }
        }
    }
}

#[test]
fn writes_that_follow_a_full_resync_are_durable_without_a_rewrite() {
    let mut rig = with_old_data(MODES[1]);
    rig.disk.set_rule(|_, _| {
        if std::thread::current().name() == Some("snapshot") { Fate::Hold } else { Fate::Pass }
    });
    let (_server, mut primary) = follow(&mut rig, &["SET new 1"]);
    run_all(&mut primary, &["SET streamed 1", "WAIT 1 0"]);
    run_all(&mut rig.observer, &["REPLICAOF NO ONE", "SET promoted 1"]);
    assert_eq!(rig.after(Crash::PowerCut).ask("DEBUG DIGEST"), rig.ask("DEBUG DIGEST"));
    assert_eq!(rig.ask("DBSIZE"), "(integer) 3");
}

#[test]
fn a_full_resync_whose_snapshot_cannot_be_kept_goes_on_and_is_saved_afterwards() {
    for flags in MODES {
        for action in [Action::Create, Action::Append, Action::Sync, Action::Rename] {
            let mut rig = with_old_data(flags);
            rig.disk.single_out(action, ".sync-", Fate::Fail);
            let _primary = follow(&mut rig, &["SET new 1"]);
            rig.until("the new data on disk", |rig| rig.after(Crash::PowerCut).ask("KEYS *") == "1) \"new\"");
            assert!(!rig.disk.files().names().iter().any(|name| name.contains(".sync-")));
        }
    }
}

#[test]
fn until_the_rewrite_that_then_follows_is_whole_a_crash_leaves_the_old_data() {
    let mut rig = Rig::with_aof("always");
    rig.ask("SET old 1");
    rig.disk.set_rule(|step, _| match step {
        _ if step.is(Action::Create, ".sync-") => Fate::Fail,
        _ if step.is(Action::Sync, "base") => Fate::Hold,
        _ => Fate::Pass,
    });
    let (_server, mut primary) = follow(&mut rig, &["SET new 1"]);
    rig.await_held_step();
    run_all(&mut primary, &["SET streamed 1", "WAIT 1 0"]);
    assert_eq!(ask(&mut primary, "WAITAOF 0 1 20"), "1) (integer) 0\n2) (integer) 0");
    for crash in [Crash::Kill, Crash::PowerCut] {
        assert_eq!(rig.after(crash).ask("KEYS *"), "1) \"old\"");
    }
    rig.disk.heal();
    assert_eq!(ask(&mut primary, "WAITAOF 0 1 0"), "1) (integer) 0\n2) (integer) 1");
    assert_eq!(rig.after(Crash::PowerCut).ask("DEBUG DIGEST"), ask(&mut primary, "DEBUG DIGEST"));
}

#[test]
fn a_save_of_the_old_data_does_not_replace_the_primarys_snapshot() {
    let mut rig = with_old_data(MODES[0]);
    rig.disk.set_rule(|step, _| {
        if *step == Step(Action::Sync, "temp-dump.rdb".into()) { Fate::Hold } else { Fate::Pass }
    });
    rig.ask("BGSAVE");
    rig.await_held_step();
    let primary = crate::tenon(&["--repl-diskless-sync-delay", "0"]);
    run_all(&mut primary.connect().unwrap(), &["SET new 1"]);
    rig.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    await_log(&primary, "Took a snapshot");
    rig.await_sleep();
    rig.disk.heal();
    rig.await_info("master_link_status", "up");
    rig.await_info("rdb_bgsave_in_progress", "0");
    assert_eq!(rig.after(Crash::Kill).ask("KEYS *"), "1) \"new\"");
}

/// Lets two minutes pass, with `act` run each second, and counts the primary's full syncs.
fn full_syncs_in_two_minutes(
    rig: &mut Rig,
    primary: &mut Client,
    act: impl Fn(&mut Rig, &mut Client),
) -> usize {
    for _ in 0..120 {
        rig.advance(1000);
        rig.until("the attempt's end", |rig| {
            ["\"connect\"", "connected"].iter().any(|state| rig.ask("ROLE").contains(state))
        });
        act(rig, primary);
    }
    figure(primary, "sync_full")
}

#[test]
fn a_snapshot_that_can_never_load_is_asked_for_ever_less_often() {
    let mut rig = Rig::new(&["--databases", "2"]);
    let server = crate::tenon(&["--repl-diskless-sync-delay", "0"]);
    let (mut primary, follow) =
        (server.connect().unwrap(), format!("REPLICAOF 127.0.0.1 {}", server.address().port()));
    run_all(&mut primary, &["SELECT 5", "SET far 1"]);
    rig.ask(&follow);
    assert_eq!(full_syncs_in_two_minutes(&mut rig, &mut primary, |_, _| {}), 7);
    assert!(rig.info("master_link_error").contains("raise the setting databases"));
    assert!((1..=60).contains(&figure(&mut rig.observer, "master_link_retry_seconds")));
    assert_eq!(rig.info("slave_priority"), "0");
    // An operator who has removed the cause need not wait.
    run_all(&mut primary, &["SELECT 0", "FLUSHALL"]);
    assert_eq!(rig.ask(&follow), "OK");
    rig.await_info("master_link_status", "up");
}

#[test]
fn a_stream_that_keeps_failing_is_healed_ever_less_often() {
    const FAR_WRITE: [&str; 6] = ["MULTI", "SELECT 5", "FLUSHDB", "SELECT 0", "FLUSHDB", "EXEC"];
    let mut rig = Rig::new(&["--databases", "2"]);
    let (_server, mut primary) = follow(&mut rig, &[]);
    let fail = |rig: &mut Rig, primary: &mut Client| {
        let before = figure(primary, "sync_full");
        run_all(primary, &FAR_WRITE);
        rig.until("the failure", |rig| {
            rig.info("master_link_status") == "down" || figure(primary, "sync_full") > before
        });
    };
    assert!((7..=9).contains(&full_syncs_in_two_minutes(&mut rig, &mut primary, fail)));
    // A link that has lasted starts afresh.
    rig.advance(60_000);
    rig.await_info("master_link_status", "up");
    rig.ask("CONFIG SET repl-timeout 600");
    rig.advance(60_000);
    let before = figure(&mut primary, "sync_full");
    run_all(&mut primary, &FAR_WRITE);
    rig.until("a full sync at once", |_| figure(&mut primary, "sync_full") > before);
}

#[test]
fn a_replica_whose_disk_stalls_holds_the_stream_back() {
    let mut rig = Rig::with_aof("everysec");
    let (_server, mut primary) = follow(&mut rig, &[]);
    rig.await_info("aof_rewrite_in_progress", "0");
    rig.disk.single_out(Action::Sync, "incr", Fate::Hold);
    run_all(&mut primary, &["INCR count", "WAIT 1 0"]);
    rig.advance(1000);
    rig.await_held_step();
    run_all(&mut primary, &["INCR count", "WAIT 1 0"]);
    rig.advance(2000);
    rig.await_info("aof_delayed_fsync", "1");
    run_all(&mut primary, &["INCR count"]);
    rig.await_sleep();
    assert_eq!([ask(&mut primary, "WAIT 1 20"), rig.ask("GET count")], ["(integer) 0", "\"2\""]);
    rig.disk.heal();
    assert_eq!([ask(&mut primary, "WAIT 1 0"), rig.ask("GET count")], ["(integer) 1", "\"3\""]);
}

#[test]
fn a_snapshot_that_cannot_be_spooled_drops_its_replica_and_stops_no_write() {
    let mut rig = Rig::new(&["--rdbcompression", "no", "--save", "3600 1"]);
    rig.ask("DEBUG POPULATE 200 key 100000");
    rig.disk.single_out(Action::Create, "temp", Fate::Fail);
    let mut replica = rig.begin("SYNC");
    rig.await_info("connected_slaves", "0");
    while !replica.is_closed().unwrap() {
        assert_eq!(replica.receive_raw(1).unwrap(), b"\n");
    }
    assert_eq!(rig.ask("SET key value"), "OK");
}
