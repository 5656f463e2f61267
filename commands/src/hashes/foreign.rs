//! The forms in which Redis 8 and Valkey 9 log writes to hashes.
//!
//! A command is logged only if its conditions held, so they are passed over.

use tenon_core::object::Hash;
use tenon_core::prelude::*;

const FIELD_EXPIRY: Error = Error::fixed("ERR expiry on hash fields is not supported");

pub(super) fn forms() -> Vec<Command> {
    vec![
        Command::write("HSETEX", hsetex).arity(-6).key(1),
        Command::write("HGETDEL", hgetdel).arity(-5).key(1),
        Command::write("HPEXPIREAT", |_, _| Err(FIELD_EXPIRY)).arity(-6).key(1),
    ]
}

fn hsetex(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    while ["KEEPTTL", "FNX", "FXX", "NX", "XX"].iter().any(|option| args.flag(option)) {}
    if ["EX", "PX", "EXAT", "PXAT"].iter().any(|option| args.flag(option)) {
        return Err(FIELD_EXPIRY);
    }
    let pairs = fields(args, 2)?.pairs();
    cx.db.write_or_create::<Hash>(key, "hset")?.insert_all(pairs);
    cx.reply.send(OK)
}

fn hgetdel(cx: &mut Context, mut args: Args) -> Result {
    let (key, fields) = (args.key()?, fields(args, 1)?);
    if let Some(mut hash) = cx.db.write::<Hash>(key, "hdel")? {
        for field in fields {
            hash.remove(field);
        }
    }
    cx.reply.send(OK)
}

/// Reads `FIELDS count`, and gives the rest, which must have `width` words for each field.
fn fields(mut args: Args, width: usize) -> Result<Args> {
    args.choice(&[("FIELDS", ())])?;
    let count = args.count_from(1, Error::SYNTAX)?;
    if count.checked_mul(width) == Some(args.len()) { Ok(args) } else { Err(Error::SYNTAX) }
}
