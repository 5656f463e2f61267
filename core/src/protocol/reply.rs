//! The reply writer, which is also a client's output buffer: replies are encoded where they are sent from.

use super::{Respond, Result};

/// No larger buffer is used a second time.
const LARGE: usize = 2 << 20;
/// The room in which a short string is framed.
const SHORT: usize = 64;
/// What frames a string whose length has two digits.
const SHORT_FRAMING: usize = "$99\r\n\r\n".len();

/// A version of RESP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// What a connection speaks until `HELLO 3`.
    #[default]
    Resp2 = 2,
    /// Adds maps, sets, doubles, a single null, and push frames.
    Resp3 = 3,
}

/// The place of a header whose length is not known yet.
#[must_use]
pub struct Deferred(usize);

/// Encoded replies. Handlers describe RESP3 shapes, and the writer downgrades them for RESP2.
#[derive(Default)]
pub struct Reply {
    bytes: Vec<u8>,
    sent: usize,
    /// The most bytes that it had before some were taken out.
    longest: usize,
    protocol: Protocol,
    /// The buffer will not grow for a string that takes the unsent bytes past this. Zero is no limit.
    limit: usize,
    overflowed: bool,
}

impl Reply {
    /// An empty buffer.
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, ..Self::default() }
    }

    /// The protocol that replies are encoded in.
    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Changes the protocol of the replies that follow.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    /// Writes a handler's last value. It returns a `Result` only so that the handler can end with it.
    #[inline(always)]
    pub fn send(&mut self, value: impl Respond) -> Result {
        value.write(self);
        Ok(())
    }

    /// Writes a value, such as one element of an aggregate.
    #[inline(always)]
    pub fn add(&mut self, value: impl Respond) -> &mut Self {
        value.write(self);
        self
    }

    /// Writes an array of these values.
    pub fn send_all(
        &mut self,
        values: impl IntoIterator<Item: Respond, IntoIter: ExactSizeIterator>,
    ) -> Result {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| value.write(self));
        Ok(())
    }

    /// Starts an array of `len` values.
    #[inline]
    pub fn array(&mut self, len: usize) -> &mut Self {
        self.header(b'*', len)
    }

    /// Starts a set of `len` values.
    #[inline]
    pub fn set(&mut self, len: usize) -> &mut Self {
        self.header(self.choose(b'*', b'~'), len)
    }

    /// Starts a map of `len` keys, each followed by its value.
    #[inline]
    pub fn map(&mut self, len: usize) -> &mut Self {
        self.header(self.choose(b'*', b'%'), self.choose(2 * len, len))
    }

    /// Starts an out-of-band message of `len` values.
    pub fn push(&mut self, len: usize) -> &mut Self {
        self.header(self.choose(b'*', b'>'), len)
    }

    /// Starts an array of `len` [`pair`](Self::pair)s, which RESP2 flattens.
    #[inline]
    pub fn pairs(&mut self, len: usize) -> &mut Self {
        self.array(self.choose(2 * len, len))
    }

    /// Writes one of the [`pairs`](Self::pairs).
    #[inline]
    pub fn pair(&mut self, first: impl Respond, second: impl Respond) -> &mut Self {
        if self.protocol == Protocol::Resp3 {
            self.array(2);
        }
        self.add(first).add(second)
    }

    /// Leaves the header of an aggregate for later. Nested ones are resolved from the inside out.
    pub fn defer(&self) -> Deferred {
        Deferred(self.bytes.len())
    }

    /// Puts a header in its place, as in `reply.resolve(header, Reply::array, len)`.
    pub fn resolve(&mut self, place: Deferred, header: fn(&mut Self, usize) -> &mut Self, len: usize) {
        let end = self.bytes.len();
        header(self, len);
        let header_size = self.bytes.len() - end;
        self.bytes[place.0..].rotate_right(header_size);
    }

    /// Appends bytes that are already RESP.
    #[inline]
    pub fn encoded(&mut self, resp: &[u8]) {
        if self.reserve(resp.len()) {
            self.bytes.extend_from_slice(resp);
        }
    }

    /// Moves another buffer's bytes to this one. If they are unusable, so are these.
    pub(crate) fn take_from(&mut self, other: &mut Self) {
        self.encoded(other.unsent());
        self.overflowed |= other.overflowed;
        other.clear();
    }

    /// The bytes written and not yet sent.
    #[inline]
    pub fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    /// Empties the buffer but keeps its memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        (self.sent, self.overflowed) = (0, false);
    }

    /// The bytes allocated.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// The memory that it takes. The end of a large buffer takes none until it has been written to.
    pub fn size(&self) -> usize {
        self.capacity().min(self.longest.max(self.bytes.len()).max(LARGE))
    }

    /// Whether a string was left out, for the limit or for lack of memory. The bytes are then unusable.
    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.overflowed
    }

    /// The bound on the unsent bytes, or zero if there is none.
    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    /// Bounds the unsent bytes. Zero lifts the bound.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// A position to [`rewind`](Self::rewind) to.
    #[inline]
    pub(crate) fn mark(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn rewind(&mut self, mark: usize) {
        self.bytes.truncate(mark);
    }

    pub(crate) fn insert(&mut self, mark: usize, resp: &[u8]) {
        self.bytes.extend_from_slice(resp);
        self.bytes[mark..].rotate_right(resp.len());
    }

    /// Records that `count` bytes were sent. The rest moves down once that costs less than what was sent.
    #[inline]
    pub(crate) fn advance(&mut self, count: usize) {
        (self.sent, self.longest) = (self.sent + count, self.longest.max(self.bytes.len()));
        if self.sent >= self.bytes.len() - self.sent {
            self.bytes.drain(..std::mem::take(&mut self.sent));
        }
    }

    /// Trades the memory of an empty buffer.
    pub(crate) fn swap_memory(&mut self, memory: Vec<u8>) -> Vec<u8> {
        debug_assert!(self.bytes.is_empty() && memory.is_empty());
        self.longest = 0;
        std::mem::replace(&mut self.bytes, memory)
    }

    #[inline(always)]
    pub(super) fn choose<T>(&self, resp2: T, resp3: T) -> T {
        if self.protocol == Protocol::Resp2 { resp2 } else { resp3 }
    }

    #[inline(always)]
    pub(super) fn put(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    #[inline(always)]
    pub(super) fn header(&mut self, kind: u8, number: usize) -> &mut Self {
        match number {
            0..10 => self.put(&[kind, b'0' + number as u8, b'\r', b'\n']),
            10..100 => self.put(&[kind, b'0' + number as u8 / 10, b'0' + number as u8 % 10, b'\r', b'\n']),
            _ => self.number_line(kind, number),
        }
    }

    pub(super) fn number_line(&mut self, kind: u8, number: impl itoa::Integer) -> &mut Self {
        self.put(&[kind]).put(itoa::Buffer::new().format(number).as_bytes()).put(b"\r\n")
    }

    /// Writes a line of text, in which line ends become spaces so that it stays one line.
    #[inline]
    pub(super) fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.push(kind);
        self.bytes.extend(text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }));
        self.put(b"\r\n");
    }

    #[inline(always)]
    pub(super) fn bulk(&mut self, bytes: &[u8]) {
        if bytes.len() > SHORT - SHORT_FRAMING || self.room() < SHORT {
            return self.any_bulk(bytes);
        }
        match bytes.len() as u8 {
            len @ ..10 => self.short_bulk(&[b'$', b'0' + len, b'\r', b'\n'], bytes),
            len => self.short_bulk(&[b'$', b'0' + len / 10, b'0' + len % 10, b'\r', b'\n'], bytes),
        }
    }

    /// Taking [`SHORT`] bytes and giving back the rest costs less than three appends.
    #[inline(always)]
    fn short_bulk(&mut self, header: &[u8], bytes: &[u8]) {
        let (start, len) = (self.bytes.len(), header.len() + bytes.len());
        self.bytes.extend_from_slice(&[0; SHORT]);
        let room = &mut self.bytes[start..][..SHORT];
        room[..header.len()].copy_from_slice(header);
        room[len..len + 2].copy_from_slice(b"\r\n");
        room[header.len()..len].copy_from_slice(bytes);
        self.bytes.truncate(start + len + 2);
    }

    #[inline(never)]
    fn any_bulk(&mut self, bytes: &[u8]) {
        const FRAMING: usize = 32;
        if self.reserve(bytes.len() + FRAMING) {
            self.header(b'$', bytes.len()).put(bytes).put(b"\r\n");
        }
    }

    #[inline(always)]
    fn room(&self) -> usize {
        self.bytes.capacity() - self.bytes.len()
    }

    #[inline(always)]
    fn reserve(&mut self, more: usize) -> bool {
        self.room() >= more || self.grow(more)
    }

    #[cold]
    fn grow(&mut self, more: usize) -> bool {
        self.overflowed |= self.limit > 0 && self.unsent().len() + more > self.limit;
        self.overflowed = self.overflowed || self.bytes.try_reserve(more).is_err();
        !self.overflowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::{Boolean, Error, NullArray, Verbatim};

    fn encode(write: impl Fn(&mut Reply)) -> [String; 2] {
        [Protocol::Resp2, Protocol::Resp3].map(|protocol| {
            let mut reply = Reply::new(protocol);
            write(&mut reply);
            String::from_utf8(reply.unsent().to_vec()).unwrap().replace("\r\n", " ")
        })
    }

    #[test]
    fn shapes_are_downgraded_for_resp2() {
        assert_eq!(encode(|r| _ = r.map(1).add("k").add(1.5)), ["*2 $1 k $3 1.5 ", "%1 $1 k ,1.5 "]);
        assert_eq!(encode(|r| _ = r.pairs(1).pair(-1, 100)), ["*2 :-1 :100 ", "*1 *2 :-1 :100 "]);
        assert_eq!(encode(|r| _ = r.add(None::<i64>).add(NullArray)), ["$-1 *-1 ", "_ _ "]);
        assert_eq!(encode(|r| _ = r.add(Boolean(true)).add(Verbatim("a"))), [":1 $1 a ", "#t =5 txt:a "]);
    }

    #[test]
    fn strings_are_framed_alike_however_much_room_is_left() {
        for (len, room) in (0..=2 * SHORT).flat_map(|len| (0..=2 * SHORT).map(move |room| (len, room))) {
            let (mut reply, text) = (Reply::default(), "x".repeat(len));
            reply.swap_memory(Vec::with_capacity(room));
            reply.add(&text).add(i64::MIN).add(&text);
            let bulk = format!("${len}\r\n{text}\r\n");
            assert_eq!(reply.unsent(), format!("{bulk}:{}\r\n{bulk}", i64::MIN).as_bytes());
        }
    }

    #[test]
    fn a_deferred_header_lands_before_its_elements() {
        let write = |reply: &mut Reply| {
            let header = reply.add(0).defer();
            reply.add(1).add(2).resolve(header, Reply::set, 2);
        };
        assert_eq!(encode(write), [":0 *2 :1 :2 ", ":0 ~2 :1 :2 "]);
    }

    #[test]
    fn an_error_cannot_forge_a_second_reply() {
        let mut reply = Reply::default();
        reply.add(&Error::new("ERR a\r\n+OK"));
        assert_eq!(reply.unsent(), b"-ERR a  +OK\r\n");
    }

    #[test]
    fn the_buffer_does_not_grow_past_its_limit() {
        let mut reply = Reply::default();
        reply.set_limit(1000);
        reply.add(&[0; 5000][..]);
        assert!(reply.has_overflowed() && reply.capacity() == 0);
        let mut heir = Reply::default();
        heir.take_from(&mut reply);
        assert!(heir.has_overflowed() && !reply.has_overflowed());
    }
}
