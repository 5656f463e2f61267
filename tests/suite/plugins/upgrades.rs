//! `MODULE RELOAD`, from version 1 of `tests/plugins/ledger.rs` to version 2.

use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::{fs, thread};

use tempfile::tempdir;
use tenon_testkit::{Client, Server, Value, encode};

use super::{compile, expect, tenon_with};
use crate::building::{custom_server, library};
use crate::driving::{await_info, call, expect_error, run, words};
use crate::launching::AOF;

fn upgrade() -> String {
    format!("MODULE RELOAD ledger {}", library("ledger_v2"))
}

fn version(client: &mut Client) -> String {
    client.info("module").unwrap().replace("name=ledger,ver=", "")
}

/// Sends a command that waits, and returns once it is the `nth` to do so.
fn block(waiter: &mut Client, line: &str, watcher: &mut Client, nth: usize) {
    waiter.send(&words(line)).unwrap();
    await_info(watcher, "blocked_clients", &nth.to_string());
}

#[test]
fn an_upgrade_under_load_fails_no_request_and_loses_no_value() {
    const KEYS: usize = 20;
    let dir = tempdir().unwrap();
    // As in a deployment, the new build takes the old one's path.
    let path = format!("{}/libledger.so", dir.path().display());
    fs::copy(library("ledger_v1"), &path).unwrap();
    let flags = [AOF, ["--loadmodule", &path]].concat();
    let (server, mut admin) = tenon_with(dir.path(), &[], &flags);
    // Only version 1 can replay this command, and nobody uses this key until after the restart.
    expect(&mut admin, &[("LEDGER.OLD idle 7 8", "(integer) 2")]);

    let (rounds, stop) = ([const { AtomicI64::new(0) }; 4], AtomicBool::new(false));
    thread::scope(|scope| {
        let writers = [0, 1, 2, 3].map(|writer| {
            let (mut client, rounds, stop) = (server.connect().unwrap(), &rounds[writer], &stop);
            let pipeline = (0..KEYS).flat_map(|key| encode(&["LEDGER.ADD", &format!("{writer}:{key}"), "3"]));
            let pipeline = Vec::from_iter(pipeline);
            scope.spawn(move || {
                while !stop.load(Relaxed) {
                    client.send_raw(&pipeline).unwrap();
                    let len = Value::Integer(rounds.load(Relaxed) + 1);
                    (0..KEYS).for_each(|_| assert_eq!(client.receive().unwrap(), len));
                    rounds.fetch_add(1, Relaxed);
                }
            })
        });
        let let_all_write = || {
            for (writer, rounds) in writers.iter().zip(&rounds) {
                let goal = rounds.load(Relaxed) + 20;
                while rounds.load(Relaxed) < goal && !writer.is_finished() {
                    thread::yield_now();
                }
            }
        };
        let_all_write();
        let copied = fs::copy(library("ledger_v2"), &path);
        let reply = admin.call(&["MODULE", "RELOAD", "ledger"]);
        let_all_write();
        stop.store(true, Relaxed);
        assert_eq!((copied.is_ok(), reply.unwrap()), (true, Value::ok()));
    });

    let check = |client: &mut Client| {
        assert_eq!((version(client), client.info("command_panics").unwrap()), ("2".into(), "0".into()));
        for (writer, key) in (0..rounds.len()).flat_map(|writer| (0..KEYS).map(move |key| (writer, key))) {
            let sum = run(client, &format!("LEDGER.SUM {writer}:{key}"));
            assert_eq!(sum, Value::Integer(3 * rounds[writer].load(Relaxed)));
        }
    };
    check(&mut admin);
    expect_error(call(&mut admin, "LEDGER.OLD idle 1"), "unknown command");
    drop(server);
    let (_server, mut client) = tenon_with(dir.path(), &[], &flags);
    check(&mut client);
    expect(&mut client, &[("LEDGER.NEW idle 1", "(integer) 3"), ("LEDGER.SUM idle", "(integer) 16")]);
}

#[test]
fn if_the_new_build_is_refused_the_old_one_stays() {
    let dir = tempdir().unwrap();
    let (_server, client) = &mut tenon_with(dir.path(), &["ledger_v1"], &["--ledger.fee", "-2"]);
    run(client, "LEDGER.ADD key 5");
    let clashing = compile("tests/plugins/faulty.c", dir.path(), &["-DNAME=\"ledger\"", "-DCOMMAND=\"GET\""]);
    for (line, complaint) in [
        ("MODULE RELOAD ledger /no/such.so".into(), "No such file"),
        ("MODULE RELOAD absent".into(), "no such module"),
        (format!("MODULE RELOAD ledger {}", library("hello")), "holds the plugin 'hello', not 'ledger'"),
        (format!("MODULE RELOAD ledger {clashing}"), "the command GET already belongs"),
        (upgrade() + " fee x", "bad value for ledger.fee"),
        (upgrade() + " fe 1", "unknown setting 'ledger.fe'"),
        (upgrade() + " strict yes", "the plugin 'ledger' says: no rebates"),
    ] {
        expect_error(call(client, &line), complaint);
        assert_eq!(version(client), "1");
        expect(client, &[("LEDGER.SUM key", "(integer) 5"), ("LEDGER FEE", "(integer) -2")]);
    }
    expect(client, &[(&upgrade(), "OK"), ("LEDGER FEE", "(integer) -2")]);
    assert!(client.info("cmdstat_ledger.sum").unwrap().starts_with("calls=7,"));
}

#[test]
fn a_value_that_fails_to_migrate_is_kept_for_a_build_that_can_read_it() {
    let dir = tempdir().unwrap();
    let (_server, client) = &mut tenon_with(dir.path(), &["ledger_v1"], &[]);
    for line in ["LEDGER.ADD fails -13", "LEDGER.ADD panics -14", "LEDGER.ADD fine 1", &upgrade()] {
        run(client, line);
    }
    expect_error(call(client, "LEDGER.SUM fails"), "can't load this ledger--- value: bad luck");
    expect_error(call(client, "LEDGER.ADD fails 1"), "bad luck");
    expect_error(call(client, "LEDGER.SUM panics"), "the command panicked");
    expect(client, &[("LEDGER.SUM fine", "(integer) 1"), ("DEBUG RELOAD", "OK")]);

    let downgrade = format!("MODULE RELOAD ledger {}", library("ledger_v1"));
    expect(
        client,
        &[(&downgrade, "OK"), ("LEDGER.SUM fails", "(integer) -13"), ("LEDGER.SUM panics", "(integer) -14")],
    );
    expect_error(call(client, "LEDGER.SUM fine"), "it has version 2, and the plugin only 1");
}

#[test]
fn an_upgrade_waits_for_a_snapshot_while_clients_are_served() {
    let dir = tempdir().unwrap();
    let gate = dir.path().join("gate");
    let (server, mut client) = tenon_with(dir.path(), &["ledger_v1"], &[]);
    fs::write(&gate, "").unwrap();
    run(&mut client, "LEDGER.ADD key 1");
    assert_eq!(client.call(&["LEDGER.GATE", "gate", gate.to_str().unwrap()]).unwrap(), Value::ok());
    expect(&mut client, &[("BGSAVE", "Background saving started")]);

    let mut admin = server.connect().unwrap();
    block(&mut admin, &upgrade(), &mut client, 1);
    expect(&mut client, &[("DEBUG SLEEP 0.02", "OK"), ("LEDGER.OLD key 2", "(integer) 2")]);
    assert!(version(&mut client) == "1" && admin.is_silent().unwrap());
    fs::remove_file(&gate).unwrap();
    assert_eq!(admin.receive().unwrap(), Value::ok());
    assert_eq!(client.info("rdb_last_bgsave_status").unwrap(), "ok");
    expect(&mut client, &[("LEDGER.NEW key 4", "(integer) 3"), ("LEDGER.SUM key", "(integer) 7")]);

    drop(server);
    expect(&mut tenon_with(dir.path(), &["ledger_v2"], &[]).1, &[("LEDGER.SUM key", "(integer) 1")]);
}

#[test]
fn an_upgrade_replies_after_the_rewrite_and_goes_on_without_its_client() {
    let dir = tempdir().unwrap();
    let gate = dir.path().join("gate");
    let (server, client) = &mut tenon_with(dir.path(), &["ledger_v1"], &AOF);
    fs::write(&gate, "").unwrap();
    assert_eq!(client.call(&["LEDGER.GATE", "gate", gate.to_str().unwrap()]).unwrap(), Value::ok());

    let admin = &mut server.connect().unwrap();
    let id = run(admin, "CLIENT ID").as_integer().unwrap();
    block(admin, &upgrade(), client, 1);
    await_info(client, "module", "name=ledger,ver=2");
    expect(client, &[("LEDGER.NEW key 1", "(integer) 1"), (&format!("CLIENT UNBLOCK {id}"), "(integer) 1")]);
    expect_error(admin.receive().unwrap(), "the change goes on");

    // The same client's next change has an outcome of its own.
    block(admin, "MODULE UNLOAD ledger", client, 1);
    fs::remove_file(&gate).unwrap();
    assert_eq!(admin.receive().unwrap(), Value::ok());
    expect(client, &[("MODULE LIST", "(empty array)")]);
    assert_eq!(client.info("aof_rewrite_in_progress").unwrap(), "0");
}

#[test]
fn a_blocked_client_is_served_by_the_new_build_and_released_by_an_unload() {
    let dir = tempdir().unwrap();
    let (server, client) = &mut tenon_with(dir.path(), &["ledger_v1"], &[]);
    let [served, released, bystander] = &mut [(); 3].map(|()| server.connect().unwrap());
    block(served, "LEDGER.WAIT first 0", client, 1);
    block(released, "LEDGER.WAIT second 0", client, 2);
    block(bystander, "BLPOP list 0", client, 3);

    expect(client, &[(&upgrade(), "OK")]);
    assert_eq!(client.info("blocked_clients").unwrap(), "3");
    run(client, "LEDGER.ADD first 1");
    assert_eq!(served.receive().unwrap(), Value::Integer(2));

    expect(client, &[("MODULE UNLOAD ledger", "OK")]);
    expect_error(released.receive().unwrap(), "unknown command 'LEDGER.WAIT'");
    assert_eq!(client.info("blocked_clients").unwrap(), "1");
}

#[test]
#[ignore = "needs valgrind"]
fn upgrades_make_no_memory_error() {
    // This server has the system's allocator, which valgrind can watch.
    let binary = custom_server();
    let valgrind = || {
        let mut valgrind = Command::new("valgrind");
        valgrind.args(["--quiet", "--error-exitcode=1"]).arg(&binary);
        valgrind
    };
    let flags = ["--loadmodule", &library("ledger_v1"), "--enable-module-command", "yes"];
    let mut server = Server::start_with(valgrind, &[&flags[..], &AOF].concat()).unwrap();
    let client = &mut server.connect().unwrap();
    await_info(client, "loading", "0");
    let load = format!("MODULE LOAD {}", library("ledger_v2"));
    let before = ["LEDGER.ADD kept 1", "COPY kept copy", "LEDGER.ADD gone 2", "BGSAVE", &upgrade()];
    let after = ["LEDGER.ADD copy 4", "UNLINK gone", "MODULE UNLOAD ledger", "DUMP kept", &load, "SAVE"];
    for line in before.into_iter().chain(after) {
        run(client, line);
    }
    expect(client, &[("LEDGER.SUM kept", "(integer) 1"), ("LEDGER.SUM copy", "(integer) 5")]);
    client.send(&["SHUTDOWN"]).unwrap();
    assert!(server.wait().unwrap().success(), "{}", server.log());
}
