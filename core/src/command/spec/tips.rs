//! Advice to clients and proxies on how to send a command to many servers, and what to make of the replies.

bitflags::bitflags! {
    /// Redis's command tips. The server itself acts on none of them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Tips: u16 {
        /// The same data may give another reply.
        const VARIES = 1;
        /// The same data may give the same reply in another order.
        const UNORDERED = 1 << 1;
        /// Send it to every server.
        const ALL_NODES = 1 << 2;
        /// Send it to every primary.
        const ALL_SHARDS = 1 << 3;
        /// Send each primary the keys that it holds.
        const BY_KEY = 1 << 4;
        /// Where to send it takes knowledge of the command.
        const OWN_ROUTE = 1 << 5;
        /// It has succeeded if no reply is an error.
        const ALL_SUCCEED = 1 << 6;
        /// It has succeeded if some reply is no error.
        const ONE_SUCCEEDS = 1 << 7;
        /// Add the replies up.
        const SUM = 1 << 8;
        /// Take the least of the replies.
        const MIN = 1 << 9;
        /// Take the logical and of the replies.
        const AND = 1 << 10;
        /// Merging the replies takes knowledge of the command.
        const OWN_MERGE = 1 << 11;

        /// It changes something that every server has its own copy of.
        const SETS_NODES = Self::ALL_NODES.bits() | Self::ALL_SUCCEED.bits();
        /// It changes something that every primary has its own copy of.
        const SETS_SHARDS = Self::ALL_SHARDS.bits() | Self::ALL_SUCCEED.bits();
        /// It reports on the server that it reaches.
        const ASKS_NODES = Self::ALL_NODES.bits() | Self::OWN_MERGE.bits() | Self::VARIES.bits();
        /// It reports on the primary that it reaches.
        const ASKS_SHARDS = Self::ALL_SHARDS.bits() | Self::OWN_MERGE.bits() | Self::VARIES.bits();
    }
}

impl Tips {
    /// Each tip as `COMMAND` spells it.
    pub fn spelt(self) -> impl Iterator<Item = &'static str> {
        let spellings = [
            (Self::VARIES, "nondeterministic_output"),
            (Self::UNORDERED, "nondeterministic_output_order"),
            (Self::ALL_NODES, "request_policy:all_nodes"),
            (Self::ALL_SHARDS, "request_policy:all_shards"),
            (Self::BY_KEY, "request_policy:multi_shard"),
            (Self::OWN_ROUTE, "request_policy:special"),
            (Self::ALL_SUCCEED, "response_policy:all_succeeded"),
            (Self::ONE_SUCCEEDS, "response_policy:one_succeeded"),
            (Self::SUM, "response_policy:agg_sum"),
            (Self::MIN, "response_policy:agg_min"),
            (Self::AND, "response_policy:agg_logical_and"),
            (Self::OWN_MERGE, "response_policy:special"),
        ];
        spellings.into_iter().filter_map(move |(tip, spelling)| self.contains(tip).then_some(spelling))
    }
}
