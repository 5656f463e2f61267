//! Streams: a key that holds a log of entries under rising IDs, which groups of consumers can share out.
//!
//! What depends on the clock or on the size of nodes is propagated as its outcome: `XADD` with the ID that it chose, a
//! trim with the length that it left, and a group's reads and claims as `XCLAIM`, `XACK` and `XGROUP`.
//!
//! Valkey lacks what Redis has added since 8.2, so a removal that heeds the groups is propagated as `XACK`, `XDEL` and a
//! plain trim. Only `XNACK` and what concerns idempotent producers have no such form.

mod claim;
mod entries;
mod groups;
mod idle;
mod ids;
mod info;
mod pending;
mod producers;
mod range;
mod read;
mod references;
mod release;
mod reply;
mod request;
mod trim;
mod visit;

use tenon_core::command::KeyPositions;
use tenon_core::config::AnySetting;
use tenon_core::prelude::*;

const GROUP: &str = "streams";

struct Streams;

inventory::submit!(Registration::of(&Streams));

impl CommandTable for Streams {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn categories(&self) -> Categories {
        Categories::STREAM
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&producers::DURATION, &producers::MAX_SIZE]
    }

    fn timer(&self, cx: &mut Context<'_>) {
        idle::ring_alarms(cx);
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let insert = Access::RW | Access::INSERT;
        let delete = Access::RW | Access::DELETE;
        let streams = |earliest| KeyPositions::HalfAfter { keyword: "STREAMS", earliest, find: request::find_keys };
        vec![
            Command::write("XADD", entries::xadd).arity(-5).key(1).grows().fast().tips(Tips::VARIES)
                .syntax("key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [IDMPAUTO pid | IDMP pid iid] [<MAXLEN | MINID> [= | ~] threshold [LIMIT count]] <* | id> field value [field value ...]")
                .summary("Appends an entry, unless its producer has sent it before, and may trim the stream."),
            Command::write("XTRIM", trim::xtrim).arity(-4).key(1).access(delete).tips(Tips::VARIES)
                .syntax("key <MAXLEN | MINID> [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]")
                .summary("Removes the oldest entries; with ~, only whole nodes of them."),
            Command::write("XDEL", entries::xdel).arity(-3).key(1).access(delete).fast()
                .syntax("key id [id ...]").summary("Removes entries."),
            Command::write("XDELEX", references::xdelex).arity(-5).key(1).access(delete).fast()
                .syntax("key [KEEPREF | DELREF | ACKED] IDS numids id [id ...]")
                .summary("Removes entries, and their pending state too, or only those that every group is done with."),
            Command::write("XCFGSET", producers::xcfgset).arity(-2).key(1).fast()
                .syntax("key [IDMP-DURATION idmp-duration] [IDMP-MAXSIZE idmp-maxsize]")
                .summary("Sets how long a stream remembers idempotent IDs, and how many for each producer."),
            Command::write("XIDMPRECORD", producers::xidmprecord).arity(5).key(1).grows().fast()
                .syntax("key pid iid stream-id")
                .summary("Has a stream remember a producer's idempotent ID for an entry that it has."),
            Command::write("XSETID", entries::xsetid).arity(-3).key(1).grows().fast()
                .syntax("key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]")
                .summary("Sets the ID that new entries must exceed, and the stream's counters."),

            Command::read("XLEN", range::xlen).arity(2).key(1).access(Access::RO).fast()
                .syntax("key").summary("Counts a stream's entries."),
            Command::read("XRANGE", range::xrange).arity(-4).key(1)
                .syntax("key start end [COUNT count]").summary("Gets the entries between two IDs, oldest first."),
            Command::read("XREVRANGE", range::xrevrange).arity(-4).key(1)
                .syntax("key end start [COUNT count]").summary("Gets the entries between two IDs, newest first."),
            Command::read("XREAD", read::xread).arity(-4).keys_at(streams(1)).blocking()
                .syntax("[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]")
                .summary("Gets the entries after an ID in each stream, or waits for some."),

            Command::container("XGROUP").summary("Manages consumer groups."),
            Command::write("XGROUP CREATE", groups::create).arity(-5).key(2).access(insert).grows()
                .syntax("key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read]")
                .summary("Adds a group that will read the entries after an ID."),
            Command::write("XGROUP SETID", groups::setid).arity(-5).key(2)
                .syntax("key group <id | $> [ENTRIESREAD entries-read]")
                .summary("Has a group read on from another ID."),
            Command::write("XGROUP DESTROY", groups::destroy).arity(4).key(2).access(delete)
                .syntax("key group").summary("Removes a group, with its consumers and pending entries."),
            Command::write("XGROUP CREATECONSUMER", groups::createconsumer).arity(5).key(2).access(insert).grows()
                .syntax("key group consumer").summary("Adds a consumer to a group."),
            Command::write("XGROUP DELCONSUMER", groups::delconsumer).arity(5).key(2).access(delete)
                .syntax("key group consumer").summary("Removes a consumer, and counts the pending entries that go with it."),

            Command::write("XREADGROUP", read::xreadgroup).arity(-7).keys_at(streams(4))
                .access(Access::RO | Access::ACCESS).blocking()
                .syntax("GROUP group consumer [COUNT count] [BLOCK milliseconds] [CLAIM min-idle-time] [NOACK] STREAMS key [key ...] id [id ...]")
                .summary("Takes or waits for entries that are new to a group or long idle, or gets a consumer's pending ones again."),
            Command::write("XACK", pending::xack).arity(-4).key(1).fast()
                .syntax("key group id [id ...]").summary("Acknowledges entries, which are then no longer pending."),
            Command::write("XACKDEL", references::xackdel).arity(-6).key(1).access(delete | Access::UPDATE).fast()
                .syntax("key group [KEEPREF | DELREF | ACKED] IDS numids id [id ...]")
                .summary("Acknowledges entries, and removes them as XDELEX does."),
            Command::write("XNACK", release::xnack).arity(-7).key(1).fast()
                .syntax("key group <SILENT | FAIL | FATAL> IDS numids id [id ...] [RETRYCOUNT count] [FORCE]")
                .summary("Gives pending entries back to their group, where any consumer can claim them at once."),
            Command::read("XPENDING", pending::xpending).arity(-3).key(1).tips(Tips::VARIES)
                .syntax("key group [[IDLE min-idle-time] start end count [consumer]]")
                .summary("Sums up or lists the entries that a group has handed out and that await acknowledgement."),
            Command::write("XCLAIM", claim::xclaim).arity(-6).key(1).fast().tips(Tips::VARIES)
                .syntax("key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]")
                .summary("Hands pending entries to another consumer, if they have been idle for long enough."),
            Command::write("XAUTOCLAIM", claim::xautoclaim).arity(-6).key(1).access(delete).fast()
                .tips(Tips::VARIES)
                .syntax("key group consumer min-idle-time start [COUNT count] [JUSTID]")
                .summary("Like XCLAIM, but walks the pending entries to find the idle ones, a few at each call."),

            Command::container("XINFO").summary("Describes streams, groups and consumers."),
            Command::read("XINFO STREAM", info::stream).arity(-3).key(2)
                .syntax("key [FULL [COUNT count]]").summary("Describes a stream; with FULL, its entries and groups too."),
            Command::read("XINFO GROUPS", info::groups).arity(3).key(2)
                .syntax("key").summary("Describes a stream's groups."),
            Command::read("XINFO CONSUMERS", info::consumers).arity(4).key(2).tips(Tips::VARIES)
                .syntax("key group").summary("Describes a group's consumers."),
        ]
    }
}
