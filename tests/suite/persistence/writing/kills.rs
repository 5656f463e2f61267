//! `kill -9` under load, on the real disk. `TENON_KILL_ROUNDS` says how often.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{env, io, thread};

use fastrand::Rng;
use tenon_testkit::{Client, Value, encode};

use crate::driving::ask;
use crate::launching::tenon_in;

const WRITERS: usize = 4;
const PIPELINE: i64 = 4;
/// The lists keep only this many entries, so the data stays small however many rounds there are.
const KEPT: i64 = 50;

/// The transactions of one writer. Each adds one to a counter and logs the new count in a list.
#[derive(Clone, Copy, Default)]
struct Ledger {
    sent: i64,
    acknowledged: i64,
}

impl Ledger {
    fn write(&mut self, writer: usize, mut client: Client, progress: &AtomicUsize) -> io::Result<()> {
        let (counter, log, oldest) =
            (format!("counter:{writer}"), format!("log:{writer}"), (-KEPT).to_string());
        let script = "redis.call('RPUSH', KEYS[2], ARGV[1]) return {redis.call('INCR', KEYS[1])}";
        loop {
            let mut bytes = Vec::new();
            for _ in 0..PIPELINE {
                self.sent += 1;
                let entry = format!("{:0>200}", self.sent);
                bytes.extend(if writer == 0 && crate::is_built("scripting") {
                    encode(&["EVAL", script, "2", &counter, &log, &entry])
                } else {
                    [&["MULTI"][..], &["INCR", &counter], &["RPUSH", &log, &entry], &["EXEC"]]
                        .map(encode)
                        .concat()
                });
            }
            client.send_raw([bytes, encode(&["LTRIM", &log, &oldest, "-1"])].concat())?;
            while self.acknowledged < self.sent {
                match client.receive()? {
                    Value::Array(replies) => {
                        self.acknowledged += 1;
                        assert_eq!(replies[0], Value::Integer(self.acknowledged));
                        progress.fetch_add(1, Relaxed);
                    }
                    other => assert_eq!(other.as_error(), None),
                }
            }
        }
    }

    /// Checks what a restarted server has of it, and goes on from there.
    fn audit(&mut self, writer: usize, client: &mut Client, round: u64) {
        let number = |value: &Value| value.as_str().map_or(0, |text| text.parse::<i64>().unwrap());
        let count = number(&client.call(&["GET", &format!("counter:{writer}")]).unwrap());
        let Self { sent, acknowledged } = *self;
        assert!((acknowledged..=sent).contains(&count), "round {round}: {count} of {acknowledged} to {sent}");
        let log = client.call(&["LRANGE", &format!("log:{writer}"), &(-KEPT).to_string(), "-1"]).unwrap();
        let log: Vec<_> = log.as_slice().unwrap().iter().map(number).collect();
        assert_eq!(
            log,
            Vec::from_iter((count - KEPT).max(0) + 1..=count),
            "round {round}: a torn transaction"
        );
        *self = Self { sent: count, acknowledged: count };
    }
}

fn kill_under_load(policy: &str) {
    let rounds: u64 = env::var("TENON_KILL_ROUNDS").map_or(8, |rounds| rounds.parse().unwrap());
    let flags = ["--appendonly", "yes", "--appendfsync", policy, "--auto-aof-rewrite-min-size", "100kb"];
    let (dir, mut ledgers) = (tempfile::tempdir().unwrap(), [Ledger::default(); WRITERS]);
    let (mut rewrites, mut interrupted) = (0, 0);
    for round in 0..=rounds {
        let (server, mut client) = tenon_in(dir.path(), &flags);
        if round == 0 {
            assert_eq!(ask(&mut client, "DEBUG POPULATE 3000"), "OK");
        }
        assert_eq!(ask(&mut client, "EXISTS key:0 key:1500 key:2999"), "(integer) 3");
        ledgers.iter_mut().enumerate().for_each(|(writer, ledger)| ledger.audit(writer, &mut client, round));
        if round == rounds {
            break;
        }
        let (mut rng, progress) = (Rng::with_seed(round), &AtomicUsize::new(0));
        thread::scope(|scope| {
            let spawn = |(writer, ledger): (usize, _)| {
                let client = server.connect().unwrap();
                scope.spawn(move || Ledger::write(ledger, writer, client, progress))
            };
            let writers: Vec<_> = ledgers.iter_mut().enumerate().map(spawn).collect();
            let goal = rng.usize(10..600);
            while progress.load(Relaxed) < goal && !writers.iter().any(|writer| writer.is_finished()) {
                thread::sleep(Duration::from_millis(1));
            }
            assert!(progress.load(Relaxed) >= goal, "a writer gave up:\n{}", server.log());
            if round % 2 == 0 {
                ask(&mut client, "BGREWRITEAOF");
                thread::sleep(Duration::from_micros(rng.u64(..30_000)));
            }
            let log = server.log();
            drop(server);
            let [begun, ended] =
                ["rewriting started", "rewrite finished"].map(|text| log.matches(text).count());
            (rewrites, interrupted) = (rewrites + begun, interrupted + begun - ended);
        });
    }
    assert!(rewrites > 0);
    let total: i64 = ledgers.iter().map(|ledger| ledger.acknowledged).sum();
    println!(
        "{policy}: {rounds} kills, {total} transactions, {rewrites} rewrites, about {interrupted} cut short"
    );
}

#[test]
fn kills_under_always_lose_and_tear_nothing() {
    kill_under_load("always");
}

#[test]
fn kills_under_no_lose_and_tear_nothing() {
    kill_under_load("no");
}
