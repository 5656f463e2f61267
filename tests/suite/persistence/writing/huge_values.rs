//! Writes to huge values while a snapshot is saving them: each costs what it touches, and changes nothing in the file.

use std::fs;
use std::sync::LazyLock;

use fastrand::Rng;
use tenon_core::disk::Disk;
use tenon_plugin::prelude::*;
use tenon_plugin_host::Plugin;
use tenon_testkit::{Client, Server, Value, encode};

use super::disk::{Action, Crash, Fate, root};
use super::rig::Rig;
use crate::contents::Contents;
use crate::driving::{ask, await_info, figure, memory, run, run_all, send_signal, words};

/// A plugin whose `RELAY command [argument ...]` calls that command.
pub(super) static RELAY: LazyLock<&Plugin> =
    LazyLock::new(|| Plugin::link(tenon_plugin::Definition::new(&Relay)).unwrap());

struct Relay;

impl CommandTable for Relay {
    fn group(&self) -> &'static str {
        "relay"
    }

    fn commands(&self) -> Vec<Command> {
        vec![Command::write("RELAY", relay).arity(-2)]
    }
}

fn relay(cx: &mut Context, args: Args) -> Result {
    let reply = cx.call(args)?;
    cx.reply.send(&reply)
}

const KINDS: [&str; 6] = ["string", "list", "set", "hash", "zset", "stream"];
/// Each kind has keys of these names, such as `list:a`.
const NAMES: [&str; 3] = ["a", "b", "c"];
const MEMBERS: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Route {
    Client,
    Transaction,
    Script,
    Plugin,
    Primary,
}

impl Route {
    /// What the route sends for some commands. A command may fail, as when its key has gone.
    fn wrap(self, commands: Vec<String>) -> Vec<String> {
        let prefixed = |prefix: &str| commands.iter().map(|command| format!("{prefix} {command}")).collect();
        match self {
            Self::Client | Self::Primary => commands,
            Self::Transaction => [vec!["MULTI".into()], commands, vec!["EXEC".into()]].concat(),
            Self::Script => prefixed("EVAL return(redis.pcall(unpack(ARGV))) 0"),
            Self::Plugin => prefixed("RELAY"),
        }
    }
}

/// Sends commands, a few at a time, and returns how many succeeded.
fn pipeline(client: &mut Client, commands: impl IntoIterator<Item = String>) -> usize {
    let mut succeeded = 0;
    for batch in Vec::from_iter(commands).chunks(200) {
        client.send_raw(Vec::from_iter(batch.iter().flat_map(|command| encode(&words(command))))).unwrap();
        succeeded += batch.iter().filter(|_| client.receive().unwrap().as_error().is_none()).count();
    }
    succeeded
}

/// Most are short. A few are long enough to be shared with the saver, and not copied.
fn text(rng: &mut Rng) -> String {
    let len = if rng.u16(..1500) == 0 { rng.usize(9000..80_000) } else { rng.usize(1..200) };
    (0..len).map(|_| rng.alphanumeric()).collect()
}

fn addition(rng: &mut Rng, kind: &str, key: &str, n: usize) -> String {
    let text = text(rng);
    match kind {
        "string" => format!("APPEND {key} {text}"),
        "list" => format!("RPUSH {key} {text}"),
        "set" => format!("SADD {key} member:{n:070}"),
        "hash" => format!("HSET {key} field:{n} {text}"),
        "zset" => format!("ZADD {key} {} member:{n:070}", rng.u16(..500)),
        _ => format!("XADD {key} {}-0 name {text}", n + 1),
    }
}

fn fill(rng: &mut Rng, client: &mut Client) {
    for (kind, name) in KINDS.into_iter().flat_map(|kind| NAMES.map(|name| (kind, name))) {
        let key = format!("{kind}:{name}");
        assert_eq!(pipeline(client, (0..MEMBERS).map(|n| addition(rng, kind, &key, n))), MEMBERS);
        assert!(
            run(client, &format!("MEMORY USAGE {key}")).as_integer().unwrap() > 140_000,
            "{key} is small"
        );
    }
    run_all(client, &["hash", "string", "stream"].map(|kind| format!("PEXPIREAT {kind}:b 4000000000000")));
    pipeline(
        client,
        (0..MEMBERS).step_by(3).map(|n| format!("HPEXPIREAT hash:a {} FIELDS 1 field:{n}", 5 << 40 | n)),
    );
    for name in NAMES {
        run(client, &format!("XGROUP CREATE stream:{name} group 0"));
        (0..4).for_each(|n| {
            _ = run(client, &format!("XREADGROUP GROUP group c{n} COUNT 400 STREAMS stream:{name} >"))
        });
    }
}

/// A write to a random place in a random value, or now and then to the whole key.
fn write(rng: &mut Rng) -> String {
    let kind = rng.choice(KINDS).unwrap();
    let [key, other] = [(); 2].map(|()| format!("{kind}:{}", rng.choice(NAMES).unwrap()));
    let choices = match kind {
        _ if rng.u16(..400) == 0 => {
            "DEL @|RENAME @ &|COPY @ & REPLACE|MOVE @ 1|SWAPDB 0 1|PEXPIREAT @ 4100000000000|PERSIST @|SET @ $|FLUSHDB"
        }
        _ if rng.u16(..150) == 0 => {
            "LTRIM @ 200 -200|LREM @ 0 twin|SPOP @ 9999|ZREMRANGEBYRANK @ # 1900|XTRIM @ MINID #|XTRIM @ MAXLEN ~ 1200|\
             XGROUP DELCONSUMER @ group c1|XGROUP DESTROY @ group|XGROUP CREATE @ late 0|SETRANGE @ 5000000 x"
        }
        "string" => "SETRANGE @ #00 $|SETBIT @ #000 1|APPEND @ $|BITFIELD @ INCRBY u16 #999 7",
        "list" => {
            "LPUSH @ $|RPUSH @ twin twin|LPOP @ 9|RPOP @ 9|LSET @ # $|LINSERT @ AFTER twin $|LMOVE @ & LEFT RIGHT"
        }
        "set" => "SADD @ $|SREM @ member:%|SPOP @|SMOVE @ & member:%",
        "hash" => {
            "HSET @ field:# $|HSET @ $ new|HDEL @ field:#|HINCRBY @ count 1|HPEXPIREAT @ 4000000000000 FIELDS 1 field:#|\
            HPERSIST @ FIELDS 1 field:#"
        }
        "zset" => {
            "ZINCRBY @ -99 member:%|ZINCRBY @ 99 member:%|ZADD @ # $|ZREM @ member:%|ZPOPMIN @|ZPOPMAX @"
        }
        _ => {
            "XADD @ * name $|XDEL @ #-0|XACK @ group #-0|XCLAIM @ group c9 0 #-0|XREADGROUP GROUP group c0 COUNT 2 STREAMS @ >"
        }
    };
    let (template, n) = (rng.choice(Vec::from_iter(choices.split('|'))).unwrap(), rng.usize(..MEMBERS));
    let numbered = template.replace('#', &n.to_string()).replace('%', &format!("{n:070}"));
    numbered.replace('@', &key).replace('&', &other).replace('$', &text(rng))
}

/// The flags of a rig, and whether its snapshot is the base of a rewrite. Seeds go through each format and setting.
fn variant(seed: u64) -> (Vec<&'static str>, bool) {
    let (flags, is_rewrite) = match seed % 4 {
        0 => ("--rdbcompression yes", false),
        1 => ("--rdbcompression no --list-compress-depth 1 --stream-node-max-entries 7", false),
        2 => ("--aof-use-rdb-preamble no --list-max-listpack-size 5", true),
        _ => ("--aof-use-rdb-preamble yes --list-max-listpack-size -5", true),
    };
    (words(flags), is_rewrite)
}

/// A server that has loaded the rig's last snapshot, and nothing after it.
fn load_snapshot(rig: &mut Rig, is_rewrite: bool) -> Rig {
    let [progress, status] = if is_rewrite {
        ["aof_rewrite_in_progress", "aof_last_bgrewrite_status"]
    } else {
        ["rdb_bgsave_in_progress", "rdb_last_bgsave_status"]
    };
    rig.await_info(progress, "0");
    assert_eq!([rig.info(status), rig.info("command_panics")], ["ok", "0"]);
    if is_rewrite {
        let base = rig.disk.files().names().into_iter().find(|name| name.contains(".base.")).unwrap();
        let folder = root().join("appendonlydir");
        rig.disk.remove(&folder.join("appendonly.aof.manifest")).unwrap();
        for name in rig.disk.list(&folder).unwrap().into_iter().filter(|name| *name != base) {
            rig.disk.remove(&folder.join(name)).unwrap();
        }
        rig.disk.rename(&folder.join(base), &root().join("appendonly.aof")).unwrap();
    }
    Rig::on(
        rig.disk.files().after(Crash::Kill),
        rig.now(),
        &["--appendonly", if is_rewrite { "yes" } else { "no" }],
    )
}

fn assert_snapshots_are_their_instant(route: Route) {
    let first_seed = 100 * route as u64;
    for seed in
        first_seed..first_seed + std::env::var("TENON_SEEDS").map_or(4, |count| count.parse().unwrap())
    {
        let (mut rng, (flags, is_rewrite)) = (Rng::with_seed(seed), variant(seed));
        let (mut rig, context) = (Rig::new(&flags), format!("seed {seed}"));
        let primary = (route == Route::Primary).then(|| crate::tenon(&["--repl-diskless-sync-delay", "0"]));
        let mut client = primary.as_ref().map_or_else(|| rig.connect(), |primary| primary.connect().unwrap());
        if let Some(primary) = &primary {
            rig.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
            rig.await_info("master_link_status", "up");
        }
        let write_some = |client: &mut Client, rng: &mut Rng, count: usize| {
            let succeeded = pipeline(client, route.wrap((0..count).map(|_| write(rng)).collect()));
            assert!(route != Route::Primary || run(client, "WAIT 1 0") == Value::Integer(1));
            succeeded
        };
        fill(&mut rng, &mut client);
        write_some(&mut client, &mut rng, 0);
        let (expected, digest) = (Contents::of(&mut rig.connect()), rig.ask("DEBUG DIGEST"));

        // While the disk is held the scan stops partway: some values are saved, one in part, and the rest not at all.
        rig.disk.single_out(Action::Append, "temp-", Fate::Hold);
        rig.ask(if is_rewrite { "BGREWRITEAOF" } else { "BGSAVE" });
        rig.await_held_step();
        rig.await_sleep();
        let [total, processed] = ["total", "processed"]
            .map(|name| figure(&mut rig.observer, &format!("current_save_keys_{name}")));
        assert!((1..total).contains(&processed), "{context}: the scan has reached {processed} of {total}");
        assert!(write_some(&mut client, &mut rng, 1200) > 600, "{context}: most writes fail");
        rig.disk.heal();
        write_some(&mut client, &mut rng, 600);

        let mut loaded = load_snapshot(&mut rig, is_rewrite);
        Contents::of(&mut loaded.connect()).assert_eq(&expected, &context);
        assert_eq!(loaded.ask("DEBUG DIGEST"), digest, "{context}");
        assert_eq!(rig.ask("DEBUG DIGEST"), ask(&mut client, "DEBUG DIGEST"), "{context}");

        // Nothing of one snapshot is left over for the next.
        let digest = rig.ask("DEBUG DIGEST");
        rig.ask("BGSAVE");
        write_some(&mut client, &mut rng, 200);
        assert_eq!(load_snapshot(&mut rig, false).ask("DEBUG DIGEST"), digest, "{context}");
    }
}

#[test]
fn a_snapshot_is_its_instant_whatever_a_client_writes() {
    assert_snapshots_are_their_instant(Route::Client);
}

#[test]
fn a_snapshot_is_its_instant_whatever_a_transaction_writes() {
    assert_snapshots_are_their_instant(Route::Transaction);
}

#[test]
#[cfg_attr(not(feature = "scripting"), ignore = "needs Lua")]
fn a_snapshot_is_its_instant_whatever_a_script_writes() {
    assert_snapshots_are_their_instant(Route::Script);
}

#[test]
fn a_snapshot_is_its_instant_whatever_a_plugin_writes() {
    assert_snapshots_are_their_instant(Route::Plugin);
}

#[test]
fn a_snapshot_is_its_instant_whatever_a_primary_writes() {
    assert_snapshots_are_their_instant(Route::Primary);
}

/// Small writes to the values of [`fill_with_mebibytes`].
const SMALL_WRITES: [&str; 9] = [
    "APPEND string x",
    "SETBIT string 99 1",
    "RPUSH list x",
    "LSET list 100 x",
    "SADD set x",
    "HSET hash x 1",
    "ZINCRBY zset 1 x",
    "XADD stream * x 1",
    "XDEL stream 100-0",
];
const MEBIBYTES: usize = 16;

/// Gives each kind a value of [`MEBIBYTES`] under its own name.
fn fill_with_mebibytes(client: &mut Client) {
    run_all(
        client,
        &[format!("SET string {}", "s".repeat(MEBIBYTES << 20)), "CONFIG SET rdbcompression no".into()],
    );
    let additions =
        ["RPUSH list $", "SADD set $", "HSET hash # $", "ZADD zset # $", "XADD stream #-0 name $"];
    for template in additions {
        let spell = |n: usize| template.replace('#', &n.to_string()).replace('$', &format!("{n:01024}"));
        assert_eq!(pipeline(client, (1..=MEBIBYTES << 10).map(spell)), MEBIBYTES << 10);
    }
}

/// Asserts that `act`, which starts a save, and that save add far less to the server's memory than one of its values.
fn assert_nothing_is_copied(server: &Server, act: impl FnOnce()) {
    fs::write(format!("/proc/{}/clear_refs", server.pid()), "5").unwrap();
    let before = memory(server, "VmHWM");
    act();
    let mut observer = server.connect().unwrap();
    await_info(&mut observer, "rdb_bgsave_in_progress", "0");
    assert_eq!(
        ["rdb_saves", "rdb_last_bgsave_status"].map(|field| observer.info(field).unwrap()),
        ["1", "ok"]
    );
    let growth = (memory(server, "VmHWM") - before) >> 20;
    assert!(growth < MEBIBYTES * 3 / 4, "it grew by {growth} MiB");
}

#[test]
fn a_transaction_copies_no_huge_value_during_a_save() {
    let server = crate::tenon(&[]);
    let mut client = server.connect().unwrap();
    fill_with_mebibytes(&mut client);
    let commands =
        [&["BGSAVE", "MULTI"][..], &SMALL_WRITES, &["RENAME list other", "MOVE hash 1", "EXEC"]].concat();
    assert_nothing_is_copied(&server, || {
        assert_eq!(pipeline(&mut client, commands.iter().map(|&command| command.into())), commands.len());
    });
}

#[test]
fn a_transaction_copies_no_huge_bloom_filter_during_a_save() {
    let server = crate::tenon(&["--loadmodule", &crate::building::library("tenon_bloom")]);
    let mut client = server.connect().unwrap();
    run_all(&mut client, &["BF.RESERVE filter 0.01 12000000", "BF.ADD filter old"]);
    let commands = ["BGSAVE", "MULTI", "BF.ADD filter new", "EXEC", "BF.ADD filter newer"];
    assert_nothing_is_copied(&server, || assert_eq!(pipeline(&mut client, commands.map(String::from)), 5));
    let found = |client: &mut Client| ask(client, "BF.MEXISTS filter old new newer").matches(") 1").count();
    assert_eq!(found(&mut client), 3);
    run(&mut client, "DEBUG RELOAD NOSAVE");
    assert_eq!(found(&mut client), 1);
}

#[test]
fn a_replica_copies_no_huge_value_during_a_save() {
    let primary = crate::tenon(&["--repl-diskless-sync-delay", "0"]);
    let replica = crate::tenon(&["--replicaof", "127.0.0.1", &primary.address().port().to_string()]);
    let (mut writer, mut saver) = (primary.connect().unwrap(), replica.connect().unwrap());
    await_info(&mut saver, "master_link_status", "up");
    fill_with_mebibytes(&mut writer);
    run_all(&mut writer, &["WAIT 1 0"]);
    run_all(&mut saver, &["CONFIG SET rdbcompression no", "CONFIG RESETSTAT"]);
    assert_nothing_is_copied(&replica, || {
        // It then finds the writes right behind the `BGSAVE`.
        send_signal(&replica, "STOP");
        saver.send(&["BGSAVE"]).unwrap();
        run_all(&mut writer, &SMALL_WRITES);
        send_signal(&replica, "CONT");
        assert_eq!(saver.receive().unwrap().as_error(), None);
        run_all(&mut writer, &["WAIT 1 0"]);
    });
}

#[test]
fn a_writer_of_a_huge_value_does_not_wait_for_the_disk() {
    let mut rig = Rig::new(&[]);
    fill_with_mebibytes(&mut rig.observer);
    let digest = rig.ask("DEBUG DIGEST");
    rig.disk.single_out(Action::Append, "temp-", Fate::Hold);
    rig.ask("BGSAVE");
    rig.await_held_step();
    for command in SMALL_WRITES {
        assert!(!rig.begin(command).is_silent().unwrap(), "{command} waits");
    }
    rig.disk.heal();
    assert_eq!(load_snapshot(&mut rig, false).ask("DEBUG DIGEST"), digest);
}

#[test]
fn parts_that_wait_their_turn_go_to_a_file_or_else_stay_in_memory() {
    for fate in [None, Some(Fate::Fail)] {
        let mut rig = Rig::new(&[]);
        fill_with_mebibytes(&mut rig.observer);
        let digest = rig.ask("DEBUG DIGEST");
        if let Some(fate) = fate {
            rig.disk.single_out(Action::Create, "spill", fate);
        }
        let overwrites = (1..=MEBIBYTES << 9).map(|n| format!("HSET hash {n} new"));
        let commands =
            Vec::from_iter(["BGSAVE".into(), "LTRIM list 0 0".into()].into_iter().chain(overwrites));
        assert_eq!(pipeline(&mut rig.observer, commands.clone()), commands.len());
        assert_eq!(load_snapshot(&mut rig, false).ask("DEBUG DIGEST"), digest);
        let steps = rig.disk.take_steps();
        assert!(steps.iter().any(|step| step.is(Action::Create, "spill")));
        assert_eq!(steps.iter().any(|step| step.is(Action::Append, "spill")), fate.is_none());
        assert_eq!(rig.disk.files().names(), ["dump.rdb"]);
    }
}

#[test]
fn writers_that_replace_large_values_wait_for_a_slow_disk_but_those_that_delete_do_not() {
    const KEYS: usize = 40;
    let mut rig = Rig::new(&["--rdbcompression", "no"]);
    rig.ask(&format!("DEBUG POPULATE {KEYS} key {}", 1 << 20));
    let digest = rig.ask("DEBUG DIGEST");
    rig.disk.single_out(Action::Append, "temp-", Fate::Hold);
    rig.ask("BGSAVE");
    rig.await_held_step();
    let mut waits = |command: String| Some(rig.begin(&command)).take_if(|writer| writer.is_silent().unwrap());
    assert!((0..KEYS).all(|n| waits(format!("DEL key:{n}")).is_none()));
    let large = "v".repeat(1 << 20);
    let waiting = (0..KEYS).find_map(|n| {
        let mut writer = rig.connect();
        writer.send(&["SET", &format!("key:{n}"), &large]).unwrap();
        rig.await_sleep();
        writer.is_silent().unwrap().then_some(writer)
    });
    let mut waiting = waiting.expect("the old values and the new are all in memory");
    rig.disk.heal();
    assert_eq!(waiting.receive().unwrap(), Value::ok());
    assert_eq!(load_snapshot(&mut rig, false).ask("DEBUG DIGEST"), digest);
}

#[test]
fn the_snapshot_after_one_that_failed_amid_huge_values_is_whole() {
    let (mut rig, mut rng) = (Rig::new(&["--rdbcompression", "no"]), Rng::with_seed(1));
    fill(&mut rng, &mut rig.observer);
    rig.disk.single_out(Action::Append, "temp-", Fate::Hold);
    rig.ask("BGSAVE");
    rig.await_held_step();
    pipeline(&mut rig.observer, (0..500).map(|_| write(&mut rng)));
    rig.disk.single_out(Action::Append, "temp-", Fate::Fail);
    rig.await_info("rdb_last_bgsave_status", "err");
    rig.disk.heal();
    pipeline(&mut rig.observer, (0..500).map(|_| write(&mut rng)));
    let digest = rig.ask("DEBUG DIGEST");
    assert_eq!(rig.ask("BGSAVE"), "Background saving started");
    pipeline(&mut rig.observer, (0..500).map(|_| write(&mut rng)));
    assert_eq!(load_snapshot(&mut rig, false).ask("DEBUG DIGEST"), digest);
}
