//! The texts of `LATENCY GRAPH` and `LATENCY DOCTOR`, which are for people to read.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::series::{Series, Spike};

const BAR_HEIGHT: u64 = 4;
const COLUMNS: usize = 80;

/// A bar for each spike, from the lowest to the highest, over its age written downwards.
pub(super) fn graph(event: &str, series: &Series, now: i64) -> String {
    let lengths = || series.spikes().iter().map(|spike| spike.millis);
    let (low, high) = (lengths().min().unwrap_or(0), lengths().max().unwrap_or(0));
    let mut text = format!("{event} - high {high} ms, low {low} ms (all time high {} ms)\n", series.worst());
    let height = |spike: &Spike| 1 + (spike.millis - low) * (BAR_HEIGHT - 1) / (high - low).max(1);
    for spikes in series.spikes().chunks(COLUMNS) {
        _ = writeln!(text, "{}", "-".repeat(COLUMNS));
        for level in (1..=BAR_HEIGHT).rev() {
            add_row(&mut text, spikes.iter().map(|spike| if height(spike) >= level { '#' } else { ' ' }));
        }
        text.push('\n');
        let ages: Vec<_> = spikes.iter().map(|spike| age(now - spike.at)).collect();
        for place in 0..ages.iter().map(String::len).max().unwrap_or(0) {
            add_row(&mut text, ages.iter().map(|age| age.chars().nth(place).unwrap_or(' ')));
        }
    }
    text
}

fn add_row(text: &mut String, cells: impl Iterator<Item = char>) {
    _ = writeln!(text, "{}", String::from_iter(cells).trim_end());
}

fn age(seconds: i64) -> String {
    match seconds.max(0) {
        seconds @ ..60 => format!("{seconds}s"),
        60..3600 => format!("{}m", seconds / 60),
        3600..86_400 => format!("{}h", seconds / 3600),
        _ => format!("{}d", seconds / 86_400),
    }
}

pub(super) fn diagnosis(events: &BTreeMap<&str, Series>, is_on: bool, now: i64) -> String {
    let mut text = String::new();
    if !is_on {
        text += "Latency monitoring is off. Switch it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n";
    } else if events.is_empty() {
        text += "Nothing has taken as long as latency-monitor-threshold.\n";
    }
    for (event, series) in events {
        let (spikes, worst) = (series.spikes(), series.worst());
        let mean = spikes.iter().map(|spike| spike.millis).sum::<u64>() / spikes.len() as u64;
        let (count, span) = (spikes.len(), age(now - spikes[0].at));
        let plural = if count == 1 { "" } else { "s" };
        _ = writeln!(
            text,
            "{event}: {count} spike{plural} in the last {span}, mean {mean} ms, worst ever {worst} ms."
        );
        _ = writeln!(text, "    {}", advice(event));
    }
    text
}

fn advice(event: &str) -> &'static str {
    match event {
        "command" => {
            "SLOWLOG GET names the commands, if slowlog-log-slower-than is low enough. Read large collections \
             in parts, and use SCAN in place of KEYS."
        }
        "fast-command" => {
            "These commands do little work unless their arguments are huge. Otherwise the process was kept from \
             running: look for swapping, or for other work on its processor."
        }
        "aof-write" => {
            "Handing a turn's writes to the system took this long. Either they were huge or the disk is behind: \
             look for other work on it."
        }
        _ => {
            "This task stops after half a millisecond, so either one step was long or the process was kept from \
             running: look for huge keys, for swapping, or for other work on its processor."
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series() -> Series {
        let mut series = Series::of(Spike { at: 0, millis: 100 });
        [(7000, 400), (7185, 200)].into_iter().for_each(|(at, millis)| series.add(Spike { at, millis }));
        series
    }

    #[test]
    fn a_graph_has_a_bar_and_an_age_for_each_spike() {
        let text = graph("command", &series(), 7200);
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines[0], "command - high 400 ms, low 100 ms (all time high 400 ms)");
        assert_eq!(lines[2..], [" #", " #", " ##", "###", "", "231", "hm5", "  s"]);
    }

    #[test]
    fn a_diagnosis_sums_up_each_event() {
        let text = diagnosis(&BTreeMap::from([("command", series())]), true, 7200);
        assert!(
            text.starts_with(
                "command: 3 spikes in the last 2h, mean 233 ms, worst ever 400 ms.\n    SLOWLOG"
            )
        );
    }
}
