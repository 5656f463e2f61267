//! Publish and subscribe: channels, patterns, shard channels, and keyspace notifications.
//!
//! The module asks for `before_command` only for clients that are subscribed, and for `key_event` only while
//! notifications are on and somebody could hear them. Until then it costs other commands nothing.

mod broker;
mod introspection;
mod notifications;
mod subscriptions;
#[cfg(test)]
mod tests;

use tenon_core::client::{Client, Profile};
use tenon_core::command::{Info, Message, Naming, Refusal, Verdict, service};
use tenon_core::config::AnySetting;
use tenon_core::keyspace::KeyEvent;
use tenon_core::prelude::*;
use tenon_core::text::glob_matches;

use broker::Broker;
use broker::Topic::{Channel, Pattern, Shard};
use subscriptions::{Subscriptions, subscribe, unsubscribe};

const GROUP: &str = "pubsub";

struct PubSub;

inventory::submit!(Registration::of(&PubSub));

impl CommandTable for PubSub {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        specs()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&notifications::NOTIFY_KEYSPACE_EVENTS]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        notifications::configure(cx);
        Ok(())
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some(info) = info.section("Clients") {
            info.field("pubsub_clients", cx.server.clients.census(cx.client).subscribers);
        }
        if let Some(info) = info.section("Stats") {
            let broker = cx.server.states.get_mut::<Broker>();
            info.field("pubsub_channels", broker.names(Channel).len())
                .field("pubsub_patterns", broker.names(Pattern).len())
                .field("pubsubshard_channels", broker.names(Shard).len());
        }
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        if let Some(own) = client.states.get::<Subscriptions>() {
            profile
                .set("sub", own.count(Channel))
                .set("psub", own.count(Pattern))
                .set("ssub", own.count(Shard));
        }
    }

    fn subscriptions<'c>(&self, client: &'c Client) -> Vec<(&'c [u8], Naming)> {
        client.states.get::<Subscriptions>().map_or(Vec::new(), Subscriptions::list)
    }

    fn before_command(&self, cx: &mut Context, command: &Command, _: Args) -> Result<Verdict> {
        subscriptions::restrict(cx, command)
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) {
        notifications::announce(cx, event);
    }

    fn deliver(&self, cx: &mut Context, message: Message) {
        deliver(cx, message);
    }

    fn after_slots_change(&self, cx: &mut Context) {
        subscriptions::end_foreign_shards(cx);
    }

    fn reset_client(&self, cx: &mut Context) {
        subscriptions::forget(cx);
    }
}

#[rustfmt::skip]
fn specs() -> Vec<Command> {
    let spec = |name, handler| Command::new(name, handler).flags(Flags::PUBSUB | Flags::ANYTIME);
    let leaving = |name, handler| spec(name, handler).flags(Flags::NOSCRIPT).reveals(Reveals::ModuleData);
    let joining = |name, handler, naming| leaving(name, handler).arity(-2).channels(1, -1, naming);
    let sending = |name, handler| {
        spec(name, handler).flags(Flags::MAY_REPLICATE).arity(3).channels(1, 1, Naming::Exact).fast()
            .reveals(Reveals::Nothing)
    };
    vec![
        joining("SUBSCRIBE", |cx, args| subscribe(cx, args, Channel), Naming::Exact)
            .syntax("channel [channel ...]").summary("Listens to channels."),
        joining("PSUBSCRIBE", |cx, args| subscribe(cx, args, Pattern), Naming::Pattern)
            .syntax("pattern [pattern ...]").summary("Listens to every channel that matches a pattern."),
        joining("SSUBSCRIBE", |cx, args| subscribe(cx, args, Shard), Naming::Exact)
            .keys(1, -1, 1).access(Access::NOT_KEY)
            .syntax("shardchannel [shardchannel ...]").summary("Listens to shard channels."),
        leaving("UNSUBSCRIBE", |cx, args| unsubscribe(cx, args, Channel))
            .syntax("[channel [channel ...]]").summary("Stops listening to some channels, or to all."),
        leaving("PUNSUBSCRIBE", |cx, args| unsubscribe(cx, args, Pattern))
            .syntax("[pattern [pattern ...]]").summary("Stops listening to some patterns, or to all."),
        leaving("SUNSUBSCRIBE", |cx, args| unsubscribe(cx, args, Shard)).keys(1, -1, 1).access(Access::NOT_KEY)
            .syntax("[shardchannel [shardchannel ...]]")
            .summary("Stops listening to some shard channels, or to all."),
        sending("PUBLISH", |cx, args| publish(cx, args, false))
            .syntax("channel message").summary("Sends a message to a channel, and counts the deliveries."),
        sending("SPUBLISH", |cx, args| publish(cx, args, true)).key(1).access(Access::NOT_KEY)
            .syntax("shardchannel message")
            .summary("Sends a message to a shard channel, and counts the deliveries."),
        Command::container("PUBSUB")
            .summary("Inspects subscriptions."),
        spec("PUBSUB CHANNELS", |cx, args| introspection::channels(cx, args, Channel))
            .syntax("[pattern]").summary("Lists the channels that have subscribers."),
        spec("PUBSUB SHARDCHANNELS", |cx, args| introspection::channels(cx, args, Shard))
            .syntax("[pattern]").summary("Lists the shard channels that have subscribers."),
        spec("PUBSUB NUMSUB", |cx, args| introspection::numsub(cx, args, Channel))
            .syntax("[channel [channel ...]]").summary("Counts each channel's subscribers, patterns aside."),
        spec("PUBSUB SHARDNUMSUB", |cx, args| introspection::numsub(cx, args, Shard))
            .syntax("[shardchannel [shardchannel ...]]").summary("Counts each shard channel's subscribers."),
        spec("PUBSUB NUMPAT", introspection::numpat).arity(2)
            .summary("Counts the different patterns that have subscribers."),
    ]
}

/// Replicas get the message through their stream, or in a cluster over the bus like any other node.
fn publish(cx: &mut Context, mut args: Args, is_sharded: bool) -> Result {
    let message = Message { channel: args.bytes()?, payload: args.bytes()?, is_sharded };
    let deliveries = deliver(cx, message);
    if !cx.db.has_hash_slots() {
        cx.replicate(&args);
    } else if !cx.db.is_replaying() {
        service::forward(cx.server, message, deliveries);
    }
    cx.reply.send(deliveries)
}

fn deliver(cx: &mut Context, Message { channel, payload, is_sharded }: Message) -> usize {
    let (broker, clients) = (cx.server.states.get_mut::<Broker>(), &mut cx.server.clients);
    if is_sharded {
        broker.publish_to_shard(clients, channel, payload)
    } else {
        broker.publish(clients, channel, payload)
    }
}

/// In Redis, not even a lone star matches the channel without a name.
fn matches(pattern: &[u8], channel: &[u8]) -> bool {
    if channel.is_empty() { pattern.is_empty() } else { glob_matches(pattern, channel) }
}
