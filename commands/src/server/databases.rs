//! Whole databases.

use tenon_core::command::Databases;
use tenon_core::persistence;
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let sweeping = Categories::KEYSPACE | Categories::DANGEROUS;
    vec![
        Command::read("DBSIZE", dbsize).arity(1).fast().categories(Categories::KEYSPACE)
            .tips(Tips::ALL_SHARDS | Tips::SUM)
            .summary("Counts the keys of the selected database."),
        Command::write("FLUSHDB", flushdb).categories(sweeping).tips(Tips::SETS_SHARDS)
            .syntax("[ASYNC | SYNC]").summary("Empties the selected database."),
        Command::write("FLUSHALL", flushall).categories(sweeping).tips(Tips::SETS_SHARDS).databases(Databases::All)
            .syntax("[ASYNC | SYNC]").summary("Empties every database."),
        Command::write("SWAPDB", swapdb).arity(3).fast().categories(sweeping).databases(Databases::At(&[1, 2]))
            .syntax("index1 index2").summary("Exchanges the contents of two databases."),
    ]
}

fn dbsize(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(cx.db.key_count())
}

fn flushdb(cx: &mut Context, args: Args) -> Result {
    cx.db.flush(is_async(args.clone())?);
    // Even if there was nothing to flush here, a writable replica may have keys.
    cx.server.propagation.rewrite(|command| command.words(args.at(0)));
    cx.reply.send(OK)
}

fn flushall(cx: &mut Context, args: Args) -> Result {
    let in_background = is_async(args.clone())?;
    for index in 0..cx.db.database_stats().count() {
        cx.db.in_database(index, |db| db.flush(in_background));
    }
    // Propagated first, or the emptied snapshot would claim the place in the stream that the old data had.
    cx.propagate_so_far([Argv::from_iter(args.at(0))]);
    _ = persistence::with(cx, |files, cx| files.forget_saved_data(cx));
    cx.reply.send(OK)
}

fn is_async(mut args: Args) -> Result<bool> {
    let mode = args.option(&[("ASYNC", true), ("SYNC", false)]);
    args.finish().map(|()| mode == Some(true))
}

fn swapdb(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.has_hash_slots() {
        return Err(Error::fixed("ERR SWAPDB is not allowed in cluster mode"));
    }
    let mut index =
        |error| args.integer_between(i32::MIN.into(), i32::MAX.into()).or(Err(Error::fixed(error)));
    let (first, second) = (index("ERR invalid first DB index")?, index("ERR invalid second DB index")?);
    cx.db.swap_databases(cx.db.database(first)?, cx.db.database(second)?);
    cx.reply.send(OK)
}
