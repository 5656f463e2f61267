//! Sets: a key that holds distinct strings in no order.

mod algebra;
mod members;

use std::io;

use tenon_core::command::{Handler, Piece, Rewriter, sample_members, scan_members};
use tenon_core::object::{Collection, Set, ValueRef};
use tenon_core::prelude::*;

struct Sets;

inventory::submit!(Registration::of(&Sets));

impl CommandTable for Sets {
    fn group(&self) -> &'static str {
        "sets"
    }

    fn categories(&self) -> Categories {
        Categories::SET
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let (adds, takes) = (Access::RW | Access::INSERT, Access::RW | Access::ACCESS | Access::DELETE);
        vec![
            Command::write("SADD", members::sadd).arity(-3).key(1).access(adds).members(2, 1).grows().fast()
                .syntax("key member [member ...]")
                .summary("Adds members, and counts those that are new."),
            Command::write("SREM", members::srem).arity(-3).key(1).access(Access::RW | Access::DELETE)
                .members(2, 1).fast()
                .syntax("key member [member ...]")
                .summary("Removes members, and the key with the last of them."),
            Command::write("SMOVE", members::smove).arity(4).key(1).access(takes).key(2).access(adds)
                .members(3, 1).fast()
                .syntax("source destination member")
                .summary("Takes a member out of one set and puts it in another."),
            Command::write("SPOP", members::spop).arity(-2).key(1).access(takes).fast().tips(Tips::VARIES)
                .syntax("key [count]")
                .summary("Takes out members at random."),
            Command::read("SISMEMBER", members::sismember).arity(3).key(1).access(Access::RO)
                .members(2, 1).fast()
                .syntax("key member")
                .summary("Says whether a string is a member."),
            Command::read("SMISMEMBER", members::smismember).arity(-3).key(1).members(2, 1).fast()
                .syntax("key member [member ...]")
                .summary("Says of each string whether it is a member."),
            Command::read("SCARD", members::scard).arity(2).key(1).access(Access::RO).fast()
                .syntax("key")
                .summary("Counts the members."),
            Command::read("SMEMBERS", members::smembers).arity(2).key(1).tips(Tips::UNORDERED)
                .syntax("key")
                .summary("Lists the members."),
            Command::read("SRANDMEMBER", sample_members::<Set>).arity(-2).key(1).tips(Tips::VARIES)
                .syntax("key [count]")
                .summary("Picks members at random; a negative count allows repeats, up to 256 MiB of them."),
            Command::read("SSCAN", scan_members::<Set>).arity(-3).key(1).tips(Tips::VARIES)
                .syntax("key cursor [MATCH pattern] [COUNT count]")
                .summary("Walks the members, a few at each call."),
            Command::read("SINTERCARD", algebra::sintercard).arity(-3).counted_keys(1)
                .syntax("numkeys key [key ...] [LIMIT limit]")
                .summary("Counts the members that all the sets share."),
            combining("SINTER", algebra::sinter).tips(Tips::UNORDERED)
                .summary("Lists the members that all the sets share."),
            combining("SUNION", algebra::sunion).tips(Tips::UNORDERED)
                .summary("Lists the members of any of the sets."),
            combining("SDIFF", algebra::sdiff).tips(Tips::UNORDERED)
                .summary("Lists the members that only the first set has."),
            storing("SINTERSTORE", algebra::sinterstore).summary("Stores what SINTER would list."),
            storing("SUNIONSTORE", algebra::sunionstore).summary("Stores what SUNION would list."),
            storing("SDIFFSTORE", algebra::sdiffstore).summary("Stores what SDIFF would list."),
        ]
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Value(key, ValueRef::Set(set)) = piece else { return None };
        let mut add = out.members([b"SADD", key], set.len());
        Some(set.iter().try_for_each(|member| add([&member.text()])))
    }
}

fn combining(name: &'static str, handler: Handler) -> Command {
    Command::read(name, handler).arity(-2).keys(1, -1, 1).syntax("key [key ...]")
}

fn storing(name: &'static str, handler: Handler) -> Command {
    let spec = Command::write(name, handler).arity(-3).grows().syntax("destination key [key ...]");
    spec.key(1).access(Access::OW | Access::UPDATE).keys(2, -1, 1).access(Access::RO | Access::ACCESS)
}

/// Replies with every member.
fn send_set(reply: &mut Reply, set: &Set) -> Result {
    reply.set(set.len());
    set.iter().for_each(|member| _ = reply.add(member));
    Ok(())
}
