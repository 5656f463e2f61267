//! Hashes: a key that holds a map from fields to values.

mod foreign;
mod read;
mod write;

use std::io;

use tenon_core::command::{Piece, Rewriter, sample_members, scan_members};
use tenon_core::object::{Collection, Hash, ValueRef};
use tenon_core::prelude::*;

struct Hashes;

inventory::submit!(Registration::of(&Hashes));

impl CommandTable for Hashes {
    fn group(&self) -> &'static str {
        "hashes"
    }

    fn categories(&self) -> Categories {
        Categories::HASH
    }

    fn foreign_forms(&self) -> Vec<Command> {
        foreign::forms()
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let counts = Access::RW | Access::ACCESS | Access::UPDATE;
        vec![
            Command::write("HSET", write::hset).arity(-4).key(1).members(2, 2).grows().fast()
                .syntax("key field value [field value ...]")
                .summary("Sets fields, and counts those that are new."),
            Command::write("HMSET", write::hmset).arity(-4).key(1).members(2, 2).grows().fast()
                .syntax("key field value [field value ...]")
                .summary("Sets fields as HSET does, but replies OK."),
            Command::write("HSETNX", write::hsetnx).arity(4).key(1).access(Access::RW | Access::INSERT)
                .members(2, 2).grows().fast()
                .syntax("key field value")
                .summary("Sets a field unless it has a value."),
            Command::write("HDEL", write::hdel).arity(-3).key(1).access(Access::RW | Access::DELETE)
                .members(2, 1).fast()
                .syntax("key field [field ...]")
                .summary("Removes fields, and the key with the last of them."),
            Command::write("HINCRBY", write::hincrby).arity(4).key(1).access(counts)
                .members(2, 2).grows().fast()
                .syntax("key field increment")
                .summary("Adds an integer to a field, which starts at zero."),
            Command::write("HINCRBYFLOAT", write::hincrbyfloat).arity(4).key(1).access(counts)
                .members(2, 2).grows().fast()
                .syntax("key field increment")
                .summary("Adds a decimal number to a field, which starts at zero."),
            Command::read("HGET", read::hget).arity(3).key(1).members(2, 1).fast()
                .syntax("key field")
                .summary("Gets one field's value."),
            Command::read("HMGET", read::hmget).arity(-3).key(1).members(2, 1).fast()
                .syntax("key field [field ...]")
                .summary("Gets the values of several fields."),
            Command::read("HEXISTS", read::hexists).arity(3).key(1).access(Access::RO).members(2, 1).fast()
                .syntax("key field")
                .summary("Says whether a field has a value."),
            Command::read("HSTRLEN", read::hstrlen).arity(3).key(1).access(Access::RO).members(2, 1).fast()
                .syntax("key field")
                .summary("Counts the bytes of a field's value."),
            Command::read("HLEN", read::hlen).arity(2).key(1).access(Access::RO).fast()
                .syntax("key")
                .summary("Counts the fields."),
            Command::read("HKEYS", read::hkeys).arity(2).key(1).tips(Tips::UNORDERED)
                .syntax("key")
                .summary("Lists the fields."),
            Command::read("HVALS", read::hvals).arity(2).key(1).tips(Tips::UNORDERED)
                .syntax("key")
                .summary("Lists the values."),
            Command::read("HGETALL", read::hgetall).arity(2).key(1).tips(Tips::UNORDERED)
                .syntax("key")
                .summary("Gets every field with its value."),
            Command::read("HRANDFIELD", sample_members::<Hash>).arity(-2).key(1).tips(Tips::VARIES)
                .syntax("key [count [WITHVALUES]]")
                .summary("Picks fields at random; a negative count allows repeats, up to 256 MiB of them."),
            Command::read("HSCAN", scan_members::<Hash>).arity(-3).key(1).tips(Tips::VARIES)
                .syntax("key cursor [MATCH pattern] [COUNT count]")
                .summary("Walks the fields and values, a few at each call."),
        ]
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Value(key, ValueRef::Hash(hash)) = piece else { return None };
        let mut set = out.members([b"HSET", key], hash.len());
        Some(hash.iter().try_for_each(|(field, value)| set([field, value])))
    }
}
