//! The shapes in which every command sends entries and IDs.

use tenon_core::object::stream::{Entry, Id};
use tenon_core::prelude::*;
use tenon_core::protocol::Respond;

/// Writes an array of items whose number is not known beforehand.
pub(super) fn add_all<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut add: impl FnMut(&mut Reply, T),
) {
    let header = reply.defer();
    let count = items.map(|item| add(reply, item)).count();
    reply.resolve(header, Reply::array, count);
}

#[inline]
pub(super) fn add_entry(reply: &mut Reply, entry: Entry<'_>) {
    add_id_and_fields(reply.array(2), entry);
}

/// An entry as `XREADGROUP CLAIM` sends it: with how long it had been idle, and how often it had been delivered.
pub(super) fn add_claimed_entry(reply: &mut Reply, entry: Entry<'_>, idle: i64, deliveries: i64) {
    add_id_and_fields(reply.array(4), entry);
    reply.add(idle).add(deliveries);
}

#[inline(always)]
fn add_id_and_fields(reply: &mut Reply, entry: Entry<'_>) {
    let fields = entry.fields();
    reply.add(Spelt(entry.id)).array(2 * fields.len());
    for (name, value) in fields {
        reply.add(name).add(value);
    }
}

/// An ID as a reply.
pub(super) struct Spelt(pub(super) Id);

impl Respond for Spelt {
    #[inline]
    fn write(self, reply: &mut Reply) {
        reply.add(self.0.text().as_ref());
    }
}
