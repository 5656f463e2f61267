//! How the cost of a command and of an item grows when there is ten times the data.

use std::time::Instant;

use anyhow::{Context, Result};

use crate::contender::Contender;
use crate::dataset::{self, Dataset};
use crate::snapshots;
use crate::speed::{Speed, Workload};

/// Some rows of the table of growth.
pub struct Growth {
    pub name: &'static str,
    /// A command whose reply is the number of items.
    pub census: &'static str,
    /// Those that share a dataset of the usual size, and the same on ten times that.
    pub workloads: [&'static [Workload]; 2],
}

impl Growth {
    /// The text that progress shows and filters match.
    pub fn label(&self) -> String {
        format!("growth: {}", self.name)
    }

    /// What each figure is, with its unit.
    pub fn gauges(&self) -> impl Iterator<Item = String> {
        let commands = self.workloads[0].iter().map(|workload| format!("{}, ns", workload.name));
        let others = ["bytes per item", "snapshot, ns per item", "restart, ns per item"];
        commands.chain(others.map(String::from))
    }

    /// The figures of each of `contenders`, at the usual size and at the larger one.
    pub fn measure(&self, contenders: &[Contender], rounds: usize) -> Result<Vec<[Vec<f64>; 2]>> {
        eprintln!("{}", self.label());
        let of = |contender: &Contender| {
            let at = |workloads| {
                let figures = self.figures(contender, workloads, rounds);
                let figures = figures.with_context(|| format!("{} failed the run", contender.name))?;
                eprintln!("  {} {figures:.0?}", contender.name);
                anyhow::Ok(figures)
            };
            Ok([at(self.workloads[0])?, at(self.workloads[1])?])
        };
        contenders.iter().map(of).collect()
    }

    fn figures(&self, contender: &Contender, workloads: &[Workload], rounds: usize) -> Result<Vec<f64>> {
        let Dataset { template, size } = workloads[0].dataset;
        let folder = tempfile::tempdir()?;
        let flags = ["--dir", folder.path().to_str().context("the temporary folder's name is not text")?];
        let mut server = contender.start(&flags)?;
        let empty = server.resident_bytes()?;
        server.pipeline(dataset::commands(template, 0..size))?;
        server.settle()?;
        let bytes = server.resident_bytes()? - empty;

        let mut figures = Vec::new();
        for workload in workloads {
            let speeds = (1..=rounds).map(|round| workload.round(&mut server, round));
            figures.push(Speed::median(&speeds.collect::<Result<Vec<_>>>()?).cpu_ns);
        }

        let started = Instant::now();
        snapshots::save(&mut server, |_| Ok(()))?;
        let saving = started.elapsed().as_nanos() as f64;
        drop(server);

        let restart =
            snapshots::time_restart(|| contender.start(&flags), self.census, size)?.as_nanos() as f64;
        figures.extend([bytes, saving, restart].map(|total| total / size as f64));
        Ok(figures)
    }
}
