//! Guards the speed of the release build without a clock: valgrind counts the instructions that a command takes.
#![cfg(target_arch = "x86_64")]

use std::fs;
use std::path::Path;
use std::process::Command;

use tenon_testkit::{Server, encode};

use crate::building::release_server;

/// Each command, from socket to socket, with the instructions that it takes. `#` is one of [`KEYS`] numbers.
const BUDGETS: [(&str, u64); 8] = [
    ("GET key:#", 1145),
    ("SET key:# new-value-16byte", 1240),
    ("SET key:# new-value-16byte EX 3600", 1840),
    ("INCR cnt:#", 1400),
    ("LPUSH list new-value-16byte", 1785),
    ("HSET obj:# field new-value-16byte", 2275),
    ("SADD set mem:#", 2155),
    ("ZRANK zset mem:#", 2580),
];
/// It allows for another compiler. A count that falls further is written down, so that the gain is guarded too.
const MARGIN_PERCENT: u64 = 12;
const DATASET: [&str; 5] =
    ["SET key:# val:#", "SET cnt:# 1000", "HSET obj:# field val:#", "SADD set mem:#", "ZADD zset # mem:#"];
const KEYS: u64 = 4096;
const COMMANDS: u64 = 16 * KEYS;
const PIPELINE: usize = 64;

/// The instructions of a server's whole life, in which it is sent the dataset and then `count` of a command.
fn instructions(binary: &Path, template: &str, count: u64) -> u64 {
    let valgrind = || {
        let mut valgrind = Command::new("valgrind");
        valgrind.args(["--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=counts"]).arg(binary);
        valgrind
    };
    let mut server = Server::start_with(valgrind, &[]).unwrap();
    let mut client = server.connect().unwrap();
    for (template, count) in DATASET.map(|template| (template, KEYS)).into_iter().chain([(template, count)]) {
        let spell =
            |n| encode(&Vec::from_iter(template.replace('#', &format!("{:012}", n % KEYS)).split(' ')));
        for pipeline in Vec::from_iter((0..count).map(spell)).chunks(PIPELINE) {
            client.send_raw(pipeline.concat()).unwrap();
            pipeline.iter().for_each(|_| assert_eq!(client.receive().unwrap().as_error(), None));
        }
    }
    client.send(&["SHUTDOWN"]).unwrap();
    assert!(server.wait().unwrap().success());
    let counts = fs::read_to_string(server.folder().join("counts")).unwrap();
    counts.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs valgrind, and builds a release server"]
fn common_commands_keep_to_their_budgets() {
    let binary = release_server();
    let idle = instructions(&binary, "", 0);
    let counts =
        BUDGETS.map(|(command, _)| (command, (instructions(&binary, command, COMMANDS) - idle) / COMMANDS));
    println!("{counts:#?}");
    for ((command, count), (_, budget)) in counts.into_iter().zip(BUDGETS) {
        assert!(
            count.abs_diff(budget) * 100 <= budget * MARGIN_PERCENT,
            "{command} takes {count}, not {budget}"
        );
    }
}
