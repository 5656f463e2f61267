//! How the loop shares its time. Every client's input is waiting before the server starts, and only commands turn the
//! clock, so the order of events does not depend on the test's own speed.

use std::cell::Cell;
use std::ffi::OsString;
use std::sync::mpsc;
use std::thread;

use tenon_core::command::Catalog;
use tenon_core::keyspace::Ttl;
use tenon_core::prelude::*;
use tenon_core::server::EventLoop;
use tenon_core::time::{Time, TimeSource};
use tenon_testkit::{Client, Value, encode};

use crate::driving::words;

thread_local!(static MICROS: Cell<u64> = const { Cell::new(0) });

struct CommandClock;

impl TimeSource for CommandClock {
    fn now(&self) -> Time {
        Time { unix_micros: 1_900_000_000_000_000 + MICROS.get() as i64, steady: MICROS.get() }
    }
}

/// `TICK micros` turns the clock. `SPRAY prefix count` sets that many keys that live for 100 ms.
struct Probes;

impl CommandTable for Probes {
    fn group(&self) -> &'static str {
        "probes"
    }

    fn commands(&self) -> Vec<Command> {
        vec![Command::new("TICK", tick).arity(2), Command::write("SPRAY", spray).arity(3)]
    }
}

fn tick(cx: &mut Context, mut args: Args) -> Result {
    MICROS.set(MICROS.get() + args.integer()? as u64);
    cx.reply.send(OK)
}

fn spray(cx: &mut Context, mut args: Args) -> Result {
    let (mut key, ttl) = (args.bytes()?.to_vec(), Ttl::Until(cx.db.now() + 100));
    let prefix = key.len();
    for number in 0..args.integer()? {
        key.truncate(prefix);
        key.extend_from_slice(&number.to_le_bytes());
        cx.db.set_string(Key::new(&key), b"v", ttl, "set");
    }
    cx.reply.send(OK)
}

/// Gives the replies to each client's pipeline. The clients become ready in order.
fn play(pipelines: &[Vec<String>]) -> Vec<Vec<Value>> {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let mut flags =
        Vec::from(["--port", "0", "--save", "", "--enable-debug-command", "yes"].map(OsString::from));
    flags.extend(["--dir".into(), folder.path().into(), "--unixsocket".into(), socket.clone().into()]);
    let ((listening, has_listened), (start, may_start)) = (mpsc::channel(), mpsc::channel());
    let server = thread::spawn(move || {
        let catalog = Catalog::new(Catalog::registered().tables().iter().copied().chain([&Probes as _]));
        let mut settings = catalog.default_settings();
        tenon_config::load(&mut settings, &catalog.vocabulary(), &flags).unwrap();
        settings.set(b"io-threads", b"1").unwrap();
        let server = EventLoop::new(&catalog, settings, Box::new(CommandClock)).unwrap();
        listening.send(()).unwrap();
        may_start.recv().unwrap();
        server.run().unwrap();
    });
    has_listened.recv().unwrap();
    let mut clients = Vec::new();
    for pipeline in pipelines {
        let mut client = Client::connect_unix(&socket).unwrap();
        let bytes = Vec::from_iter(pipeline.iter().map(|command| encode(&words(command))));
        client.send_raw(bytes.concat()).unwrap();
        clients.push(client);
    }
    start.send(()).unwrap();
    let replies = clients.iter_mut().zip(pipelines);
    let replies =
        replies.map(|(client, sent)| sent.iter().map(|_| client.receive().unwrap()).collect()).collect();
    clients[0].send(&["SHUTDOWN", "NOSAVE"]).unwrap();
    server.join().unwrap();
    replies
}

fn pipeline(commands: &[&str], times: usize) -> Vec<String> {
    commands.repeat(times).into_iter().map(String::from).collect()
}

/// The greatest of the replies that are integers.
fn most(replies: &[Vec<Value>]) -> i64 {
    replies.iter().flatten().filter_map(Value::as_integer).max().unwrap()
}

#[test]
fn expiry_keeps_up_with_many_clients_that_pipeline_short_lived_keys() {
    // 64 keys in 200 µs are 96,000 in 300 ms, and twice as many are written.
    let pipelines = Vec::from_iter((0..500).map(|client| {
        let batch = |batch| {
            let writes = (0..64).map(move |key| format!("SET k:{client}:{batch}:{key} v PX 100"));
            writes.chain(["TICK 200".into(), "DBSIZE".into()])
        };
        Vec::from_iter((0..6).flat_map(batch))
    }));
    let held = most(&play(&pipelines));
    assert!(held <= 96_000, "{held} keys were held");
}

#[test]
fn expiry_keeps_up_with_commands_that_each_outlast_many_turns() {
    // 40,000 keys in 100 ms are 120,000 in 300 ms.
    let round = |round| [format!("SPRAY {round}: 40000"), "TICK 100001".into(), "DBSIZE".into()];
    let held = most(&play(&[Vec::from_iter((0..12).flat_map(round))]));
    assert!(held <= 120_000, "{held} keys were held");
}

#[test]
fn a_snapshot_advances_while_the_clients_that_were_ready_are_served() {
    let mut pipelines = vec![pipeline(&["DEBUG SLEEP 0.001"], 1); 20];
    pipelines[0] = pipeline(&["MULTI", "DEBUG POPULATE 1000", "BGSAVE", "EXEC"], 1);
    pipelines.push(pipeline(&["INFO persistence"], 1));
    let replies = play(&pipelines);
    let info = replies[20][0].as_str().unwrap();
    let has = |line| info.lines().any(|field| field == line);
    assert!(has("rdb_saves:1"), "{info}");
    assert!(has("current_save_keys_processed:1000") || has("rdb_bgsave_in_progress:0"), "{info}");
}

#[test]
fn a_client_yields_after_some_large_replies() {
    // The first size goes through the output buffer, and the second straight to the socket.
    for size in [30_000, 100_000] {
        let mut reader = vec![format!("SETRANGE large {size} x")];
        reader.extend(pipeline(&["GET large", "INCR served"], 100));
        let served = most(&play(&[reader, pipeline(&["INCRBY served 0"], 1)])[1..]);
        assert!(served * size <= 300_000, "it waited for {served} replies of {size} bytes");
    }
}

#[test]
fn a_pipeline_runs_no_faster_than_its_replies_are_read() {
    let mut reader = pipeline(&["SETRANGE large 100000 x"], 1);
    reader.extend(pipeline(&["GET large", "CLIENT INFO"], 200));
    for reply in play(&[reader])[0].iter().skip(2).step_by(2) {
        let unsent = reply.as_str().unwrap().split(' ').find_map(|field| field.strip_prefix("omem="));
        assert!(unsent.unwrap().parse::<usize>().unwrap() < 5 << 20, "{reply}");
    }
}

#[test]
fn a_client_yields_after_a_slow_command() {
    let slow = pipeline(&["DEBUG SLEEP 0.002", "INCR served"], 20);
    assert_eq!(most(&play(&[slow, pipeline(&["INCRBY served 0"], 1)])[1..]), 0);
}
