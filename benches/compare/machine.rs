//! What Linux tells about this machine and its processes.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

/// The two cores of a run.
#[derive(Clone, Copy)]
pub struct Cores {
    pub server: u32,
    pub client: u32,
}

impl Cores {
    /// The first and the last core that this process is allowed, which are the least likely to be
    /// two threads of one physical core.
    pub fn choose(allowed: &[u32]) -> Result<Self> {
        let &[client, .., server] = allowed else { bail!("the benchmark needs two cores") };
        Ok(Self { server, client })
    }
}

/// The cores that this process may use.
pub fn allowed_cores() -> Result<Vec<u32>> {
    let mut cores = Vec::new();
    for range in field("/proc/self/status", "Cpus_allowed_list")?.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cores.extend(first.parse::<u32>()?..=last.parse()?);
    }
    Ok(cores)
}

/// Confines this program, and all that it starts from now on, to these cores.
pub fn confine_to(cores: &[u32]) -> Result<()> {
    let list = cores.iter().map(u32::to_string).collect::<Vec<_>>().join(",");
    let status = Command::new("taskset")
        .args(["--cpu-list", "--pid", &list, &std::process::id().to_string()])
        .stdout(Stdio::null())
        .status()
        .context("cannot run taskset; install util-linux")?;
    ensure!(status.success(), "cannot move to the cores {list}");
    Ok(())
}

/// Runs `start` so that the processes it starts are confined to `cores`, and returns to the core `home`.
pub fn inheriting<T>(cores: &[u32], home: u32, start: impl FnOnce() -> T) -> Result<T> {
    confine_to(cores)?;
    let started = start();
    confine_to(&[home]).map(|()| started)
}

/// User plus system time of all the threads of a process, with those that have ended.
pub fn cpu_time(pid: u32) -> Result<Duration> {
    Ok(clock_getcpuclockid(Pid::from_raw(pid.try_into()?))?.now()?.into())
}

/// The same for its first thread alone.
pub fn main_thread_time(pid: u32) -> Result<Duration> {
    let figures = fs::read_to_string(format!("/proc/{pid}/task/{pid}/schedstat"))?;
    Ok(Duration::from_nanos(figures.split(' ').next().unwrap_or_default().parse()?))
}

/// The proportional set size of a process and of the children that it has forked, in bytes.
pub fn resident_bytes(pid: u32) -> Result<f64> {
    let size = |pid: &str| kibibytes(&format!("/proc/{pid}/smaps_rollup"), "Pss");
    let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"))?;
    // A child may end at any moment.
    let forked: f64 = children.split_whitespace().filter_map(|child| size(child).ok()).sum();
    Ok((size(&pid.to_string())? + forked) * 1024.0)
}

/// The most memory that a process has ever had resident, in bytes.
pub fn peak_resident_bytes(pid: u32) -> Result<f64> {
    Ok(kibibytes(&format!("/proc/{pid}/status"), "VmHWM")? * 1024.0)
}

/// The processor, memory and kernel, in one line.
pub fn describe() -> Result<String> {
    let model = field("/proc/cpuinfo", "model name").unwrap_or_else(|_| std::env::consts::ARCH.to_owned());
    let cores = fs::read_to_string("/proc/cpuinfo")?.lines().filter(|it| it.starts_with("processor")).count();
    let memory = kibibytes("/proc/meminfo", "MemTotal")? / (1024.0 * 1024.0);
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let huge_pages = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").unwrap_or_default();
    let huge_pages = huge_pages.split(['[', ']']).nth(1).unwrap_or("never");
    Ok(format!(
        "{model}, {cores} cores, {memory:.0} GiB, Linux {}, transparent huge pages `{huge_pages}`",
        kernel.trim()
    ))
}

fn kibibytes(path: &str, name: &str) -> Result<f64> {
    Ok(field(path, name)?.trim_end_matches(" kB").parse()?)
}

/// The first value of `name` in a file of `name: value` lines.
fn field(path: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    let (_, value) =
        fields.find(|(key, _)| key.trim() == name).with_context(|| format!("{path} has no {name}"))?;
    Ok(value.trim().to_owned())
}
