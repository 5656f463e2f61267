//! `CLIENT INFO` and `CLIENT LIST`.

use tenon_core::client::{Client, Life};
use tenon_core::prelude::*;
use tenon_core::protocol::Verbatim;

use super::filter::{Filter, Purpose};

pub(super) fn info(cx: &mut Context, args: Args) -> Result {
    let line = describe(cx, cx.client, &args);
    cx.reply.send(Verbatim(line))
}

pub(super) fn list(cx: &mut Context, args: Args) -> Result {
    let clients = Filter::parse(cx, args.clone(), Purpose::List)?.pick(cx);
    let lines: String = clients.into_iter().map(|client| describe(cx, client, &args)).collect();
    cx.reply.send(Verbatim(lines))
}

/// All the clients, the running one too, oldest first.
pub(super) fn everyone<'a>(cx: &'a Context) -> Vec<&'a Client> {
    let mut clients: Vec<_> = cx.server.clients.iter().collect();
    clients.insert(clients.partition_point(|client| client.id < cx.client.id), cx.client);
    clients
}

/// The client with this number, which may be the running one.
pub(super) fn find<'a>(cx: &'a Context, number: i64) -> Option<&'a Client> {
    let id = cx.server.clients.find(number.try_into().ok()?)?;
    let client = if id == cx.client.id { &*cx.client } else { cx.server.clients.get(id)? };
    Some(client).filter(|client| client.life() != Life::Doomed)
}

/// One client's line. `running` is the command that asks.
fn describe(cx: &Context, client: &Client, running: &Args) -> String {
    format!("{}\n", cx.describe_client(client, Some(running)))
}
