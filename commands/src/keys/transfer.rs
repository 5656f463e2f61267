//! Renaming, moving and copying keys. A key's deadline goes with its value.

use tenon_core::command::Databases;
use tenon_core::keyspace::Keyspace;
use tenon_core::prelude::*;

const SAME_OBJECT: Error = Error::fixed("ERR source and destination objects are the same");
const TAKEN: Access = Access::RW.union(Access::ACCESS).union(Access::DELETE);

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::write("RENAME", rename).arity(3).spares_values()
            .key(1).access(TAKEN).key(2).access(Access::OW | Access::UPDATE)
            .syntax("key newkey").summary("Gives a key a new name, replacing any key of that name."),
        Command::write("RENAMENX", renamenx).arity(3).fast().spares_values()
            .key(1).access(TAKEN).key(2).access(Access::OW | Access::INSERT)
            .syntax("key newkey").summary("Gives a key a new name, unless that name is in use."),
        Command::write("MOVE", move_key).arity(3).fast().crosses_databases().spares_values()
            .databases(Databases::At(&[2]))
            .key(1).access(Access::RW | Access::ACCESS | Access::UPDATE)
            .syntax("key db").summary("Takes a key to another database, unless its name is in use there."),
        Command::write("COPY", copy).arity(-3).grows().crosses_databases()
            .databases(Databases::After { keyword: "DB", earliest: 3 })
            .key(1).access(Access::RO | Access::ACCESS).key(2).access(Access::OW | Access::UPDATE)
            .syntax("source destination [DB destination-db] [REPLACE]")
            .summary("Copies a key to another name or database."),
    ]
}

fn rename(cx: &mut Context, mut args: Args) -> Result {
    rename_key(cx.db, args.key()?, args.key()?, true)?;
    cx.reply.send(OK)
}

fn renamenx(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(rename_key(cx.db, args.key()?, args.key()?, false)?)
}

fn rename_key(db: &mut Keyspace, old: Key, new: Key, replace: bool) -> Result<bool> {
    db.inspect_for_update(old).ok_or(Error::NO_SUCH_KEY)?;
    let target = (db.selected(), new);
    Ok(old != new
        && (replace || is_free(db, target))
        && db.relocate(old, target, ["rename_from", "rename_to"]))
}

fn move_key(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.has_hash_slots() {
        return Err(Error::fixed("ERR MOVE is not allowed in cluster mode"));
    }
    let (key, database) = (args.key()?, database(cx.db, &mut args)?);
    if database == cx.db.selected() {
        return Err(SAME_OBJECT);
    }
    let target = (database, key);
    cx.reply.send(is_free(cx.db, target) && cx.db.relocate(key, target, ["move_from", "move_to"]))
}

fn copy(cx: &mut Context, mut args: Args) -> Result {
    let source = args.key()?;
    let (mut target, mut replace) = ((cx.db.selected(), args.key()?), false);
    while !args.is_empty() {
        if args.flag("REPLACE") {
            replace = true;
        } else if args.flag("DB") {
            target.0 = database(cx.db, &mut args)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if target == (cx.db.selected(), source) {
        return Err(SAME_OBJECT);
    }
    let exists = cx.db.inspect(source).is_some();
    cx.reply.send(exists && (replace || is_free(cx.db, target)) && cx.db.copy(source, target, "copy_to")?)
}

fn database(db: &Keyspace, args: &mut Args) -> Result<usize> {
    db.database(args.integer_between(i32::MIN.into(), i32::MAX.into())?)
}

fn is_free(db: &mut Keyspace, (database, key): (usize, Key)) -> bool {
    db.in_database(database, |db| db.inspect_for_update(key).is_none())
}
