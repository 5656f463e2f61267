//! Real records, which the package managers on this machine list. Nothing is added to them.

use std::process::{Command, Stdio};
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use serde_json::{Map, Value};

/// A set of JSON records.
pub struct Records {
    list: fn() -> Result<Vec<String>>,
    listed: OnceLock<Vec<String>>,
}

pub static CONDA: Records = Records { list: conda, listed: OnceLock::new() };
pub static DEBIAN: Records = Records { list: debian, listed: OnceLock::new() };

impl Records {
    /// All of them, in an order that keeps no package's versions together.
    pub fn all(&self) -> Result<&[String]> {
        if let Some(records) = self.listed.get() {
            return Ok(records);
        }
        let mut records = (self.list)()?;
        ensure!(records.len() >= 10_000, "only {} records are listed", records.len());
        fastrand::Rng::with_seed(1).shuffle(&mut records);
        eprintln!("  {} records of {} bytes", records.len(), records.concat().len() / records.len());
        Ok(self.listed.get_or_init(|| records))
    }
}

fn conda() -> Result<Vec<String>> {
    let listing = output("micromamba", &["search", "--json", "--channel", "conda-forge", "*"])?;
    let listing: Value = serde_json::from_str(&listing)?;
    let packages = listing["result"]["pkgs"].as_array().context("micromamba listed no packages")?;
    Ok(packages.iter().map(Value::to_string).collect())
}

/// Each paragraph of `Name: value` lines becomes an object.
fn debian() -> Result<Vec<String>> {
    let object = |paragraph: &str| {
        let unfolded = paragraph.replace("\n ", " ");
        let fields = unfolded.lines().filter_map(|line| line.split_once(": "));
        Value::from(Map::from_iter(fields.map(|(name, value)| (name.to_owned(), value.into())))).to_string()
    };
    Ok(output("apt-cache", &["dumpavail"])?.split_terminator("\n\n").map(object).collect())
}

fn output(program: &str, arguments: &[&str]) -> Result<String> {
    let output = Command::new(program).args(arguments).stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "{program} ended with {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
