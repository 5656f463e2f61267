//! The forms in which Redis 8 logs writes to streams.
//!
//! Since 8.2, whatever removes entries may say what becomes of the groups' references to them.

use tenon_core::keyspace::{Keyspace, Write};
use tenon_core::object::stream::{Id, Keep, Stream, Trim};
use tenon_core::prelude::*;

use super::entries::Addition;
use super::ids;
use super::trim::{self, TrimOptions};

const PRODUCERS: Error = Error::fixed("ERR a stream with idempotent producers is not supported");

pub(super) fn forms() -> Vec<Command> {
    vec![
        Command::write("XADD", xadd).arity(-5).key(1),
        Command::write("XTRIM", xtrim).arity(-4).key(1),
        Command::write("XDELEX", xdelex).arity(-5).key(1),
        Command::write("XACKDEL", xackdel).arity(-6).key(1),
        // Its settings concern only idempotent producers.
        Command::write("XCFGSET", |_, _| Ok(())).arity(-2).key(1),
        Command::write("XIDMPRECORD", |_, _| Err(PRODUCERS)).arity(-2).key(1),
    ]
}

#[derive(Clone, Copy, PartialEq)]
enum References {
    /// A removed entry stays pending, as in Redis 7.2.
    Keep,
    /// It is pending no more.
    Delete,
    /// An entry is removed only once every group has read and acknowledged it.
    Respect,
}

impl References {
    /// Reads the next option if it is one of these, and says whether it was.
    fn read(&mut self, args: &mut Args) -> bool {
        let found =
            args.option(&[("KEEPREF", Self::Keep), ("DELREF", Self::Delete), ("ACKED", Self::Respect)]);
        *self = found.unwrap_or(*self);
        found.is_some()
    }

    fn remove(self, stream: &mut Write<'_, Stream>, id: Id) {
        let holders = stream.groups().filter(|(_, group)| group.pending_at(id).is_some());
        let holders: Vec<_> = holders.map(|(name, _)| name.to_vec()).collect();
        let is_unread = || stream.groups().any(|(_, group)| group.cursor().last_delivered < id);
        match self {
            Self::Respect if !holders.is_empty() || is_unread() => return,
            Self::Delete => {
                holders.iter().for_each(|name| _ = stream.edit_group(name, |group| group.acknowledge(id)))
            }
            _ => {}
        }
        stream.remove(id);
    }

    /// Only an exact trim is ever logged.
    fn trim(self, db: &mut Keyspace, key: Key<'_>, Trim { keep, .. }: Trim) -> Result {
        let Some(mut stream) = db.write::<Stream>(key, "xtrim")? else { return Ok(()) };
        let (tally, mut passed) = (stream.log().tally(), Id::ZERO);
        while let Some(id) = { stream.log().after(passed).next().map(|entry| entry.id) }
            && match keep {
                Keep::Newest(count) => stream.log().len() > count,
                Keep::From(least) => id < least,
            }
        {
            self.remove(&mut stream, id);
            passed = id;
        }
        // A trim does not count towards the greatest deleted ID.
        if stream.log().tally() != tally {
            stream.set_tally(tally);
        }
        Ok(())
    }
}

fn xadd(cx: &mut Context, args: Args) -> Result {
    let mut references = References::Keep;
    let addition = Addition::parse(cx.db, args, |args| {
        if args.flag("IDMP") || args.flag("IDMPAUTO") { Err(PRODUCERS) } else { Ok(references.read(args)) }
    })?;
    match addition.trim.filter(|_| references != References::Keep) {
        Some(trim) => addition.append(cx.db).and_then(|_| references.trim(cx.db, addition.key, trim)),
        None => addition.run(cx),
    }
}

fn xtrim(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut options, mut references) = (args.key()?, TrimOptions::default(), References::Keep);
    while options.read(&mut args)? || references.read(&mut args) {}
    args.finish()?;
    let trim = options.finish(cx.db)?.ok_or(Error::SYNTAX)?;
    if references == References::Keep { trim::run(cx, key, trim) } else { references.trim(cx.db, key, trim) }
}

fn xdelex(cx: &mut Context, mut args: Args) -> Result {
    let (key, (references, ids)) = (args.key()?, removal(args)?);
    if let Some(mut stream) = cx.db.write::<Stream>(key, "xdel")? {
        ids.for_each(|id| references.remove(&mut stream, id));
    }
    Ok(())
}

fn xackdel(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, (references, ids)) = (args.key()?, args.bytes()?, removal(args)?);
    let Some(mut stream) = cx.db.write::<Stream>(key, "xdel")? else { return Ok(()) };
    for id in ids {
        if stream.edit_group(group, |group| group.acknowledge(id)) == Some(true) {
            references.remove(&mut stream, id);
        }
    }
    Ok(())
}

/// Reads `IDS count id [id ...]`, with the option before or after it.
fn removal(mut args: Args<'_>) -> Result<(References, impl Iterator<Item = Id>)> {
    let mut references = References::Keep;
    references.read(&mut args);
    args.choice(&[("IDS", ())])?;
    let count = args.count_from(1, Error::SYNTAX)?;
    let ids = ids::all_exact(args.split_off(count)?)?;
    references.read(&mut args);
    args.finish().map(|()| (references, ids))
}
