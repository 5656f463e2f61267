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
/// A turn lasts longer than `auto` takes to judge the load.
const LONE_REQUESTS: usize = 10_000;
const LONE_TURNS: usize = 5;

/// What the table is made of. A list has a figure for each contender.
pub struct Figures {
    /// For each of `UNPIPELINED`.
    pub costs: Vec<Costs>,
    /// Microseconds of CPU in a second without load.
    pub idle: Vec<f64>,
    pub lone: f64,
}

pub struct Costs {
    pub threaded: Vec<Speed>,
    pub single: Vec<Speed>,
    /// The time that Tenon's command thread takes to run a command and hand its reply over.
    pub serving_ns: f64,
    /// That thread's whole cost with TLS over that without, each less the cost of connecting.
    pub with_tls: f64,
}

pub fn measure(contenders: &[Contender], rounds: usize) -> Result<Figures> {
    eprintln!("{LABEL}");
    let (folder, tls_port) = (tempfile::tempdir()?, Port::reserve()?);
    let folder = folder.path().to_str().context("the temporary folder's name is not text")?;
    // Tenon with TLS, then each contender with threads, then each with one.
    let mut servers = vec![start_secured(&contenders[0], folder, &tls_port)?];
    for flags in [THREADS, ["--io-threads", "1"]] {
        for contender in contenders {
            servers.push(contender.start(&flags)?);
        }
    }
    servers.iter_mut().try_for_each(load_and_freeze)?;

    let mut costs = Vec::new();
    for workload in UNPIPELINED {
        let connecting = workload.named("Connecting").requests(workload.connections, 1);
        let connecting = take_turns(&connecting, &mut servers[..2], rounds)?;
        let before = serving_nanos(&mut servers[1])?;
        let mut speeds = take_turns(workload, &mut servers, rounds)?;
        let serving_ns =
            (serving_nanos(&mut servers[1])? - before) / (rounds as u64 * workload.requests) as f64;
        let share = workload.connections as f64 / workload.requests as f64;
        let [secured, plain] = [0, 1].map(|index| speeds[index].main_ns - share * connecting[index].main_ns);
        let single = speeds.split_off(1 + contenders.len());
        costs.push(Costs { threaded: speeds.split_off(1), single, serving_ns, with_tls: secured / plain });
    }
    let idle = servers[1..=contenders.len()].iter().map(idle_cpu).collect::<Result<_>>()?;
    drop(servers);
    Ok(Figures { costs, idle, lone: lone_client_ratio(&contenders[0], rounds)? })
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

/// The time for which a frozen server has served clients.
fn serving_nanos(server: &mut Running) -> Result<f64> {
    server.set_frozen(false)?;
    let micros: f64 = server.info("eventloop_duration_cmd_sum")?.parse()?;
    server.set_frozen(true).map(|()| 1000.0 * micros)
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

/// A lone client's median round trip under `auto` over that with one thread. The two take short turns, since the
/// machine's own pace drifts by more than they differ.
fn lone_client_ratio(tenon: &Contender, rounds: usize) -> Result<f64> {
    let mut auto = tenon.start(&["--io-threads", "auto:4"])?;
    let mut single = tenon.start(&["--io-threads", "1"])?;
    let turn = |_| Ok(median_round_trip(&mut auto)? / median_round_trip(&mut single)?);
    let ratios: Vec<_> = (0..LONE_TURNS * rounds).map(turn).collect::<Result<_>>()?;
    eprintln!("  a lone client: {ratios:.2?}");
    Ok(median(ratios))
}

fn median_round_trip(server: &mut Running) -> Result<f64> {
    let round_trip = |_| {
        let started = Instant::now();
        server.call("GET key").map(|_| started.elapsed().as_secs_f64())
    };
    Ok(median((0..LONE_REQUESTS).map(round_trip).collect::<Result<_>>()?))
}
