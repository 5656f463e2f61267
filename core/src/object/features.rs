//! What a value can hold that Redis 7.2 could not. It decides the version of a file, and who can read that.

bitflags::bitflags! {
    /// The newer features that a value has in use, or that a format can hold.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Features: u8 {
        /// A hash has a field with a deadline.
        const FIELD_DEADLINES = 1;
        /// A stream remembers idempotent producers, or has settings for them.
        const STREAM_PRODUCERS = 1 << 1;
        /// A stream has a pending entry that no consumer owns.
        const UNOWNED_ENTRIES = 1 << 2;
    }
}

impl Features {
    /// How a message names the first of them.
    pub fn name(self) -> &'static str {
        if self.contains(Self::FIELD_DEADLINES) {
            "deadlines on a hash's fields"
        } else if self.contains(Self::STREAM_PRODUCERS) {
            "a stream's idempotent producers"
        } else {
            "a stream's entries that XNACK has released"
        }
    }
}
