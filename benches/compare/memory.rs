//! Growth of resident memory per item.

use anyhow::{Context, Result, ensure};

use crate::contender::Contender;
use crate::{cluster, dataset};

/// Tables grow by doubling, so the figure at a single size would favour whichever server is fullest there.
const ITEMS: [u64; 2] = [1_000_000, 1_500_000];

/// One row of the memory table.
pub struct Footprint {
    pub name: &'static str,
    template: &'static str,
    census: &'static str,
    items_each: u64,
    clustered: bool,
    pub target: f64,
}

impl Footprint {
    /// Data made by repeating `template`; the reply to `census` must grow by one each time.
    pub const fn new(name: &'static str, template: &'static str, census: &'static str) -> Self {
        Self { name, template, census, items_each: 1, clustered: false, target: 1.0 }
    }

    /// The items that one command adds.
    pub const fn items_each(self, items_each: u64) -> Self {
        Self { items_each, ..self }
    }

    /// The server is a cluster's only node.
    pub const fn clustered(self) -> Self {
        Self { clustered: true, ..self }
    }

    /// The greatest ratio of Tenon's bytes to the best peer's that meets the target.
    pub const fn target(self, target: f64) -> Self {
        Self { target, ..self }
    }

    /// The text that progress shows and filters match.
    pub fn label(&self) -> String {
        format!("memory: {}", self.name)
    }

    fn bytes_per_item(&self, contender: &Contender) -> Result<f64> {
        let mut server =
            if self.clustered { cluster::start_alone(contender)? } else { contender.start(&[])? };
        server.settle()?;
        let empty = server.resident_bytes()?;
        let (mut sent, mut sum) = (0, 0.0);
        for items in ITEMS {
            let commands = items / self.items_each;
            server.pipeline(dataset::commands(self.template, sent..commands))?;
            sent = commands;
            let held = server.integer(self.census)?;
            ensure!(u64::try_from(held) == Ok(sent), "{} is {held} after {sent} commands", self.census);
            server.settle()?;
            sum += (server.resident_bytes()? - empty) / items as f64;
        }
        Ok(sum / ITEMS.len() as f64)
    }
}

/// The bytes per item of each footprint, in the order of `contenders`.
pub fn measure(footprints: &[&Footprint], contenders: &[Contender]) -> Result<Vec<Vec<f64>>> {
    let mut rows = Vec::new();
    for footprint in footprints {
        eprintln!("[{}/{}] {}", rows.len() + 1, footprints.len(), footprint.label());
        let mut row = Vec::new();
        for contender in contenders {
            let name = contender.name;
            let bytes = footprint.bytes_per_item(contender).with_context(|| format!("cannot load {name}"))?;
            eprint!("  {name} {bytes:.1} bytes");
            row.push(bytes);
        }
        eprintln!();
        rows.push(row);
    }
    Ok(rows)
}
