//! Tenon side by side with Redis and Valkey: `cargo bench`.
//!
//! Progress goes to standard error, and the tables of docs/performance.md to standard output. That page
//! describes the method; the rows are in `workloads.rs`.

mod audience;
mod cache;
mod chart;
mod churn;
mod cluster;
mod compression;
mod contender;
mod dataset;
mod effect;
mod hit_rate;
mod huge_keys;
mod load;
mod machine;
mod memory;
mod options;
mod pauses;
mod plugin;
mod punctuality;
mod records;
mod replicas;
mod report;
mod scale;
mod scaling;
mod short_lives;
mod snapshots;
mod speed;
mod steadiness;
mod swapping;
mod threads;
mod workloads;
mod zipf;

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::machine::Cores;
use crate::options::Options;

fn main() -> Result<()> {
    let Some(options) = Options::parse()? else { return Ok(()) };
    let workloads: Vec<_> = workloads::SPEED.iter().filter(|row| options.selects(&row.label())).collect();
    let footprints: Vec<_> = workloads::MEMORY.iter().filter(|row| options.selects(&row.label())).collect();
    let situations: Vec<_> =
        workloads::STEADINESS.iter().filter(|row| options.selects(&row.label())).collect();
    let twins: Vec<_> = workloads::PLUGINS.iter().filter(|row| options.selects(&row.label())).collect();
    let growths: Vec<_> = workloads::GROWTH.iter().filter(|row| options.selects(&row.label())).collect();
    let tables: Vec<_> =
        [threads::LABEL, scaling::LABEL].into_iter().filter(|it| options.selects(it)).collect();
    let rows = workloads.len() + twins.len() + footprints.len() + situations.len() + growths.len();
    ensure!(rows + tables.len() > 0, "no row matches; `cargo bench -- --list` shows them all");
    if options.list {
        workloads.iter().for_each(|row| println!("{}", row.label()));
        twins.iter().for_each(|row| println!("{}", row.label()));
        tables.iter().for_each(|label| println!("{label}"));
        footprints.iter().for_each(|row| println!("{}", row.label()));
        situations.iter().for_each(|row| println!("{}", row.label()));
        growths.iter().for_each(|row| println!("{}", row.label()));
        return Ok(());
    }

    let allowed = machine::allowed_cores()?;
    let cores = Cores::choose(&allowed)?;
    let contenders = Contender::all(&options, cores)?;
    let names: Vec<_> = contenders.iter().map(|contender| contender.name).collect();
    let versions = contenders.iter().map(Contender::version).collect::<Result<Vec<_>>>()?;
    let (hardware, generator) = (machine::describe()?, load::version()?);
    // The load generator inherits this.
    machine::confine_to(&[cores.client])?;

    println!("- Servers: {}", versions.join(", "));
    println!("- Machine: {hardware}");
    println!("- Load: {generator}, {} connections; rounds: {}", load::CONNECTIONS, options.rounds);
    let speeds = speed::measure(&workloads, &contenders, options.rounds)?;
    if !workloads.is_empty() {
        report::print_speed(&names, &workloads, &speeds, options.against.is_some());
    }
    if !twins.is_empty() {
        let costs = twins.iter().map(|row| row.measure(&contenders[0], options.rounds));
        report::print_plugins(&twins, &costs.collect::<Result<Vec<_>>>()?);
    }
    if tables.contains(&threads::LABEL) {
        report::print_threads(&names, &threads::measure(&contenders, options.rounds)?);
    }
    let mut curve = Vec::new();
    if tables.contains(&scaling::LABEL) {
        match options.threads.unwrap_or(allowed.len() / 2) {
            most @ scaling::MIN_THREADS.. => {
                curve = scaling::measure(&contenders, (&allowed, cores), most, options.rounds)?;
                report::print_scaling(&names, &curve);
            }
            _ => eprintln!("{}: left out, for it takes four cores", scaling::LABEL),
        }
    }
    let sizes = memory::measure(&footprints, &contenders)?;
    if !footprints.is_empty() {
        report::print_memory(&names, &footprints, &sizes);
    }
    if let Some(path) = &options.chart {
        let panels = [
            report::speed_panel(&workloads, &speeds),
            report::memory_panel(&footprints, &sizes),
            report::scaling_panel(&names, &curve),
        ];
        std::fs::write(path, chart::draw(&panels))?;
    }
    if !situations.is_empty() {
        report::print_steadiness(&names, &situations, &steadiness::measure(&situations, &contenders)?);
    }
    if !growths.is_empty() {
        let rows = growths.iter().map(|row| row.measure(&contenders, options.rounds));
        report::print_growth(&names, &growths, &rows.collect::<Result<Vec<_>>>()?);
    }
    Ok(())
}
