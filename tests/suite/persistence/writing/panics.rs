//! A write that panics halfway leaves the log and the replicas with the same data as the server.

use tenon_core::keyspace::Ttl;
use tenon_core::prelude::*;

use super::disk::{Action, Crash, Fate};
use super::rig::Rig;
use crate::driving::{ask, run_all};

/// `BREAK key other` sets one key and deletes the other. `STRAY key` sets a key in database 1, and so does
/// `SWEEP key`, whose row names no keys. Then they panic.
pub(super) struct Faulty;

impl CommandTable for Faulty {
    fn group(&self) -> &'static str {
        "faulty"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::write("BREAK", break_here).arity(3).keys(1, 2, 1),
            Command::write("STRAY", break_elsewhere).arity(2).key(1).crosses_databases(),
            Command::write("SWEEP", break_elsewhere).arity(2),
        ]
    }
}

fn break_here(cx: &mut Context, mut args: Args) -> Result {
    cx.db.set_string(args.key()?, b"halfway", Ttl::Keep, "set");
    cx.db.remove(args.key()?);
    panic!("as the test asked")
}

fn break_elsewhere(cx: &mut Context, mut args: Args) -> Result {
    cx.db.in_database(1, |db| {
        db.set_string(args.key()?, b"halfway", Ttl::Keep, "set");
        panic!("as the test asked")
    })
}

#[test]
fn a_write_that_panics_is_propagated_as_its_keys_stand() {
    let rig = Rig::with_aof("always");
    let mut client = rig.connect();
    run_all(&mut client, &["SET changed before PX 5000", "RPUSH removed element"]);
    assert!(ask(&mut client, "BREAK changed removed").starts_with("(error)"));
    assert!(!rig.disk.files().mention("BREAK"));
    let mut replayed = rig.after(Crash::PowerCut);
    let state = ["GET changed", "PTTL changed", "EXISTS removed"].map(|command| replayed.ask(command));
    assert_eq!(state, ["\"halfway\"", "(integer) 5000", "(integer) 0"]);
}

#[test]
fn a_change_that_no_key_accounts_for_is_seen_only_after_a_rewrite() {
    for command in ["STRAY key", "SWEEP key"] {
        let mut rig = Rig::with_aof("always");
        run_all(&mut rig.observer, &["SET safe old"]);
        let mut reader = rig.connect();
        run_all(&mut reader, &["SELECT 1"]);
        rig.disk.single_out(Action::Sync, "base", Fate::Hold);
        let mut writer = rig.begin(command);
        rig.await_held_step();
        reader.send(&["GET", "key"]).unwrap();
        rig.settle();
        assert!(writer.is_silent().unwrap() && reader.is_silent().unwrap(), "{command}");
        assert!(rig.ask("SET refused value").starts_with("(error) MISCONF"));
        assert_eq!([rig.ask("GET safe"), rig.after(Crash::PowerCut).ask("GET safe")], ["\"old\""; 2]);

        rig.disk.heal();
        assert!(writer.receive().unwrap().as_error().is_some());
        assert_eq!(reader.receive().unwrap().as_str(), Some("halfway"));
        assert_eq!(rig.ask("SET later value"), "OK");
        assert_eq!(rig.after(Crash::PowerCut).ask("DEBUG DIGEST"), rig.ask("DEBUG DIGEST"), "{command}");
    }
}

#[test]
fn writes_that_were_acknowledged_ahead_of_a_sync_outlive_such_a_change() {
    let mut rig = Rig::with_aof("everysec");
    rig.disk.single_out(Action::Sync, "incr", Fate::Hold);
    rig.ask("SET first write");
    rig.advance(1000);
    rig.await_held_step();
    assert_eq!(rig.ask("SET second write"), "OK");
    let mut writer = rig.connect();
    writer.send(&["SWEEP", "key"]).unwrap();
    rig.disk.single_out(Action::Append, "base", Fate::Fail);
    rig.await_info("aof_last_bgrewrite_status", "err");
    assert_eq!(rig.after(Crash::Kill).ask("DBSIZE"), "(integer) 2");
}

#[test]
fn replicas_must_start_afresh_after_such_a_change() {
    let mut rig = Rig::new(&[]);
    let _replica = rig.begin("SYNC");
    let stream = rig.info("master_replid");
    rig.ask("BREAK key other");
    assert_eq!([rig.info("connected_slaves"), rig.info("master_replid")], ["1", &stream]);
    rig.ask("SWEEP key");
    rig.await_info("connected_slaves", "0");
    assert!(![rig.info("master_replid"), rig.info("master_replid2")].contains(&stream));
}

#[test]
fn a_transaction_goes_on_in_its_own_database_after_a_panic_in_another() {
    let mut rig = Rig::new(&[]);
    run_all(&mut rig.observer, &["MULTI", "STRAY key", "SET after panic", "EXEC"]);
    assert_eq!(rig.ask("GET after"), "\"panic\"");
}
