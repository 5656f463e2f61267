//! A snapshot is the data at its first instant, and the append-only file replays to the data at its last.

use std::io;

use tenon_core::codec;
use tenon_core::disk::Disk;
use tenon_core::object::{Native, Opaque, ValueRef};
use tenon_testkit::{Client, Value, encode};

use super::disk::{Action, Crash, Fate, root};
use super::rig::Rig;
use crate::contents::Contents;
use crate::driving::{figure, run_all, words};
use crate::swapping::{EVERY_VALUE, await_all_swapped};
use crate::workload::Workload;

const SMALL_LIMITS: &str = "--hash-max-listpack-entries 3 --set-max-intset-entries 3 --set-max-listpack-entries 3 \
                            --zset-max-listpack-entries 3 --list-max-listpack-size 3 --list-compress-depth 1";

/// Fills a database with more than the scan may have in flight. Databases are scanned in order, so while the disk
/// is held, the scan stops in this one and reaches none of the later ones.
fn add_ballast(rig: &mut Rig, database: usize, mebibytes: usize) {
    let populate = format!("DEBUG POPULATE {} ballast 65536", mebibytes * 16);
    for command in ["CONFIG SET rdbcompression no", &format!("SELECT {database}"), &populate, "SELECT 0"] {
        assert_eq!(rig.ask(command), "OK");
    }
}

/// Starts a save whose first write is held.
fn begin_held_save(rig: &mut Rig) {
    rig.disk.single_out(Action::Append, "temp-", Fate::Hold);
    assert_eq!(rig.ask("BGSAVE"), "Background saving started");
    rig.await_held_step();
}

fn unsaved_keys(rig: &mut Rig) -> usize {
    let [total, processed] =
        ["total", "processed"].map(|name| figure(&mut rig.observer, &format!("current_save_keys_{name}")));
    total - processed
}

/// Lets the save end, and loads its file at the time `millis`.
fn finish_and_load(rig: &mut Rig, millis: u64) -> Rig {
    rig.disk.heal();
    rig.await_info("rdb_bgsave_in_progress", "0");
    assert_eq!([rig.info("rdb_last_bgsave_status"), rig.info("command_panics")], ["ok", "0"]);
    Rig::on(rig.disk.files().after(Crash::PowerCut), millis, &["--appendonly", "no"])
}

fn run_with_time(rig: &mut Rig, workload: &mut Workload, client: &mut Client, steps: usize) {
    for _ in 0..steps / 50 {
        workload.run(client, 50);
        rig.advance(40);
    }
}

#[test]
fn a_snapshot_is_its_first_instant_whatever_is_written_meanwhile() {
    assert_snapshots_are_their_first_instant(&[]);
}

#[test]
fn a_snapshot_is_its_first_instant_with_every_value_swapped() {
    assert_snapshots_are_their_first_instant(&EVERY_VALUE);
}

fn assert_snapshots_are_their_first_instant(flags: &[&str]) {
    // The workload's data is saved as databases 1 to 3, behind the ballast, and then swapped back into use.
    let away = ["SWAPDB 2 3", "SWAPDB 1 2", "SWAPDB 0 1"];
    let back = ["FLUSHDB", "SWAPDB 0 1", "SWAPDB 1 2", "SWAPDB 2 3"];
    let target = crate::tenon(&[]);
    for seed in 0..6 {
        let limits = SMALL_LIMITS.split(' ').filter(|_| seed % 2 == 1);
        let mut rig = Rig::new(&limits.chain(flags.iter().copied()).collect::<Vec<_>>());
        let mut client = rig.connect();
        let mut workload = Workload::new(seed).migrating_to(target.address().port());
        workload.sweep_every(usize::MAX);
        run_with_time(&mut rig, &mut workload, &mut client, 1000);
        let (expected, instant) = (Contents::of(&mut client), rig.now());
        run_all(&mut client, &away);
        add_ballast(&mut rig, 0, 4);
        let digest = rig.ask("DEBUG DIGEST");
        if flags == EVERY_VALUE {
            await_all_swapped(&mut client);
        }

        // `FLUSHALL` drops a save, so only the base of a rewrite can outlive it.
        let is_rewrite = seed >= 2;
        rig.disk.single_out(Action::Append, ".rdb", Fate::Hold);
        rig.ask(if is_rewrite { "BGREWRITEAOF" } else { "BGSAVE" });
        rig.await_held_step();
        run_all(&mut client, &back);
        let before = unsaved_keys(&mut rig);
        run_with_time(&mut rig, &mut workload, &mut client, 600 - 100 * seed as usize);
        workload.sweep_every(if is_rewrite { 30 } else { usize::MAX });
        run_with_time(&mut rig, &mut workload, &mut client, 400);
        // The scan is stuck in the ballast, so it is the writes that have had the other keys saved.
        let after = unsaved_keys(&mut rig);
        assert!(after > 0 && after + 20 < before, "no overlap: {before} keys were unsaved, then {after}");
        assert_ne!(rig.info("expired_keys"), "0");
        // These run alongside the rest of the scan.
        rig.disk.heal();
        workload.run(&mut client, 100);

        if is_rewrite {
            rig.await_info("aof_rewrite_in_progress", "0");
            let base = root().join("appendonlydir/appendonly.aof.1.base.rdb");
            rig.disk.rename(&base, &root().join("dump.rdb")).and(rig.disk.sync_folder(root())).unwrap();
        }
        let mut loaded = finish_and_load(&mut rig, instant);
        assert_eq!(loaded.ask("DEBUG DIGEST"), digest, "seed {seed}");
        run_all(&mut loaded.observer, &back);
        Contents::of(&mut loaded.observer).assert_alike(&expected, &format!("seed {seed}"));
    }
}

#[test]
fn the_append_only_file_replays_to_the_same_data() {
    let target = crate::tenon(&[]);
    for seed in 10..16 {
        let swapping = EVERY_VALUE.into_iter().filter(|_| seed >= 14);
        let limits = SMALL_LIMITS.split(' ').filter(|_| seed % 2 == 1).chain(swapping);
        let mut rig =
            Rig::new(&limits.chain(["--appendonly", "yes", "--appendfsync", "no"]).collect::<Vec<_>>());
        let (mut workload, mut expired) = (Workload::new(seed).migrating_to(target.address().port()), 0);
        for round in 0..4 {
            let mut client = rig.connect();
            // Keys then expire only when they are looked up, and the base holds some that are overdue.
            rig.ask(if round == 2 { "DEBUG SET-ACTIVE-EXPIRE 0" } else { "PING" });
            run_with_time(&mut rig, &mut workload, &mut client, 300);
            rig.ask(if round >= 2 { "BGREWRITEAOF" } else { "PING" });
            run_with_time(&mut rig, &mut workload, &mut client, 300);
            expired += rig.info("expired_keys").parse::<u64>().unwrap();
            assert_eq!(rig.info("command_panics"), "0");
            let (mut replayed, context) = (rig.after(Crash::Kill), format!("seed {seed}, round {round}"));
            Contents::of(&mut replayed.connect()).assert_alike(&Contents::of(&mut client), &context);
            assert_eq!(replayed.ask("DEBUG DIGEST"), rig.ask("DEBUG DIGEST"), "{context}");
            rig = replayed;
        }
        assert!(expired >= 4, "seed {seed}: only {expired} keys expired");
    }
}

#[test]
fn a_base_of_commands_holds_all_that_a_snapshot_would() {
    let target = crate::tenon(&[]);
    for (seed, flags) in [(20, ""), (21, SMALL_LIMITS), (22, &EVERY_VALUE.join(" "))] {
        let flags = format!("--appendonly yes --aof-use-rdb-preamble no {flags}");
        let mut rig = Rig::new(&flags.split_whitespace().collect::<Vec<_>>()).after(Crash::Kill);
        let mut client = rig.connect();
        let mut workload = Workload::new(seed).migrating_to(target.address().port());
        run_with_time(&mut rig, &mut workload, &mut client, 1000);
        for len in [63, 64, 65, 128, 1000] {
            let pairs: String = (0..len).map(|number| format!(" {number}.1 m{number}")).collect();
            for name in ["RPUSH", "SADD", "HSET", "ZADD"] {
                rig.ask(&format!("{name} {name}:{len}{pairs}"));
            }
        }
        rig.ask("BGREWRITEAOF");
        rig.await_info("aof_rewrite_in_progress", "0");
        assert_eq!(rig.info("aof_last_bgrewrite_status"), "ok");
        let mut replayed = rig.after(Crash::Kill);
        let files = rig.disk.files();
        assert!(files.names().iter().any(|name| name.ends_with(".base.aof")) && !files.mention("REDIS0010"));
        Contents::of(&mut replayed.connect())
            .assert_alike(&Contents::of(&mut client), &format!("seed {seed}"));
        assert_eq!(replayed.ask("DEBUG DIGEST"), rig.ask("DEBUG DIGEST"), "seed {seed}");
    }
}

#[test]
fn keys_that_move_are_saved_where_they_were() {
    let mut rig = Rig::new(&[]);
    add_ballast(&mut rig, 0, 4);
    let mut client = rig.connect();
    let mut run = |commands: &str| run_all(&mut client, &commands.split(", ").collect::<Vec<_>>());
    run("SELECT 1, MSET renamed 1 moved 2 target 3 swapped 4, SET brief 5 PX 10, SELECT 2, SET flushed 6");
    let digest = rig.ask("DEBUG DIGEST");
    begin_held_save(&mut rig);
    run(
        "FLUSHDB, SET flushed again, SELECT 1, RENAME renamed target, MOVE moved 2, COPY target new, SWAPDB 1 5",
    );
    rig.advance(20);
    rig.await_info("expired_keys", "1");
    run("SELECT 5, APPEND swapped more, SELECT 0, FLUSHDB ASYNC");
    assert_ne!(unsaved_keys(&mut rig), 0);
    assert_eq!(finish_and_load(&mut rig, 0).ask("DEBUG DIGEST"), digest);
}

#[test]
fn the_snapshot_after_an_aborted_one_lacks_no_key() {
    for abort in ["a fault", "FLUSHALL", "CONFIG SET appendonly no"] {
        let mut rig = Rig::new(&[]);
        add_ballast(&mut rig, 0, 4);
        rig.ask("DEBUG POPULATE 30000");
        rig.disk.single_out(Action::Append, ".rdb", Fate::Hold);
        rig.ask(if abort.starts_with("CONFIG") { "CONFIG SET appendonly yes" } else { "BGSAVE" });
        rig.await_held_step();
        rig.ask("MSET key:1 changed new key");
        assert!(unsaved_keys(&mut rig) > 1000);
        let mut client = rig.connect();
        if abort == "a fault" {
            rig.disk.single_out(Action::Append, ".rdb", Fate::Fail);
            rig.await_info("rdb_last_bgsave_status", "err");
            rig.disk.heal();
        } else {
            client.send(&words(abort)).unwrap();
            rig.disk.heal();
            assert_eq!(client.receive().unwrap(), Value::ok());
        }
        rig.ask("DEBUG POPULATE 100 later");
        assert_eq!(rig.ask("BGSAVE"), "Background saving started");
        let digest = rig.ask("DEBUG DIGEST");
        assert_eq!(finish_and_load(&mut rig, 0).ask("DEBUG DIGEST"), digest, "after {abort}");
    }
}

#[test]
fn a_rewrite_waits_for_a_save_and_each_has_its_own_instant() {
    let mut rig = Rig::with_aof("no");
    add_ballast(&mut rig, 0, 4);
    let digest = rig.ask("DEBUG DIGEST");
    begin_held_save(&mut rig);
    assert_eq!(rig.ask("BGREWRITEAOF"), "Background append only file rewriting scheduled");
    rig.ask("INCR counter");
    assert_eq!(finish_and_load(&mut rig, 0).ask("DEBUG DIGEST"), digest);
    rig.await_info("aof_rewrite_in_progress", "0");
    assert!(rig.disk.files().names().contains(&"appendonly.aof.2.base.rdb".into()));
    assert_eq!(rig.after(Crash::PowerCut).ask("DEBUG DIGEST"), rig.ask("DEBUG DIGEST"));
}

/// Makes `huge` a list of several mebibytes.
fn add_huge_list(rig: &mut Rig) {
    let push: Vec<_> =
        ["RPUSH".into(), "huge".into()].into_iter().chain((0..10_000).map(|n| format!("{n:-<60}"))).collect();
    (0..5).for_each(|_| assert!(rig.observer.call(&push).unwrap().as_integer().is_some()));
}

/// A plugin's value of a mebibyte, which its plugin has no quick way to duplicate.
struct Blob;

impl Native for Blob {
    fn type_name(&self) -> &str {
        "blob-----"
    }

    fn version(&self) -> u16 {
        1
    }

    fn save(&self, out: &mut dyn io::Write) -> io::Result<()> {
        out.write_all(&vec![7; 1 << 20])
    }
}

fn add_blob(rig: &mut Rig) {
    let payload =
        codec::dump(ValueRef::Opaque(&Opaque::live(Blob, 0)), false, codec::Dialect::Redis).unwrap();
    assert_eq!(rig.observer.call(&[&b"RESTORE"[..], b"blob", b"0", &payload]).unwrap(), Value::ok());
}

#[test]
fn a_writer_that_names_a_value_that_is_slow_to_duplicate_waits_for_it_and_a_transaction_does_not() {
    let mut rig = Rig::new(&[]);
    add_blob(&mut rig);
    let digest = rig.ask("DEBUG DIGEST");
    let mut transaction = rig.connect();
    run_all(&mut transaction, &["MULTI", "EXPIRE blob 1000"]);
    begin_held_save(&mut rig);
    let mut writer = rig.begin("PERSIST blob");
    assert!(writer.is_silent().unwrap());
    run_all(&mut transaction, &["EXEC"]);
    assert_eq!(finish_and_load(&mut rig, 0).ask("DEBUG DIGEST"), digest);
    assert_eq!(writer.receive().unwrap(), Value::Integer(1));
}

#[test]
fn nothing_is_popped_for_a_client_that_left_while_it_waited_for_the_snapshot() {
    let mut rig = Rig::new(&[]);
    let mut blocked = rig.begin("BLMOVE queue blob LEFT RIGHT 0");
    add_blob(&mut rig);
    begin_held_save(&mut rig);
    assert_eq!([rig.ask("RPUSH queue job"), rig.ask("LLEN queue")], ["(integer) 1"; 2]);
    assert!(blocked.is_silent().unwrap());
    drop(blocked);
    rig.await_info("connected_clients", "1");
    finish_and_load(&mut rig, 0);
    assert_eq!(rig.ask("LLEN queue"), "(integer) 1");
}

#[test]
fn records_behind_a_huge_value_are_spilled() {
    let mut rig = Rig::new(&[]);
    add_huge_list(&mut rig);
    add_ballast(&mut rig, 1, 8);
    let digest = rig.ask("DEBUG DIGEST");
    begin_held_save(&mut rig);
    rig.ask("SELECT 1");
    (0..8 * 16).for_each(|n| assert_eq!(rig.ask(&format!("DEL ballast:{n}")), "(integer) 1"));
    assert_eq!(finish_and_load(&mut rig, 0).ask("DEBUG DIGEST"), digest);
    assert!(rig.disk.take_steps().iter().any(|step| step.is(Action::Append, "spill")));
    assert_eq!(rig.disk.files().names(), ["dump.rdb"]);
}

#[test]
fn a_slow_disk_pauses_the_scan_and_then_the_writers_but_no_reader() {
    const KEYS: usize = 20 * 16;
    let mut rig = Rig::new(&[]);
    add_ballast(&mut rig, 0, KEYS / 16);
    let digest = rig.ask("DEBUG DIGEST");
    begin_held_save(&mut rig);
    rig.await_sleep();
    assert!(unsaved_keys(&mut rig) > KEYS * 3 / 4, "the scan ran ahead of the disk");

    let mut writer = rig.connect();
    let blocked_at = (0..KEYS).find(|n| {
        writer.send(&["DEL", &format!("ballast:{n}")]).unwrap();
        rig.settle();
        writer.is_silent().unwrap() || writer.receive().is_err()
    });
    assert!(blocked_at.is_some(), "the queue has no bound");
    assert_eq!(rig.ask(&format!("STRLEN ballast:{}", KEYS - 1)), "(integer) 65536");
    let mut others = vec![rig.begin("INCR counter")];
    if crate::is_built("scripting") {
        others.push(rig.begin("EVAL return(redis.call('INCR','scripted')) 0"));
        assert_eq!(rig.ask("EVAL_RO return(redis.call('EXISTS','scripted')) 0"), "(integer) 0");
    }
    // What a held writer sends stays in its socket, and runs even if the writer does not wait for that.
    let mut hasty = rig.begin("INCR hasty");
    hasty.send_raw(encode(&["INCR", "hasty"])).unwrap();
    hasty.socket().shutdown(std::net::Shutdown::Write).unwrap();
    rig.settle();
    rig.await_sleep();
    assert!(others.iter_mut().all(|other| other.is_silent().unwrap()));

    assert_eq!(finish_and_load(&mut rig, 0).ask("DEBUG DIGEST"), digest);
    for client in others.iter_mut().chain([&mut writer, &mut hasty]) {
        assert_eq!(client.receive().unwrap(), Value::Integer(1));
    }
    assert_eq!(hasty.receive().unwrap(), Value::Integer(2));
    assert!(hasty.is_closed().unwrap());
}
