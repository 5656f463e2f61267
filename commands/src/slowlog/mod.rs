//! The slow log: the latest commands that took longer than a threshold.

use std::collections::VecDeque;
use std::time::Duration;

use tenon_core::command::{Outcome, Refusal, Server};
use tenon_core::config::{AnySetting, Count, Integer, Setting};
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;
use tenon_core::text::parse_integer;

/// An entry keeps this many words, and this many bytes of each.
const MAX_WORDS: usize = 32;
const MAX_WORD_LEN: usize = 128;
const DEFAULT_COUNT: i64 = 10;

static LOG_SLOWER_THAN: Setting<Integer> =
    Setting::new("slowlog-log-slower-than", Integer(-1, i64::MAX), "10000")
        .alias("commandlog-execution-slower-than")
        .doc("A command that takes this many microseconds enters the slow log. -1 logs none.");
static MAX_LEN: Setting<Count> = Setting::new("slowlog-max-len", Count(0, i64::MAX as usize), "128")
    .alias("commandlog-slow-execution-max-len")
    .doc("The slow log keeps this many of the latest entries.");

/// Among the server's states.
#[derive(Default)]
struct Log {
    /// Newest first.
    entries: VecDeque<Entry>,
    next_id: u64,
}

struct Entry {
    id: u64,
    unix_seconds: i64,
    micros: u64,
    words: Argv,
    peer: String,
    client_name: String,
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
            spec("SLOWLOG GET", get).tips(Tips::ALL_NODES | Tips::VARIES)
                .syntax("[count]").summary("Gives the latest entries, newest first: 10 by default, or all for -1."),
            spec("SLOWLOG LEN", len).arity(2).tips(Tips::ALL_NODES | Tips::SUM | Tips::VARIES)
                .summary("Counts the entries."),
            spec("SLOWLOG RESET", reset).arity(2).tips(Tips::SETS_NODES)
                .summary("Removes all entries."),
        ]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&LOG_SLOWER_THAN, &MAX_LEN]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        let micros = u64::try_from(*cx.server.settings().get(&LOG_SLOWER_THAN)).ok();
        cx.observe_commands(self.group(), micros.map(Duration::from_micros));
        Ok(())
    }

    fn after_command(&self, cx: &mut Context, command: &Command, args: Args, outcome: Outcome) {
        if outcome.blocked || command.flags.contains(Flags::WRAPPER) {
            return;
        }
        let (words, max_len) = (abridge(cx.redacted(command, &args)), *cx.server.settings().get(&MAX_LEN));
        let log = cx.server.states.get_mut::<Log>();
        log.entries.push_front(Entry {
            id: log.next_id,
            unix_seconds: cx.server.clock.fresh().unix_micros / 1_000_000,
            micros: outcome.duration.as_micros() as u64,
            words,
            peer: cx.client.endpoint.peer(),
            client_name: cx.client.name.clone().unwrap_or_default(),
        });
        log.entries.truncate(max_len);
        log.next_id += 1;
    }
}

/// Cuts a command down to the limits of an entry, and says in place how much is missing.
fn abridge<'a>(mut words: impl ExactSizeIterator<Item = &'a [u8]>) -> Argv {
    let mut kept = Argv::default();
    let room = if words.len() > MAX_WORDS { MAX_WORDS - 1 } else { MAX_WORDS };
    for word in words.by_ref().take(room) {
        match word.split_at_checked(MAX_WORD_LEN) {
            None | Some((_, [])) => kept.word(word),
            Some((head, rest)) => {
                kept.word([head, format!("... ({} more bytes)", rest.len()).as_bytes()].concat())
            }
        };
    }
    if words.len() > 0 {
        kept.word(format!("... ({} more arguments)", words.len()));
    }
    kept
}

/// The entries that `slowlog-max-len` allows. A lowered limit is applied here and not in `configure`, which may
/// yet be undone.
fn entries(server: &mut Server) -> &VecDeque<Entry> {
    let max_len = *server.settings().get(&MAX_LEN);
    let log = server.states.get_mut::<Log>();
    log.entries.truncate(max_len);
    &log.entries
}

fn get(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(1)?;
    let count = args.next().map_or(Some(DEFAULT_COUNT), parse_integer).filter(|&count| count >= -1);
    let count = count.ok_or(Error::fixed("ERR count should be greater than or equal to -1"))?;
    let latest = entries(cx.server).iter().take(count.try_into().unwrap_or(usize::MAX));
    cx.reply.array(latest.len());
    for entry in latest {
        cx.reply.array(6).add(entry.id).add(entry.unix_seconds).add(entry.micros);
        cx.reply.send_all(entry.words.iter())?;
        cx.reply.add(&entry.peer).add(&entry.client_name);
    }
    Ok(())
}

fn len(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(entries(cx.server).len())
}

fn reset(cx: &mut Context, _: Args) -> Result {
    cx.server.states.get_mut::<Log>().entries = VecDeque::new();
    cx.reply.send(OK)
}
