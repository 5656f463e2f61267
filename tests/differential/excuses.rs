//! The differences from Redis that the manual lists.

use tenon_testkit::Value;

use crate::episode::{CAST, Role};
use crate::grammar::needs_valkey;
use crate::hazards::{has, may_block, upper};
use crate::stage::Exchange;

const JOINS: &str = "xgroup-createconsumer";

/// The place where two traces first differ.
pub struct Parting<'a> {
    pub agreed: &'a [Exchange],
    /// All the rest of Tenon's.
    pub ours: &'a [Exchange],
    pub theirs: &'a Exchange,
}

pub fn has_nul(exchange: &Exchange) -> bool {
    exchange.command.iter().any(|word| word.contains(&0))
}

impl Parting<'_> {
    pub fn excuse(&self) -> Option<&'static str> {
        let (ours, theirs) = (&self.ours[0], self.theirs);
        let [our_reply, their_reply] = [ours, theirs].map(|exchange| exchange.reply.to_string());
        let fails = |texts: &str| {
            ours.reply.as_error().is_some() && texts.split('|').any(|text| our_reply.contains(text))
        };
        let names = |words: &str| words.split('|').any(|word| has(&ours.command, word));
        let came = |word| self.agreed.iter().any(|earlier| has(&earlier.command, word));
        let invalidates = our_reply.contains("invalidate") || their_reply.contains("invalidate");
        let is_long = |word: &Vec<u8>| word.len() > 9 && word[1..].iter().all(u8::is_ascii_digit);
        let rules = [
            (fails("INVALIDOBJ"), "a malformed HyperLogLog is checked whole"),
            (fails("Usernames can't be empty"), "a user needs a name"),
            (
                their_reply.replace('\\', "").contains("access the '' key"),
                "a star covers the key without a name",
            ),
            (
                fails("index out of range") && names("LSET") && ours.command.iter().any(is_long),
                "LSET wraps no index",
            ),
            (fails("invalid expire") && names("RESTORE|RESTORE-ASKING"), "the ttl of RESTORE can't overflow"),
            (
                fails("NOPERM|NOAUTH") && their_reply.contains("EXECABORT"),
                "EXEC is refused outside a transaction",
            ),
            (
                has_nul(ours)
                    && fails(
                        "not a float|Invalid stream ID|invalid cursor|cannot contain|XCLAIM option|memory value|syntax error",
                    )
                    || fails("converted into double") && self.agreed.iter().any(has_nul)
                    || names("ALPHA")
                        && [&our_reply, &their_reply].iter().any(|reply| reply.contains("\\x00")),
                "a word does not end at a NUL",
            ),
            (
                our_reply.contains(":setbit") && self.last_batch().any(|it| has(&it.command, "FAIL")),
                "growing a string is a change",
            ),
            (
                their_reply.contains("converted into double")
                    && ours.reply.as_error().is_none()
                    && came("5e-324"),
                "SORT minds no score that underflows",
            ),
            (invalidates && (came("SWAPDB") || has(&theirs.command, "SWAPDB")), "SWAPDB invalidates"),
            (
                our_reply.contains("invalidate") && came("NOLOOP") && came("BCAST") && self.serves_waiter(),
                "NOLOOP hides no write of a served waiter",
            ),
            (
                our_reply.contains("invalidate") && self.last_batch().any(|it| has(&it.command, "PFDEBUG")),
                "making a HyperLogLog dense invalidates it",
            ),
            (invalidates && came("NOLOOP") && came("EVAL"), "NOLOOP covers a client's scripts"),
            (
                came("DELCONSUMER") && our_reply.matches(JOINS).count() != their_reply.matches(JOINS).count(),
                "a blocked XREADGROUP runs again only when its group has entries for it",
            ),
            (
                our_reply.contains(":expire") && self.last_batch().any(|it| has(&it.command, "MSETEX")),
                "MSETEX raises set before expire",
            ),
            (
                our_reply.contains(":expired")
                    && self.last_batch().any(|it| {
                        has(&it.command, "SET") && (has(&it.command, "EXAT") || has(&it.command, "PXAT"))
                    }),
                "SET stores a key whose deadline has passed",
            ),
            (
                theirs.reply.as_error().is_some()
                    && ours.command != theirs.command
                    && needs_valkey(&theirs.command),
                "Redis queues no command that only Valkey has",
            ),
            (
                their_reply.contains("invalid cursor")
                    && ours.command.iter().any(|word| word.is_empty() || word.starts_with(b"-")),
                "a cursor may be empty or negative",
            ),
            (
                their_reply.contains("out of range") && names("LREM") && names("-9223372036854775808"),
                "LREM takes the lowest count",
            ),
            (
                our_reply.contains("pids-tracked")
                    && self.agreed.iter().any(|it| {
                        has(&it.command, "XADD")
                            && (has(&it.command, "IDMP") || has(&it.command, "IDMPAUTO"))
                            && it.reply.to_string().contains("exhausted")
                    }),
                "an XADD that is refused adds no producer",
            ),
            (self.follows_store_for_waiter(), "a key that changes its type serves waiters"),
        ];
        rules.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// What the client that last sent commands sent in one go. The waiters that it served have their replies after it.
    fn last_batch(&self) -> impl Iterator<Item = &Exchange> {
        let is_woken = |earlier: &&Exchange| earlier.command.is_empty() || may_have_waited(earlier);
        let mut sent = self.agreed.iter().rev().skip_while(is_woken).peekable();
        let client = sent.peek().map(|last| last.client);
        sent.take_while(move |earlier| Some(earlier.client) == client)
    }

    /// Whether a waiter's reply is among what the last batch led to.
    fn serves_waiter(&self) -> bool {
        let before = self.agreed.iter().rfind(|earlier| !earlier.command.is_empty());
        let after = self.ours.iter().find(|later| !later.command.is_empty());
        before.into_iter().chain(after).any(may_have_waited)
    }

    fn follows_store_for_waiter(&self) -> bool {
        let stores = |earlier: &Exchange| earlier.command.iter().any(|word| upper(word).contains("STORE"));
        // A client that waits sends nothing more, so only its next reply can be due to the store.
        let next_of = |name| self.ours.iter().find(|later| later.client == name && !later.command.is_empty());
        CAST.iter().filter_map(|&(name, _)| next_of(name)).filter(|next| may_have_waited(next)).any(
            |served| {
                let keys = match served.reply.as_slice() {
                    Some([Value::Bulk(key), ..]) => std::slice::from_ref(key),
                    _ => &served.command[1..],
                };
                self.last_batch()
                    .any(|earlier| stores(earlier) && keys.iter().any(|key| earlier.command.contains(key)))
            },
        )
    }
}

fn may_have_waited(exchange: &Exchange) -> bool {
    CAST.contains(&(exchange.client, Role::Waiter)) && may_block(&exchange.command)
}
