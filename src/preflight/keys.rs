//! The check of every key's type, by `SCAN` and `TYPE`, which count as no use of a key.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use tenon_core::config::builtin::DATABASES;
use tenon_core::time::WorkTimer;

use super::Preflight;
use super::source::{Source, first_figure};

/// `none` is that of a key which has gone since the scan.
const KNOWN_TYPES: [&[u8]; 7] = [b"string", b"list", b"set", b"zset", b"hash", b"stream", b"none"];
const REPORT_EVERY: Duration = Duration::from_secs(1);
const MAX_SHOWN: usize = 100;

struct Census {
    /// For each type that is lacking, how many keys have it, and where one of them is.
    lacking: BTreeMap<Vec<u8>, (u64, String)>,
    seen: u64,
    expected: u64,
    since_report: WorkTimer,
}

pub(super) fn check(this: &mut Preflight) -> io::Result<()> {
    let databases = this.source.info("keyspace", "db")?;
    let expected = databases.iter().map(|(_, figures)| first_figure(figures)).sum();
    let mut census = Census { lacking: BTreeMap::new(), seen: 0, expected, since_report: WorkTimer::start() };
    let limit = this.target.inspect(|cx| *cx.server.settings().get(&DATABASES));
    let outcome = databases.iter().try_for_each(|(number, _)| {
        if number.parse().is_ok_and(|number: usize| number >= limit) {
            this.object(&format!("database {number} has keys, but databases is {limit} here"));
        }
        census.scan(&mut this.source, number)
    });
    eprintln!("Looked at {} keys", census.seen);
    for (kind, (count, example)) in census.lacking {
        this.object(&format!("the type {} is lacking; keys={count}, such as {example}", kind.escape_ascii()));
    }
    outcome
}

impl Census {
    fn scan(&mut self, source: &mut Source, database: &str) -> io::Result<()> {
        source.call(&[b"SELECT", database.as_bytes()])?;
        let mut cursor = b"0".to_vec();
        loop {
            let answer = source.call(&[b"SCAN", &cursor, b"COUNT", b"1000"])?;
            let [next, keys] = answer.items() else {
                return Err(io::Error::other("its answer to SCAN is malformed"));
            };
            let kinds = source.pipeline(keys.items().iter().map(|key| vec![b"TYPE", key.text()]))?;
            for (key, kind) in keys.items().iter().zip(kinds) {
                self.count(database, key.text(), kind.unless_error()?.text());
            }
            if next.text() == b"0" {
                return Ok(());
            }
            cursor = next.text().into();
            if self.since_report.elapsed() >= REPORT_EVERY {
                eprintln!("Looked at {} of about {} keys", self.seen, self.expected);
                self.since_report = WorkTimer::start();
            }
        }
    }

    fn count(&mut self, database: &str, key: &[u8], kind: &[u8]) {
        self.seen += 1;
        if !KNOWN_TYPES.contains(&kind) {
            let example =
                || format!("'{}' in database {database}", key[..key.len().min(MAX_SHOWN)].escape_ascii());
            self.lacking.entry(kind.into()).or_insert_with(|| (0, example())).0 += 1;
        }
    }
}
