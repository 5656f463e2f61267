//! The flags of a command, and the ACL categories that it is in.

bitflags::bitflags! {
    /// Properties of a command. All but the last four are Redis's command flags of the same names.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// It may change data.
        const WRITE = 1;
        /// It reads data and changes none.
        const READONLY = 1 << 1;
        /// It may add data.
        const DENYOOM = 1 << 2;
        /// It is for administrators.
        const ADMIN = 1 << 3;
        /// It concerns channels.
        const PUBSUB = 1 << 24;
        /// Scripts may not call it.
        const NOSCRIPT = 1 << 4;
        /// It may block its client.
        const BLOCKING = 1 << 5;
        /// It may run while data is being loaded.
        const LOADING = 1 << 6;
        /// It may run on a replica whose data is stale.
        const STALE = 1 << 7;
        /// It takes constant or logarithmic time.
        const FAST = 1 << 8;
        /// It may run before the client has authenticated.
        const NO_AUTH = 1 << 9;
        /// It may name no key at all.
        const NO_MANDATORY_KEYS = 1 << 10;
        /// It may run while another command keeps the server busy.
        const ALLOW_BUSY = 1 << 11;
        /// It is no write itself, but may cause something to be propagated.
        const MAY_REPLICATE = 1 << 12;
        /// In a cluster it is taken for a slot that is being imported, as if `ASKING` had come before it.
        const ASKING = 1 << 13;
        /// It may not be part of a transaction.
        const NO_MULTI = 1 << 20;
        /// It does nothing but run other commands, so its time is theirs and says nothing of its own.
        const WRAPPER = 1 << 29;
        /// It starts an agent that calls commands of its own. See
        /// [`delegates_to`](crate::command::Command::delegates_to).
        const DELEGATES = 1 << 30;
        /// Its subcommands are not commands in their own right: `COMMAND` and statistics know only the container.
        const OPAQUE = 1 << 31;
        /// It changes no data, but a replica takes it from its primary.
        const FROM_PRIMARY = 1 << 14;
    }

    /// Redis's ACL categories, in its order.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Categories: u32 {
        /// Keys and databases, whatever the type.
        const KEYSPACE = 1;
        /// Reading data.
        const READ = 1 << 1;
        /// Changing data.
        const WRITE = 1 << 2;
        /// Sets.
        const SET = 1 << 3;
        /// Sorted sets.
        const SORTEDSET = 1 << 4;
        /// Lists.
        const LIST = 1 << 5;
        /// Hashes.
        const HASH = 1 << 6;
        /// Strings.
        const STRING = 1 << 7;
        /// Bitmaps.
        const BITMAP = 1 << 8;
        /// HyperLogLogs.
        const HYPERLOGLOG = 1 << 9;
        /// Places.
        const GEO = 1 << 10;
        /// Streams.
        const STREAM = 1 << 11;
        /// Channels.
        const PUBSUB = 1 << 12;
        /// Administration.
        const ADMIN = 1 << 13;
        /// Constant or logarithmic time.
        const FAST = 1 << 14;
        /// Not fast.
        const SLOW = 1 << 15;
        /// May block the client.
        const BLOCKING = 1 << 16;
        /// Can do harm if used carelessly.
        const DANGEROUS = 1 << 17;
        /// Connections.
        const CONNECTION = 1 << 18;
        /// Transactions.
        const TRANSACTION = 1 << 19;
        /// Scripts.
        const SCRIPTING = 1 << 20;
    }
}

impl Flags {
    /// It may run whatever the state of the data. This is no flag of its own, so it has no name in `COMMAND`.
    pub const ANYTIME: Self = Self::LOADING.union(Self::STALE);

    /// Whether it may write without being a write, like a script that declares no flags. Such a command cannot
    /// wait once it has begun.
    #[inline]
    pub fn may_write_unannounced(self) -> bool {
        self.contains(Self::MAY_REPLICATE) && !self.contains(Self::FAST)
    }

    /// Whether it may add data, by itself or through the commands that it calls.
    #[inline]
    pub fn may_grow(self) -> bool {
        self.contains(Self::DENYOOM) || self.may_write_unannounced()
    }
}
