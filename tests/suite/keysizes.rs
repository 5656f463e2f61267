//! `INFO keysizes` under load, and with values that are swapped or compressed.

use std::collections::BTreeMap;

use tenon_testkit::{Client, Value};

use crate::driving::{comes_true, figure, run};
use crate::swapping::EVERY_VALUE;
use crate::tenon;
use crate::workload::Workload;

/// The number of values by the name of their line and the least size of their class.
type Counts = BTreeMap<(String, i64), usize>;

fn reported(client: &mut Client) -> Counts {
    let (reply, mut counts) = (run(client, "INFO keysizes"), Counts::new());
    for (name, figures) in reply.as_str().unwrap().lines().filter_map(|line| line.split_once(':')) {
        for (size, count) in figures.split(',').map(|figure| figure.split_once('=').unwrap()) {
            let shift = size.chars().last().and_then(|unit| "KM".find(unit)).map_or(0, |at| 10 * (at + 1));
            let size = size.trim_end_matches(['K', 'M']).parse::<i64>().unwrap() << shift;
            counts.insert((name.into(), size), count.parse().unwrap());
        }
    }
    counts
}

fn measured(client: &mut Client) -> Counts {
    let mut counts = Counts::new();
    for database in 0..16 {
        run(client, &format!("SELECT {database}"));
        for key in run(client, "KEYS *").as_slice().unwrap() {
            let Value::Bulk(key) = key else { panic!("{key}") };
            let mut ask = |command: &str| client.call(&[command.as_bytes(), key]).unwrap();
            let (name, command) = match &*ask("TYPE").to_string() {
                "string" => ("strings_sizes", "STRLEN"),
                "list" => ("lists_items", "LLEN"),
                "set" => ("sets_items", "SCARD"),
                "zset" => ("zsets_items", "ZCARD"),
                "hash" => ("hashes_items", "HLEN"),
                _ => continue,
            };
            let least = ask(command).as_integer().unwrap().checked_ilog2().map_or(0, |power| 1 << power);
            *counts.entry((format!("db{database}_distrib_{name}"), least)).or_default() += 1;
        }
    }
    counts
}

#[test]
fn the_counts_follow_random_writes_wherever_the_values_are() {
    let compressing = ["--compress-values", "always"];
    for (flags, away) in
        [(&[][..], None), (&EVERY_VALUE, Some("vm_swapped_keys")), (&compressing, Some("compressed_keys"))]
    {
        // No key expires for the source of an import, so the data stands still while it is measured.
        let server = tenon(&[&["--import-mode", "yes"], flags].concat());
        let (mut client, mut workload) = (server.connect().unwrap(), Workload::new(1));
        run(&mut client, "CLIENT IMPORT-SOURCE ON");
        for round in 0..4 {
            workload.run(&mut client, 500);
            assert!(away.is_none_or(|field| comes_true(|| figure(&mut client, field) > 0)));
            let counts = reported(&mut client);
            assert_eq!(counts, measured(&mut client), "round {round} with {flags:?}");
        }
    }
}

#[test]
fn sizes_are_counted_on_first_use_while_others_are_served() {
    let server = tenon(&[]);
    let [mut asker, mut other] = [(); 2].map(|()| server.connect().unwrap());
    run(&mut asker, "DEBUG POPULATE 200000 key 20");
    assert!(!run(&mut asker, "INFO everything").to_string().contains("distrib"));
    // A transaction can't wait for the count.
    asker.send_raw("MULTI\r\nINFO keysizes\r\nEXEC\r\nINFO keysizes\r\n").unwrap();
    let [_, _, unfinished] = [(); 3].map(|()| asker.receive().unwrap().to_string());
    assert!(unfinished.contains("keysizes_counting:1") && !unfinished.contains("distrib"), "{unfinished}");
    for number in 0..100 {
        run(&mut other, &format!("RENAME key:{number} new:{number}"));
    }
    let finished = asker.receive().unwrap().to_string();
    assert!(finished.contains("db0_distrib_strings_sizes:16=200000"), "{finished}");
}
