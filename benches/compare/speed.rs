//! Server CPU per command.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use crate::audience::Audience;
use crate::contender::{Contender, Running};
use crate::dataset::{self, Dataset};
use crate::effect::Effect;
use crate::{cluster, load, replicas, zipf};

/// One row of the speed table.
#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub dataset: Dataset,
    command: &'static str,
    pub requests: u64,
    pub pipeline: u64,
    pub connections: u64,
    /// The threads of the load generator.
    pub generators: u64,
    is_skewed: bool,
    reloads: bool,
    replicated: bool,
    clustered: bool,
    script: Option<&'static str>,
    subscribers: usize,
    effects: &'static [Effect],
    flags: &'static [&'static str],
    pub target: f64,
    /// Whether the target is for throughput, and not for CPU.
    pub by_throughput: bool,
}

impl Workload {
    pub const fn new(name: &'static str, dataset: Dataset, command: &'static str) -> Self {
        Self {
            name,
            dataset,
            command,
            requests: 100_000,
            pipeline: 1,
            connections: load::CONNECTIONS,
            generators: 1,
            is_skewed: false,
            reloads: false,
            replicated: false,
            clustered: false,
            script: None,
            subscribers: 0,
            effects: &[],
            flags: &[],
            target: 1.0,
            by_throughput: false,
        }
    }

    /// The same under another name.
    pub const fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// The commands in a round, which should take a peer about half a second, and in one write.
    pub const fn requests(self, requests: u64, pipeline: u64) -> Self {
        assert!(requests.is_multiple_of(pipeline), "a round is made of whole pipelines");
        Self { requests, pipeline, ..self }
    }

    /// How many connections share the commands.
    pub const fn connections(self, connections: u64) -> Self {
        Self { connections, ..self }
    }

    /// The same from so many threads, each of which sends a whole round.
    pub const fn generated_by(self, generators: u64) -> Self {
        Self { generators, requests: generators * self.requests, ..self }
    }

    /// Numbers are drawn by Zipf's law, and not with equal chances.
    pub const fn skewed(self) -> Self {
        Self { is_skewed: true, ..self }
    }

    /// The same on ten times the data.
    pub const fn tenfold(self) -> Self {
        Self { dataset: Dataset::new(self.dataset.template, 10 * self.dataset.size), ..self }
    }

    /// The command grows or uses up the dataset, so every round starts from a fresh load.
    pub const fn reloading(self) -> Self {
        Self { reloads: true, ..self }
    }

    /// The server has a replica, and a round ends when that has caught up.
    pub const fn replicated(self) -> Self {
        Self { replicated: true, ..self }
    }

    /// The server is a cluster's only node.
    pub const fn clustered(self) -> Self {
        Self { clustered: true, ..self }
    }

    /// The script whose digest stands for `{sha}` in the command.
    pub const fn script(self, script: &'static str) -> Self {
        Self { script: Some(script), ..self }
    }

    /// How many subscribers must each receive a message for every command.
    pub const fn subscribers(self, subscribers: usize) -> Self {
        Self { subscribers, ..self }
    }

    /// What a round must do to the server to count.
    pub const fn effects(self, effects: &'static [Effect]) -> Self {
        Self { effects, ..self }
    }

    /// The least ratio of the best peer's cost to Tenon's that meets the target.
    pub const fn target(self, target: f64) -> Self {
        Self { target, ..self }
    }

    /// The least ratio of Tenon's throughput to the best peer's that meets the target.
    pub const fn throughput_target(self, target: f64) -> Self {
        Self { target, by_throughput: true, ..self }
    }

    /// What the servers are started with.
    pub const fn flags(self, flags: &'static [&'static str]) -> Self {
        Self { flags, ..self }
    }

    /// The text that progress shows and filters match.
    pub fn label(&self) -> String {
        format!("speed: {}, pipeline {}", self.name.replace('`', ""), self.pipeline)
    }

    fn shares_servers_with(&self, other: &Self) -> bool {
        let set_up = |row: &Self| (row.dataset, row.flags, row.replicated, row.clustered);
        set_up(self) == set_up(other) && !self.reloads && !other.reloads
    }

    pub fn round(&self, server: &mut Running, number: usize) -> Result<Speed> {
        let effects = || self.effects.iter().chain([&Effect::NO_ERROR]);
        let read_counters = |server: &mut Running| -> Result<Vec<i64>> {
            effects().map(|effect| effect.counter.read(server, self.dataset)).collect()
        };
        let command = self.command.split(' ').next().unwrap_or(self.command);
        let digest = self.script.map(|script| server.load_script(script)).transpose()?.unwrap_or_default();
        let audience = Audience::gather(server, self.subscribers)?;
        let (counters, calls) = (read_counters(server)?, server.calls(command)?);
        let words = dataset::fill(self.command, |name| match name {
            "n" => load::NUMBER.to_owned(),
            "sha" => digest.clone(),
            "round" => number.to_string(),
            _ => dataset::placeholder(name, &mut Rng::with_seed(number as u64)),
        });
        let script = self.is_skewed.then(|| zipf::Script::new(self, &words, number as u64));

        let (started, main_started) = (server.settle()?, server.main_thread_time()?);
        let observed = match script {
            Some(script) => script.play(server)?,
            None => load::generate(self, &words, server)?,
        };
        let heard = audience.dismiss(server)?;
        if self.replicated {
            replicas::await_confirmation(server)?;
        }
        let spent = [server.cpu_time()? - started, server.main_thread_time()? - main_started];

        let served = server.calls(command)? - calls;
        ensure!(served >= self.requests, "{served} of {} commands were served", self.requests);
        ensure!(heard.iter().all(|&count| count == served), "of {served} messages, {heard:?} arrived");
        for ((effect, before), after) in effects().zip(counters).zip(read_counters(server)?) {
            effect.verify(after - before, served)?;
        }
        let [cpu_ns, main_ns] = spent.map(|time| time.as_nanos() as f64 / served as f64);
        Ok(Speed { cpu_ns, main_ns, per_second: observed.per_second, p99_ms: observed.p99_ms })
    }
}

/// One server's figures for one workload.
#[derive(Clone, Copy)]
pub struct Speed {
    pub cpu_ns: f64,
    /// The part of that which the thread that runs commands takes.
    pub main_ns: f64,
    pub per_second: f64,
    pub p99_ms: f64,
}

impl Speed {
    pub fn median(rounds: &[Self]) -> Self {
        let median = |figure: fn(&Self) -> f64| median(rounds.iter().map(figure).collect());
        Self {
            cpu_ns: median(|round| round.cpu_ns),
            main_ns: median(|round| round.main_ns),
            per_second: median(|round| round.per_second),
            p99_ms: median(|round| round.p99_ms),
        }
    }
}

pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() - 1) / 2].midpoint(figures[figures.len() / 2])
}

/// The medians of each workload, in the order of `contenders`.
///
/// Servers start afresh for each dataset, so that no row inherits the fragmented heap of another.
pub fn measure(workloads: &[&Workload], contenders: &[Contender], rounds: usize) -> Result<Vec<Vec<Speed>>> {
    let mut rows = Vec::new();
    for group in workloads.chunk_by(|a, b| a.shares_servers_with(b)) {
        let start = |contender| {
            if group[0].clustered {
                cluster::start_alone(contender)
            } else {
                Contender::start(contender, group[0].flags)
            }
        };
        let mut servers = contenders.iter().map(start).collect::<Result<Vec<_>>>()?;
        let mut replicas = Vec::new();
        for (contender, server) in contenders.iter().zip(&mut servers).filter(|_| group[0].replicated) {
            replicas::attach(replicas.push_mut(contender.start_aside()?), server)?;
        }
        for (position, workload) in group.iter().enumerate() {
            eprintln!("[{}/{}] {}", rows.len() + 1, workloads.len(), workload.label());
            let mut samples = vec![Vec::new(); servers.len()];
            for round in 0..rounds {
                eprint!("  round {}:", round + 1);
                for (server, samples) in servers.iter_mut().zip(&mut samples) {
                    let name = server.name();
                    if workload.reloads || (position, round) == (0, 0) {
                        workload.dataset.load(server).with_context(|| format!("cannot load {name}"))?;
                    }
                    let speed = workload
                        .round(server, round + 1)
                        .with_context(|| format!("{name} failed a round"))?;
                    eprint!("  {name} {:.0} ns, {:.0} k/s", speed.cpu_ns, speed.per_second / 1000.0);
                    samples.push(speed);
                }
                eprintln!();
            }
            rows.push(samples.iter().map(|rounds| Speed::median(rounds)).collect());
        }
    }
    Ok(rows)
}
