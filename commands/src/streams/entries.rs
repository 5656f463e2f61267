//! Adding and removing entries, and setting a stream's counters.

use tenon_core::keyspace::Keyspace;
use tenon_core::object::Collection;
use tenon_core::object::stream::{Id, Log, Stream, Tally, Trim};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

use super::ids::{self, Wanted};
use super::trim::TrimOptions;

pub(super) fn xadd(cx: &mut Context, args: Args) -> Result {
    Addition::parse(cx.db, args, |_| Ok(false))?.run(cx)
}

/// What `XADD` is asked to do.
pub(super) struct Addition<'a> {
    pub(super) key: Key<'a>,
    pub(super) trim: Option<Trim>,
    may_create: bool,
    wanted: Wanted,
    fields: Args<'a>,
}

impl<'a> Addition<'a> {
    /// `read_other` may read an option that Redis 7.2 lacks, and says whether it did.
    #[inline(always)]
    pub(super) fn parse(
        db: &Keyspace,
        mut args: Args<'a>,
        mut read_other: impl FnMut(&mut Args<'a>) -> Result<bool>,
    ) -> Result<Self> {
        let (key, mut options, mut may_create) = (args.key()?, TrimOptions::default(), true);
        // The test for `*` spares the usual command a comparison with each keyword.
        while args.peek() != Some(b"*") {
            if args.flag("NOMKSTREAM") {
                may_create = false;
            } else if !options.read(&mut args)? && !read_other(&mut args)? {
                break;
            }
        }
        let (wanted, trim) = (args.next().map(Wanted::parse).transpose()?, options.finish(db)?);
        match wanted.filter(|_| !args.is_empty() && args.len().is_multiple_of(2)) {
            None => Err(Error::arity("xadd")),
            Some(Wanted::Exactly(Id::ZERO)) => {
                Err(Error::fixed("ERR The ID specified in XADD must be greater than 0-0"))
            }
            Some(wanted) => Ok(Self { key, trim, may_create, wanted, fields: args }),
        }
    }

    /// Appends the entry and returns its ID, unless there is no stream to take it.
    #[inline(always)]
    pub(super) fn append(&self, db: &mut Keyspace) -> Result<Option<Id>> {
        let now = db.now();
        let mut stream = db.write_or_create::<Stream>(self.key, "xadd")?;
        if !self.may_create && stream.is_void() {
            return Ok(None);
        }
        let id = choose_id(self.wanted, stream.log().tally().last_id, now)?;
        if self.fields.clone().map(<[u8]>::len).sum::<usize>() > Log::MAX_ENTRY_SIZE {
            return Err(Error::fixed("ERR Elements are too large to be stored"));
        }
        stream.push(id, self.fields.clone().pairs());
        Ok(Some(id))
    }

    #[inline(always)]
    pub(super) fn run(self, cx: &mut Context) -> Result {
        let Some(id) = self.append(cx.db)?.map(Id::text) else { return cx.reply.send(Null) };
        let mut trimmed_to = None;
        if let Some(trim) = self.trim {
            let mut stream = cx.db.write_or_create::<Stream>(self.key, "xtrim")?;
            trimmed_to = (stream.trim(trim) > 0).then(|| stream.log().len());
        }
        cx.server.propagation.rewrite(|command| {
            command.word("XADD").word(self.key);
            if let Some(len) = trimmed_to {
                command.word("MAXLEN").integer(len);
            }
            command.word(&id).words(self.fields)
        });
        cx.reply.send(id.as_ref())
    }
}

#[inline]
fn choose_id(wanted: Wanted, last: Id, now: Millis) -> Result<Id> {
    const EXHAUSTED: Error =
        Error::fixed("ERR The stream has exhausted the last possible ID, unable to add more items");
    const TOO_SMALL: Error =
        Error::fixed("ERR The ID specified in XADD is equal or smaller than the target stream top item");
    let least = last.next().ok_or(EXHAUSTED)?;
    let first_from = |millis| Id { millis, sequence: 0 }.max(least);
    match wanted {
        Wanted::Any => Ok(first_from(now.max(0) as u64)),
        Wanted::Within(millis) if millis >= least.millis => Ok(first_from(millis)),
        Wanted::Exactly(id) if id >= least => Ok(id),
        _ => Err(TOO_SMALL),
    }
}

pub(super) fn xdel(cx: &mut Context, mut args: Args) -> Result {
    let Some(mut stream) = cx.db.write::<Stream>(args.key()?, "xdel")? else {
        return cx.reply.send(0);
    };
    cx.reply.send(ids::all_exact(args)?.filter(|&id| stream.remove(id)).count())
}

pub(super) fn xsetid(cx: &mut Context, mut args: Args) -> Result {
    let too_small = |than| Error::new(format!("ERR The ID specified in XSETID is smaller than {than}"));
    let (key, last_id) = (args.key()?, ids::exact(args.bytes()?)?);
    let (mut added, mut max_deleted) = (None, Id::ZERO);
    while args.len() >= 2 {
        if args.flag("ENTRIESADDED") {
            let count = Some(args.integer()?).filter(|&count| count >= 0);
            added = Some(count.ok_or(Error::fixed("ERR entries_added must be positive"))?);
        } else {
            args.choice(&[("MAXDELETEDID", ())])?;
            max_deleted = ids::exact(args.bytes()?)?;
            if last_id < max_deleted {
                return Err(too_small("the provided max_deleted_entry_id"));
            }
        }
    }
    args.finish()?;

    let is_replaying = cx.db.is_replaying();
    let mut stream = cx.db.write::<Stream>(key, "xsetid")?.ok_or(Error::NO_SUCH_KEY)?;
    let old = stream.log().tally();
    let max_deleted = if max_deleted == Id::ZERO { old.max_deleted } else { max_deleted };
    let tally = Tally { last_id, added: added.unwrap_or(old.added), max_deleted };
    // Servers before Redis 7.2 let that pass, and then logged it.
    if last_id < old.max_deleted && !is_replaying {
        return Err(too_small("current max_deleted_entry_id"));
    } else if stream.log().has_after(last_id) {
        return Err(too_small("the target stream top item"));
    } else if !stream.log().fits(tally) {
        return Err(Error::fixed(
            "ERR The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    stream.set_tally(tally);
    cx.reply.send(OK)
}
