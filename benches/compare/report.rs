//! The Markdown tables and the chart's bars. In every list of servers or figures, Tenon comes first and the peers follow.

use crate::chart::Panel;
use crate::memory::Footprint;
use crate::plugin::Twins;
use crate::scale::Growth;
use crate::scaling::Curve;
use crate::speed::{Speed, Workload};
use crate::steadiness::{Bound, Situation};
use crate::threads::{self, Costs};
use crate::workloads::UNPIPELINED;

/// The least ratio to another build of Tenon: no row may cost over 5% more.
const OF_OTHER_BUILD: f64 = 0.953;
/// The targets of "Many cores".
const LEAD: f64 = 2.5;
const WITH_TLS: f64 = 1.1;
const ALL_THREADS: f64 = 1.3;
const LONE_CLIENT: f64 = 1.1;

pub fn print_speed(servers: &[&str], workloads: &[&Workload], rows: &[Vec<Speed>], is_against_build: bool) {
    let columns = |unit| servers.iter().map(move |server| format!("{server}, {unit}"));
    let lead = || ["Workload", "Pipeline"].map(String::from).into_iter();
    let describe = |workload: &Workload| vec![workload.name.to_owned(), workload.pipeline.to_string()];

    let all = || workloads.iter().zip(rows);
    let (by_throughput, by_cpu): (Vec<_>, Vec<_>) = all().partition(|(workload, _)| workload.by_throughput);
    let print_verdicts =
        |title, unit, rows: Vec<(&&Workload, &Vec<Speed>)>, figures: fn(&Speed) -> (f64, f64)| {
            if !rows.is_empty() {
                print_header(title, lead().chain(columns(unit)).chain(verdict_columns(servers)));
            }
            for (workload, row) in rows {
                let (shown, costs): (Vec<_>, Vec<_>) = row.iter().map(figures).unzip();
                let mut cells = describe(workload);
                cells.extend(shown.iter().map(|figure| format!("{figure:.0}")));
                if let Some(best) = best_peer(&costs) {
                    let (ratio, target) =
                        (best / costs[0], if is_against_build { OF_OTHER_BUILD } else { workload.target });
                    cells.extend(verdict(ratio, "≥", target, ratio >= target));
                }
                print_row(&cells);
            }
        };
    print_verdicts("Server CPU per command", "ns", by_cpu, |speed| (speed.cpu_ns, speed.cpu_ns));
    print_verdicts("Throughput with the append-only file", "k/s", by_throughput, |speed| {
        (speed.per_second / 1000.0, speed.per_second.recip())
    });

    print_header("Throughput and latency", lead().chain(columns("k/s")).chain(columns("p99 ms")));
    for (workload, row) in all().filter(|(workload, _)| !workload.by_throughput) {
        let mut cells = describe(workload);
        cells.extend(row.iter().map(|speed| format!("{:.0}", speed.per_second / 1000.0)));
        cells.extend(row.iter().map(|speed| format!("{:.2}", speed.p99_ms)));
        print_row(&cells);
    }
}

pub fn print_plugins(twins: &[&Twins], rows: &[[Speed; 2]]) {
    let columns = ["Workload", "Pipeline", "Built in, ns", "Plugin, ns", "Ratio", "Target", "Met"];
    print_header("A command in a plugin", columns.into_iter().map(String::from));
    for (twins, [built_in, plugin]) in twins.iter().zip(rows) {
        let ratio = plugin.cpu_ns / built_in.cpu_ns;
        let mut cells = vec![twins.built_in.name.to_owned(), twins.built_in.pipeline.to_string()];
        cells.extend([built_in, plugin].map(|speed| format!("{:.0}", speed.cpu_ns)));
        cells.extend(verdict(ratio, "≤", twins.target, ratio <= twins.target));
        print_row(&cells);
    }
}

pub fn print_threads(servers: &[&str], figures: &threads::Figures) {
    print_header(
        "Many cores",
        [&["Figure"], servers, &["Target", "Met"]].concat().into_iter().map(String::from),
    );
    let print = |name: String, figures: Vec<f64>, decimals: usize, target: Option<(String, bool)>| {
        let mut cells = vec![name];
        cells.extend(figures.iter().map(|figure| format!("{figure:.decimals$}")));
        cells.resize(1 + servers.len(), String::new());
        cells.extend(target.map_or(Default::default(), |(bound, met)| [bound, yes_or_no(met)]));
        print_row(&cells);
    };
    let print_ratio = |name: &str, ratios: Vec<f64>, most: f64| {
        let target = (format!("≤ {most}"), ratios[0] <= most);
        print(name.into(), ratios, 2, Some(target));
    };
    for (workload, Costs { threaded, single, serving_ns, with_tls }) in UNPIPELINED.iter().zip(&figures.costs)
    {
        let main = Vec::from_iter(threaded.iter().map(|speed| speed.main_ns));
        print(format!("{}: the command thread, ns", workload.name), main.clone(), 0, None);
        if let Some(lead) = best_peer(&main).map(|best| best / main[0]) {
            print(
                "the best peer's over Tenon's".into(),
                vec![lead],
                2,
                Some((format!("≥ {LEAD}"), lead >= LEAD)),
            );
        }
        print("the part of it that is not waking and sleeping, ns".into(), vec![*serving_ns], 0, None);
        print("the bound that the whole sets, k/s".into(), main.iter().map(|ns| 1e6 / ns).collect(), 0, None);
        print_ratio("its cost with TLS, over that without", vec![*with_tls], WITH_TLS);
        let overheads = threaded.iter().zip(single).map(|(threaded, single)| threaded.cpu_ns / single.cpu_ns);
        print_ratio("all threads, over the server's cost with one", overheads.collect(), ALL_THREADS);
    }
    print(
        "CPU when idle, µs a second".into(),
        figures.idle.clone(),
        0,
        Some(("0".into(), figures.idle[0] < 0.5)),
    );
    print_ratio(
        "A lone client's round trip under `auto`, over that with one thread",
        vec![figures.lone],
        LONE_CLIENT,
    );
}

pub fn print_scaling(servers: &[&str], curve: &Curve) {
    let columns = servers.iter().map(|server| format!("{server}, k/s"));
    print_header("Throughput against threads", ["Threads".to_owned()].into_iter().chain(columns));
    for (threads, rates) in curve {
        let rates = rates.iter().map(|rate| format!("{:.0}", rate / 1000.0));
        print_row(&Vec::from_iter([threads.to_string()].into_iter().chain(rates)));
    }
}

pub fn print_memory(servers: &[&str], footprints: &[&Footprint], rows: &[Vec<f64>]) {
    let columns = servers.iter().map(|server| format!("{server}, bytes"));
    print_header(
        "Memory per item",
        ["Data".to_owned()].into_iter().chain(columns).chain(verdict_columns(servers)),
    );
    for (footprint, row) in footprints.iter().zip(rows) {
        let mut cells = vec![footprint.name.to_owned()];
        cells.extend(row.iter().map(|bytes| format!("{bytes:.1}")));
        if let Some(best) = best_peer(row) {
            let ratio = row[0] / best;
            cells.extend(verdict(ratio, "≤", footprint.target, ratio <= footprint.target));
        }
        print_row(&cells);
    }
}

pub fn print_steadiness(servers: &[&str], situations: &[&Situation], rows: &[Vec<Vec<f64>>]) {
    let columns = [&["Situation", "Figure"], servers, &["Target", "Met"]].concat();
    print_header("Steadiness", columns.into_iter().map(String::from));
    for (situation, row) in situations.iter().zip(rows) {
        for (index, gauge) in situation.gauges.iter().enumerate() {
            let mut cells =
                vec![if index == 0 { situation.name } else { "" }.to_owned(), gauge.name.to_owned()];
            cells.extend(row.iter().map(|figures| match figures[index] {
                f64::INFINITY => "off the scale".to_owned(),
                figure if figure.is_nan() => String::new(),
                0.0 => "0".to_owned(),
                figure @ ..10.0 => format!("{figure:.2}"),
                figure @ ..100.0 => format!("{figure:.1}"),
                figure => format!("{figure:.0}"),
            }));
            cells.resize(2 + servers.len(), String::new());
            cells.extend(match gauge.target {
                Bound::AtLeast(least) => [format!("≥ {least}"), yes_or_no(row[0][index] >= least)],
                Bound::AtMost(most) => [format!("≤ {most}"), yes_or_no(row[0][index] <= most)],
                Bound::OfBestPeer(share) => {
                    let figures: Vec<_> = row.iter().map(|figures| figures[index]).collect();
                    let met = best_peer(&figures).map(|best| yes_or_no(figures[0] <= best * share));
                    [format!("≤ {share}× the best peer"), met.unwrap_or_default()]
                }
                Bound::None => Default::default(),
            });
            print_row(&cells);
        }
    }
}

pub fn print_growth(servers: &[&str], growths: &[&Growth], rows: &[Vec<[Vec<f64>; 2]>]) {
    print_header("Ten times the data", [&["Data", "Figure"], servers].concat().into_iter().map(String::from));
    for (growth, row) in growths.iter().zip(rows) {
        for (index, gauge) in growth.gauges().enumerate() {
            let mut cells = vec![if index == 0 { growth.name } else { "" }.to_owned(), gauge];
            cells.extend(
                row.iter().map(|[usual, large]| format!("{:.0} → {:.0}", usual[index], large[index])),
            );
            print_row(&cells);
        }
    }
}

pub fn speed_panel(workloads: &[&Workload], rows: &[Vec<Speed>]) -> Panel {
    let bars = workloads.iter().zip(rows).filter(|(workload, _)| !workload.by_throughput);
    let bars = bars.filter_map(|(workload, row)| {
        let costs: Vec<_> = row.iter().map(|speed| speed.cpu_ns).collect();
        Some((format!("{}, pipeline {}", workload.name, workload.pipeline), best_peer(&costs)? / costs[0]))
    });
    Panel { title: "Commands per core, as a multiple of the best peer's", bars: bars.collect() }
}

pub fn memory_panel(footprints: &[&Footprint], rows: &[Vec<f64>]) -> Panel {
    let bars = footprints.iter().zip(rows);
    let bars =
        bars.filter_map(|(footprint, row)| Some((footprint.name.to_owned(), best_peer(row)? / row[0])));
    Panel { title: "Items per megabyte, as a multiple of the best peer's", bars: bars.collect() }
}

pub fn scaling_panel(servers: &[&str], curve: &Curve) -> Panel {
    let mut bars = Vec::new();
    for (index, server) in servers.iter().enumerate() {
        let bar = |(threads, rates): &(usize, Vec<f64>)| {
            (format!("{server}, io-threads {threads}"), rates[index] / curve[0].1[0])
        };
        bars.extend(curve.iter().map(bar));
    }
    Panel { title: "Throughput without a pipeline, as a multiple of Tenon's on one thread", bars }
}

fn best_peer(costs: &[f64]) -> Option<f64> {
    costs[1..].iter().copied().reduce(f64::min)
}

/// None when Tenon runs alone.
fn verdict_columns(servers: &[&str]) -> impl Iterator<Item = String> {
    (servers.len() > 1).then_some(["Ratio", "Target", "Met"]).into_iter().flatten().map(String::from)
}

fn verdict(ratio: f64, bound: &str, target: f64, met: bool) -> [String; 3] {
    [format!("{ratio:.2}×"), format!("{bound} {target}×"), yes_or_no(met)]
}

fn yes_or_no(met: bool) -> String {
    (if met { "yes" } else { "**no**" }).to_owned()
}

fn print_header(title: &str, columns: impl Iterator<Item = String>) {
    let columns: Vec<String> = columns.collect();
    println!("\n### {title}\n");
    print_row(&columns);
    println!("|---|{}", "--:|".repeat(columns.len() - 1));
}

fn print_row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}
