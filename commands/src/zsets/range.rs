//! Reading, storing, counting and removing ranges of members.

use std::ops::Range;

use tenon_core::object::Order::{self, Ascending, Descending};
use tenon_core::object::{Collection, SortedSet};
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

use super::interval::{By, Interval, portion};

const LIMIT_ON_RANKS: Error =
    Error::fixed("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX");
const SCORES_OF_NAMES: Error =
    Error::fixed("ERR syntax error, WITHSCORES not supported in combination with BYLEX");

/// The `LIMIT` that is the same as none.
const UNLIMITED: (i64, i64) = (0, -1);

/// The arguments of `ZRANGE`, from the key on.
struct Query<'a> {
    key: Key<'a>,
    interval: Interval<'a>,
    order: Order,
    limit: (i64, i64),
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `preset` is what an older command's name says in place of options.
    fn parse(mut args: Args<'a>, preset: Option<(By, Order)>, storing: bool) -> Result<Self> {
        let (key, start, stop) = (args.key()?, args.bytes()?, args.bytes()?);
        let ((mut by, mut order), mut limit, mut with_scores) = (preset.unzip(), UNLIMITED, false);
        while !args.is_empty() {
            if !storing && args.flag("WITHSCORES") {
                with_scores = true;
            } else if args.len() > 2 && args.flag("LIMIT") {
                limit = (args.integer()?, args.integer()?);
            } else if order.is_none() && args.flag("REV") {
                order = Some(Descending);
            } else if by.is_none() {
                by = Some(args.choice(&[("BYSCORE", By::Score), ("BYLEX", By::Lex)])?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        let (by, order) = (by.unwrap_or(By::Rank), order.unwrap_or(Ascending));
        match by {
            // Redis knows a LIMIT only by its count, and then ignores the offset.
            By::Rank if limit.1 == UNLIMITED.1 => limit = UNLIMITED,
            By::Rank => return Err(LIMIT_ON_RANKS),
            By::Lex if with_scores => return Err(SCORES_OF_NAMES),
            By::Lex | By::Score => {}
        }
        Ok(Self { key, interval: Interval::parse(by, order, start, stop)?, order, limit, with_scores })
    }

    /// A negative offset skips everything, and a negative count takes everything.
    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let amount = |number| usize::try_from(number).unwrap_or(usize::MAX);
        portion(self.interval.ranks(set), self.order, amount(self.limit.0), amount(self.limit.1))
    }
}

pub(super) fn send(cx: &mut Context, args: Args, preset: Option<(By, Order)>) -> Result {
    let query = Query::parse(args, preset, false)?;
    let Some(set) = cx.db.read::<SortedSet>(query.key)? else {
        cx.reply.array(0);
        return Ok(());
    };
    let ranks = query.ranks(set);
    if query.with_scores {
        cx.reply.pairs(ranks.len());
        set.walk(ranks, query.order, |member, score| _ = cx.reply.pair(member, score));
    } else {
        cx.reply.array(ranks.len());
        set.walk(ranks, query.order, |member, _| _ = cx.reply.add(member));
    }
    Ok(())
}

pub(super) fn zrangestore(cx: &mut Context, mut args: Args) -> Result {
    let (destination, query) = (args.key()?, Query::parse(args, None, true)?);
    let (mut result, limits) = (SortedSet::default(), *cx.db.limits());
    if let Some(set) = cx.db.read::<SortedSet>(query.key)? {
        let ranks = query.ranks(set);
        if cx.server.propagation.is_on() && !query.interval.is_repeatable(set) {
            cx.server.propagation.rewrite(|command| {
                with_ranks(command.word("ZRANGESTORE").word(destination).word(query.key), &ranks)
            });
        }
        set.walk(ranks, Ascending, |member, score| _ = result.insert(member, score, &limits));
    }
    let len = result.len();
    cx.db.store(destination, result, "zrangestore");
    cx.reply.send(len)
}

pub(super) fn count(cx: &mut Context, mut args: Args, by: By) -> Result {
    let (key, interval) = (args.key()?, Interval::parse(by, Ascending, args.bytes()?, args.bytes()?)?);
    cx.reply.send(cx.db.read::<SortedSet>(key)?.map_or(0, |set| interval.ranks(set).len()))
}

pub(super) fn remove(cx: &mut Context, mut args: Args, by: By, event: &'static str) -> Result {
    let (key, interval) = (args.key()?, Interval::parse(by, Ascending, args.bytes()?, args.bytes()?)?);
    let Some(mut set) = cx.db.write::<SortedSet>(key, event)? else {
        return cx.reply.send(0);
    };
    let ranks = interval.ranks(&set);
    if cx.server.propagation.is_on() && !ranks.is_empty() && !interval.is_repeatable(&set) {
        cx.server
            .propagation
            .rewrite(|command| with_ranks(command.word("ZREMRANGEBYRANK").word(key), &ranks));
    }
    cx.reply.send(set.remove_ranks(ranks))
}

/// Appends the first and the last of `ranks`.
fn with_ranks<'a>(command: &'a mut Argv, ranks: &Range<usize>) -> &'a mut Argv {
    // An empty range can't end at -1, which is the last member.
    let (first, last) = if ranks.is_empty() { (1, 0) } else { (ranks.start, ranks.end - 1) };
    command.integer(first).integer(last)
}
