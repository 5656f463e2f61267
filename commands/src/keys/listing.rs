//! Finding out which keys a database holds.

use tenon_core::command::Scan;
use tenon_core::config::{Setting, Switch};
use tenon_core::prelude::*;
use tenon_core::text::glob_matches;

pub(super) static LAZYEXPIRE_NESTED: Setting<Switch> = Setting::new(
    "lazyexpire-nested-arbitrary-keys",
    Switch,
    "yes",
)
.doc("Whether SCAN and RANDOMKEY remove the expired keys that they meet even in a transaction or a script.");

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::read("KEYS", keys).arity(2).categories(Categories::DANGEROUS)
            .tips(Tips::ALL_SHARDS | Tips::UNORDERED).syntax("pattern")
            .summary("Lists every key that matches a pattern, in one pass over the database."),
        Command::read("SCAN", scan).arity(-2).tips(Tips::OWN_ROUTE | Tips::OWN_MERGE | Tips::VARIES)
            .syntax("cursor [MATCH pattern] [COUNT count] [TYPE type]")
            .summary("Lists the keys a few at a time."),
        Command::read("RANDOMKEY", randomkey).arity(1).tips(Tips::ASKS_SHARDS)
            .summary("Picks a key at random."),
    ]
}

fn keys(cx: &mut Context, mut args: Args) -> Result {
    let (pattern, header) = (args.bytes()?, cx.reply.defer());
    let matching = cx.db.keys().filter(|found| !found.expired && glob_matches(pattern, found.key));
    let count = matching.map(|found| _ = cx.reply.add(found.key)).count();
    cx.reply.resolve(header, Reply::array, count);
    Ok(())
}

fn scan(cx: &mut Context, args: Args) -> Result {
    let mut scan = Scan::parse(args)?;
    scan.run(|cursor, scan| cx.db.scan(cursor, |found| scan.offer(found.key, || found)));
    let expired: Vec<_> =
        scan.items.extract_if(.., |found| found.expired).map(|found| found.key.to_vec()).collect();
    if let Some(wanted) = scan.type_name {
        scan.items.retain(|found| {
            wanted.eq_ignore_ascii_case(cx.db.type_name(Key::new(found.key), found.kind).as_bytes())
        });
    }
    scan.send(cx.reply, 1, |reply, found| reply.add(found.key))?;
    if removes_expired(cx) {
        // Looking an expired key up removes it.
        for key in expired.iter() {
            cx.db.peek(Key::new(key));
        }
    }
    Ok(())
}

fn randomkey(cx: &mut Context, _: Args) -> Result {
    /// Expired keys may be all there is, and then the last that is drawn must do.
    const MAX_DRAWS: usize = 100;
    if removes_expired(cx) {
        return cx.reply.send(cx.db.random_key(&mut cx.server.rng));
    }
    let mut key = None;
    for _ in 0..MAX_DRAWS {
        key = cx.db.including_expired(|db| db.random_key(&mut cx.server.rng).map(<[u8]>::to_vec));
        if key.as_ref().is_none_or(|key| cx.db.live_kind(Key::new(key)).is_some()) {
            break;
        }
    }
    cx.reply.send(key.as_deref())
}

fn removes_expired(cx: &Context) -> bool {
    !cx.is_nested() || *cx.server.settings().get(&LAZYEXPIRE_NESTED)
}
