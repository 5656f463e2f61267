//! Strings: a key that holds bytes, which may spell a number.

mod bounded;
mod compare;
mod lcs;
mod numbers;
mod options;
mod parts;
mod several;
mod whole;

use std::io;

use tenon_core::command::{KeyPositions, Piece, Rewriter};
use tenon_core::object::ValueRef;
use tenon_core::prelude::*;

use bounded::increx;
use compare::{Comparison, delex, delifeq, digest};
use lcs::lcs;
use numbers::{decr, decrby, incr, incrby, incrbyfloat};
use parts::{append, getrange, setrange, strlen};
use several::{mget, mset, msetex, msetnx};
use whole::{get, getdel, getex, getset, psetex, set, setex, setnx};

struct Strings;

inventory::submit!(Registration::of(&Strings));

impl CommandTable for Strings {
    fn group(&self) -> &'static str {
        "strings"
    }

    fn categories(&self) -> Categories {
        Categories::STRING
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let exchange = Access::RW | Access::ACCESS | Access::UPDATE;
        let overwrite = Access::OW | Access::UPDATE;
        let create = Access::OW | Access::INSERT;
        vec![
            Command::read("GET", get).arity(2).key(1).fast()
                .syntax("key").summary("Gets a string."),
            Command::read("MGET", mget).arity(-2).keys(1, -1, 1).fast().tips(Tips::BY_KEY)
                .syntax("key [key ...]").summary("Gets several strings. A key of another type reads as null."),
            Command::write("GETDEL", getdel).arity(2).key(1).access(Access::RW | Access::ACCESS | Access::DELETE).fast()
                .syntax("key").summary("Gets a string and removes its key."),
            Command::write("GETEX", getex).arity(-2).key(1).access(exchange).fast()
                .syntax("key [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | PERSIST]")
                .summary("Gets a string and changes when it expires."),
            Command::write("GETSET", getset).arity(3).key(1).access(exchange).grows().fast()
                .syntax("key value").summary("Sets a string and returns the one it replaces."),

            Command::write("SET", set).arity(-3).key(1).access(exchange).narrowed_by(set_access).grows()
                .syntax("key value [NX | XX | IFEQ old | IFNE other | IFDEQ old-digest | IFDNE other-digest] [GET] \
                         [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL]")
                .summary("Sets a string, whatever the key held."),
            Command::write("SETNX", setnx).arity(3).key(1).access(create).grows().fast()
                .syntax("key value").summary("Sets a string if the key is absent."),
            Command::write("SETEX", setex).arity(4).key(1).access(overwrite).grows()
                .syntax("key seconds value").summary("Sets a string that expires after some seconds."),
            Command::write("PSETEX", psetex).arity(4).key(1).access(overwrite).grows()
                .syntax("key milliseconds value").summary("Sets a string that expires after some milliseconds."),
            Command::write("MSET", mset).arity(-3).keys(1, -1, 2).access(overwrite).grows()
                .tips(Tips::BY_KEY | Tips::ALL_SUCCEED)
                .syntax("key value [key value ...]").summary("Sets several strings at once."),
            Command::write("MSETNX", msetnx).arity(-3).keys(1, -1, 2).access(create).grows()
                .syntax("key value [key value ...]").summary("Sets several strings if all their keys are absent."),
            Command::write("MSETEX", msetex).arity(-4).keys_at(KeyPositions::CountedPairs(1)).access(overwrite).grows()
                .tips(Tips::BY_KEY | Tips::ALL_SUCCEED)
                .syntax("numkeys key value [key value ...] [NX | XX] \
                         [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL]")
                .summary("Sets several strings that expire together, or none if a key fails the condition."),

            Command::write("DELIFEQ", delifeq).arity(3).key(1).access(Access::RW | Access::DELETE).fast()
                .syntax("key old").summary("Removes a key if it holds this string."),
            Command::write("DELEX", delex)
                .arity(-2).key(1).access(Access::RW | Access::DELETE).narrowed_by(delex_access).fast()
                .syntax("key [IFEQ old | IFNE other | IFDEQ old-digest | IFDNE other-digest]")
                .summary("Removes a key if its string, or the digest of that, is or is not the one given."),
            Command::read("DIGEST", digest).arity(2).key(1).fast()
                .syntax("key").summary("Gives a string's XXH3 hash, for IFDEQ and IFDNE."),

            Command::read("STRLEN", strlen).arity(2).key(1).access(Access::RO).fast()
                .syntax("key").summary("Gives a string's length in bytes."),
            Command::read("GETRANGE", getrange).arity(4).key(1)
                .syntax("key start end").summary("Gets the bytes between two offsets, both included."),
            Command::read("SUBSTR", getrange).arity(4).key(1)
                .syntax("key start end").summary("The old name of GETRANGE."),
            Command::write("APPEND", append).arity(3).key(1).access(Access::RW | Access::INSERT).grows().fast()
                .syntax("key value").summary("Adds bytes to the end of a string."),
            Command::write("SETRANGE", setrange).arity(4).key(1).grows()
                .syntax("key offset value").summary("Overwrites part of a string, padding it with zeros if needed."),

            Command::write("INCR", incr).arity(2).key(1).access(exchange).grows().fast()
                .syntax("key").summary("Adds one to an integer. An absent key counts as 0."),
            Command::write("DECR", decr).arity(2).key(1).access(exchange).grows().fast()
                .syntax("key").summary("Takes one from an integer. An absent key counts as 0."),
            Command::write("INCRBY", incrby).arity(3).key(1).access(exchange).grows().fast()
                .syntax("key increment").summary("Adds to an integer. An absent key counts as 0."),
            Command::write("DECRBY", decrby).arity(3).key(1).access(exchange).grows().fast()
                .syntax("key decrement").summary("Takes from an integer. An absent key counts as 0."),
            Command::write("INCRBYFLOAT", incrbyfloat).arity(3).key(1).access(exchange).grows().fast()
                .syntax("key increment").summary("Adds to a decimal number. An absent key counts as 0."),
            Command::write("INCREX", increx).arity(-2).key(1).access(exchange).grows().fast()
                .syntax("key [BYFLOAT float | BYINT integer] [SATURATE] [LBOUND lowerbound] [UBOUND upperbound] \
                         [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | PERSIST] \
                         [ENX]")
                .summary("Adds to a number within bounds, and changes when it expires. Gives it and what was added."),

            Command::read("LCS", lcs).arity(-3).keys(1, 2, 1)
                .syntax("key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]")
                .summary("Finds the longest subsequence that two strings share."),
        ]
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        match piece {
            Piece::Value(key, ValueRef::String(value)) => Some(out.command(&[b"SET", key, value])),
            Piece::LongString(key, len) => Some(out.command_up_to(&[b"SET", key], len)),
            _ => None,
        }
    }
}

/// `SET` reads the old value only to compare it, and reveals it only for its `GET` option.
fn set_access(command: Args) -> Access {
    let (mut options, mut access) = (command.at(3), Access::OW);
    while !options.is_empty() {
        if options.flag("GET") {
            return Access::RW | Access::ACCESS | Access::UPDATE;
        } else if options.option(&Comparison::KEYWORDS).is_some() {
            access = Access::RW;
        }
        options.next();
    }
    access | Access::UPDATE
}

fn delex_access(command: Args) -> Access {
    Access::DELETE | if command.at(2).is_empty() { Access::RM } else { Access::RW }
}
