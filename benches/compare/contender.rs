//! The servers under measurement.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tenon_testkit::{Client, Peer, Server, Value, encode};

use crate::machine::{self, Cores};
use crate::options::Options;

/// Commands in one write while loading: few enough that buffers add nothing to the memory figures.
const BATCH: usize = 100;

/// A server is at rest once it uses less than `RESTING_CPU` in `WINDOW`. The peers do their housekeeping
/// ten times a second, and spend a millisecond each time if they have any.
const WINDOW: Duration = Duration::from_millis(120);
const RESTING_CPU: Duration = Duration::from_micros(700);
const MOST_WINDOWS: usize = 100;
const TIME_TO_GIVE_BACK: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(120);

enum Program {
    Tenon(PathBuf),
    Peer(Peer),
}

/// A server that can be started.
pub struct Contender {
    pub name: &'static str,
    program: Program,
    cores: Cores,
}

impl Contender {
    /// Tenon, then the peers, which are installed if they are missing.
    pub fn all(options: &Options, cores: Cores) -> Result<Vec<Self>> {
        let mut programs = vec![("Tenon", Program::Tenon(std::path::absolute(&options.server)?))];
        if let Some(other) = &options.against {
            programs.push(("Other build", Program::Tenon(std::path::absolute(other)?)));
        } else if !options.alone {
            Peer::install()?;
            programs.push(("Redis", Program::Peer(Peer::Redis88)));
            programs.push(("Valkey", Program::Peer(Peer::Valkey9)));
        }
        Ok(programs.into_iter().map(|(name, program)| Self { name, program, cores }).collect())
    }

    pub fn is_tenon(&self) -> bool {
        matches!(self.program, Program::Tenon(_))
    }

    /// Starts it on the server's core.
    pub fn start(&self, flags: &[&str]) -> Result<Running> {
        self.start_on(&[self.cores.server], flags)
    }

    /// Starts it on both cores, for a situation that is about its work in the background.
    pub fn start_on_both(&self, flags: &[&str]) -> Result<Running> {
        self.start_on(&[self.cores.server, self.cores.client], flags)
    }

    /// Starts it on the client's core, as the replica of one that is measured.
    pub fn start_aside(&self) -> Result<Running> {
        self.start_on(&[self.cores.client], &[])
    }

    /// Starts it on these cores.
    pub fn start_on(&self, cores: &[u32], flags: &[&str]) -> Result<Running> {
        let process = machine::inheriting(cores, self.cores.client, || match &self.program {
            Program::Tenon(binary) => Server::start(binary, flags),
            Program::Peer(peer) => peer.start(flags),
        })??;
        Ok(Running { name: self.name, client: process.connect()?, process, tls_port: None })
    }

    /// Its name and the version that it reports, such as `Redis 8.6.2`.
    pub fn version(&self) -> Result<String> {
        let make = if self.is_tenon() { "tenon" } else { &self.name.to_lowercase() };
        let version = self.start(&[])?.info(&format!("{make}_version"))?;
        Ok(format!("{} {version}", self.name))
    }
}

/// A server's process and a connection to it. Commands are given as words with spaces between them.
pub struct Running {
    name: &'static str,
    client: Client,
    process: Server,
    /// Where the load goes, if not to the plain port.
    pub tls_port: Option<u16>,
}

impl Running {
    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub fn port(&self) -> u16 {
        self.process.address().port()
    }

    /// Opens another connection.
    pub fn connect(&self) -> Result<Client> {
        Ok(self.process.connect()?)
    }

    pub fn cpu_time(&self) -> Result<Duration> {
        machine::cpu_time(self.process.pid())
    }

    /// Stops or continues its process. Valkey's threads spin, and would take the core from another server.
    pub fn set_frozen(&self, is_frozen: bool) -> Result<()> {
        let signal = if is_frozen { Signal::SIGSTOP } else { Signal::SIGCONT };
        Ok(kill(Pid::from_raw(self.pid().try_into()?), signal)?)
    }

    pub fn main_thread_time(&self) -> Result<Duration> {
        machine::main_thread_time(self.process.pid())
    }

    pub fn resident_bytes(&self) -> Result<f64> {
        machine::resident_bytes(self.process.pid())
    }

    /// The same once the server has had time to give back what it has freed.
    pub fn lasting_resident_bytes(&self) -> Result<f64> {
        self.settle()?;
        thread::sleep(TIME_TO_GIVE_BACK);
        self.resident_bytes()
    }

    /// Waits for background work such as rehashing and freeing to end, and returns the CPU time so far.
    pub fn settle(&self) -> Result<Duration> {
        let mut before = self.cpu_time()?;
        for _ in 0..MOST_WINDOWS {
            thread::sleep(WINDOW);
            let now = self.cpu_time()?;
            if now.saturating_sub(before) < RESTING_CPU {
                return Ok(now);
            }
            before = now;
        }
        eprint!("  ({} is still busy)", self.name);
        Ok(before)
    }

    pub fn call(&mut self, command: &str) -> Result<Value> {
        self.client.send_raw(wire(command))?;
        self.receive()
    }

    /// Loads a script, and returns its digest.
    pub fn load_script(&mut self, script: &str) -> Result<String> {
        self.client.send(&["SCRIPT", "LOAD", script])?;
        Ok(self.receive()?.as_str().context("SCRIPT LOAD did not reply with text")?.to_owned())
    }

    pub fn integer(&mut self, command: &str) -> Result<i64> {
        self.call(command)?.as_integer().with_context(|| format!("{command} did not reply with an integer"))
    }

    /// Sends all the commands, and returns the sum of their integer replies.
    pub fn pipeline(&mut self, mut commands: impl Iterator<Item = String>) -> Result<i64> {
        let mut sum = 0;
        loop {
            let batch: Vec<_> = commands.by_ref().take(BATCH).map(|command| wire(&command)).collect();
            if batch.is_empty() {
                return Ok(sum);
            }
            self.client.send_raw(batch.concat())?;
            for _ in batch {
                sum += self.receive()?.as_integer().unwrap_or(0);
            }
        }
    }

    pub fn info(&mut self, field: &str) -> Result<String> {
        Ok(self.client.info(field)?)
    }

    /// Waits until a field of `INFO` has this value, and calls `meanwhile` every few milliseconds.
    pub fn await_info(
        &mut self,
        field: &str,
        value: &str,
        mut meanwhile: impl FnMut(&Self) -> Result<()>,
    ) -> Result<()> {
        let started = Instant::now();
        while self.info(field)? != value {
            ensure!(started.elapsed() < PATIENCE, "{field} never became {value}");
            meanwhile(self)?;
            thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    /// How many times the server has run a command.
    pub fn calls(&mut self, command: &str) -> Result<u64> {
        let prefix = format!("cmdstat_{}:calls=", command.to_lowercase());
        let reply = self.call("INFO commandstats")?;
        let mut lines = reply.as_str().context("INFO did not reply with text")?.lines();
        let calls = lines.find_map(|line| line.strip_prefix(&prefix)?.split(',').next());
        Ok(calls.map_or(Ok(0), str::parse)?)
    }

    fn receive(&mut self) -> Result<Value> {
        match self.client.receive()? {
            Value::Error(message) => bail!("the server replied: {message}"),
            reply => Ok(reply),
        }
    }
}

pub fn wire(command: &str) -> Vec<u8> {
    encode(&command.split(' ').collect::<Vec<_>>())
}
