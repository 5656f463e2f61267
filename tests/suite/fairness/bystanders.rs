//! A command costs the same however many there are of what it does not touch. Valgrind counts the instructions.

use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use tenon_testkit::{Client, Server, encode};

use crate::TENON;
use crate::driving::{await_info, comes_true, figure, run, words};

const MANY: usize = 400;
const ROUNDS: usize = 100;

/// A server that writes down its count of instructions, and starts anew, whenever it sleeps for a command.
struct Meter {
    server: Server,
    client: Client,
    bystanders: Vec<Client>,
}

impl Meter {
    fn new(flags: &[&str]) -> Self {
        let valgrind = || {
            let mut valgrind = Command::new("valgrind");
            valgrind.args([
                "--tool=callgrind",
                "--dump-before=clock_nanosleep*",
                // The allocator's figures are read by the clock, so more often on a slow machine.
                "--toggle-collect=mallctl",
                "--collect-atstart=yes",
                "--callgrind-out-file=counts",
                TENON,
            ]);
            valgrind
        };
        let server =
            Server::start_with(valgrind, &[&["--enable-debug-command", "yes"], flags].concat()).unwrap();
        Self { client: server.connect().unwrap(), server, bystanders: Vec::new() }
    }

    /// The instructions since the last call.
    fn lap(&mut self) -> usize {
        run(&mut self.client, "DEBUG SLEEP 0.001");
        let mut total = 0;
        for file in fs::read_dir(self.server.folder()).unwrap().map(Result::unwrap) {
            if file.file_name().to_string_lossy().starts_with("counts.") {
                let counts = fs::read_to_string(file.path()).unwrap();
                let count = counts.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap();
                total += count.parse::<usize>().unwrap();
                fs::remove_file(file.path()).unwrap();
            }
        }
        assert!(total > 0, "valgrind wrote no counts");
        total
    }

    /// The instructions for a round of `commands`, sent one at a time. `#` is the number of the round.
    fn cost(&mut self, commands: &[&str]) -> usize {
        self.cost_of(|client, round| {
            commands
                .iter()
                .for_each(|command| _ = run(client, &command.replace('#', &(round + 1).to_string())))
        })
    }

    fn cost_of(&mut self, mut play: impl FnMut(&mut Client, usize)) -> usize {
        self.lap();
        (0..ROUNDS).for_each(|round| play(&mut self.client, round));
        self.lap() / ROUNDS
    }

    /// Adds clients that each send a command and read no reply. `#` is the number of the client.
    fn gather(&mut self, count: usize, command: &str) {
        for _ in 0..count {
            let mut client = self.server.connect().unwrap();
            // Its answer shows that the client has been accepted.
            run(&mut client, "PING");
            client.send(&words(&command.replace('#', &self.bystanders.len().to_string()))).unwrap();
            self.bystanders.push(client);
        }
        run(&mut self.client, "PING");
    }

    fn block(&mut self, count: usize, command: &str) {
        self.gather(count, command);
        await_info(&mut self.client, "blocked_clients", &self.bystanders.len().to_string());
    }

    fn pipeline(&mut self, commands: impl Iterator<Item = String>) {
        let commands = Vec::from_iter(commands.map(|command| encode(&words(&command))));
        for chunk in commands.chunks(500) {
            self.client.send_raw(chunk.concat()).unwrap();
            chunk.iter().for_each(|_| assert_eq!(self.client.receive().unwrap().as_error(), None));
        }
    }
}

/// Each row has a name, a cost among few and a cost among many.
#[track_caller]
fn assert_flat(rows: &[(&str, usize, usize)]) {
    println!("{rows:?}");
    assert!(rows.iter().all(|&(_, few, many)| many <= 2 * few), "{rows:?}");
}

fn rows<const N: usize>(names: [&str; N], few: [usize; N], many: [usize; N]) -> [(&str, usize, usize); N] {
    std::array::from_fn(|index| (names[index], few[index], many[index]))
}

#[test]
#[ignore = "needs valgrind"]
fn a_change_costs_nothing_for_the_blocked_clients_that_it_does_not_serve() {
    let mut meter = Meter::new(&[]);
    // One group is shared, each `XREAD` has an ID of its own, and `list` never becomes one.
    let costs = [2, MANY / 4].map(|count| {
        let [own, shared, list] = ["own", "shared", "list"].map(|name| format!("{name}{count}"));
        let ids = (1..=ROUNDS).flat_map(|id| [format!("{id}-0"), format!("{id}-1")]);
        meter.pipeline(ids.map(|id| format!("XADD {own} {id} a b")));
        let groups = (0..2 * MANY).map(|group| format!("XGROUP CREATE {own} {group} $"));
        meter.pipeline(groups.chain([format!("XGROUP CREATE {shared} all $ MKSTREAM")]));
        meter.block(count, &format!("XREADGROUP GROUP # consumer BLOCK 0 STREAMS {own} >"));
        meter.block(count, &format!("XREAD BLOCK 0 STREAMS {own} 1000-#"));
        meter.block(count, &format!("BLPOP {list} 0"));
        meter.block(count, &format!("XREADGROUP GROUP all c# BLOCK 0 NOACK STREAMS {shared} >"));
        // These consumers come back for more.
        let again = encode(&words(&format!("XREADGROUP GROUP all c BLOCK 0 NOACK STREAMS {shared} >")));
        for consumer in meter.bystanders.iter_mut().rev().take(count) {
            consumer.send_raw(again.repeat(ROUNDS / count)).unwrap();
        }
        [
            meter.cost(&[&format!("XDEL {own} #")]),
            meter.cost(&[&format!("XTRIM {own} MINID #-2")]),
            meter.cost(&[&format!("EXPIRE {own} 1000"), &format!("PERSIST {own}")]),
            meter.cost(&[&format!("SET {list} string")]),
            meter.cost(&[&format!("XADD {shared} * a b")]),
        ]
    });
    assert_flat(&rows(["XDEL", "XTRIM", "EXPIRE", "SET", "XADD"], costs[0], costs[1]));
}

#[test]
#[ignore = "needs valgrind"]
fn an_acknowledgement_costs_nothing_for_the_clients_that_wait_for_more() {
    let mut meter = Meter::new(&["--repl-diskless-sync-delay", "0"]);
    let mut replica = meter.server.connect().unwrap();
    replica.send(&["PSYNC", "?", "-1"]).unwrap();
    let is_online = |client: &mut Client| client.info("slave0").is_ok_and(|line| line.contains("online"));
    assert!(comes_true(|| is_online(&mut meter.client)));
    let [few, many] = [1, MANY].map(|count| {
        meter.block(count, "WAIT 2 0");
        meter.cost_of(|client, _| {
            replica.send(&["REPLCONF", "ACK", "0"]).unwrap();
            run(client, "PING");
        })
    });
    assert_flat(&[("REPLCONF ACK", few, many)]);
}

#[test]
#[ignore = "needs valgrind"]
fn no_command_pays_for_other_databases() {
    let costs = [16, 16384].map(|databases| {
        let mut meter = Meter::new(&["--databases", &databases.to_string(), "--maxmemory", "10gb"]);
        run(&mut meter.client, &format!("SELECT {}", databases - 1));
        let info = meter.cost(&["INFO keyspace persistence"]);
        let used = (0..databases)
            .step_by(4)
            .map(|index| [format!("SELECT {index}"), format!("SET k {:0999} EX 9000", 0)]);
        meter.pipeline(used.flatten());
        let set = meter.cost(&["SET key:# value"]);
        let expiring = meter.cost_of(|client, _| {
            run(client, "SET brief value PX 1");
            thread::sleep(Duration::from_millis(3));
        });
        let [lru, ttl] = ["allkeys-lru", "volatile-ttl"].map(|policy| {
            meter.pipeline((0..4 * ROUNDS).map(|key| format!("SET {policy}:{key} {:0999} EX 5000", 0)));
            let [evicted, limit] =
                ["evicted_keys", "used_memory"].map(|field| figure(&mut meter.client, field));
            run(&mut meter.client, &format!("CONFIG SET maxmemory {limit} maxmemory-policy {policy}"));
            // The first writes take the room of buffers that have been freed since, and evict nothing.
            let [.., cost] =
                [1, 2, 3].map(|turn| meter.cost(&[&format!("SET {turn}:{policy}:# {:0999} EX 6000", 0)]));
            assert!(figure(&mut meter.client, "evicted_keys") >= evicted + ROUNDS);
            run(&mut meter.client, "CONFIG SET maxmemory 10gb");
            cost
        });
        [info, set, expiring, lru, ttl]
    });
    assert_flat(&rows(["INFO", "SET", "expiry", "allkeys-lru", "volatile-ttl"], costs[0], costs[1]));
}

#[test]
#[ignore = "needs valgrind"]
fn no_command_pays_for_idle_clients_or_their_patterns() {
    let mut meter = Meter::new(&["--maxmemory", "10gb", "--maxmemory-clients", "1gb"]);
    let costs = [1, MANY].map(|count| {
        meter.gather(count, "PSUBSCRIBE user:#:*");
        [
            meter.cost(&["PUBLISH user:none:news hello"]),
            meter.cost(&["INFO clients"]),
            meter.cost(&["CLIENT KILL ID 1000000"]),
        ]
    });
    assert_flat(&rows(["PUBLISH", "INFO", "CLIENT KILL"], costs[0], costs[1]));
}

#[test]
#[ignore = "needs valgrind"]
fn deleting_from_the_middle_of_a_stream_costs_nothing_for_its_length() {
    // Each entry is a node, as one of 2 KB is by default.
    let mut meter = Meter::new(&["--stream-node-max-entries", "1"]);
    let [few, many] = [2 * ROUNDS, 50_000].map(|length| {
        meter.pipeline((1..=length).map(|id| format!("XADD {length} {id} a b")));
        meter.cost_of(|client, round| {
            let deleted = run(client, &format!("XDEL {length} {}", length / 2 + round));
            assert_eq!(deleted.as_integer(), Some(1));
        })
    });
    assert_flat(&[("XDEL", few, many)]);
}
