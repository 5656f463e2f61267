//! Who listens to what, and the delivery of messages.
//!
//! ```text
//! Broker         for each topic:  name -> ids of its subscribers     among the server's states
//! Subscriptions  for each topic:  names                              among a client's states
//! ```
//!
//! A name is stored once and shared by both sides. Each map and set is a dense array under a hash index, so
//! delivery walks plain memory, and joining or leaving takes constant time however large the audience.

use std::collections::BTreeMap;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use tenon_core::client::{ClientId, Clients};
use tenon_core::protocol::Reply;
use tenon_core::text::{glob_prefix, prefixes_of};

/// The most memory that is kept from one message for the next.
pub(super) const MAX_KEPT_BYTES: usize = 64 << 10;

/// What can be subscribed to. The names of each are apart from those of the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Topic {
    Channel,
    Pattern,
    Shard,
}

pub(super) type Name = Rc<[u8]>;

/// Never empty.
type Audience = IndexSet<ClientId>;

#[derive(Default)]
pub(super) struct Broker {
    audiences: [IndexMap<Name, Audience>; 3],
    /// The patterns, by what comes before their first wildcard. A message is tried only on those that start as its
    /// channel does. No set is empty.
    patterns: BTreeMap<Name, IndexSet<Name>>,
    /// Memory for the next message to be encoded in.
    body: Reply,
}

impl Broker {
    /// The names that have subscribers.
    pub(super) fn names(&self, topic: Topic) -> impl ExactSizeIterator<Item = &[u8]> {
        self.audiences[topic as usize].keys().map(|name| &**name)
    }

    pub(super) fn audience_size(&self, topic: Topic, name: &[u8]) -> usize {
        self.audiences[topic as usize].get(name).map_or(0, Audience::len)
    }

    /// Each name that passes a test, with each of its subscribers.
    pub(super) fn subscribers(
        &self,
        topic: Topic,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Vec<(Name, ClientId)> {
        let wanted = self.audiences[topic as usize].iter().filter(|(name, _)| is_wanted(name));
        wanted.flat_map(|(name, audience)| audience.iter().map(|&id| (name.clone(), id))).collect()
    }

    /// Adds a subscriber, and returns the shared copy of the name.
    pub(super) fn join(&mut self, topic: Topic, name: &[u8], id: ClientId) -> Name {
        let entry = self.audiences[topic as usize].entry(name.into());
        let name = entry.key().clone();
        entry.or_default().insert(id);
        if topic == Topic::Pattern {
            self.patterns.entry(glob_prefix(&name).into()).or_default().insert(name.clone());
        }
        name
    }

    pub(super) fn leave(&mut self, topic: Topic, name: &[u8], id: ClientId) {
        let audiences = &mut self.audiences[topic as usize];
        let Some((index, _, audience)) = audiences.get_full_mut(name) else { return };
        audience.swap_remove(&id);
        if audience.is_empty() {
            audiences.swap_remove_index(index);
            if topic == Topic::Pattern
                && let Some(alike) = self.patterns.get_mut(glob_prefix(name))
            {
                alike.swap_remove(name);
                if alike.is_empty() {
                    self.patterns.remove(glob_prefix(name));
                }
            }
            if audiences.len() < audiences.capacity() / 8 {
                audiences.shrink_to(2 * audiences.len());
            }
        }
    }

    /// Sends a message to a channel's subscribers, then to those of each pattern that matches it. Returns the
    /// number of deliveries.
    pub(super) fn publish(&mut self, clients: &mut Clients, channel: &[u8], message: &[u8]) -> usize {
        let mut deliveries = 0;
        if let Some(audience) = self.audiences[Topic::Channel as usize].get(channel) {
            deliveries += broadcast(&mut self.body, clients, audience, &[b"message", channel, message]);
        }
        for pattern in prefixes_of(&self.patterns, channel).flat_map(|(_, alike)| alike) {
            if super::matches(pattern, channel) {
                let audience = &self.audiences[Topic::Pattern as usize][pattern];
                let words = [b"pmessage", &**pattern, channel, message];
                deliveries += broadcast(&mut self.body, clients, audience, &words);
            }
        }
        deliveries
    }

    /// Like [`publish`](Self::publish), but for a shard channel, which no pattern matches.
    pub(super) fn publish_to_shard(
        &mut self,
        clients: &mut Clients,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        self.audiences[Topic::Shard as usize].get(channel).map_or(0, |audience| {
            broadcast(&mut self.body, clients, audience, &[b"smessage", channel, message])
        })
    }
}

/// The protocols differ only in a frame's header, so one encoding of its words serves every subscriber.
fn broadcast(body: &mut Reply, clients: &mut Clients, audience: &Audience, words: &[&[u8]]) -> usize {
    for &word in words.iter() {
        body.add(word);
    }
    for &id in audience {
        if body.has_overflowed() {
            // There is no memory for the message. A subscriber may be dropped, but must not miss one unawares.
            clients.close(id);
        } else {
            clients.deliver(id, |output| output.push(words.len()).encoded(body.unsent()));
        }
    }
    if body.capacity() > MAX_KEPT_BYTES {
        *body = Reply::default()
    } else {
        body.clear()
    }
    audience.len()
}
