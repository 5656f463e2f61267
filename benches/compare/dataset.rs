//! The data that a workload runs on.

use std::ops::Range;

use anyhow::Result;
use fastrand::Rng;

use crate::contender::Running;

/// What a server holds after `size` commands made from one template.
#[derive(Clone, Copy, PartialEq)]
pub struct Dataset {
    pub template: &'static str,
    pub size: u64,
}

impl Dataset {
    pub const fn new(template: &'static str, size: u64) -> Self {
        Self { template, size }
    }

    /// Replaces whatever the server holds with this dataset.
    pub fn load(self, server: &mut Running) -> Result<()> {
        server.call("FLUSHALL SYNC")?;
        server.pipeline(commands(self.template, 0..self.size))?;
        Ok(())
    }
}

/// One command for each of `numbers`, with the template's placeholders filled in.
pub fn commands(template: &str, numbers: Range<u64>) -> impl Iterator<Item = String> {
    let (mut rng, scores) = (Rng::with_seed(numbers.start), numbers.end);
    numbers.map(move |n| {
        fill(template, |name| match name {
            "n" => format!("{n:012}"),
            "random" => rng.u64(..scores).to_string(),
            "members" => members(n, |n| member(n, &mut rng)),
            "scored members" => members(n, |n| format!("{} {}", rng.u32(..), member(n, &mut rng))),
            _ => placeholder(name, &mut rng),
        })
    })
}

/// Members of unequal lengths need more size classes than those of one length do.
fn member(n: u64, rng: &mut Rng) -> String {
    format!("mem:{n:0width$}", width = rng.usize(4..=26))
}

/// The members of the `n`th collection: from 130 to 370, and 250 on average. One size would favour some server's tables.
fn members(n: u64, member: impl FnMut(u64) -> String) -> String {
    Vec::from_iter((0..130 + n % 25 * 10).map(member)).join(" ")
}

/// Replaces each `{name}` with its `value`.
pub fn fill(template: &str, mut value: impl FnMut(&str) -> String) -> String {
    let mut parts = template.split(['{', '}']);
    let mut text = String::new();
    while let Some(literal) = parts.next() {
        text += literal;
        text.extend(parts.next().map(&mut value));
    }
    text
}

/// The value of a placeholder that means the same in a dataset and in a workload.
pub fn placeholder(name: &str, rng: &mut Rng) -> String {
    match (name, name.strip_suffix(" bytes").and_then(|count| count.parse().ok())) {
        ("path", _) => "a/b:".repeat(47),
        (_, Some(count)) => (0..count).map(|_: usize| rng.alphanumeric()).collect(),
        _ => panic!("{{{name}}} is no placeholder"),
    }
}
