//! What modules ask of each other when a server is one of several: whom it follows, and which keys are its own.

use std::time::Duration;

use super::all;
use crate::command::dispatch::hooks;
use crate::command::{Context, Message, Server};
use crate::keyspace::HashSlot;

/// A server to follow.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Primary<'a> {
    pub host: &'a str,
    pub port: u16,
    /// It has taken the place of the last one, so the data here is no staler than it was.
    pub is_successor: bool,
}

/// How well a replica is following.
#[derive(Clone, Copy)]
pub struct Following {
    /// The stream is coming, and no snapshot is.
    pub is_linked: bool,
    /// Its data is its primary's, as that was at some time.
    pub has_data: bool,
    /// By how much word from the primary is overdue. There is none if it may lack any number of writes.
    pub silence: Option<Duration>,
}

/// Has the server follow another, or none. No setting records that.
pub fn follow(cx: &mut Context<'_>, primary: Option<Primary<'_>>) {
    all().iter().for_each(|service| service.follow(cx, primary));
}

/// How well the server is following, if it is a replica.
pub fn following(server: &Server) -> Option<Following> {
    all().iter().find_map(|service| service.following(server))
}

/// Whether a hash slot belongs to this node of a cluster, or to its primary.
pub fn serves(server: &Server, slot: HashSlot) -> bool {
    all().iter().any(|service| service.serves(server, slot))
}

/// Passes a message on to the other nodes of a cluster. It has had this many `deliveries` here.
pub fn forward(server: &mut Server, message: Message<'_>, deliveries: usize) {
    all().iter().for_each(|service| service.forward(server, message, deliveries));
}

/// Gives the modules a message from another node.
pub fn deliver(cx: &mut Context<'_>, message: Message<'_>) {
    hooks::call_all(cx, |module, cx| module.deliver(cx, message));
}

/// Tells the modules that hash slots have changed hands. It must be called between commands.
pub fn announce_slots_change(cx: &mut Context<'_>) {
    hooks::call_all(cx, |module, cx| module.after_slots_change(cx));
}
