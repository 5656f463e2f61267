//! `XGROUP`: adding, moving and removing groups and consumers.

use tenon_core::keyspace::{Keyspace, Write};
use tenon_core::object::Collection;
use tenon_core::object::stream::{Cursor, Group, GroupEdit, Id, Log, Stream};
use tenon_core::prelude::*;
use tenon_core::propagation::Propagation;
use tenon_core::protocol::Argv;

use super::ids;

const NO_KEY: Error = Error::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM \
     option to create an empty stream automatically.",
);

pub(super) fn create(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, id) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::parse(args.clone(), true)?;
    let mut stream = cx.db.write_or_create::<Stream>(key, "xgroup-create")?;
    if stream.is_void() && !options.may_create {
        return Err(NO_KEY);
    }
    args.at_most(3)?;
    let cursor = options.cursor(id, ids::exact, stream.log())?;
    if !stream.add_group(name, cursor) {
        return Err(Error::fixed("BUSYGROUP Consumer Group name already exists"));
    }
    if cursor.entries_read != options.entries_read {
        cx.server.propagation.rewrite(|command| {
            spell_cursor(command.words(["XGROUP", "CREATE"]).word(key).word(name), cursor).word("MKSTREAM")
        });
    }
    cx.reply.send(OK)
}

pub(super) fn setid(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, id) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::parse(args.clone(), false)?;
    let cursor = edit(cx.db, key, name, "xgroup-setid", |group| {
        args.at_most(2)?;
        options.cursor(id, ids::loose, group.log()).inspect(|&cursor| group.set_cursor(cursor))
    })??;
    if cursor.entries_read != options.entries_read {
        propagate_cursor(&mut cx.server.propagation, key, name, cursor);
    }
    cx.reply.send(OK)
}

pub(super) fn destroy(cx: &mut Context, mut args: Args) -> Result {
    let (key, name) = (args.key()?, args.bytes()?);
    let removed = open(cx.db, key, "xgroup-destroy")?.remove_group(name);
    if removed {
        cx.retry_waiters_of(key);
    }
    cx.reply.send(removed)
}

pub(super) fn createconsumer(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, consumer, now) = (args.key()?, args.bytes()?, args.bytes()?, cx.db.now());
    cx.reply.send(edit(cx.db, key, name, "xgroup-createconsumer", |group| group.add_consumer(consumer, now))?)
}

pub(super) fn delconsumer(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, consumer) = (args.key()?, args.bytes()?, args.bytes()?);
    cx.reply.send(edit(cx.db, key, name, "xgroup-delconsumer", |group| group.remove_consumer(consumer))?)
}

/// What may follow the ID in `CREATE` and `SETID`.
#[derive(Default)]
struct Options {
    may_create: bool,
    entries_read: Option<i64>,
}

impl Options {
    fn parse(mut args: Args, is_creating: bool) -> Result<Self> {
        let mut options = Self::default();
        loop {
            if is_creating && args.flag("MKSTREAM") {
                options.may_create = true;
            } else if args.len() >= 2 && args.flag("ENTRIESREAD") {
                options.entries_read = match args.integer()? {
                    ..-1 => return Err(Error::fixed("ERR value for ENTRIESREAD must be positive or -1")),
                    -1 => None,
                    count => Some(count),
                };
            } else {
                return args.at_most(0).map(|()| options);
            }
        }
    }

    /// A count that is too high is lowered. Valkey would not do that, so such a command is propagated with the result.
    fn cursor(&self, id: &[u8], parse: fn(&[u8]) -> Result<Id>, log: &Log) -> Result<Cursor> {
        let last_delivered = if id == b"$" { log.tally().last_id } else { parse(id)? };
        Ok(Cursor {
            last_delivered,
            entries_read: self.entries_read.map(|count| count.min(log.tally().added)),
        })
    }
}

pub(super) fn propagate_cursor(propagation: &mut Propagation, key: Key<'_>, name: &[u8], cursor: Cursor) {
    propagation
        .rewrite(|command| spell_cursor(command.words(["XGROUP", "SETID"]).word(key).word(name), cursor));
}

fn spell_cursor(command: &mut Argv, cursor: Cursor) -> &mut Argv {
    command.word(cursor.last_delivered.text()).word("ENTRIESREAD").integer(cursor.entries_read.unwrap_or(-1))
}

fn open<'a>(db: &'a mut Keyspace, key: Key<'a>, event: &'static str) -> Result<Write<'a, Stream>> {
    db.write(key, event)?.ok_or(NO_KEY)
}

/// Changes a group that must exist.
pub(super) fn edit<R>(
    db: &mut Keyspace,
    key: Key<'_>,
    name: &[u8],
    event: &'static str,
    change: impl FnOnce(&mut GroupEdit<'_>) -> R,
) -> Result<R> {
    open(db, key, event)?.edit_group(name, change).ok_or_else(|| no_group(key, name))
}

pub(super) fn no_group(key: Key<'_>, name: &[u8]) -> Error {
    Error::new([b"NOGROUP No such consumer group '", name, b"' for key name '", key.bytes(), b"'"].concat())
}

/// Finds a group, for the commands whose error is the same for a missing key. `suffix` ends that error.
#[inline]
pub(super) fn require<'a>(
    db: &'a mut Keyspace,
    key: Key<'_>,
    name: &[u8],
    suffix: &str,
) -> Result<&'a Group> {
    db.read::<Stream>(key)?.and_then(|stream| stream.group(name)).ok_or_else(|| absent(key, name, suffix))
}

pub(super) fn absent(key: Key<'_>, name: &[u8], suffix: &str) -> Error {
    let parts =
        [b"NOGROUP No such key '", key.bytes(), b"' or consumer group '", name, b"'", suffix.as_bytes()];
    Error::new(parts.concat())
}
