//! Sorted sets: a key that holds distinct members, each with a score, in order.

mod add;
mod algebra;
mod combine;
mod interval;
mod members;
mod pop;
mod range;

use std::io;

use tenon_core::command::{Piece, Rewriter, sample_members, scan_members};
use tenon_core::object::Order::{Ascending, Descending};
use tenon_core::object::{Collection, SortedSet, ValueRef};
use tenon_core::prelude::*;
use tenon_core::text::DoubleText;

use algebra::Operation::{Difference, Intersection, Union};
use interval::By::{Lex, Rank, Score};

const READS: Access = Access::RO.union(Access::ACCESS);
const REPLACES: Access = Access::OW.union(Access::UPDATE);
const REMOVES: Access = Access::RW.union(Access::DELETE);
const TAKES: Access = REMOVES.union(Access::ACCESS);

struct SortedSets;

inventory::submit!(Registration::of(&SortedSets));

impl CommandTable for SortedSets {
    fn group(&self) -> &'static str {
        "zsets"
    }

    fn categories(&self) -> Categories {
        Categories::SORTEDSET
    }

    fn commands(&self) -> Vec<Command> {
        [member_specs(), range_specs(), pop_specs(), algebra_specs()].into_iter().flatten().collect()
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Value(key, ValueRef::SortedSet(set)) = piece else { return None };
        let mut add = out.members([b"ZADD", key], set.len());
        Some(set.iter().try_for_each(|(member, score)| add([DoubleText::new(score).as_ref(), member])))
    }
}

#[rustfmt::skip]
fn member_specs() -> Vec<Command> {
    vec![
        Command::write("ZADD", add::zadd).arity(-4).key(1).members(3, 2).grows().fast()
            .syntax("key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]")
            .summary("Adds members, or changes their scores."),
        Command::write("ZINCRBY", add::zincrby)
            .arity(4).key(1).access(Access::RW | Access::ACCESS | Access::UPDATE)
            .members(3, 2).grows().fast()
            .syntax("key increment member")
            .summary("Adds to a member's score, which starts at zero."),
        Command::write("ZREM", members::zrem).arity(-3).key(1).access(REMOVES).members(2, 1).fast()
            .syntax("key member [member ...]")
            .summary("Removes members, and the key with the last of them."),
        Command::read("ZCARD", members::zcard).arity(2).key(1).access(Access::RO).fast()
            .syntax("key")
            .summary("Counts the members."),
        Command::read("ZSCORE", members::zscore).arity(3).key(1).members(2, 1).fast()
            .syntax("key member")
            .summary("Gets a member's score."),
        Command::read("ZMSCORE", members::zmscore).arity(-3).key(1).members(2, 1).fast()
            .syntax("key member [member ...]")
            .summary("Gets the scores of several members."),
        Command::read("ZRANK", |cx, args| members::rank(cx, args, Ascending, "zrank"))
            .arity(-3).key(1).members(2, 2).fast()
            .syntax("key member [WITHSCORE]")
            .summary("Gets a member's rank, counted from the lowest score."),
        Command::read("ZREVRANK", |cx, args| members::rank(cx, args, Descending, "zrevrank"))
            .arity(-3).key(1).members(2, 2).fast()
            .syntax("key member [WITHSCORE]")
            .summary("Gets a member's rank, counted from the highest score."),
        Command::read("ZRANDMEMBER", sample_members::<SortedSet>).arity(-2).key(1).tips(Tips::VARIES)
            .syntax("key [count [WITHSCORES]]")
            .summary("Picks members at random; a negative count allows repeats, up to 256 MiB of them."),
        Command::read("ZSCAN", scan_members::<SortedSet>).arity(-3).key(1).tips(Tips::VARIES)
            .syntax("key cursor [MATCH pattern] [COUNT count] [NOSCORES]")
            .summary("Walks the members and their scores, a few at each call."),
    ]
}

#[rustfmt::skip]
fn range_specs() -> Vec<Command> {
    vec![
        Command::read("ZRANGE", |cx, args| range::send(cx, args, None)).arity(-4).key(1)
            .syntax("key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]")
            .summary("Gets the members between two ranks, scores or names."),
        Command::read("ZREVRANGE", |cx, args| range::send(cx, args, Some((Rank, Descending))))
            .arity(-4).key(1)
            .syntax("key start stop [WITHSCORES]")
            .summary("Gets the members between two ranks, counted from the highest score."),
        Command::read("ZRANGEBYSCORE", |cx, args| range::send(cx, args, Some((Score, Ascending))))
            .arity(-4).key(1)
            .syntax("key min max [WITHSCORES] [LIMIT offset count]")
            .summary("Gets the members between two scores, lowest first."),
        Command::read("ZREVRANGEBYSCORE", |cx, args| range::send(cx, args, Some((Score, Descending))))
            .arity(-4).key(1)
            .syntax("key max min [WITHSCORES] [LIMIT offset count]")
            .summary("Gets the members between two scores, highest first."),
        Command::read("ZRANGEBYLEX", |cx, args| range::send(cx, args, Some((Lex, Ascending))))
            .arity(-4).key(1)
            .syntax("key min max [LIMIT offset count]")
            .summary("Gets the members between two names, where all scores are equal."),
        Command::read("ZREVRANGEBYLEX", |cx, args| range::send(cx, args, Some((Lex, Descending))))
            .arity(-4).key(1)
            .syntax("key max min [LIMIT offset count]")
            .summary("Gets the members between two names, last first, where all scores are equal."),
        Command::write("ZRANGESTORE", range::zrangestore)
            .arity(-5).key(1).access(REPLACES).key(2).access(READS).grows()
            .syntax("destination source start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count]")
            .summary("Stores a range of members as a new sorted set."),
        Command::read("ZCOUNT", |cx, args| range::count(cx, args, Score)).arity(4).key(1).fast()
            .syntax("key min max")
            .summary("Counts the members between two scores."),
        Command::read("ZLEXCOUNT", |cx, args| range::count(cx, args, Lex)).arity(4).key(1).fast()
            .syntax("key min max")
            .summary("Counts the members between two names, where all scores are equal."),
        Command::write("ZREMRANGEBYRANK", |cx, args| range::remove(cx, args, Rank, "zremrangebyrank"))
            .arity(4).key(1).access(REMOVES)
            .syntax("key start stop")
            .summary("Removes the members between two ranks."),
        Command::write("ZREMRANGEBYSCORE", |cx, args| range::remove(cx, args, Score, "zremrangebyscore"))
            .arity(4).key(1).access(REMOVES)
            .syntax("key min max")
            .summary("Removes the members between two scores."),
        Command::write("ZREMRANGEBYLEX", |cx, args| range::remove(cx, args, Lex, "zremrangebylex"))
            .arity(4).key(1).access(REMOVES)
            .syntax("key min max")
            .summary("Removes the members between two names, where all scores are equal."),
    ]
}

#[rustfmt::skip]
fn pop_specs() -> Vec<Command> {
    vec![
        Command::write("ZPOPMIN", |cx, args| pop::zpop(cx, args, Ascending))
            .arity(-2).key(1).access(TAKES).fast()
            .syntax("key [count]")
            .summary("Takes out the members with the lowest scores."),
        Command::write("ZPOPMAX", |cx, args| pop::zpop(cx, args, Descending))
            .arity(-2).key(1).access(TAKES).fast()
            .syntax("key [count]")
            .summary("Takes out the members with the highest scores."),
        Command::write("BZPOPMIN", |cx, args| pop::bzpop(cx, args, Ascending))
            .arity(-3).keys(1, -2, 1).access(TAKES).fast().blocking()
            .syntax("key [key ...] timeout")
            .summary("Takes out the lowest member of the first key that has one, or waits for one."),
        Command::write("BZPOPMAX", |cx, args| pop::bzpop(cx, args, Descending))
            .arity(-3).keys(1, -2, 1).access(TAKES).fast().blocking()
            .syntax("key [key ...] timeout")
            .summary("Takes out the highest member of the first key that has one, or waits for one."),
        Command::write("ZMPOP", pop::zmpop).arity(-4).counted_keys(1).access(TAKES)
            .syntax("numkeys key [key ...] <MIN | MAX> [COUNT count]")
            .summary("Takes members from one end of the first key that has any."),
        Command::write("BZMPOP", pop::bzmpop).arity(-5).counted_keys(2).access(TAKES).blocking()
            .syntax("timeout numkeys key [key ...] <MIN | MAX> [COUNT count]")
            .summary("Takes members from one end of the first key that has any, or waits for some."),
    ]
}

#[rustfmt::skip]
fn algebra_specs() -> Vec<Command> {
    vec![
        Command::read("ZUNION", |cx, args| algebra::send(cx, args, Union, "zunion"))
            .arity(-3).counted_keys(1)
            .syntax("numkeys key [key ...] [WEIGHTS weight [weight ...]] \
                     [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]")
            .summary("Gets the members that are in any of the keys."),
        Command::read("ZINTER", |cx, args| algebra::send(cx, args, Intersection, "zinter"))
            .arity(-3).counted_keys(1)
            .syntax("numkeys key [key ...] [WEIGHTS weight [weight ...]] \
                     [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]")
            .summary("Gets the members that are in all of the keys."),
        Command::read("ZDIFF", |cx, args| algebra::send(cx, args, Difference, "zdiff"))
            .arity(-3).counted_keys(1)
            .syntax("numkeys key [key ...] [WITHSCORES]")
            .summary("Gets the members of the first key that are in none of the others."),
        Command::read("ZINTERCARD", algebra::zintercard).arity(-3).counted_keys(1)
            .syntax("numkeys key [key ...] [LIMIT limit]")
            .summary("Counts the members that are in all of the keys."),
        Command::write("ZUNIONSTORE", |cx, args| algebra::store(cx, args, Union, "zunionstore"))
            .arity(-4).key(1).access(REPLACES).counted_keys(2).access(READS).grows()
            .syntax("destination numkeys key [key ...] [WEIGHTS weight [weight ...]] \
                     [AGGREGATE <SUM | MIN | MAX | COUNT>]")
            .summary("Stores the members that are in any of the keys."),
        Command::write("ZINTERSTORE", |cx, args| algebra::store(cx, args, Intersection, "zinterstore"))
            .arity(-4).key(1).access(REPLACES).counted_keys(2).access(READS).grows()
            .syntax("destination numkeys key [key ...] [WEIGHTS weight [weight ...]] \
                     [AGGREGATE <SUM | MIN | MAX | COUNT>]")
            .summary("Stores the members that are in all of the keys."),
        Command::write("ZDIFFSTORE", |cx, args| algebra::store(cx, args, Difference, "zdiffstore"))
            .arity(-4).key(1).access(REPLACES).counted_keys(2).access(READS).grows()
            .syntax("destination numkeys key [key ...]")
            .summary("Stores the members of the first key that are in none of the others."),
    ]
}
