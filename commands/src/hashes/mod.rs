//! Hashes: a key that holds a map from fields to values.

mod deadlines;
mod read;
mod request;
mod write;

use std::io;

use tenon_core::command::{Piece, Rewriter, scan_members};
use tenon_core::object::{Collection, Hash, ValueRef};
use tenon_core::prelude::*;

use request::Time;

struct Hashes;

inventory::submit!(Registration::of(&Hashes));

impl CommandTable for Hashes {
    fn group(&self) -> &'static str {
        "hashes"
    }

    fn categories(&self) -> Categories {
        Categories::HASH
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let counts = Access::RW | Access::ACCESS | Access::UPDATE;
        let expiring = |name, handler| Command::write(name, handler).arity(-6).key(1).fast();
        let asking = |name, handler| {
            Command::read(name, handler).arity(-5).key(1).members(4, 1).fast().syntax("key FIELDS numfields field [field ...]")
        };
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
            Command::read("HRANDFIELD", read::hrandfield).arity(-2).key(1).tips(Tips::VARIES)
                .syntax("key [count [WITHVALUES]]")
                .summary("Picks fields at random; a negative count allows repeats, up to 256 MiB of them."),
            Command::read("HSCAN", scan_members::<Hash>).arity(-3).key(1).tips(Tips::VARIES)
                .syntax("key cursor [MATCH pattern] [COUNT count] [NOVALUES]")
                .summary("Walks the fields and values, a few at each call."),
            Command::write("HGETDEL", write::hgetdel).arity(-5).key(1).access(Access::RW | Access::ACCESS | Access::DELETE)
                .members(4, 1).fast()
                .syntax("key FIELDS numfields field [field ...]")
                .summary("Gets the values of fields, and removes those."),
            Command::write("HSETEX", deadlines::hsetex).arity(-6).key(1).grows().fast()
                .syntax("key [NX | XX] [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL] FIELDS numfields field value [field value ...]")
                .summary("Sets fields with a deadline. NX and XX are about the key, and FNX and FXX about all the fields."),
            Command::write("HGETEX", deadlines::hgetex).arity(-5).key(1).access(counts).fast()
                .syntax("key [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | PERSIST] FIELDS numfields field [field ...]")
                .summary("Gets the values of fields, and sets or clears their deadlines."),
            expiring("HEXPIRE", |cx, args| deadlines::hexpire(cx, args, Time::SECONDS_LEFT))
                .syntax("key seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]")
                .summary("Has fields expire in some seconds."),
            expiring("HPEXPIRE", |cx, args| deadlines::hexpire(cx, args, Time::MILLIS_LEFT))
                .syntax("key milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]")
                .summary("Has fields expire in some milliseconds."),
            expiring("HEXPIREAT", |cx, args| deadlines::hexpire(cx, args, Time::UNIX_SECONDS))
                .syntax("key unix-time-seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]")
                .summary("Has fields expire at a Unix time in seconds."),
            expiring("HPEXPIREAT", |cx, args| deadlines::hexpire(cx, args, Time::UNIX_MILLIS))
                .syntax("key unix-time-milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]")
                .summary("Has fields expire at a Unix time in milliseconds."),
            Command::write("HPERSIST", deadlines::hpersist).arity(-5).key(1).members(4, 1).fast()
                .syntax("key FIELDS numfields field [field ...]")
                .summary("Clears the deadlines of fields."),
            asking("HTTL", |cx, args| deadlines::httl(cx, args, Time::SECONDS_LEFT)).tips(Tips::VARIES)
                .summary("Gives the seconds that fields have left."),
            asking("HPTTL", |cx, args| deadlines::httl(cx, args, Time::MILLIS_LEFT)).tips(Tips::VARIES)
                .summary("Gives the milliseconds that fields have left."),
            asking("HEXPIRETIME", |cx, args| deadlines::httl(cx, args, Time::UNIX_SECONDS))
                .summary("Gives the deadlines of fields, as Unix times in seconds."),
            asking("HPEXPIRETIME", |cx, args| deadlines::httl(cx, args, Time::UNIX_MILLIS))
                .summary("Gives the deadlines of fields, as Unix times in milliseconds."),
        ]
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Value(key, ValueRef::Hash(hash)) = piece else { return None };
        Some(rewrite(key, hash, out))
    }
}

fn rewrite(key: &[u8], hash: &Hash, out: &mut Rewriter) -> io::Result<()> {
    let mut set = out.members([b"HSET", key], hash.len());
    hash.iter().try_for_each(move |(field, value)| set([field, value]))?;
    let mut timed = hash.fields().filter_map(|field| Some((field.name, field.deadline?.to_string())));
    timed.try_for_each(|(name, at)| out.command(&[b"HPEXPIREAT", key, at.as_bytes(), b"FIELDS", b"1", name]))
}
