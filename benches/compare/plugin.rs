//! What a command costs in a plugin, beside the same command built in.

use std::path::Path;

use anyhow::Result;
use tenon_testkit::cargo_build;

use crate::contender::Contender;
use crate::speed::{Speed, Workload};

/// A built-in command, and its twin in one of `examples/plugins`.
pub struct Twins {
    pub example: &'static str,
    pub built_in: Workload,
    pub plugin: Workload,
    /// The greatest ratio of the plugin's cost to the built-in's that meets the target.
    pub target: f64,
}

/// Has cargo build a plugin for release, and returns the path of its `library`.
pub fn build(selection: &[&str], library: &str) -> Result<String> {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugins");
    cargo_build(&target, &[&["--release"], selection].concat())?;
    Ok(format!("{}/release/{library}", target.display()))
}

impl Twins {
    /// The text that progress shows and filters match.
    pub fn label(&self) -> String {
        self.built_in.label().replacen("speed", "plugin", 1)
    }

    /// The medians of the built-in command and of its twin, which take turns on one server.
    pub fn measure(&self, tenon: &Contender, rounds: usize) -> Result<[Speed; 2]> {
        eprintln!("{}", self.label());
        let selection = ["-p", "tenon-example-plugins", "--example", self.example];
        let library = build(&selection, &format!("examples/lib{}.so", self.example))?;
        let mut server = tenon.start(&["--loadmodule", &library])?;
        self.built_in.dataset.load(&mut server)?;

        let (mut built_in, mut plugin) = (Vec::new(), Vec::new());
        for round in 1..=rounds {
            let speeds = [self.built_in.round(&mut server, round)?, self.plugin.round(&mut server, round)?];
            eprintln!(
                "  round {round}:  built in {:.0} ns  plugin {:.0} ns",
                speeds[0].cpu_ns, speeds[1].cpu_ns
            );
            built_in.push(speeds[0]);
            plugin.push(speeds[1]);
        }
        Ok([Speed::median(&built_in), Speed::median(&plugin)])
    }
}
