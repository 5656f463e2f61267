//! The latest commands that were slow, that were large, or that had a large reply. `SLOWLOG` reads the first of these
//! logs, and `COMMANDLOG` any.

mod log;
mod settings;

use std::collections::VecDeque;
use std::time::Duration;

use tenon_core::command::{Info, Outcome, Refusal, Sizes};
use tenon_core::config::AnySetting;
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use log::Type;

const DEFAULT_COUNT: usize = 10;

/// The commands that have entered the slow log, among the server's states.
#[derive(Clone, Copy, Default)]
struct Totals {
    count: u64,
    time: Duration,
    longest: Duration,
}

struct Slowlog;

inventory::submit!(Registration::of(&Slowlog));

impl CommandTable for Slowlog {
    fn group(&self) -> &'static str {
        "slowlog"
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let spec = |name, handler| Command::new(name, handler).flags(Flags::ADMIN | Flags::ANYTIME);
        vec![
            Command::container("SLOWLOG")
                .summary("Reads the log of slow commands."),
            spec("SLOWLOG GET", slowlog_get).tips(Tips::ALL_NODES | Tips::VARIES)
                .syntax("[count]").summary("Gives the latest entries, newest first: 10 by default, or all for -1."),
            spec("SLOWLOG LEN", |cx, _| len(cx, Type::Slow)).arity(2).tips(Tips::ALL_NODES | Tips::SUM | Tips::VARIES)
                .summary("Counts the entries."),
            spec("SLOWLOG RESET", |cx, _| reset(cx, Type::Slow)).arity(2).tips(Tips::SETS_NODES)
                .summary("Removes all entries."),
            Command::container("COMMANDLOG")
                .summary("Reads the logs of slow commands, large requests and large replies."),
            spec("COMMANDLOG GET", commandlog_get).arity(4).tips(Tips::ALL_NODES | Tips::VARIES)
                .syntax("count <SLOW | LARGE-REQUEST | LARGE-REPLY>")
                .summary("Gives the latest entries of a log, newest first, or all for -1."),
            spec("COMMANDLOG LEN", |cx, mut args| len(cx, Type::parse(&mut args)?)).arity(3)
                .tips(Tips::ALL_NODES | Tips::SUM | Tips::VARIES)
                .syntax("<SLOW | LARGE-REQUEST | LARGE-REPLY>").summary("Counts the entries of a log."),
            spec("COMMANDLOG RESET", |cx, mut args| reset(cx, Type::parse(&mut args)?)).arity(3)
                .tips(Tips::SETS_NODES)
                .syntax("<SLOW | LARGE-REQUEST | LARGE-REPLY>").summary("Removes all entries of a log."),
        ]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        let settings = cx.server.settings();
        let bytes = |log: Type| log.threshold(settings).map_or(usize::MAX, |bytes| bytes as usize);
        let sizes = Sizes { request: bytes(Type::LargeRequest), reply: bytes(Type::LargeReply) };
        cx.observe_commands(self.group(), Type::Slow.threshold(settings).map(Duration::from_micros));
        cx.observe_large_commands(self.group(), sizes);
        Ok(())
    }

    fn after_command(&self, cx: &mut Context, command: &Command, args: Args, outcome: Outcome) {
        if outcome.blocked || command.flags.contains(Flags::WRAPPER) {
            return;
        }
        let figures = [
            (Type::Slow, outcome.duration.as_micros() as u64),
            (Type::LargeRequest, args.encoded_size() as u64),
            (Type::LargeReply, outcome.reply_size as u64),
        ];
        for (log, figure) in figures {
            if log.threshold(cx.server.settings()).is_none_or(|least| figure < least) {
                continue;
            }
            log::record(cx, log, command, &args, figure);
            if log == Type::Slow {
                let totals = cx.server.states.get_mut::<Totals>();
                totals.count += 1;
                totals.time += outcome.duration;
                totals.longest = totals.longest.max(outcome.duration);
            }
        }
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some(info) = info.section("Stats") {
            let totals = *cx.server.states.get_mut::<Totals>();
            let millis = |time: Duration| format!("{:.2}", time.as_secs_f64() * 1e3);
            info.field("slowlog_commands_count", totals.count)
                .field("slowlog_commands_time_ms_max", millis(totals.longest))
                .field("slowlog_commands_time_ms_sum", millis(totals.time));
            log::describe(cx, info);
        }
    }

    fn reset_stats(&self, cx: &mut Context) {
        cx.server.states.take::<Totals>();
    }
}

fn slowlog_get(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(1)?;
    let count = args.next().map_or(Ok(DEFAULT_COUNT), parse_count)?;
    get(cx, count, Type::Slow)
}

fn commandlog_get(cx: &mut Context, mut args: Args) -> Result {
    get(cx, parse_count(args.bytes()?)?, Type::parse(&mut args)?)
}

fn parse_count(word: &[u8]) -> Result<usize> {
    let count = parse_integer(word).filter(|&count| count >= -1);
    let count = count.ok_or(Error::fixed("ERR count should be greater than or equal to -1"))?;
    Ok(count.try_into().unwrap_or(usize::MAX))
}

fn get(cx: &mut Context, count: usize, log: Type) -> Result {
    let mut latest = log::of(cx.server, log).entries.iter().take(count);
    cx.reply.array(latest.len());
    latest.try_for_each(|entry| entry.send(cx.reply))
}

fn len(cx: &mut Context, log: Type) -> Result {
    cx.reply.send(log::of(cx.server, log).entries.len())
}

fn reset(cx: &mut Context, log: Type) -> Result {
    log::of(cx.server, log).entries = VecDeque::new();
    cx.reply.send(OK)
}
