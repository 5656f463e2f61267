//! Keys: the commands that work on a key whatever its type.

mod expiry;
mod listing;
mod object;
mod sort;
mod transfer;

use std::io;

use tenon_core::command::{Piece, Rewriter};
use tenon_core::config::AnySetting;
use tenon_core::prelude::*;

struct Keys;

inventory::submit!(Registration::of(&Keys));

impl CommandTable for Keys {
    fn group(&self) -> &'static str {
        "keys"
    }

    fn commands(&self) -> Vec<Command> {
        let generic = [specs(), transfer::specs(), expiry::specs(), listing::specs(), object::specs()];
        let generic = generic.into_iter().flatten().map(|spec| spec.categories(Categories::KEYSPACE));
        // Redis files SORT under the types that it reads, and not under the keyspace.
        generic.chain(sort::specs()).collect()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&listing::LAZYEXPIRE_NESTED]
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Deadline(key, deadline) = piece else { return None };
        Some(out.command(&[b"PEXPIREAT", key, deadline.to_string().as_bytes()]))
    }
}

#[rustfmt::skip]
fn specs() -> Vec<Command> {
    let on_many = |spec: Command, access| {
        spec.arity(-2).keys(1, -1, 1).access(access).tips(Tips::BY_KEY | Tips::SUM).syntax("key [key ...]")
    };
    vec![
        on_many(Command::write("DEL", del), Access::RM | Access::DELETE)
            .summary("Removes keys. Large values are freed in the background."),
        on_many(Command::write("UNLINK", del), Access::RM | Access::DELETE).fast()
            .summary("Removes keys, as DEL does."),
        on_many(Command::read("EXISTS", exists), Access::RO).fast().spares_values()
            .summary("Counts how many of the keys exist."),
        on_many(Command::read("TOUCH", touch), Access::RO).fast().spares_values()
            .summary("Marks keys as just used."),
        Command::read("TYPE", type_of).arity(2).key(1).access(Access::RO).fast().spares_values()
            .syntax("key").summary("Names the type of a key's value."),
    ]
}

fn del(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(args.keys().filter(|&key| cx.db.remove(key)).count())
}

fn exists(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(args.keys().filter(|&key| cx.db.inspect(key).is_some()).count())
}

fn touch(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(args.keys().filter(|&key| cx.db.touch(key)).count())
}

fn type_of(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let info = cx.db.inspect(key);
    cx.reply.send(Status(info.map_or("none", |info| cx.db.type_name(key, info.kind))))
}
