//! Servers in Cluster mode: one that has all slots, moving slots, and a failover.

use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tenon_testkit::Port;

use crate::contender::{Contender, Running};
use crate::dataset::Dataset;
use crate::speed::median;

const KEYS: Dataset = Dataset::new("SET key:{n} {100 bytes}", 1_000_000);
const MOVED_SLOTS: usize = 4096;
const NODE_TIMEOUT: &str = "2000";
const FAILOVERS: usize = 5;
const PATIENCE: Duration = Duration::from_secs(60);

/// Starts a cluster, whose first `shards` nodes share the slots evenly.
fn form(size: usize, shards: usize, start: impl Fn(&[&str]) -> Result<Running>) -> Result<Vec<Running>> {
    let (mut nodes, buses) =
        (Vec::<Running>::new(), (0..size).map(|_| Port::reserve()).collect::<Result<Vec<_>, _>>()?);
    for (index, bus) in buses.iter().enumerate() {
        let bus = bus.number().to_string();
        let mut node = start(&[
            "--cluster-enabled",
            "yes",
            "--cluster-port",
            &bus,
            "--cluster-node-timeout",
            NODE_TIMEOUT,
        ])?;
        node.call(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1))?;
        if index < shards {
            node.call(&format!(
                "CLUSTER ADDSLOTSRANGE {} {}",
                index * 16384 / shards,
                (index + 1) * 16384 / shards - 1
            ))?;
        }
        for (known, bus) in nodes.iter().zip(&buses) {
            node.call(&format!("CLUSTER MEET 127.0.0.1 {} {}", known.port(), bus.number()))?;
        }
        nodes.push(node);
    }
    for node in &mut nodes {
        await_that(|| Ok(text(node, "CLUSTER NODES")?.matches("master - ").count() == size))?;
        await_that(|| Ok(text(node, "CLUSTER INFO")?.contains("cluster_state:ok")))?;
    }
    Ok(nodes)
}

/// Starts a node that has every slot, on the server's core.
pub fn start_alone(contender: &Contender) -> Result<Running> {
    Ok(form(1, 1, |flags| contender.start(flags))?.remove(0))
}

fn text(node: &mut Running, command: &str) -> Result<String> {
    Ok(node.call(command)?.as_str().with_context(|| format!("{command} did not reply with text"))?.into())
}

fn await_that(mut is_reached: impl FnMut() -> Result<bool>) -> Result<()> {
    let started = Instant::now();
    while !is_reached()? {
        ensure!(started.elapsed() < PATIENCE, "the cluster did not settle");
        thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}

/// The seconds that `redis-cli` takes to move a quarter of the slots to an empty node, and the CPU seconds of both nodes.
pub fn reshard(contender: &Contender) -> Result<Vec<f64>> {
    let mut nodes = form(2, 1, |flags| contender.start_on_both(flags))?;
    KEYS.load(&mut nodes[0])?;
    let (from, to) = (text(&mut nodes[0], "CLUSTER MYID")?, text(&mut nodes[1], "CLUSTER MYID")?);
    let arguments = format!(
        "--cluster reshard 127.0.0.1:{} --cluster-from {from} --cluster-to {to} --cluster-slots {MOVED_SLOTS} --cluster-yes",
        nodes[0].port()
    );
    let (cpu_before, started) = (nodes[0].settle()? + nodes[1].settle()?, Instant::now());
    let output =
        Command::new("redis-cli").args(arguments.split(' ')).output().context("cannot run redis-cli")?;
    let (elapsed, cpu) = (started.elapsed(), nodes[0].cpu_time()? + nodes[1].cpu_time()? - cpu_before);
    ensure!(output.status.success(), "redis-cli failed: {}", String::from_utf8_lossy(&output.stderr));
    let (left, moved) = (nodes[0].integer("DBSIZE")?, nodes[1].integer("DBSIZE")?);
    ensure!(
        left + moved == KEYS.size as i64 && moved > left / 4,
        "{moved} keys have moved, and {left} are left"
    );
    Ok(vec![elapsed.as_secs_f64(), cpu.as_secs_f64()])
}

/// The median of the seconds from `kill -9` of a primary until its replica takes a write, and the longest.
pub fn failover(contender: &Contender) -> Result<Vec<f64>> {
    let times = (0..FAILOVERS).map(|_| fail_over_once(contender)).collect::<Result<Vec<_>>>()?;
    let longest = times.iter().copied().fold(0.0, f64::max);
    Ok(vec![median(times), longest])
}

fn fail_over_once(contender: &Contender) -> Result<f64> {
    let mut nodes = form(4, 3, |flags| contender.start_on_both(flags))?;
    let (mut primary, mut replica) = (nodes.remove(0), nodes.remove(2));
    primary.call("CONFIG SET repl-diskless-sync-delay 0")?;
    replica.call(&format!("CLUSTER REPLICATE {}", text(&mut primary, "CLUSTER MYID")?))?;
    replica.await_info("master_link_status", "up", |_| Ok(()))?;
    primary.call("SET b first")?;
    ensure!(primary.integer("WAIT 1 20000")? == 1, "the replica did not catch up");
    for voter in &mut nodes {
        await_that(|| Ok(text(voter, "CLUSTER NODES")?.contains("slave")))?;
    }
    // Pings go by the second, so the moment of the failure must not always be the same.
    thread::sleep(Duration::from_millis(fastrand::u64(..1000)));
    let started = Instant::now();
    drop(primary);
    await_that(|| Ok(replica.call("APPEND b second").is_ok()))?;
    let elapsed = started.elapsed();
    ensure!(text(&mut replica, "GET b")? == "firstsecond", "a confirmed write is lost");
    Ok(elapsed.as_secs_f64())
}
