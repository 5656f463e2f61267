//! Many cores: the cost of the one thread that runs commands, which bounds what any number of cores can serve.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result};
use tenon_testkit::Port;

use crate::contender::{Contender, Running};
use crate::speed::{Speed, Workload, median};
use crate::workloads::UNPIPELINED;

pub const LABEL: &str = "many cores: the command thread";
const THREADS: [&str; 2] = ["--io-threads", "4"];
const IDLE_TIME: Duration = Duration::from_secs(3);
const LONE_REQUESTS: usize = 20_000;

/// What the table is made of. A list has a figure for each contender.
pub struct Figures {
    /// For each of `UNPIPELINED`.
    pub costs: Vec<Costs>,
    /// Microseconds of CPU in a second without load.
    pub idle: Vec<f64>,
    /// A lone client's median round trip in microseconds: under `auto`, and with one thread.
    pub lone: [f64; 2],
}

pub struct Costs {
    pub threaded: Vec<Speed>,
    pub single: Vec<Speed>,
    /// Tenon's, with threads and TLS.
    pub secured: Speed,
}

pub fn measure(contenders: &[Contender], rounds: usize) -> Result<Figures> {
    eprintln!("{LABEL}");
    let (folder, tls_port) = (tempfile::tempdir()?, Port::reserve()?);
    let mut servers = Vec::new();
    for flags in [THREADS, ["--io-threads", "1"]] {
        servers
            .extend(contenders.iter().map(|contender| contender.start(&flags)).collect::<Result<Vec<_>>>()?);
    }
    servers.push(start_secured(
        &contenders[0],
        folder.path().to_str().context("a path is not text")?,
        &tls_port,
    )?);
    servers.iter_mut().try_for_each(load_and_freeze)?;

    let mut costs = Vec::new();
    for workload in UNPIPELINED {
        let mut speeds = take_turns(workload, &mut servers, rounds)?;
        let secured = speeds.pop().context("there is a server with TLS")?;
        costs.push(Costs { single: speeds.split_off(contenders.len()), threaded: speeds, secured });
    }
    let idle = servers[..contenders.len()].iter().map(idle_cpu).collect::<Result<_>>()?;
    drop(servers);
    Ok(Figures { costs, idle, lone: lone_round_trips(&contenders[0], rounds)? })
}

pub fn load_and_freeze(server: &mut Running) -> Result<()> {
    UNPIPELINED[0].dataset.load(server)?;
    server.set_frozen(true)
}

/// The medians of each server. All are frozen but for their turns.
pub fn take_turns(workload: &Workload, servers: &mut [Running], rounds: usize) -> Result<Vec<Speed>> {
    let mut samples = vec![Vec::new(); servers.len()];
    for round in 1..=rounds {
        eprint!("  {}, round {round}:", workload.name);
        for (server, samples) in servers.iter_mut().zip(&mut samples) {
            server.set_frozen(false)?;
            let speed = workload.round(server, round).with_context(|| format!("{} failed", server.name()))?;
            let Speed { main_ns, cpu_ns, per_second, .. } = speed;
            eprint!("  {} {main_ns:.0} of {cpu_ns:.0} ns, {:.0} k/s", server.name(), per_second / 1000.0);
            samples.push(speed);
            server.set_frozen(true)?;
        }
        eprintln!();
    }
    Ok(samples.iter().map(|rounds| Speed::median(rounds)).collect())
}

fn start_secured(tenon: &Contender, folder: &str, port: &Port) -> Result<Running> {
    let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()])?;
    let [certificate, key] = ["certificate", "key"].map(|name| format!("{folder}/{name}.pem"));
    fs::write(&certificate, identity.cert.pem())?;
    fs::write(&key, identity.signing_key.serialize_pem())?;
    let number = port.number().to_string();
    let flags = ["--tls-port", &number, "--tls-cert-file", &certificate, "--tls-key-file", &key];
    let mut server = tenon.start(&[&flags[..], &["--tls-auth-clients", "no"], &THREADS].concat())?;
    server.tls_port = Some(port.number());
    Ok(server)
}

fn idle_cpu(server: &Running) -> Result<f64> {
    server.set_frozen(false)?;
    thread::sleep(IDLE_TIME);
    let before = server.cpu_time()?;
    thread::sleep(IDLE_TIME);
    server.set_frozen(true)?;
    Ok((server.cpu_time()? - before).as_secs_f64() * 1e6 / IDLE_TIME.as_secs_f64())
}

fn lone_round_trips(tenon: &Contender, rounds: usize) -> Result<[f64; 2]> {
    let mut servers = [tenon.start(&["--io-threads", "auto:4"])?, tenon.start(&["--io-threads", "1"])?];
    let mut medians = [Vec::new(), Vec::new()];
    for _ in 0..rounds {
        for (server, medians) in servers.iter_mut().zip(&mut medians) {
            let round_trip = |_| {
                let started = Instant::now();
                server.call("GET key").map(|_| started.elapsed().as_secs_f64() * 1e6)
            };
            medians.push(median((0..LONE_REQUESTS).map(round_trip).collect::<Result<_>>()?));
        }
    }
    eprintln!("  a lone client, µs: {medians:.1?}");
    Ok(medians.map(median))
}
