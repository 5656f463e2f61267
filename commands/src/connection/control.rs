//! `CLIENT KILL` and `CLIENT UNBLOCK`.

use std::rc::Rc;

use tenon_core::client::{Account, Class, Client, Wake};
use tenon_core::prelude::*;

use super::listing;

/// The clients to be killed are those that match every part that is given.
#[derive(Default)]
struct Filter<'a> {
    number: Option<u64>,
    class: Option<Class>,
    peer: Option<&'a [u8]>,
    local: Option<&'a [u8]>,
    account: Option<Rc<Account>>,
    spares_caller: bool,
}

impl<'a> Filter<'a> {
    fn parse(cx: &Context, mut args: Args<'a>) -> Result<Self> {
        let mut filter = Self { spares_caller: true, ..Self::default() };
        while let Some(keyword) = args.next() {
            match &*keyword.to_ascii_uppercase() {
                b"ID" => {
                    let number =
                        args.count_from(1, Error::fixed("ERR client-id should be greater than 0"))?;
                    filter.number = Some(number as u64);
                }
                b"TYPE" => filter.class = Some(listing::parse_type(args.bytes()?)?),
                b"ADDR" => filter.peer = Some(args.bytes()?),
                b"LADDR" => filter.local = Some(args.bytes()?),
                b"SKIPME" => filter.spares_caller = args.choice(&[("YES", true), ("NO", false)])?,
                b"USER" => {
                    let name = args.bytes()?;
                    let unknown = || Error::quoting("ERR No such user '", name, "'");
                    filter.account = Some(cx.server.account(name).ok_or_else(unknown)?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(filter)
    }

    fn matches(&self, client: &Client, caller: &Client) -> bool {
        !(self.spares_caller && client.id == caller.id)
            && self.number.is_none_or(|number| number == client.id.number())
            && self.class.is_none_or(|class| class == client.class)
            && self.account.as_ref().is_none_or(|account| client.acts_for(account))
            && self.peer.is_none_or(|peer| peer == client.endpoint.peer().as_bytes())
            && self.local.is_none_or(|local| local == client.endpoint.local().as_bytes())
    }
}

pub(super) fn kill(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 1 {
        let filter = Filter::parse(cx, args)?;
        let killed = close_matching(cx, &filter);
        return cx.reply.send(killed);
    }
    match close_matching(cx, &Filter { peer: args.next(), ..Filter::default() }) {
        0 => Err(Error::fixed("ERR No such client")),
        _ => cx.reply.send(OK),
    }
}

fn close_matching(cx: &mut Context, filter: &Filter) -> usize {
    let suspects = match filter.number {
        Some(number) => Vec::from_iter(listing::find(cx, number as i64)),
        None => listing::everyone(cx),
    };
    let matching = suspects.into_iter().filter(|client| filter.matches(client, cx.client));
    let victims: Vec<_> = matching.map(|client| client.id).collect();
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
