//! Drives Tenon and the peers with the same seeded random commands, and shrinks any difference to a transcript.
//! docs/testing.md says how to run it.
//!
//! An *episode* is a few hundred steps by several clients, made from the syntax that `COMMAND DOCS` gives. It does not
//! depend on any reply, so each server plays it alone, and any part of it is an episode too. Redis 8.8 is the oracle.
//! Where Tenon departs from it, Redis 8.6 or 7.2 must side with Tenon, or Valkey if Redis refuses the command, or else the
//! manual must list the case.
#![cfg(feature = "scripting")]

mod episode;
mod excuses;
mod grammar;
mod hazards;
mod likeness;
mod stage;
mod verdict;
mod words;

use std::collections::{BTreeMap, BTreeSet};
use std::env;

use episode::Episode;
use grammar::Grammar;
use verdict::{Court, Verdict};

/// A run stops once it has found this many differences.
const MAX_FINDINGS: usize = 20;

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

#[test]
#[ignore = "needs the peers"]
fn tenon_answers_as_its_peers_do() {
    compare(&[]);
}

#[test]
#[ignore = "needs the peers"]
fn it_does_so_with_every_value_compressed() {
    compare(&["--compress-values", "always"]);
}

fn compare(flags: &[&str]) {
    let (goal, first_seed) = (setting("TENON_COMMANDS", 150_000), setting("TENON_SEED", 0));
    let mut court = Court::new(env!("CARGO_BIN_EXE_tenon-server"), flags);
    let [grammar, redis_grammar] =
        [true, false].map(|with_valkeys| Grammar::read(court.tenon(), with_valkeys));
    let (mut compared, mut reached) = (0, BTreeSet::new());
    let (mut excused, mut findings) = (BTreeMap::<_, u64>::new(), BTreeSet::new());
    for seed in first_seed.. {
        let episode = Episode::generate(if seed % 3 == 0 { &grammar } else { &redis_grammar }, seed);
        let (agreed, verdict) = court.try_episode(&episode);
        compared += agreed.len() as u64;
        reached.extend(agreed.iter().flat_map(|exchange| exchange.reached(&grammar)));
        match verdict {
            Verdict::Alike => {}
            Verdict::Excused(reason) => *excused.entry(reason).or_default() += 1,
            Verdict::Differs(difference) => {
                if findings.insert(difference.subject()) {
                    println!("{}", court.shrink(episode, difference));
                }
            }
        }
        if compared >= goal || findings.len() == MAX_FINDINGS {
            break;
        }
    }

    let (all, missed) =
        (grammar.features(), Vec::from_iter(grammar.features().difference(&reached).cloned()));
    println!(
        "Compared {compared} commands, and reached {} of {} commands and options.",
        all.len() - missed.len(),
        all.len()
    );
    println!("Not reached: {missed:?}\nEpisodes that ended early: {excused:#?}");
    assert!(findings.is_empty(), "they differ in {findings:?}");
    let missed_commands = Vec::from_iter(missed.iter().filter(|(_, option)| option.is_empty()));
    assert!(missed_commands.is_empty(), "never reached: {missed_commands:?}");
}
