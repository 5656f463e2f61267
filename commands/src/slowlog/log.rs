//! The three logs, and their entries.

use std::collections::VecDeque;

use tenon_core::command::Info;
use tenon_core::command::Server;
use tenon_core::config::Settings;
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

use super::settings;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Type {
    Slow,
    LargeRequest,
    LargeReply,
}

impl Type {
    pub(super) fn parse(args: &mut Args) -> Result<Self> {
        let names =
            [("SLOW", Self::Slow), ("LARGE-REQUEST", Self::LargeRequest), ("LARGE-REPLY", Self::LargeReply)];
        let unknown =
            Error::fixed("ERR type should be one of the following: slow, large-request, large-reply");
        args.option(&names).ok_or(unknown)
    }

    /// The microseconds or bytes from which a command is logged, unless the log is off.
    pub(super) fn threshold(self, settings: &Settings) -> Option<u64> {
        let setting = match self {
            Self::Slow => &settings::SLOWER_THAN,
            Self::LargeRequest => &settings::REQUEST_LARGER_THAN,
            Self::LargeReply => &settings::REPLY_LARGER_THAN,
        };
        u64::try_from(*settings.get(setting)).ok().filter(|_| self.max_len(settings) > 0)
    }

    fn max_len(self, settings: &Settings) -> usize {
        *settings.get(match self {
            Self::Slow => &settings::SLOW_MAX_LEN,
            Self::LargeRequest => &settings::REQUEST_MAX_LEN,
            Self::LargeReply => &settings::REPLY_MAX_LEN,
        })
    }
}

/// Among the server's states, by type.
#[derive(Default)]
struct Logs([Log; 3]);

#[derive(Default)]
pub(super) struct Log {
    /// Newest first.
    pub(super) entries: VecDeque<Entry>,
    next_id: u64,
}

pub(super) struct Entry {
    id: u64,
    unix_seconds: i64,
    /// Microseconds or bytes.
    figure: u64,
    words: Argv,
    peer: String,
    client_name: String,
}

impl Entry {
    pub(super) fn send(&self, reply: &mut Reply) -> Result {
        reply.array(6).add(self.id).add(self.unix_seconds).add(self.figure);
        reply.send_all(self.words.iter())?;
        reply.add(&self.peer).send(&self.client_name)
    }
}

/// A log, cut to its limit. A lowered limit is applied here and not in `configure`, which may yet be undone.
pub(super) fn of(server: &mut Server, log: Type) -> &mut Log {
    let max_len = log.max_len(server.settings());
    let log = &mut server.states.get_mut::<Logs>().0[log as usize];
    log.entries.truncate(max_len);
    log
}

pub(super) fn record(cx: &mut Context, log: Type, command: &Command, args: &Args, figure: u64) {
    let (settings, now) = (cx.server.settings(), cx.server.clock.fresh());
    let (words, max_len) = (abridge(cx.redacted(command, args), settings), log.max_len(settings));
    let log = of(cx.server, log);
    log.entries.push_front(Entry {
        id: log.next_id,
        unix_seconds: now.unix_micros / 1_000_000,
        figure,
        words,
        peer: cx.client.endpoint.peer(),
        client_name: cx.client.name.clone().unwrap_or_default(),
    });
    log.entries.truncate(max_len);
    log.next_id += 1;
}

/// Cuts a command down to the limits of an entry, and says in place how much is missing.
fn abridge<'a>(mut words: impl ExactSizeIterator<Item = &'a [u8]>, settings: &Settings) -> Argv {
    let (mut kept, max_words) = (Argv::default(), *settings.get(&settings::ENTRY_MAX_ARGC));
    let max_word_len = *settings.get(&settings::ENTRY_MAX_STRING_LEN);
    let room = if words.len() > max_words { max_words - 1 } else { max_words };
    for word in words.by_ref().take(room) {
        match word.split_at_checked(max_word_len) {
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

/// Adds what monitoring otherwise asks `SLOWLOG` for.
pub(super) fn describe(cx: &mut Context, info: &mut Info) {
    let entries = &cx.server.states.get_mut::<Logs>().0[Type::Slow as usize].entries;
    let (id, micros) = entries.front().map_or((0, 0), |entry| (entry.id, entry.figure));
    info.field("slowlog_length", entries.len())
        .field("slowlog_last_id", id)
        .field("slowlog_last_usec", micros);
}
