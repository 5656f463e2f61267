//! Writes a stream, node for node.

use std::io::{Error, Result, Write};

use super::{ABSENT, HAS_NODE_NAMES, element_count};
use crate::codec::Encoder;
use crate::codec::format::layout;
use crate::object::Features;
use crate::object::stream::{Group, Id, Node, Producers, Stream, Summary, Window};
use crate::structure::listpack;
use crate::text::Element;

impl<W: Write> Encoder<W> {
    /// The oldest layout that holds a stream with these features.
    pub(in crate::codec) fn stream_layout(&self, features: Features) -> u8 {
        if self.is_exact || features.contains(Features::UNOWNED_ENTRIES) {
            layout::STREAM_5
        } else if features.contains(Features::STREAM_PRODUCERS) {
            layout::STREAM_4
        } else {
            layout::STREAM_2
        }
    }

    pub(in crate::codec) fn stream(&mut self, stream: &Stream) -> Result<()> {
        self.length(stream.log().node_count())?;
        let mut scratch = Vec::new();
        stream.log().nodes().try_for_each(|node| self.stream_node(node, &mut scratch))?;
        self.stream_summary(&stream.summary())
    }

    pub(in crate::codec) fn stream_node(&mut self, node: &Node, scratch: &mut Vec<u8>) -> Result<()> {
        pack(node, scratch)?;
        self.string(&raw(node.base()))?;
        self.string(scratch)
    }

    /// Writes what follows a stream's nodes.
    pub(crate) fn stream_summary(
        &mut self,
        Summary { len, first_id, tally, groups, producers, features }: &Summary,
    ) -> Result<()> {
        let layout = self.stream_layout(*features);
        self.length(*len)?;
        [tally.last_id, *first_id, tally.max_deleted].into_iter().try_for_each(|id| self.id(id))?;
        self.number(tally.added as u64)?;
        self.length(groups.len())?;
        groups.iter().try_for_each(|(name, group)| self.group(name, group, layout))?;
        if layout >= layout::STREAM_4 {
            self.producers(producers.as_deref().unwrap_or(&Producers::new(Window::DEFAULT)))?;
        }
        Ok(())
    }

    fn producers(&mut self, producers: &Producers) -> Result<()> {
        self.length(producers.window().seconds)?;
        self.length(producers.window().tokens)?;
        self.length(producers.iter().len())?;
        for (name, producer) in producers.iter() {
            self.string(name)?;
            self.length(producer.tokens().len())?;
            for (token, id) in producer.tokens() {
                self.string(token)?;
                self.id(id)?;
            }
        }
        self.number(producers.added as u64)?;
        self.number(producers.duplicates as u64)
    }

    fn group(&mut self, name: &[u8], group: &Group, layout: u8) -> Result<()> {
        self.string(name)?;
        self.id(group.cursor().last_delivered)?;
        self.number(group.cursor().entries_read.unwrap_or(ABSENT) as u64)?;
        self.length(group.pending().len())?;
        for (id, pending) in group.pending() {
            self.get_mut().write_all(&raw(id))?;
            self.time(pending.delivery.time)?;
            self.number(pending.delivery.count as u64)?;
        }
        self.length(group.consumers().len())?;
        for (name, consumer) in group.consumers() {
            self.string(name)?;
            self.time(consumer.seen)?;
            if layout >= layout::STREAM_3 {
                self.time(consumer.active.unwrap_or(ABSENT))?;
            }
            self.length(consumer.pending().len())?;
            consumer.pending().try_for_each(|id| self.get_mut().write_all(&raw(id)))?;
        }
        if layout >= layout::STREAM_5 {
            self.length(group.released().len())?;
            group.released().try_for_each(|id| self.get_mut().write_all(&raw(id)))?;
        }
        Ok(())
    }

    fn id(&mut self, id: Id) -> Result<()> {
        self.number(id.millis)?;
        self.number(id.sequence)
    }

    fn time(&mut self, millis: i64) -> Result<()> {
        self.get_mut().write_all(&millis.to_le_bytes())
    }
}

fn raw(id: Id) -> [u8; 16] {
    u128::from(id).to_be_bytes()
}

/// Replaces `packed` with the listpack for a node.
fn pack(node: &Node, packed: &mut Vec<u8>) -> Result<()> {
    use Element::Integer;
    packed.clear();
    packed.extend([0; 6]);
    let mut elements = 0;
    let mut put = |element: Element<'_>| {
        listpack::write_entry(element, |bytes| packed.extend_from_slice(bytes));
        elements += 1usize;
    };
    [node.len(), 0, node.names().len()].into_iter().for_each(|count| put(Integer(count as i64)));
    node.names().for_each(|name| put(Element::new(name)));
    put(Integer(0));
    for entry in node.entries() {
        let (fields, has_own_names) = (entry.fields(), !entry.has_node_names());
        let (flags, strings) =
            if has_own_names { (0, 2 * fields.len()) } else { (HAS_NODE_NAMES, fields.len()) };
        put(Integer(flags));
        put(Integer(entry.id.millis.wrapping_sub(node.base().millis) as i64));
        put(Integer(entry.id.sequence.wrapping_sub(node.base().sequence) as i64));
        if has_own_names {
            put(Integer(fields.len() as i64));
        }
        for (name, value) in fields {
            if has_own_names {
                put(Element::new(name));
            }
            put(Element::new(value));
        }
        put(Integer(element_count(flags, strings)));
    }
    packed.push(0xff);
    let size = u32::try_from(packed.len()).map_err(|_| Error::other("a stream's node exceeds 4 GiB"))?;
    packed[..4].copy_from_slice(&size.to_le_bytes());
    packed[4..6].copy_from_slice(&u16::try_from(elements).unwrap_or(u16::MAX).to_le_bytes());
    Ok(())
}
