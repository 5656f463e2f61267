//! Turning `appendonly` on over an append-only file that has fallen behind.

use super::disk::{Action, Crash, Fate};
use super::rig::Rig;
use crate::driving::run_all;

/// Turns `appendonly` on, and gives the `key` that a crash during the first rewrite leaves.
fn key_after_crash(rig: &mut Rig) -> String {
    rig.disk.single_out(Action::Sync, "base", Fate::Hold);
    rig.ask("CONFIG SET appendonly yes");
    rig.await_held_step();
    let restart = |crash| Rig::on(rig.disk.files().after(crash), 0, &["--appendonly", "yes"]).ask("GET key");
    let [killed, cut] = [Crash::Kill, Crash::PowerCut].map(restart);
    assert_eq!(killed, cut);
    killed
}

#[test]
fn a_crash_during_the_first_rewrite_leaves_the_newer_of_the_snapshot_and_the_old_log() {
    const OFF: &str = "CONFIG SET appendonly no";
    for commands in [
        &["SET key older", OFF, "SET key newer", "SAVE"][..],
        &["SET key older", "SAVE", "SET key newer", OFF, "SET key unsaved"],
        &["SET key newer", OFF, "SET key unsaved"],
    ] {
        let mut rig = Rig::with_aof("always");
        run_all(&mut rig.observer, commands);
        assert_eq!(key_after_crash(&mut rig), "\"newer\"", "{commands:?}");
    }
}

#[test]
fn a_log_that_the_server_did_not_start_from_is_older_than_the_snapshot_that_it_did() {
    let mut first = Rig::with_aof("always");
    run_all(&mut first.observer, &["SET key older", "CONFIG SET appendonly no", "SET key newer", "SAVE"]);
    let mut second = Rig::on(first.disk.files().after(Crash::Kill), 0, &["--appendonly", "no"]);
    assert_eq!(key_after_crash(&mut second), "\"newer\"");
    second.disk.heal();
    second.await_info("aof_rewrite_in_progress", "0");
    assert_eq!(second.disk.files().names().iter().filter(|name| name.contains("appendonly")).count(), 3);
}

#[test]
fn a_save_that_ends_while_the_first_rewrite_keeps_failing_wins_over_the_old_log() {
    let mut rig = Rig::with_aof("always");
    run_all(&mut rig.observer, &["SET key older", "CONFIG SET appendonly no", "SET key newer"]);
    rig.disk.single_out(Action::Sync, "base", Fate::Fail);
    rig.ask("CONFIG SET appendonly yes");
    rig.await_info("aof_last_bgrewrite_status", "err");
    assert_eq!(rig.ask("SAVE"), "OK");
    assert_eq!(rig.after(Crash::PowerCut).ask("GET key"), "\"newer\"");
}
