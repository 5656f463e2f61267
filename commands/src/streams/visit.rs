//! A consumer at work on one stream, and how what it takes is propagated.

use tenon_core::keyspace::KeyEvent;
use tenon_core::object::stream::{Cursor, Delivery, GroupEdit, Id, Stream};
use tenon_core::prelude::*;
use tenon_core::propagation::Propagation;
use tenon_core::protocol::Argv;
use tenon_core::time::Millis;

use super::{groups, idle};

/// A propagated command names at most this many IDs.
pub(super) const MAX_BATCH: usize = 1024;
/// Redis propagates each delivery by itself, and so repeats the names. Past about this many bytes, Tenon batches them.
const MAX_REPEATED: usize = 4096;
/// About the bytes of a claim without its names.
const CLAIM_SIZE: usize = 128;

/// The names by which a command means a consumer.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) key: Key<'a>,
    pub(super) group: &'a [u8],
    pub(super) consumer: &'a [u8],
}

impl Reader<'_> {
    /// Has the consumer join its group if it is new, and then `act` there. As in Redis, the act counts as at most
    /// `most_changes` towards a snapshot.
    pub(super) fn visit(
        self,
        cx: &mut Context,
        most_changes: usize,
        act: impl FnOnce(&mut Visit<'_, '_>, &mut Reply),
    ) -> Result {
        let (Self { key, group, consumer }, now, propagation) =
            (self, cx.db.now(), &mut cx.server.propagation);
        let is_stranger = groups::edit(cx.db, key, group, "xgroup-createconsumer", |group| {
            group.add_consumer(consumer, now)
        })?;
        cx.db.write_or_create::<Stream>(key, KeyEvent::UNNAMED)?.edit_group_counting(
            group,
            most_changes,
            |group| {
                group.note_seen(consumer, now);
                let (cursor, batch, outcome) = (group.cursor(), Vec::new(), None);
                let mut visit = Visit {
                    reader: self,
                    now,
                    group,
                    propagation,
                    is_stranger,
                    cursor,
                    repeated: 0,
                    batch,
                    outcome,
                };
                act(&mut visit, cx.reply);
                visit.propagate_rest();
            },
        );
        idle::after_change(cx, key);
        Ok(())
    }

    /// Spells a claim that gives its entries this delivery, whatever they had.
    fn claim(self, command: &mut Argv, ids: impl IntoIterator<Item = Id>, delivery: Delivery) -> &mut Argv {
        self.begin(command, "XCLAIM").word(self.consumer).word("0").words(ids.into_iter().map(Id::text));
        command.word("TIME").integer(delivery.time).word("RETRYCOUNT").integer(delivery.count);
        command.words(["FORCE", "JUSTID"])
    }

    fn begin<'c>(self, command: &'c mut Argv, name: &str) -> &'c mut Argv {
        command.word(name).word(self.key).word(self.group)
    }
}

/// One command's work in a group. Pending entries change through it, so that they are propagated.
pub(super) struct Visit<'a, 'g> {
    pub(super) reader: Reader<'a>,
    pub(super) now: Millis,
    pub(super) group: &'a mut GroupEdit<'g>,
    propagation: &'a mut Propagation,
    /// Whether no propagated command has named the consumer yet.
    is_stranger: bool,
    /// Where the group was.
    cursor: Cursor,
    /// The bytes that its deliveries would take if each were propagated by itself.
    repeated: usize,
    /// The IDs that have yet to be propagated, which all came to the same: a delivery, or else to be pending no more.
    batch: Vec<Id>,
    outcome: Option<Delivery>,
}

impl Visit<'_, '_> {
    /// Makes the group's next entry pending with the consumer.
    pub(super) fn take_next(&mut self, id: Id) {
        let (reader, delivery) = (self.reader, Delivery { time: self.now, count: 1 });
        self.group.advance(id);
        self.repeated += CLAIM_SIZE + reader.key.bytes().len() + reader.group.len() + reader.consumer.len();
        if self.repeated > MAX_REPEATED {
            return self.take(id, delivery);
        }
        self.propagate_batch();
        self.group.assign(id, reader.consumer, delivery);
        self.propagation
            .rewrite(|command| reader.claim(command, [id], delivery).word("LASTID").word(id.text()));
        self.is_stranger = false;
    }

    /// Makes an entry of the stream pending with the consumer.
    pub(super) fn take(&mut self, id: Id, delivery: Delivery) {
        self.group.assign(id, self.reader.consumer, delivery);
        self.note(id, Some(delivery));
    }

    /// Has an entry be pending no more.
    pub(super) fn discard(&mut self, id: Id) {
        if self.group.acknowledge(id) {
            self.note(id, None);
        }
    }

    pub(super) fn note_active(&mut self) {
        self.group.note_active(self.reader.consumer, self.now);
    }

    fn note(&mut self, id: Id, outcome: Option<Delivery>) {
        if self.propagation.is_on() {
            if outcome != self.outcome || self.batch.len() == MAX_BATCH {
                self.propagate_batch();
            }
            self.outcome = outcome;
            self.batch.push(id);
        }
    }

    fn propagate_batch(&mut self) {
        if self.batch.is_empty() {
            return;
        }
        let (reader, ids) = (self.reader, self.batch.drain(..));
        self.is_stranger &= self.outcome.is_none();
        self.propagation.rewrite(|command| match self.outcome {
            None => reader.begin(command, "XACK").words(ids.map(Id::text)),
            Some(delivery) => reader.claim(command, ids, delivery),
        });
    }

    /// Propagates the last batch, a consumer that no claim has named, and how many entries the group has read.
    fn propagate_rest(mut self) {
        self.propagate_batch();
        let (reader, cursor) = (self.reader, self.group.cursor());
        if self.is_stranger {
            self.propagation.rewrite(|command| {
                reader.begin(command.word("XGROUP"), "CREATECONSUMER").word(reader.consumer)
            });
        }
        if cursor != self.cursor {
            groups::propagate_cursor(self.propagation, reader.key, reader.group, cursor);
        }
    }
}
