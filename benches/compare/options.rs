//! The command line.

use std::path::PathBuf;

use anyhow::{Result, bail};
use lexopt::prelude::*;

const USAGE: &str = "\
Usage: cargo bench -- [OPTIONS] [FILTER ...]

Runs the rows whose label contains any FILTER, or else all of them.

  --list         Print the labels of those rows and stop
  --rounds N     Take the median of N rounds instead of 5
  --chart PATH   Draw the ratios of speed, memory and scaling into this SVG file
  --threads N    Measure throughput with up to N threads instead of half the cores
  --alone        Measure Tenon without the peers
  --server PATH  Measure this build of Tenon instead of the one that cargo built
  --against PATH Measure Tenon beside this other build of it, instead of the peers";

pub struct Options {
    filters: Vec<String>,
    pub list: bool,
    pub rounds: usize,
    pub chart: Option<PathBuf>,
    pub threads: Option<usize>,
    pub alone: bool,
    pub server: PathBuf,
    pub against: Option<PathBuf>,
}

impl Options {
    /// `None` when there is nothing to run.
    pub fn parse() -> Result<Option<Self>> {
        let server = env!("CARGO_BIN_EXE_tenon-server").into();
        let mut options = Self {
            filters: Vec::new(),
            list: false,
            rounds: 5,
            chart: None,
            threads: None,
            alone: false,
            server,
            against: None,
        };
        let mut parser = lexopt::Parser::from_env();
        // `cargo bench` passes `--bench`. `cargo test --all-targets` runs this too, without it.
        if !std::env::args().any(|argument| argument == "--bench") {
            return Ok(None);
        }
        while let Some(argument) = parser.next()? {
            match argument {
                Long("bench") => {}
                Long("list") => options.list = true,
                Long("rounds") => options.rounds = parser.value()?.parse::<std::num::NonZeroUsize>()?.get(),
                Long("chart") => options.chart = Some(parser.value()?.into()),
                Long("threads") => options.threads = Some(parser.value()?.parse()?),
                Long("alone") => options.alone = true,
                Long("server") => options.server = parser.value()?.into(),
                Long("against") => options.against = Some(parser.value()?.into()),
                Short('h') | Long("help") => {
                    println!("{USAGE}");
                    return Ok(None);
                }
                Value(filter) => options.filters.push(filter.string()?),
                unknown => bail!("{}\n\n{USAGE}", unknown.unexpected()),
            }
        }
        Ok(Some(options))
    }

    pub fn selects(&self, label: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| label.contains(filter))
    }
}
