//! Trimming, by `XTRIM` or as part of `XADD`.

use tenon_core::keyspace::Keyspace;
use tenon_core::object::stream::{Id, Keep, Stream, Tally, Trim};
use tenon_core::prelude::*;
use tenon_core::propagation::Propagation;

use super::ids;
use super::references::{Acknowledged, References, propagate_removal};

/// Unless it has a `LIMIT`, a loose trim stops after about this many nodes, and never removes more entries than this.
const DEFAULT_NODES: usize = 100;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;
/// The same, for nodes that may have any number of entries.
const FALLBACK_LIMIT: usize = 10_000;

/// `<MAXLEN | MINID> [= | ~] threshold`, `LIMIT count` and what becomes of references, as far as they have been read.
#[derive(Default)]
pub(super) struct TrimOptions {
    keep: Option<Keep>,
    is_loose: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Reads the next option if it is one of these, and says whether it was.
    pub(super) fn read(&mut self, args: &mut Args) -> Result<bool> {
        if args.len() < 2 {
            return Ok(References::read(args, &mut self.references));
        } else if args.flag("LIMIT") {
            self.limit = Some(count(args, "LIMIT")?);
            return Ok(true);
        }
        let Some(by_length) = args.option(&[("MAXLEN", true), ("MINID", false)]) else {
            return Ok(References::read(args, &mut self.references));
        };
        if self.keep.is_some() {
            return Err(misuse("MAXLEN and MINID options at the same time are not compatible"));
        }
        self.is_loose = args.len() >= 2 && args.option(&[("~", true), ("=", false)]) == Some(true);
        self.keep = Some(match by_length {
            true => Keep::Newest(count(args, "MAXLEN")?),
            false => Keep::From(ids::exact(args.bytes()?)?),
        });
        Ok(true)
    }

    #[inline]
    pub(super) fn references(&self) -> References {
        self.references.unwrap_or(References::Keep)
    }

    /// The trim that the options ask for, if any.
    #[inline]
    pub(super) fn finish(self, db: &Keyspace) -> Result<Option<Trim>> {
        if self.keep.is_none() && self.limit.is_some_and(|limit| limit > 0) {
            return Err(misuse("LIMIT cannot be used without specifying a trimming strategy"));
        }
        // Redis logs a loose trim as an exact one, and leaves its limit in.
        if self.limit.is_some() && !self.is_loose && !db.is_replaying() {
            return Err(misuse("LIMIT cannot be used without the special ~ option"));
        }
        let limit = || match (self.limit, db.limits().stream_node_max_entries) {
            (Some(0), _) => usize::MAX,
            (Some(limit), _) => limit,
            (None, 0) => FALLBACK_LIMIT,
            (None, entries) => entries.saturating_mul(DEFAULT_NODES).min(MAX_DEFAULT_LIMIT),
        };
        Ok(self.keep.map(|keep| Trim { keep, loose_limit: self.is_loose.then(limit) }))
    }
}

fn count(args: &mut Args, option: &str) -> Result<usize> {
    args.integer()?.try_into().map_err(|_| Error::new(format!("ERR The {option} argument must be >= 0.")))
}

fn misuse(what: &str) -> Error {
    Error::new(format!("ERR syntax error, {what}"))
}

pub(super) fn xtrim(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut options) = (args.key()?, TrimOptions::default());
    while options.read(&mut args)? {}
    args.finish()?;
    if options.keep.is_none() && options.limit.is_none_or(|limit| limit == 0) {
        return Err(misuse("XTRIM must be called with a trimming strategy"));
    }
    let (references, trim) = (options.references(), options.finish(cx.db)?.ok_or(Error::SYNTAX)?);
    let trimmed = Trimmed::run(cx.db, key, trim, references)?;
    if trimmed.has_plain_form() {
        if let Some(len) = trimmed.cut_to {
            cx.server
                .propagation
                .rewrite(|command| command.word("XTRIM").word(key).word("MAXLEN").integer(len));
        }
        trimmed.propagate_rest(&mut cx.server.propagation, key);
    }
    cx.reply.send(trimmed.count)
}

/// What a trim has done.
#[derive(Default)]
pub(super) struct Trimmed {
    count: usize,
    /// The length that the removal of the oldest entries left, if there was one.
    pub(super) cut_to: Option<usize>,
    acknowledged: Acknowledged,
    /// The entries that went from behind one that stays, and the counters after that.
    scattered: Option<(Vec<Id>, Tally)>,
}

impl Trimmed {
    pub(super) fn run(db: &mut Keyspace, key: Key<'_>, trim: Trim, references: References) -> Result<Self> {
        let is_replaying = db.is_replaying();
        let Some(mut stream) = db.write::<Stream>(key, "xtrim")? else { return Ok(Self::default()) };
        if references == References::Keep {
            let count = stream.trim(trim);
            return Ok(Self { count, cut_to: (count > 0).then(|| stream.log().len()), ..Self::default() });
        }
        let plan = stream.plan_trim(trim, references == References::Respect);
        let mut trimmed = Self { count: plan.front + plan.scattered.len(), ..Self::default() };
        if plan.front > 0 {
            let (log, len) = (stream.log(), stream.log().len() - plan.front);
            if references == References::Delete {
                trimmed.acknowledged = Acknowledged::choose(&stream, |group| {
                    let pending = group.pending_in(log.first_id()..=plan.end_of_front).map(|(id, _)| id);
                    pending.filter(|&id| log.get(id).is_some()).collect()
                });
            }
            stream.trim(Trim { keep: Keep::Newest(len), loose_limit: None });
            trimmed.acknowledged.apply(&mut stream);
            trimmed.cut_to = Some(len);
        }
        if !plan.scattered.is_empty() {
            // A trim leaves the greatest deleted ID alone. `XDEL` does not, and `XSETID` can't take it back to zero.
            let mut tally = stream.log().tally();
            if !is_replaying {
                tally.max_deleted = tally.max_deleted.max(Id { millis: 0, sequence: 1 });
            }
            plan.scattered.iter().for_each(|&id| _ = stream.remove(id));
            stream.set_tally(tally);
            trimmed.scattered = Some((plan.scattered, tally));
        }
        Ok(trimmed)
    }

    /// Whether commands of Redis 7.2 can have the same effect. If not, it has been replayed, and goes on as it came.
    pub(super) fn has_plain_form(&self) -> bool {
        self.scattered.as_ref().is_none_or(|(_, tally)| tally.max_deleted != Id::ZERO)
    }

    /// Propagates all but the removal of the oldest entries.
    pub(super) fn propagate_rest(&self, propagation: &mut Propagation, key: Key<'_>) {
        self.acknowledged.propagate(propagation, key);
        if let Some((ids, tally)) = &self.scattered {
            propagate_removal(propagation, key, ids);
            propagation.rewrite(|command| {
                command.word("XSETID").word(key).word(tally.last_id.text());
                command.word("MAXDELETEDID").word(tally.max_deleted.text())
            });
        }
    }
}
