//! From the text of `INFO` to Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::Sample;
use super::names::{COUNTERS, GAUGES};

/// As in the exporter, this many databases are shown even while they are empty.
const ALWAYS_SHOWN: usize = 16;
#[rustfmt::skip]
const INSTANCE: &[&str] = &[
    "maxmemory_policy", "os", "process_id", "redis_build_id", "redis_mode", "redis_version", "role", "run_id",
    "tcp_port", "tenon_version",
];

type Labels<'a> = [(&'a str, &'a str)];

impl Sample {
    fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.info.lines().filter_map(|line| line.split_once(':'))
    }

    pub(super) fn field(&self, name: &str) -> Option<&str> {
        self.fields().find_map(|(known, value)| (known == name).then_some(value))
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Gauge,
    Counter,
    Summary,
    /// Nothing tells whether it only rises.
    Untyped,
}

/// By its name, each metric's kind and the values of its series. A series can't be there twice.
#[derive(Default)]
struct Page(BTreeMap<String, (Kind, BTreeMap<String, f64>)>);

pub(super) fn render(sample: &Sample) -> String {
    let (mut page, text) = (Page::default(), |name| sample.field(name).unwrap_or_default());
    page.add(Kind::Gauge, "up", &[], Some(1.0));
    page.add(Kind::Gauge, "config_io_threads", &[], Some(sample.io_threads as f64));
    page.add(
        Kind::Gauge,
        "instance_info",
        &Vec::from_iter(INSTANCE.iter().map(|&name| (name, text(name)))),
        Some(1.0),
    );
    let now = number(text("server_time_usec")).map(|micros| (micros / 1e6).floor());
    let started = now.zip(number(text("uptime_in_seconds"))).map(|(now, uptime)| now - uptime);
    page.add(Kind::Gauge, "start_time_seconds", &[], started);
    for index in 0..sample.databases.min(ALWAYS_SHOWN) {
        page.add_database(&format!("db{index}"), "keys=0,expires=0");
    }
    let primary = [("master_host", text("master_host")), ("master_port", text("master_port"))];
    for (name, value) in sample.fields() {
        match name {
            "master_link_status" => page.add(Kind::Gauge, "master_link_up", &primary, number(value)),
            "master_last_io_seconds_ago" | "master_sync_in_progress" | "slave_repl_offset" => {
                page.add(Kind::Gauge, name, &primary, number(value));
            }
            "slave_read_only" => {
                page.add(
                    Kind::Gauge,
                    "slave_info",
                    &[primary[0], primary[1], ("read_only", value)],
                    Some(1.0),
                );
            }
            _ => page.add_field(sample, name, value),
        }
    }
    page.text()
}

impl Page {
    fn add_field(&mut self, sample: &Sample, name: &str, value: &str) {
        let is_numbered =
            |prefix| name.strip_prefix(prefix).is_some_and(|rest| rest.parse::<usize>().is_ok());
        if let Some(command) = name.strip_prefix("cmdstat_") {
            let labels = [("cmd", command)];
            self.add(Kind::Counter, "commands_total", &labels, figure(value, "calls"));
            self.add(
                Kind::Counter,
                "commands_duration_seconds_total",
                &labels,
                seconds(figure(value, "usec")),
            );
            self.add(
                Kind::Counter,
                "commands_rejected_calls_total",
                &labels,
                figure(value, "rejected_calls"),
            );
            self.add(Kind::Counter, "commands_failed_calls_total", &labels, figure(value, "failed_calls"));
        } else if let Some(command) = name.strip_prefix("latency_percentiles_usec_") {
            self.add_latencies(
                command,
                value,
                sample.field(&format!("cmdstat_{command}")).unwrap_or_default(),
            );
        } else if let Some(code) = name.strip_prefix("errorstat_") {
            self.add(Kind::Counter, "errors_total", &[("err", code)], figure(value, "count"));
        } else if is_numbered("db") {
            self.add_database(name, value);
        } else if is_numbered("slave") {
            let text = |name| part(value, name).unwrap_or_default();
            let labels =
                [("slave_ip", text("ip")), ("slave_port", text("port")), ("slave_state", text("state"))];
            self.add(Kind::Gauge, "connected_slave_offset_bytes", &labels, figure(value, "offset"));
            self.add(Kind::Gauge, "connected_slave_lag_seconds", &labels, figure(value, "lag"));
        } else {
            self.add_number(name, number(value));
        }
    }

    fn add_number(&mut self, name: &str, value: Option<f64>) {
        let kinds = [(Kind::Gauge, GAUGES), (Kind::Counter, COUNTERS)].into_iter();
        let all =
            kinds.flat_map(|(kind, names)| names.iter().map(move |&(field, metric)| (kind, field, metric)));
        let mut known = all.filter(|&(_, field, _)| field == name).peekable();
        match name {
            _ if known.peek().is_some() => {
                known.for_each(|(kind, _, metric)| self.add(kind, metric, &[], value))
            }
            "latest_fork_usec" => self.add(Kind::Gauge, "latest_fork_seconds", &[], seconds(value)),
            "slowlog_last_usec" => {
                self.add(Kind::Gauge, "last_slow_execution_duration_seconds", &[], seconds(value))
            }
            // Text that may look like a number
            "availability_zone" | "master_host" | "master_replid" | "master_replid2" | "run_id" => {}
            _ if name.starts_with("redis_") => {}
            _ => self.add(Kind::Untyped, name, &[], value),
        }
    }

    fn add_database(&mut self, name: &str, figures: &str) {
        let labels = [("db", name)];
        self.add(Kind::Gauge, "db_keys", &labels, figure(figures, "keys"));
        self.add(Kind::Gauge, "db_keys_expiring", &labels, figure(figures, "expires"));
        self.add(
            Kind::Gauge,
            "db_avg_ttl_seconds",
            &labels,
            figure(figures, "avg_ttl").map(|millis| millis / 1e3),
        );
    }

    fn add_latencies(&mut self, command: &str, percentiles: &str, totals: &str) {
        const NAME: &str = "latency_percentiles_usec";
        for (percent, micros) in
            percentiles.split(',').filter_map(|part| part.strip_prefix('p')?.split_once('='))
        {
            self.add(Kind::Summary, NAME, &[("cmd", command), ("quantile", percent)], number(micros));
        }
        self.add_part(Kind::Summary, NAME, "_sum", &[("cmd", command)], figure(totals, "usec"));
        self.add_part(Kind::Summary, NAME, "_count", &[("cmd", command)], figure(totals, "calls"));
    }

    fn add(&mut self, kind: Kind, name: &str, labels: &Labels, value: Option<f64>) {
        self.add_part(kind, name, "", labels, value);
    }

    /// Plugins choose names, and clients the text of labels.
    fn add_part(&mut self, kind: Kind, name: &str, suffix: &str, labels: &Labels, value: Option<f64>) {
        let Some(value) = value else { return };
        let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
        let labels = Vec::from_iter(labels.iter().map(|(name, text)| format!("{name}=\"{}\"", escape(text))));
        let series =
            if labels.is_empty() { suffix.into() } else { format!("{suffix}{{{}}}", labels.join(",")) };
        let name = name.replace(|character: char| !character.is_ascii_alphanumeric(), "_");
        self.0.entry(name).or_insert((kind, BTreeMap::new())).1.insert(series, value);
    }

    fn text(&self) -> String {
        let mut text = String::new();
        for (name, (kind, series)) in &self.0 {
            let kind = ["gauge", "counter", "summary", "untyped"][*kind as usize];
            _ = writeln!(text, "# HELP redis_{name} From INFO.\n# TYPE redis_{name} {kind}");
            series.iter().for_each(|(series, value)| _ = writeln!(text, "redis_{name}{series} {value}"));
        }
        text
    }
}

/// A value as a number, if it is one or a state that is good or bad.
fn number(text: &str) -> Option<f64> {
    match text {
        "ok" | "up" => Some(1.0),
        "err" | "down" => Some(0.0),
        _ => text.parse().ok().filter(|number: &f64| number.is_finite()),
    }
}

/// A part of a value such as `keys=1,expires=0`.
fn part<'a>(parts: &'a str, name: &str) -> Option<&'a str> {
    parts.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
}

fn figure(parts: &str, name: &str) -> Option<f64> {
    part(parts, name).and_then(number)
}

fn seconds(micros: Option<f64>) -> Option<f64> {
    micros.map(|micros| micros / 1e6)
}
