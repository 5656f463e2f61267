//! The two ends of a range, as clients spell them, and the ranks that lie between.

use std::ops::{Bound, Range};

use tenon_core::object::{Collection, Order, SortedSet};
use tenon_core::prelude::*;
use tenon_core::text::{parse_double, parse_integer};

/// What the ends of a range measure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum By {
    Rank,
    Score,
    Lex,
}

pub(super) enum Interval<'a> {
    /// Both ends included, and counted in the order given. A negative rank counts from the far end.
    Ranks(i64, i64, Order),
    Scores(Bound<f64>, Bound<f64>),
    Members(Bound<&'a [u8]>, Bound<&'a [u8]>),
    Empty,
}

impl<'a> Interval<'a> {
    /// Reads the ends at which a walk in this `order` starts and stops.
    pub(super) fn parse(by: By, order: Order, start: &'a [u8], stop: &'a [u8]) -> Result<Self> {
        let (min, max) = if order == Order::Ascending { (start, stop) } else { (stop, start) };
        let rank = |text| parse_integer(text).ok_or(Error::NOT_INTEGER);
        Ok(match by {
            By::Rank => Self::Ranks(rank(start)?, rank(stop)?, order),
            By::Score => Self::Scores(score_bound(min)?, score_bound(max)?),
            By::Lex => match (member_bound(min)?, member_bound(max)?) {
                _ if min == b"+" || max == b"-" => Self::Empty,
                (min, max) => Self::Members(min, max),
            },
        })
    }

    /// The ranks of the members within it, counted from the lowest score.
    pub(super) fn ranks(&self, set: &SortedSet) -> Range<usize> {
        match *self {
            Self::Ranks(start, stop, order) => {
                let len = set.len() as i64;
                let resolve = |rank: i64| if rank < 0 { rank + len } else { rank };
                let start = resolve(start).clamp(0, len);
                let end = resolve(stop).saturating_add(1).clamp(start, len);
                portion(0..set.len(), order, start as usize, (end - start) as usize)
            }
            Self::Scores(min, max) => set.ranks_by_score(min, max),
            Self::Members(min, max) => set.ranks_by_member(min, max),
            Self::Empty => 0..0,
        }
    }

    /// Whether a copy of the set has the same members within it. Among unequal scores, names are in no order, and
    /// where a search for one ends depends on how the set was built.
    pub(super) fn is_repeatable(&self, set: &SortedSet) -> bool {
        let score_at = |rank| set.range(rank..rank + 1).next().map(|(_, score)| score);
        !matches!(self, Self::Members(..)) || score_at(0) == score_at(set.len() - 1)
    }
}

/// The part of `ranks` that a walk in this `order` covers if it skips `offset` and then takes up to `count`.
pub(super) fn portion(ranks: Range<usize>, order: Order, offset: usize, count: usize) -> Range<usize> {
    let offset = offset.min(ranks.len());
    let count = count.min(ranks.len() - offset);
    let start = match order {
        Order::Ascending => ranks.start + offset,
        Order::Descending => ranks.end - offset - count,
    };
    start..start + count
}

fn score_bound(text: &[u8]) -> Result<Bound<f64>> {
    let bound = match text {
        [b'(', score @ ..] => loose_double(score).map(Bound::Excluded),
        score => loose_double(score).map(Bound::Included),
    };
    bound.ok_or(Error::fixed("ERR min or max is not a float"))
}

/// Redis lets a bound, unlike a score, be empty, start with blanks, or lie outside the range of a double.
fn loose_double(text: &[u8]) -> Option<f64> {
    parse_double(text).or_else(|| match text {
        [] => Some(0.0),
        _ => str::from_utf8(text.trim_ascii_start()).ok()?.parse().ok().filter(|bound: &f64| !bound.is_nan()),
    })
}

fn member_bound(text: &[u8]) -> Result<Bound<&[u8]>> {
    match text {
        b"-" | b"+" => Ok(Bound::Unbounded),
        [b'[', member @ ..] => Ok(Bound::Included(member)),
        [b'(', member @ ..] => Ok(Bound::Excluded(member)),
        _ => Err(Error::fixed("ERR min or max not valid string range item")),
    }
}
