//! Adding and removing entries, and setting a stream's counters.

use tenon_core::keyspace::{Keyspace, Write};
use tenon_core::object::Collection;
use tenon_core::object::stream::{Id, Log, Stream, Tally, Trim};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

use super::ids::{self, Wanted};
use super::producers::{self, Sender};
use super::references::References;
use super::reply::Spelt;
use super::trim::{TrimOptions, Trimmed};

pub(super) fn xadd(cx: &mut Context, args: Args) -> Result {
    let addition = Addition::parse(cx.db, args)?;
    if addition.sender.is_some() || addition.references != References::Keep {
        return addition.run_with_extras(cx);
    }
    let Addition { key, trim, .. } = addition;
    let now = cx.db.now();
    let id = addition.append(&mut cx.db.write_or_create(key, "xadd")?, now)?;
    let Some(id) = id.map(Id::text) else { return cx.reply.send(Null) };
    let mut trimmed_to = None;
    if let Some(trim) = trim {
        let mut stream = cx.db.write_or_create::<Stream>(key, "xtrim")?;
        trimmed_to = (stream.trim(trim) > 0).then(|| stream.log().len());
    }
    cx.server.propagation.rewrite(|command| {
        command.word("XADD").word(key);
        if let Some(len) = trimmed_to {
            command.word("MAXLEN").integer(len);
        }
        command.word(&id).words(addition.fields)
    });
    cx.reply.send(id.as_ref())
}

/// What `XADD` is asked to do.
struct Addition<'a> {
    key: Key<'a>,
    trim: Option<Trim>,
    references: References,
    sender: Option<Sender<'a>>,
    may_create: bool,
    wanted: Wanted,
    fields: Args<'a>,
}

impl<'a> Addition<'a> {
    #[inline(always)]
    fn parse(db: &Keyspace, mut args: Args<'a>) -> Result<Self> {
        let (key, mut options, mut may_create, mut sender) =
            (args.key()?, TrimOptions::default(), true, None);
        // The test for an ID spares the usual command a comparison with each keyword.
        while !matches!(args.peek(), Some([b'*' | b'0'..=b'9', ..])) {
            if args.flag("NOMKSTREAM") {
                may_create = false;
            } else if !options.read(&mut args)? && !Sender::read(&mut args, &mut sender)? {
                break;
            }
        }
        let wanted = args.next().map(Wanted::parse).transpose()?;
        if sender.is_some() && !matches!(wanted, None | Some(Wanted::Any)) && !db.is_replaying() {
            return Err(Error::fixed(
                "ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs",
            ));
        }
        let (references, trim) = (options.references(), options.finish(db)?);
        match wanted.filter(|_| !args.is_empty() && args.len().is_multiple_of(2)) {
            None => Err(Error::arity("xadd")),
            Some(Wanted::Exactly(Id::ZERO)) => {
                Err(Error::fixed("ERR The ID specified in XADD must be greater than 0-0"))
            }
            Some(wanted) => Ok(Self { key, trim, references, sender, may_create, wanted, fields: args }),
        }
    }

    /// Appends the entry and returns its ID, unless there is no stream to take it.
    #[inline(always)]
    fn append(&self, stream: &mut Write<'_, Stream>, now: Millis) -> Result<Option<Id>> {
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

    /// Runs a command that names a producer, or whose trim heeds the groups.
    #[inline(never)]
    fn run_with_extras(self, cx: &mut Context) -> Result {
        let (now, is_replaying, window) = (cx.db.now(), cx.db.is_replaying(), producers::default_window(cx));
        let sent = self.sender.map(|sender| (sender.producer, sender.token(self.fields.clone())));
        let mut stream = cx.db.write_or_create::<Stream>(self.key, "xadd")?;
        if let Some((producer, token)) = &sent
            && matches!(self.wanted, Wanted::Any)
        {
            let known = stream.producers().and_then(|producers| producers.find(producer, token, now));
            // Redis logs a duplicate with its `*`, and by then its token may have expired here.
            if known.is_some() || (is_replaying && !stream.is_void()) {
                stream.count_duplicate(window);
                return cx.reply.send(known.map(Spelt));
            }
        }
        let Some(id) = self.append(&mut stream, now)? else { return cx.reply.send(Null) };
        if let Some((producer, token)) = &sent {
            stream.remember(producer, token, id, window);
        }
        drop(stream);

        let trimmed = self.trim.map(|trim| Trimmed::run(cx.db, self.key, trim, self.references));
        let trimmed = trimmed.transpose()?.unwrap_or_default();
        if trimmed.has_plain_form() {
            cx.server.propagation.rewrite(|command| {
                command.word("XADD").word(self.key);
                if let Some((producer, token)) = &sent {
                    command.word("IDMP").word(producer).word(token);
                }
                if let Some(len) = trimmed.cut_to {
                    command.word("MAXLEN").integer(len);
                }
                command.word(id.text()).words(self.fields)
            });
            trimmed.propagate_rest(&mut cx.server.propagation, self.key);
        }
        cx.reply.send(Spelt(id))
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
