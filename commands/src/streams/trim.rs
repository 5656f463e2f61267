//! Trimming, by `XTRIM` or as part of `XADD`.

use tenon_core::keyspace::Keyspace;
use tenon_core::object::stream::{Keep, Stream, Trim};
use tenon_core::prelude::*;

use super::ids;

/// Unless it has a `LIMIT`, a loose trim stops after about this many nodes, and never removes more entries than this.
const DEFAULT_NODES: usize = 100;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;
/// The same, for nodes that may have any number of entries.
const FALLBACK_LIMIT: usize = 10_000;

/// `<MAXLEN | MINID> [= | ~] threshold` and `LIMIT count`, as far as they have been read.
#[derive(Default)]
pub(super) struct TrimOptions {
    keep: Option<Keep>,
    is_loose: bool,
    limit: Option<usize>,
}

impl TrimOptions {
    /// Reads the next option if it is one of these, and says whether it was.
    pub(super) fn read(&mut self, args: &mut Args) -> Result<bool> {
        if args.len() < 2 {
            return Ok(false);
        } else if args.flag("LIMIT") {
            self.limit = Some(count(args, "LIMIT")?);
            return Ok(true);
        }
        let Some(by_length) = args.option(&[("MAXLEN", true), ("MINID", false)]) else { return Ok(false) };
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
    if options.keep.is_none() && options.limit == Some(0) {
        return Err(misuse("XTRIM must be called with a trimming strategy"));
    }
    run(cx, key, options.finish(cx.db)?.ok_or(Error::SYNTAX)?)
}

pub(super) fn run(cx: &mut Context, key: Key<'_>, trim: Trim) -> Result {
    let Some(mut stream) = cx.db.write::<Stream>(key, "xtrim")? else {
        return cx.reply.send(0);
    };
    let removed = stream.trim(trim);
    if removed > 0 {
        cx.server
            .propagation
            .rewrite(|command| command.word("XTRIM").word(key).word("MAXLEN").integer(stream.log().len()));
    }
    cx.reply.send(removed)
}
