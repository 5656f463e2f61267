//! One client's subscriptions, and the mode that they put it in.

use indexmap::IndexSet;
use tenon_core::client::{Answering, Class};
use tenon_core::command::{Naming, Verdict, service};
use tenon_core::keyspace::hash_slot;
use tenon_core::prelude::*;
use tenon_core::protocol::Protocol;

use super::broker::{Broker, Name, Topic};
use super::{GROUP, notifications};

/// Among a client's states while it has any.
#[derive(Default)]
pub(super) struct Subscriptions([IndexSet<Name>; 3]);

impl Subscriptions {
    pub(super) fn count(&self, topic: Topic) -> usize {
        self.0[topic as usize].len()
    }

    pub(super) fn list(&self) -> Vec<(&[u8], Naming)> {
        let topics = [
            (Topic::Channel, Naming::Exact),
            (Topic::Pattern, Naming::Pattern),
            (Topic::Shard, Naming::Exact),
        ];
        let names = |(topic, naming)| self.0[topic as usize].iter().map(move |name| (&**name, naming));
        topics.into_iter().flat_map(names).collect()
    }

    /// The number that a confirmation reports. Channels and patterns are counted together.
    fn tally(&self, topic: Topic) -> usize {
        match topic {
            Topic::Channel | Topic::Pattern => self.count(Topic::Channel) + self.count(Topic::Pattern),
            Topic::Shard => self.count(Topic::Shard),
        }
    }
}

pub(super) fn subscribe(cx: &mut Context, args: Args, topic: Topic) -> Result {
    let verb = match topic {
        Topic::Channel => "subscribe",
        Topic::Pattern => "psubscribe",
        Topic::Shard if cx.is_nested() => {
            return Err(Error::fixed("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
        }
        Topic::Shard => "ssubscribe",
    };
    for name in args {
        let name = cx.server.states.get_mut::<Broker>().join(topic, name, cx.client.id);
        names(cx, topic).insert(name.clone());
        confirm(cx, verb, topic, Some(&name));
    }
    update_mode(cx);
    Ok(())
}

pub(super) fn unsubscribe(cx: &mut Context, args: Args, topic: Topic) -> Result {
    if !args.is_empty() {
        args.for_each(|name| leave(cx, topic, Some(name)));
    } else if names(cx, topic).is_empty() {
        leave(cx, topic, None);
    } else {
        names(cx, topic).clone().iter().for_each(|name| leave(cx, topic, Some(name)));
    }
    update_mode(cx);
    Ok(())
}

fn leave(cx: &mut Context, topic: Topic, name: Option<&[u8]>) {
    let verb = match topic {
        Topic::Channel => "unsubscribe",
        Topic::Pattern => "punsubscribe",
        Topic::Shard => "sunsubscribe",
    };
    if let Some(name) = name {
        names(cx, topic).swap_remove(name);
        cx.server.states.get_mut::<Broker>().leave(topic, name, cx.client.id);
    }
    confirm(cx, verb, topic, name);
}

/// Unsubscribes all clients from the shard channels that have gone to another shard, so that they follow them there.
pub(super) fn end_foreign_shards(cx: &mut Context) {
    let Some(broker) = cx.server.states.get::<Broker>() else { return };
    for (name, id) in broker.subscribers(Topic::Shard, |name| !service::serves(cx.server, hash_slot(name))) {
        cx.as_client(id, |cx| {
            leave(cx, Topic::Shard, Some(&name));
            update_mode(cx);
        });
    }
}

/// Ends all of the client's subscriptions without a word.
pub(super) fn forget(cx: &mut Context) {
    let Some(Subscriptions(own)) = cx.client.states.take() else { return };
    let broker = cx.server.states.get_mut::<Broker>();
    for topic in [Topic::Channel, Topic::Pattern, Topic::Shard] {
        own[topic as usize].iter().for_each(|name| broker.leave(topic, name, cx.client.id));
    }
    update_mode(cx);
}

/// RESP2 cannot tell a reply from a message, so its subscribers may send only what is answered in a message's
/// shape. A command that another calls was admitted along with its caller.
pub(super) fn restrict(cx: &Context, command: &Command) -> Result<Verdict> {
    match command.name {
        _ if cx.client.protocol() == Protocol::Resp3 => Ok(Verdict::Pass),
        "PING" => Ok(Verdict::Instead(ping)),
        "SUBSCRIBE" | "PSUBSCRIBE" | "SSUBSCRIBE" | "UNSUBSCRIBE" | "PUNSUBSCRIBE" | "SUNSUBSCRIBE"
        | "QUIT" | "RESET" => Ok(Verdict::Pass),
        _ if cx.is_nested() => Ok(Verdict::Pass),
        _ => Err(Error::new(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed \
             in this context",
            cx.registry().public_spec(command).label
        ))),
    }
}

fn ping(cx: &mut Context, mut args: Args) -> Result {
    match (args.next(), args.next()) {
        (message, None) => cx.reply.send_all([b"pong", message.unwrap_or_default()]),
        _ => Err(Error::arity("ping")),
    }
}

fn names<'a>(cx: &'a mut Context, topic: Topic) -> &'a mut IndexSet<Name> {
    &mut cx.client.states.get_mut::<Subscriptions>().0[topic as usize]
}

/// A confirmation takes the place of a reply, but like a message it reaches a client whose replies are off.
fn confirm(cx: &mut Context, verb: &str, topic: Topic, name: Option<&[u8]>) {
    let tally = cx.client.states.get_mut::<Subscriptions>().tally(topic);
    let write = |reply: &mut Reply| _ = reply.push(3).add(verb).add(name).add(tally);
    match cx.client.answering {
        Answering::On => write(cx.reply),
        _ => cx.server.clients.deliver(cx.client.id, write),
    }
}

/// Makes the client a subscriber if it has any subscription, and an ordinary client otherwise.
fn update_mode(cx: &mut Context) {
    let own = cx.client.states.get::<Subscriptions>();
    let subscribed = own.is_some_and(|own| own.0.iter().any(|names| !names.is_empty()));
    if !subscribed {
        cx.client.states.take::<Subscriptions>();
    }
    if cx.client.class != Class::Replica {
        cx.set_class(if subscribed { Class::Subscriber } else { Class::Normal });
    }
    cx.intercept(GROUP, subscribed);
    notifications::update_interest(cx);
}
