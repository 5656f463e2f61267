//! How a server behaves in a situation, as opposed to what a command costs.

use anyhow::{Context, Result};

use crate::contender::Contender;

/// Some rows of the steadiness table, which come from one run on a fresh server.
pub struct Situation {
    pub name: &'static str,
    pub gauges: &'static [Gauge],
    /// Whether the peers have what it takes, and are played too.
    pub with_peers: bool,
    /// Gives a figure for each gauge. One that is beyond what the run can observe is infinite, and one that a server lacks is NaN.
    pub run: fn(&Contender) -> Result<Vec<f64>>,
}

/// One figure of a situation.
pub struct Gauge {
    /// What is measured, with its unit.
    pub name: &'static str,
    pub target: Bound,
}

/// What Tenon's figure must be.
#[derive(Clone, Copy)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
    /// At most this many times the least of the peers' figures.
    OfBestPeer(f64),
    /// It is only reported.
    None,
}

impl Situation {
    /// The text that progress shows and filters match.
    pub fn label(&self) -> String {
        format!("steadiness: {}", self.name.replace('`', ""))
    }
}

/// The figures of each situation: a list for each of `contenders` that is played, in the order of its gauges.
pub fn measure(situations: &[&Situation], contenders: &[Contender]) -> Result<Vec<Vec<Vec<f64>>>> {
    let mut rows = Vec::new();
    for situation in situations {
        eprintln!("[{}/{}] {}", rows.len() + 1, situations.len(), situation.label());
        let mut row = Vec::new();
        for contender in &contenders[..if situation.with_peers { contenders.len() } else { 1 }] {
            let name = contender.name;
            let figures = (situation.run)(contender).with_context(|| format!("{name} failed the run"))?;
            eprint!("  {name} {figures:.2?}");
            row.push(figures);
        }
        eprintln!();
        rows.push(row);
    }
    Ok(rows)
}
