//! The propagation stream: the commands that reproduce what happened, in one numbered sequence.
//!
//! ```text
//!                                 ┌─▶ append-only file ── confirms ─┐
//! handler ─▶ unit 1, 2, 3, ... ───┤                                 ├─▶ least ─▶ reply gate
//!                                 └─▶ replicas       other holders ─┘
//! ```
//!
//! A *unit* is everything that one outermost command caused. A unit of several commands is wrapped in `MULTI`
//! and `EXEC`, so that it is replayed whole or not at all, unless it has nothing but expiries. Each *outlet*, the file or
//! the replicas, has its own copy, since a script can keep a command from either. The file also has annotations, and
//! the replicas `PING` and `REPLCONF`.

mod aof;
mod backlog;
mod gate;
mod holders;
mod recent_writes;
mod replicas;
mod units;

pub use backlog::{Backlog, Labels, Position, random_id};
pub(crate) use gate::{Gate, NEWEST};
use holders::Holder;
pub use holders::Holding;
use recent_writes::RecentWrites;
use units::Units;

use crate::keyspace::{Classes, Key, KeyEvent};
use crate::protocol::Argv;

bitflags::bitflags! {
    /// The propagation stream's outlets.
    #[derive(Clone, Copy, Default)]
    pub struct Targets: u8 {
        /// The append-only file.
        const AOF = 1;
        /// Replicas.
        const REPLICAS = 2;
    }
}

/// A point in the stream. Whoever has reached it has the unit that was open then.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Written {
    /// The number of the unit.
    pub unit: u64,
    /// The offset in the replication stream.
    pub offset: u64,
}

/// A server's stream. While it has neither an outlet nor a holder, it is off and costs one branch a command.
pub struct Propagation {
    on: bool,
    aof: Option<Units>,
    replicas: Option<Units>,
    muted: Targets,
    /// Whether a command that comes to removing a key is propagated as `UNLINK`.
    pub unlinks: bool,
    /// A replica has been told where the stream ends, and may wait for just that offset. So not even a ping is added.
    pub is_sealed: bool,
    /// The commands that run are being read from the append-only file.
    pub(crate) is_reloading: bool,
    /// How many commands have ever been appended.
    appended: u64,
    /// The number of the last unit that has been finished, and whether the next has been begun.
    finished_units: u64,
    is_unit_open: bool,
    holders: Vec<Holder>,
    /// The append-only file lacks a change, and whatever stores it has yet to learn that.
    has_gap: bool,
    /// The last unit that is safe enough for replies to reveal.
    released: u64,
    /// The last unit that is on disk, while there is an append-only file that holds all the data.
    pub synced: Option<u64>,
    /// Present while a holder holds [`Holding::Everyone`].
    pub(crate) recent_writes: Option<RecentWrites>,
    /// What has been sent to replicas or, on a replica, has come from the primary.
    pub backlog: Backlog,
    /// The keyspace's count of changes when a handler last propagated its own.
    pub(crate) accounted: u64,
    /// What running handlers have asked to be propagated in their place. Those past `rewritten` are spare.
    rewrites: Vec<Argv>,
    rewritten: usize,
}

impl Default for Propagation {
    fn default() -> Self {
        Self {
            on: false,
            aof: None,
            replicas: None,
            muted: Targets::empty(),
            unlinks: false,
            is_sealed: false,
            is_reloading: false,
            appended: 0,
            finished_units: 0,
            is_unit_open: false,
            holders: Vec::new(),
            has_gap: false,
            released: u64::MAX,
            synced: None,
            recent_writes: None,
            backlog: Backlog::default(),
            accounted: 0,
            rewrites: Vec::new(),
            rewritten: 0,
        }
    }
}

impl Propagation {
    /// Propagates the command that `build` writes in place of the running one, which would not replay to the
    /// same result. Several calls add several commands. `build` runs only if the propagation stream is on.
    #[inline]
    pub fn rewrite(&mut self, build: impl FnOnce(&mut Argv) -> &mut Argv) {
        if self.on {
            if self.rewrites.len() == self.rewritten {
                self.rewrites.push(Argv::default());
            }
            self.rewritten += 1;
            build(&mut self.rewrites[self.rewritten - 1]);
        }
    }

    /// Propagates the removal of a key in place of the running command.
    #[inline]
    pub fn rewrite_as_removal(&mut self, key: Key<'_>) {
        let name = if self.unlinks { "UNLINK" } else { "DEL" };
        self.rewrite(|command| command.word(name).word(key));
    }

    /// Whether anything consumes the propagation stream.
    #[inline(always)]
    pub fn is_on(&self) -> bool {
        self.on
    }

    /// Keeps the commands that run from now on from these outlets. Keys that expire are propagated anyway.
    #[inline]
    pub fn set_muted(&mut self, muted: Targets) {
        self.muted = muted;
    }

    /// The outlets that the running command goes to.
    #[inline]
    pub(crate) fn audience(&self) -> Targets {
        if self.is_reloading { Targets::empty() } else { !self.muted }
    }

    /// The classes of key events that it needs to hear of.
    pub(crate) fn wanted_events(&self) -> Classes {
        let changes = if self.recent_writes.is_some() { Classes::CHANGES } else { Classes::empty() };
        if self.on { Classes::EXPIRY_OR_EVICTION | changes } else { Classes::empty() }
    }

    #[inline]
    pub(crate) fn appended(&self) -> u64 {
        self.appended
    }

    #[inline]
    pub(crate) fn written(&self) -> Written {
        Written { unit: self.newest_unit(), offset: self.replication_offset() }
    }

    #[inline]
    pub(crate) fn is_drained(&self) -> bool {
        [&self.aof, &self.replicas].into_iter().flatten().all(|units| units.len() == 0)
    }

    /// The point from which rewrites belong to a handler that is about to run.
    #[inline(always)]
    pub(crate) fn rewrite_mark(&self) -> usize {
        self.rewritten
    }

    /// Propagates the rewrites since `mark` to `targets`, and forgets them. Returns whether there were any.
    #[inline]
    pub(crate) fn settle_rewrites(&mut self, mark: usize, targets: Targets, database: usize) -> bool {
        let count = std::mem::replace(&mut self.rewritten, mark) - mark;
        for index in mark..mark + count {
            let mut argv = std::mem::take(&mut self.rewrites[index]);
            self.append(targets, database, argv.iter());
            if argv.heap_size() <= 1 << 16 {
                argv.clear();
                self.rewrites[index] = argv;
            }
        }
        self.rewrites.truncate(mark + 8);
        self.rewrites.shrink_to(mark + 64);
        count > 0
    }

    pub(crate) fn append<'a>(
        &mut self,
        targets: Targets,
        database: usize,
        words: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
    ) {
        for (target, units) in [(Targets::AOF, &mut self.aof), (Targets::REPLICAS, &mut self.replicas)] {
            if let Some(units) = units
                && targets.contains(target)
            {
                units.append(Some(database), words.clone());
            }
        }
        if !targets.is_empty() {
            self.appended += 1;
            self.is_unit_open = true;
        }
    }

    /// Propagates the removal of a key, or of fields, that no command asked for.
    pub(crate) fn append_expiry(&mut self, KeyEvent { database, key, class, fields, .. }: KeyEvent<'_>) {
        let words: &[&[u8]] = match class {
            Classes::FIELDS_EXPIRED => &Vec::from_iter([b"HDEL", key].into_iter().chain(fields.iter())),
            _ => &[b"DEL", key],
        };
        for units in [&mut self.aof, &mut self.replicas].into_iter().flatten() {
            units.append_expiry(database, words);
        }
        self.is_unit_open = true;
    }

    #[inline(always)]
    pub(crate) fn end_unit(&mut self) {
        if self.is_unit_open {
            (self.finished_units, self.is_unit_open) = (self.finished_units + 1, false);
            for units in [&mut self.aof, &mut self.replicas].into_iter().flatten() {
                units.end_unit();
            }
        }
    }

    /// The number of the last unit that has been finished.
    #[inline]
    pub fn finished_units(&self) -> u64 {
        self.finished_units
    }

    /// The number of the last unit that has been begun.
    #[inline]
    pub fn newest_unit(&self) -> u64 {
        self.finished_units + u64::from(self.is_unit_open)
    }

    fn switch(&mut self) {
        self.on = self.aof.is_some() || self.replicas.is_some() || !self.holders.is_empty();
    }
}
