//! The load generator, `redis-benchmark`.

use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::contender::Running;
use crate::speed::Workload;

pub const CONNECTIONS: u64 = 50;
/// What the generator replaces with twelve random digits.
pub const NUMBER: &str = "__rand_int__";
const MISSING: &str = "cannot run redis-benchmark; install it (on Debian, the package redis-tools)";

/// A round as the client saw it.
pub struct Observed {
    pub per_second: f64,
    pub p99_ms: f64,
}

/// Sends a server one round of a workload, whose command is spelt as `command`.
pub fn generate(workload: &Workload, command: &str, server: &Running) -> Result<Observed> {
    let &Workload { connections, requests, pipeline, dataset, generators, .. } = workload;
    let port = server.tls_port.unwrap_or(server.port());
    let mut arguments = arguments(port, [connections, requests, pipeline, dataset.size.max(1)], command);
    if server.tls_port.is_some() {
        arguments.insert_str(0, "--tls --insecure ");
    }
    if generators > 1 {
        arguments.insert_str(0, &format!("--threads {generators} "));
    }
    let csv = run(&arguments)?;
    Ok(Observed { per_second: column(&csv, "rps")?, p99_ms: column(&csv, "p99_latency_ms")? })
}

/// Sends `requests` commands over one connection, 64 at a time, with numbers drawn from `range`.
pub fn stream(port: u16, requests: u64, range: u64, command: &str) -> Result<()> {
    run(&arguments(port, [1, requests, 64, range], command)).map(drop)
}

/// Pipelined commands that go on until this is dropped.
pub struct Background(Child);

impl Background {
    pub fn start(port: u16, range: u64, command: &str) -> Result<Self> {
        Self::shaped(port, CONNECTIONS, 16, range, command)
    }

    pub fn shaped(port: u16, connections: u64, pipeline: u64, range: u64, command: &str) -> Result<Self> {
        // Far more than any situation lasts, but not without end.
        let arguments = arguments(port, [connections, 200_000_000, pipeline, range], command);
        Ok(Self(generator(&arguments).stdout(Stdio::null()).spawn().context(MISSING)?))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The generator's name and version.
pub fn version() -> Result<String> {
    Ok(run("--version")?.trim().to_owned())
}

fn arguments(port: u16, [connections, requests, pipeline, range]: [u64; 4], command: &str) -> String {
    let command = command.replace("{n}", NUMBER);
    format!("--csv -p {port} -c {connections} -n {requests} -P {pipeline} -r {range} {command}")
}

fn generator(arguments: &str) -> Command {
    let mut command = Command::new("redis-benchmark");
    command.args(arguments.split_whitespace());
    command
}

fn run(arguments: &str) -> Result<String> {
    let output = generator(arguments).output().context(MISSING)?;
    ensure!(output.status.success(), "redis-benchmark failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// A figure from a table of one row under a header.
fn column(csv: &str, name: &str) -> Result<f64> {
    let mut lines = csv.lines().map(|line| line.trim_matches('"').split("\",\""));
    let mut cells = lines.next().into_iter().flatten().zip(lines.next().into_iter().flatten());
    let (_, figure) =
        cells.find(|(header, _)| *header == name).with_context(|| format!("no {name} in {csv:?}"))?;
    Ok(figure.parse()?)
}
