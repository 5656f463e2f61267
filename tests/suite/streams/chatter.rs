//! Seeded random stream commands, on so few keys, groups and IDs that they keep meeting.
//!
//! In a template `{a|b}` is a choice, and these words are filled in: `%k` a key, `%g` a group, `%c` a consumer,
//! `%i` a recent ID, `%I` the next ID, `%r` an end of a range, `%n` a small number, `%f` some fields.

use fastrand::Rng;
use tenon_testkit::{Client, encode};

use crate::driving::words;

pub(super) const KEYS: [&str; 2] = ["s", "t"];

const WRITES: &[&str] = &[
    "XADD %k %I %f",
    "XADD %k %I %f",
    "XADD %k %I %f",
    "XADD %k {|NOMKSTREAM} {||MAXLEN 12|MAXLEN ~ 9|MINID %i|MINID ~ %i LIMIT %n} {%I|%I|%i} %f",
    "{XDEL %k %i|XDEL %k %i %i %i|XTRIM %k {MAXLEN 8|MAXLEN ~ %n LIMIT %n|MINID = %i|MINID ~ %i}}",
    "XSETID %k {%i|%i|0} {||ENTRIESADDED 900} {||MAXDELETEDID %i}",
    "XGROUP CREATE %k %g {0|$|%i} {|MKSTREAM} {||ENTRIESREAD 0|ENTRIESREAD -1}",
    "XGROUP {SETID %k %g %i|SETID %k %g $|SETID %k %g - ENTRIESREAD 0|CREATECONSUMER %k %g %c|DELCONSUMER %k %g %c}",
    "XREADGROUP GROUP %g %c {|COUNT %n|COUNT %n} {|||NOACK} STREAMS {%k >|%k >|%k %k > >}",
    "XACK %k %g %i {|%i %i}",
    "XCLAIM %k %g %c {0|0|9000000} %i %i {|FORCE} {|JUSTID} {||TIME 5|IDLE 20000000} {||RETRYCOUNT %n} {|||LASTID %i}",
    "XAUTOCLAIM %k %g %c {0|9000000} {-|%i} {|COUNT %n} {|JUSTID}",
];
/// Writes since Redis 8.2 that Tenon propagates in older forms.
pub(super) const REMOVALS: &[&str] = &[
    "XDELEX %k {|KEEPREF|ACKED} IDS {1 %i|3 %i %i %i}",
    "XACKDEL %k %g {|KEEPREF|DELREF|ACKED} IDS {1 %i|3 %i %i %i}",
    "XTRIM %k {MAXLEN 8 DELREF|MINID %i DELREF|MINID %i ACKED|MAXLEN 8 KEEPREF}",
    "XADD %k {DELREF MAXLEN 9|ACKED MINID %i} %I %f",
];
/// More of those, which Redis logs in a way that its own replicas may not follow.
pub(super) const LOOSELY_LOGGED: &[&str] =
    &["XDELEX %k DELREF IDS 2 %i %i", "XTRIM %k {MAXLEN %n ACKED|MAXLEN ~ %n LIMIT %n {ACKED|DELREF}}"];
/// Its reply depends on the clock.
pub(super) const CLAIMS: &[&str] =
    &["XREADGROUP GROUP %g %c CLAIM {0|9000000} COUNT %n {||NOACK} STREAMS %k >"];
/// Writes that only Redis 8.8 can follow.
pub(super) const RELEASES: &[&str] = &[
    "XNACK %k %g {SILENT|FAIL} IDS {1 %i|3 %i %i %i} {||RETRYCOUNT %n} {|FORCE}",
    "XCFGSET %k {IDMP-DURATION 100|IDMP-DURATION 50|IDMP-MAXSIZE %n|IDMP-MAXSIZE 100}",
];
const HISTORY: &str = "XREADGROUP GROUP %g %c COUNT %n STREAMS {%k 0|%k %k %i >}";
const RARE_WRITES: &[&str] = &["XGROUP DESTROY %k %g", "XTRIM %k MAXLEN 0", "{DEL %k|COPY %k %k REPLACE}"];
const READS: &[&str] = &[
    "{XRANGE|XREVRANGE} %k %r %r {|COUNT %n}",
    "XREAD {|COUNT %n} STREAMS {%k %i|%k %k %i 0|%k $|%k +}",
    "XPENDING %k %g {|- + 99|%r %r %n|- + %n %c|IDLE 9000000 - + 99}",
    "{XLEN %k|XINFO STREAM %k|XINFO CONSUMERS %k %g}",
    "XINFO GROUPS %k",
    "XINFO STREAM %k FULL {|COUNT %n}",
];
/// What a command is spoilt with.
const STRAYS: &str =
    "- + $ > ~ = ( -1 0 x 1-x (0 COUNT LIMIT MAXLEN MINID NOACK STREAMS GROUP FORCE MKSTREAM FULL IDS ACKED";

pub(super) struct Chatter {
    rng: Rng,
    /// The time in the last ID that has been made up.
    millis: u64,
    /// Whether it leaves out the reads of a consumer's history, whose effect a peer does not log.
    pub(super) avoids_history: bool,
    /// The writes that it sends besides those of Redis 7.0.
    pub(super) newer: Vec<&'static str>,
}

impl Chatter {
    pub(super) fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), millis: 1000, avoids_history: false, newer: Vec::new() }
    }

    /// Sends so many writes. Many of them fail.
    pub(super) fn write(&mut self, client: &mut Client, count: usize) {
        let commands: Vec<_> = (0..count).flat_map(|_| encode(&words(&self.write_command()))).collect();
        client.send_raw(commands).unwrap();
        (0..count).for_each(|_| _ = client.receive().unwrap());
    }

    /// A read or a write, now and then with a word too many, too few or amiss.
    pub(super) fn any_command(&mut self) -> String {
        let command = if self.rng.bool() { self.write_command() } else { self.fill_any(READS) };
        let (mut words, stray) = (words(&command), self.rng.choice(words(STRAYS)).unwrap());
        let at = self.rng.usize(1..words.len()).max(self.rng.usize(1..words.len()));
        match self.rng.usize(..30) {
            0 => _ = words.remove(at),
            1 => words.insert(at + 1, stray),
            2 => words[at] = stray,
            _ => {}
        }
        words.join(" ")
    }

    fn write_command(&mut self) -> String {
        match self.rng.usize(..60) {
            0 => self.fill_any(RARE_WRITES),
            1..5 if !self.avoids_history => self.fill_any(&[HISTORY]),
            5..20 if !self.newer.is_empty() => self.fill_any(&self.newer.clone()),
            _ => self.fill_any(WRITES),
        }
    }

    fn fill_any(&mut self, templates: &[&str]) -> String {
        let mut line = self.rng.choice(templates).unwrap().to_string();
        while let Some(close) = line.find('}') {
            let open = line[..close].rfind('{').unwrap();
            let choice =
                self.rng.choice(Vec::from_iter(line[open + 1..close].split('|'))).unwrap().to_owned();
            line.replace_range(open..=close, &choice);
        }
        line.split_whitespace().map(|word| self.fill(word)).collect::<Vec<_>>().join(" ")
    }

    fn fill(&mut self, word: &str) -> String {
        let mut pick = |choices: &[&str]| self.rng.choice(choices).unwrap().to_string();
        match word {
            "%k" => pick(&KEYS),
            "%g" => pick(&["g", "h"]),
            "%c" => pick(&["ann", "bob", "cy"]),
            "%f" => pick(&["a 1 b two", "a -70000 b three", "a 1 b 007", "other 9223372036854775807"]),
            "%r" => pick(&["-", "+", "%i", "%i", "(%i"]).replace("%i", &self.fill("%i")),
            "%n" => self.rng.usize(..5).to_string(),
            "%i" => {
                format!("{}{}", self.millis - self.rng.u64(..10), self.rng.choice(["", "-0", "-1"]).unwrap())
            }
            "%I" => {
                self.millis += self.rng.u64(..2);
                format!("{}-{}", self.millis, self.rng.choice(["*", "*", "1"]).unwrap())
            }
            _ => word.into(),
        }
    }
}
