//! `PUBSUB`.

use tenon_core::prelude::*;

use super::broker::{Broker, Topic};

pub(super) fn channels(cx: &mut Context, mut args: Args, topic: Topic) -> Result {
    args.at_most(1)?;
    let pattern = args.next();
    let names = cx.server.states.get_mut::<Broker>().names(topic);
    let matching = names.filter(|name| pattern.is_none_or(|pattern| super::matches(pattern, name)));
    cx.reply.send_all(matching.collect::<Vec<_>>())
}

/// The reply is flat in RESP3 too.
pub(super) fn numsub(cx: &mut Context, args: Args, topic: Topic) -> Result {
    let broker = cx.server.states.get_mut::<Broker>();
    cx.reply.array(2 * args.len());
    for name in args {
        cx.reply.add(name).add(broker.audience_size(topic, name));
    }
    Ok(())
}

pub(super) fn numpat(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(cx.server.states.get_mut::<Broker>().names(Topic::Pattern).len())
}
