//! `CLIENT KILL` and `CLIENT UNBLOCK`.

use tenon_core::client::Wake;
use tenon_core::prelude::*;

use super::filter::{Filter, Purpose};
use super::listing;

pub(super) fn kill(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 1 {
        let filter = Filter::parse(cx, args, Purpose::Kill)?;
        let killed = close_matching(cx, &filter);
        return cx.reply.send(killed);
    }
    match close_matching(cx, &Filter::of_address(args.bytes()?)) {
        0 => Err(Error::fixed("ERR No such client")),
        _ => cx.reply.send(OK),
    }
}

fn close_matching(cx: &mut Context, filter: &Filter) -> usize {
    let victims: Vec<_> = filter.pick(cx).into_iter().map(|client| client.id).collect();
    for &id in &victims {
        if id == cx.client.id { cx.client.close_after_reply() } else { cx.server.clients.close(id) }
    }
    victims.len()
}

pub(super) fn unblock(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(2)?;
    let mut number = args.split_off(1)?;
    let wake = if args.is_empty() || args.flag("TIMEOUT") {
        Wake::Timeout
    } else if args.flag("ERROR") {
        Wake::Fail(Error::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK"))
    } else {
        return Err(Error::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"));
    };
    let id = listing::find(cx, number.integer()?).map(|client| client.id);
    cx.reply.send(id.is_some_and(|id| cx.server.interrupt(id, wake)))
}
