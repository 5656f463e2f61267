//! `HOTKEYS`: the keys that take the most time and traffic. The module hears of commands only while it is tracking.

mod options;
mod ranking;
mod tracking;

use std::time::Duration;

use tenon_core::command::{Info, Outcome, Slice, service};
use tenon_core::prelude::*;

use options::Options;
use tracking::Tracking;

const GROUP: &str = "hotkeys";

struct Hotkeys;

inventory::submit!(Registration::of(&Hotkeys));

impl CommandTable for Hotkeys {
    fn group(&self) -> &'static str {
        GROUP
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let spec = |name, handler| {
            Command::new(name, handler).flags(Flags::ADMIN | Flags::NOSCRIPT).tips(Tips::OWN_ROUTE)
        };
        vec![
            Command::container("HOTKEYS")
                .summary("Finds the keys that take the most time and traffic."),
            spec("HOTKEYS START", start)
                .syntax("METRICS count [CPU] [NET] [COUNT k] [DURATION seconds] [SAMPLE ratio] \
                         [SLOTS count slot [slot ...]]")
                .summary("Starts tracking keys, and drops the last results."),
            spec("HOTKEYS STOP", stop).arity(2)
                .summary("Stops tracking, and keeps the results."),
            spec("HOTKEYS GET", get).arity(2).tips(Tips::VARIES | Tips::OWN_ROUTE | Tips::OWN_MERGE)
                .summary("Gives the results so far."),
            spec("HOTKEYS RESET", reset).arity(2)
                .summary("Drops the results, once tracking has stopped."),
        ]
    }

    /// What a script calls is part of the script's own figures, which go to the keys that it declares.
    fn after_command(&self, cx: &mut Context, command: &Command, args: Args, outcome: Outcome) {
        if command.key_specs.is_empty()
            || cx.caller().is_some_and(|caller| !caller.flags.contains(Flags::WRAPPER))
        {
            return;
        }
        if let Some(tracking) = cx.server.states.existing::<Tracking>() {
            let slice = Slice::begin(&cx.server.clock);
            tracking.count(command, &args, outcome, &mut cx.server.rng);
            tracking.overhead += slice.elapsed();
        }
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some((info, tracking)) = info.section("Hotkeys").zip(cx.server.states.get::<Tracking>()) {
            info.field("hotkeys-tracking-active", u8::from(tracking.is_active()))
                .field("hotkeys-cmd-cpu-time", tracking.overhead.as_millis());
        }
    }

    fn timer(&self, cx: &mut Context) {
        end(cx);
    }
}

fn is_active(cx: &Context) -> bool {
    cx.server.states.get().is_some_and(Tracking::is_active)
}

fn start(cx: &mut Context, args: Args) -> Result {
    if is_active(cx) {
        return Err(Error::fixed("ERR hotkey tracking session already in progress"));
    }
    let options = Options::parse(cx, args)?;
    cx.set_timer(GROUP, options.duration);
    cx.observe_commands(GROUP, Some(Duration::ZERO));
    cx.server.states.put(Tracking::start(options, &cx.server.clock));
    cx.reply.send(OK)
}

fn stop(cx: &mut Context, _: Args) -> Result {
    if !is_active(cx) {
        return cx.reply.send(Null);
    }
    end(cx);
    cx.reply.send(OK)
}

fn end(cx: &mut Context) {
    if let Some(tracking) = cx.server.states.existing::<Tracking>() {
        tracking.stop(&cx.server.clock);
    }
    cx.set_timer(GROUP, None);
    cx.observe_commands(GROUP, None);
}

fn get(cx: &mut Context, _: Args) -> Result {
    let Some(tracking) = cx.server.states.get::<Tracking>() else { return cx.reply.send(Null) };
    let is_served = |slot| !cx.db.has_hash_slots() || service::serves(cx.server, slot);
    tracking.report(cx.reply, &cx.server.clock, is_served);
    Ok(())
}

fn reset(cx: &mut Context, _: Args) -> Result {
    if is_active(cx) {
        return Err(Error::fixed("ERR hotkey tracking session in progress, stop tracking first"));
    }
    cx.server.states.take::<Tracking>();
    cx.reply.send(OK)
}
