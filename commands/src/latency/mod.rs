//! `LATENCY`: the spikes of commands and background tasks, and the distribution of each command's durations.

mod histogram;
mod report;
mod series;

use std::collections::BTreeMap;
use std::time::Duration;

use tenon_core::command::{Outcome, Refusal, Server};
use tenon_core::config::{AnySetting, Integer, Setting};
use tenon_core::prelude::*;
use tenon_core::protocol::Verbatim;

use series::{Series, Spike};

static THRESHOLD: Setting<Integer> = Setting::new("latency-monitor-threshold", Integer(0, i64::MAX), "0")
    .doc("LATENCY records commands and background tasks that take this many milliseconds. 0 records none.");

/// The spikes of each event that has had any, among the server's states.
#[derive(Default)]
struct Events(BTreeMap<&'static str, Series>);

struct Latency;

inventory::submit!(Registration::of(&Latency));

impl CommandTable for Latency {
    fn group(&self) -> &'static str {
        "latency"
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let flags = Flags::ADMIN | Flags::NOSCRIPT | Flags::ANYTIME;
        let spec = |name, handler| Command::new(name, handler).flags(flags);
        vec![
            Command::container("LATENCY")
                .summary("Reports what has kept clients waiting."),
            spec("LATENCY LATEST", latest).arity(2).tips(Tips::ASKS_NODES)
                .summary("Gives each event's latest spike and its worst."),
            spec("LATENCY HISTORY", history).arity(3).tips(Tips::ASKS_NODES)
                .syntax("event").summary("Gives the times and lengths of an event's recent spikes."),
            spec("LATENCY RESET", reset).tips(Tips::ALL_NODES | Tips::SUM)
                .syntax("[event [event ...]]").summary("Forgets the spikes of some events, or of all."),
            spec("LATENCY GRAPH", graph).arity(3).tips(Tips::ASKS_NODES)
                .syntax("event").summary("Draws an event's recent spikes as text."),
            spec("LATENCY DOCTOR", doctor).arity(2).tips(Tips::ASKS_NODES)
                .summary("Sums up the spikes in words, with advice."),
            spec("LATENCY HISTOGRAM", histogram::histogram).tips(Tips::ASKS_NODES)
                .syntax("[command [command ...]]")
                .summary("Gives the cumulative distribution of the durations of some commands, or of all."),
        ]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&THRESHOLD]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        let threshold = threshold(cx.server);
        cx.observe_commands(self.group(), threshold);
        cx.observe_tasks(self.group(), threshold);
        Ok(())
    }

    fn after_command(&self, cx: &mut Context, command: &Command, _: Args, outcome: Outcome) {
        let event = if command.flags.contains(Flags::FAST) { "fast-command" } else { "command" };
        record(cx.server, event, outcome.duration);
    }

    fn after_task(&self, cx: &mut Context, task: &'static str, duration: Duration) {
        record(cx.server, task, duration);
    }
}

fn threshold(server: &Server) -> Option<Duration> {
    let millis = server.settings().get(&THRESHOLD).unsigned_abs();
    (millis > 0).then(|| Duration::from_millis(millis))
}

fn unix_seconds(server: &Server) -> i64 {
    server.clock.fresh().unix_micros / 1_000_000
}

fn events(server: &mut Server) -> &mut BTreeMap<&'static str, Series> {
    &mut server.states.get_mut::<Events>().0
}

fn find<'a>(server: &'a mut Server, event: &[u8]) -> Option<&'a Series> {
    events(server).get(str::from_utf8(event).ok()?)
}

fn record(server: &mut Server, event: &'static str, duration: Duration) {
    let spike = Spike { at: unix_seconds(server), millis: duration.as_millis() as u64 };
    events(server).entry(event).and_modify(|series| series.add(spike)).or_insert_with(|| Series::of(spike));
}

fn latest(cx: &mut Context, _: Args) -> Result {
    let events = events(cx.server);
    cx.reply.array(events.len());
    for (&event, series) in events.iter() {
        cx.reply.array(4).add(event).add(series.latest().at).add(series.latest().millis).add(series.worst());
    }
    Ok(())
}

fn history(cx: &mut Context, mut args: Args) -> Result {
    let spikes = find(cx.server, args.bytes()?).map_or(&[][..], Series::spikes);
    cx.reply.array(spikes.len());
    for spike in spikes {
        cx.reply.array(2).add(spike.at).add(spike.millis);
    }
    Ok(())
}

fn reset(cx: &mut Context, args: Args) -> Result {
    let events = events(cx.server);
    let before = events.len();
    events.retain(|event, _| !args.is_empty() && args.clone().all(|name| name != event.as_bytes()));
    cx.reply.send(before - events.len())
}

fn graph(cx: &mut Context, mut args: Args) -> Result {
    let (event, now) = (args.bytes()?, unix_seconds(cx.server));
    let series = find(cx.server, event);
    let series = series.ok_or_else(|| Error::quoting("ERR No samples available for event '", event, "'"))?;
    cx.reply.send(Verbatim(report::graph(&String::from_utf8_lossy(event), series, now)))
}

fn doctor(cx: &mut Context, _: Args) -> Result {
    let (is_on, now) = (threshold(cx.server).is_some(), unix_seconds(cx.server));
    cx.reply.send(Verbatim(report::diagnosis(events(cx.server), is_on, now)))
}
