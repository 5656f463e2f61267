//! Reads a stream in any layout, and checks everything that its commands will rely on.

use std::collections::BTreeMap;

use super::{ABSENT, DELETED, HAS_NODE_NAMES, element_count};
use crate::codec::fault::{Fault, Result, require};
use crate::codec::format::layout;
use crate::codec::packed::{Entries, Packing};
use crate::codec::source::Source;
use crate::object::stream::{
    Cursor, Delivery, Group, Id, Log, Node, Producer, Producers, Stream, Tally, Window,
};
use crate::text::ElementText;

pub(in crate::codec) fn read(layout: u8, source: &mut impl Source, scratch: &mut Vec<u8>) -> Result<Stream> {
    let mut reader = Reader { layout, source, scratch };
    let mut stream = Stream::from(reader.log()?);
    for _ in 0..reader.source.number()? {
        let (name, group) = (reader.name()?, reader.group(stream.log())?);
        require(stream.add_group(&name, group), "a consumer group appears twice")?;
    }
    if layout >= layout::STREAM_4 {
        let producers = reader.producers()?;
        // Redis gives every stream these fields, and most have no use for them.
        if producers.window() != Window::DEFAULT
            || (producers.iter().len(), producers.added, producers.duplicates) != (0, 0, 0)
        {
            let window = producers.window();
            *stream.producers_mut(window) = producers;
        }
    }
    Ok(stream)
}

struct Reader<'a, S> {
    layout: u8,
    source: &'a mut S,
    scratch: &'a mut Vec<u8>,
}

impl<S: Source> Reader<'_, S> {
    fn log(&mut self) -> Result<Log> {
        let (mut log, mut last, mut buffer) = (Log::new(), Id::ZERO, Vec::new());
        for _ in 0..self.source.number()? {
            let base = self.source.string(self.scratch)?.try_into();
            let base = u128::from_be_bytes(base.or(Err(Fault::Malformed("a stream's node has no ID")))?);
            let elements = Elements(Entries::new(Packing::Listpack, self.source.string(self.scratch)?)?);
            if let Some(mut node) = elements.node(base.into(), last, &mut buffer)? {
                (last, buffer) = (node.last(), node.seal());
                log.push_node(node);
            }
        }
        require(self.source.number()? == log.len() as u64, "a stream misstates its length")?;
        let mut tally = Tally { last_id: self.id()?, added: log.len() as i64, max_deleted: Id::ZERO };
        if self.layout >= layout::STREAM_2 {
            let _first = self.id()?;
            (tally.max_deleted, tally.added) = (self.id()?, self.counter()?);
        }
        require(log.fits(tally), "a stream's counters fall short of its entries")?;
        log.set_tally(tally);
        Ok(log)
    }

    fn group(&mut self, log: &Log) -> Result<Group> {
        let last_delivered = self.id()?;
        let entries_read = match self.layout {
            layout::STREAM_1 => log.added_up_to(last_delivered),
            _ => Some(self.source.number()? as i64).filter(|&count| count >= 0),
        };
        let (mut group, mut unowned) = (Group::new(Cursor { last_delivered, entries_read }), BTreeMap::new());
        for _ in 0..self.source.number()? {
            let (id, delivery) = (self.raw_id()?, Delivery { time: self.time()?, count: self.counter()? });
            require(unowned.insert(id, delivery).is_none(), "a pending entry appears twice")?;
        }
        for _ in 0..self.source.number()? {
            let (name, seen) = (self.name()?, self.time()?);
            let active = if self.layout >= layout::STREAM_3 { self.time()? } else { seen };
            let is_new = group.add_consumer(&name, seen, (active != ABSENT).then_some(active));
            require(is_new, "a consumer appears twice")?;
            for _ in 0..self.source.number()? {
                let id = self.raw_id()?;
                let stray = Fault::Malformed("a consumer has an entry that is not pending, or is another's");
                group.assign(id, &name, unowned.remove(&id).ok_or(stray)?);
            }
        }
        if self.layout >= layout::STREAM_5 {
            for _ in 0..self.source.number()? {
                let id = self.raw_id()?;
                let stray = Fault::Malformed("a released entry is not pending, or has a consumer");
                group.release(id, unowned.remove(&id).ok_or(stray)?);
            }
        }
        require(unowned.is_empty(), "a pending entry has no consumer")?;
        Ok(group)
    }

    fn producers(&mut self) -> Result<Producers> {
        let window =
            Window { seconds: self.source.number()? as usize, tokens: self.source.number()? as usize };
        let is_valid = Window::SECONDS.contains(&window.seconds) && Window::TOKENS.contains(&window.tokens);
        require(is_valid, "a stream's settings for producers are out of range")?;
        let mut producers = Producers::new(window);
        for _ in 0..self.source.number()? {
            let (name, count, mut producer) = (self.name()?, self.source.number()?, Producer::default());
            require(
                count <= window.tokens as u64,
                "a producer has more idempotent IDs than its stream allows",
            )?;
            for _ in 0..count {
                require(producer.push(&self.name()?, self.id()?), "an idempotent ID appears twice")?;
            }
            require(producers.load(&name, producer), "a producer appears twice")?;
        }
        (producers.added, producers.duplicates) = (self.counter()?, self.counter()?);
        Ok(producers)
    }

    fn name(&mut self) -> Result<Vec<u8>> {
        self.source.string(self.scratch).map(<[u8]>::to_vec)
    }

    fn id(&mut self) -> Result<Id> {
        Ok(Id { millis: self.source.number()?, sequence: self.source.number()? })
    }

    fn raw_id(&mut self) -> Result<Id> {
        Ok(u128::from_be_bytes(self.source.array()?).into())
    }

    fn time(&mut self) -> Result<i64> {
        self.source.array().map(i64::from_le_bytes)
    }

    /// Our counters stop where a reply's integers end.
    fn counter(&mut self) -> Result<i64> {
        Ok(self.source.number()?.try_into().unwrap_or(i64::MAX))
    }
}

/// The listpack of one node.
struct Elements<'a>(Entries<'a>);

impl<'a> Elements<'a> {
    const MALFORMED: &'static str = "a stream's node is malformed";

    /// The live entries, if there are any, which must all follow `previous`. They take over `buffer`.
    fn node(mut self, base: Id, mut previous: Id, buffer: &mut Vec<u8>) -> Result<Option<Node>> {
        let (live, deleted, name_count) = (self.count()?, self.count()?, self.count()?);
        let (mut names, mut strings, mut node) = (Vec::new(), Vec::new(), None);
        self.strings(name_count, &mut names)?;
        require(self.integer()? == 0, Self::MALFORMED)?;
        for _ in 0..live.saturating_add(deleted) {
            let flags = self.integer()?;
            let millis = base.millis.wrapping_add_signed(self.integer()?);
            let id = Id { millis, sequence: base.sequence.wrapping_add_signed(self.integer()?) };
            let own_names = (flags & HAS_NODE_NAMES == 0).then(|| self.count()).transpose()?;
            self.strings(own_names.map_or(name_count, |count| count.saturating_mul(2)), &mut strings)?;
            require(self.integer()? == element_count(flags, strings.len()), Self::MALFORMED)?;
            if flags & DELETED == 0 {
                require(id > previous, "a stream's entries are out of order")?;
                // Before Redis 7.0, `XSETID` could take a stream back behind the base of its last node.
                let base = if previous < base && base <= id { base } else { id };
                let node = node.get_or_insert_with(|| Node::new(base, names.iter(), std::mem::take(buffer)));
                node.push_strings(id, own_names, strings.iter(), usize::MAX);
                previous = id;
            }
        }
        let is_as_stated = self.0.next()?.is_none() && node.as_ref().map_or(0, Node::len) == live;
        require(is_as_stated, "a stream's node misstates its number of entries").map(|()| node)
    }

    /// Replaces `strings` with the next `count`. Neither a node nor an entry is without fields.
    fn strings(&mut self, count: usize, strings: &mut Vec<ElementText<'a>>) -> Result<()> {
        strings.clear();
        for _ in 0..count {
            strings.push(self.0.next()?.ok_or(Fault::Malformed(Self::MALFORMED))?.text());
        }
        require(count > 0, Self::MALFORMED)
    }

    fn integer(&mut self) -> Result<i64> {
        self.0.next()?.and_then(|element| element.integer()).ok_or(Fault::Malformed(Self::MALFORMED))
    }

    fn count(&mut self) -> Result<usize> {
        self.integer()?.try_into().or(Err(Fault::Malformed(Self::MALFORMED)))
    }
}
