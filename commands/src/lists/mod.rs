//! Lists: a key that holds a sequence of strings, most often used as a queue.

mod ends;
mod indices;
mod moves;
mod search;
#[cfg(test)]
mod tests;

use std::io;
use std::ops::ControlFlow::{Break, Continue};

use tenon_core::command::{Piece, Rewriter};
use tenon_core::object::{Collection, ValueRef};
use tenon_core::prelude::*;
use tenon_core::structure::End;

use ends::{blmpop, blpop, brpop, lmpop, lpop, lpush, lpushx, rpop, rpush, rpushx};
use indices::{lindex, llen, lrange, lset, ltrim};
use moves::{blmove, brpoplpush, lmove, nothing_moved, rpoplpush};
use search::{linsert, lpos, lrem};

struct Lists;

inventory::submit!(Registration::of(&Lists));

impl CommandTable for Lists {
    fn group(&self) -> &'static str {
        "lists"
    }

    fn categories(&self) -> Categories {
        Categories::LIST
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let insert = Access::RW | Access::INSERT;
        let delete = Access::RW | Access::DELETE;
        let take = delete | Access::ACCESS;
        vec![
            Command::write("LPUSH", lpush).arity(-3).key(1).access(insert).grows().fast()
                .syntax("key element [element ...]").summary("Adds elements at the head, one after another."),
            Command::write("RPUSH", rpush).arity(-3).key(1).access(insert).grows().fast()
                .syntax("key element [element ...]").summary("Adds elements at the tail."),
            Command::write("LPUSHX", lpushx).arity(-3).key(1).access(insert).grows().fast()
                .syntax("key element [element ...]").summary("Like LPUSH, but never creates the list."),
            Command::write("RPUSHX", rpushx).arity(-3).key(1).access(insert).grows().fast()
                .syntax("key element [element ...]").summary("Like RPUSH, but never creates the list."),

            Command::write("LPOP", lpop).arity(-2).key(1).access(take).fast()
                .syntax("key [count]").summary("Takes elements from the head."),
            Command::write("RPOP", rpop).arity(-2).key(1).access(take).fast()
                .syntax("key [count]").summary("Takes elements from the tail."),
            Command::write("LMPOP", lmpop).arity(-4).counted_keys(1).access(take)
                .syntax("numkeys key [key ...] <LEFT | RIGHT> [COUNT count]")
                .summary("Takes elements from one end of the first list that exists."),
            Command::write("BLPOP", blpop).arity(-3).keys(1, -2, 1).access(take).blocking()
                .syntax("key [key ...] timeout").summary("Takes the head of the first list that exists, or waits for one."),
            Command::write("BRPOP", brpop).arity(-3).keys(1, -2, 1).access(take).blocking()
                .syntax("key [key ...] timeout").summary("Takes the tail of the first list that exists, or waits for one."),
            Command::write("BLMPOP", blmpop).arity(-5).counted_keys(2).access(take).blocking()
                .syntax("timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]")
                .summary("Like LMPOP, but waits for one of the lists to exist."),

            Command::write("LMOVE", lmove).arity(5).key(1).access(take).key(2).access(insert).grows()
                .syntax("source destination <LEFT | RIGHT> <LEFT | RIGHT>")
                .summary("Moves an element from an end of one list to an end of another, or of the same."),
            Command::write("RPOPLPUSH", rpoplpush).arity(3).key(1).access(take).key(2).access(insert).grows()
                .syntax("source destination").summary("The old form of LMOVE with RIGHT LEFT."),
            Command::write("BLMOVE", blmove).arity(6).key(1).access(take).key(2).access(insert).grows()
                .blocking().on_timeout(nothing_moved)
                .syntax("source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout")
                .summary("Like LMOVE, but waits for the source to exist."),
            Command::write("BRPOPLPUSH", brpoplpush).arity(4).key(1).access(take).key(2).access(insert).grows()
                .blocking().on_timeout(nothing_moved)
                .syntax("source destination timeout").summary("The old form of BLMOVE with RIGHT LEFT."),

            Command::read("LLEN", llen).arity(2).key(1).access(Access::RO).fast()
                .syntax("key").summary("Counts a list's elements."),
            Command::read("LINDEX", lindex).arity(3).key(1)
                .syntax("key index").summary("Gets one element. A negative index counts from the tail."),
            Command::read("LRANGE", lrange).arity(4).key(1)
                .syntax("key start stop").summary("Gets the elements between two indices, both included."),
            Command::write("LSET", lset).arity(4).key(1).grows()
                .syntax("key index element").summary("Replaces the element at an index."),
            Command::write("LTRIM", ltrim).arity(4).key(1).access(delete)
                .syntax("key start stop").summary("Keeps only the elements between two indices, both included."),

            Command::read("LPOS", lpos).arity(-3).key(1)
                .syntax("key element [RANK rank] [COUNT num-matches] [MAXLEN len]")
                .summary("Finds the indices at which a value occurs."),
            Command::write("LINSERT", linsert).arity(5).key(1).access(insert).grows()
                .syntax("key <BEFORE | AFTER> pivot element").summary("Adds an element next to the first occurrence of a value."),
            Command::write("LREM", lrem).arity(4).key(1).access(delete)
                .syntax("key count element").summary("Removes the first, the last or all occurrences of a value."),
        ]
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Value(key, ValueRef::List(list)) = piece else { return None };
        let mut push = out.members([b"RPUSH", key], list.len());
        let failure =
            list.walk(End::Front, 0, |element| push([&element.text()]).map_or_else(Break, Continue));
        Some(failure.map_or(Ok(()), Err))
    }
}

/// An end of a list, with its names in commands and key events.
struct Side {
    end: End,
    keyword: &'static str,
    push_event: &'static str,
    pop_event: &'static str,
    pop_command: &'static str,
}

const LEFT: &Side =
    &Side { end: End::Front, keyword: "LEFT", push_event: "lpush", pop_event: "lpop", pop_command: "LPOP" };
const RIGHT: &Side =
    &Side { end: End::Back, keyword: "RIGHT", push_event: "rpush", pop_event: "rpop", pop_command: "RPOP" };

impl Side {
    fn parse(args: &mut Args) -> Result<&'static Self> {
        args.choice(&[(LEFT.keyword, LEFT), (RIGHT.keyword, RIGHT)])
    }
}
