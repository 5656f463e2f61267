//! Where a command's keys are among its words, and what it does to them.

use crate::command::{Args, Command};
use crate::keyspace::{HashSlot, hash_slot};
use crate::text::parse_integer;

bitflags::bitflags! {
    /// What a command does to a key, in the terms of Redis's key specifications.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Access: u16 {
        /// Reads the value and leaves it as it is.
        const RO = 1;
        /// Reads and changes the value.
        const RW = 1 << 1;
        /// Overwrites the value.
        const OW = 1 << 2;
        /// Removes the key.
        const RM = 1 << 3;
        /// Returns or copies the user's data.
        const ACCESS = 1 << 4;
        /// Changes data that is there.
        const UPDATE = 1 << 5;
        /// Only adds data.
        const INSERT = 1 << 6;
        /// Deletes data.
        const DELETE = 1 << 7;
        /// The other flags are the most that it may do; its arguments decide.
        const VARIABLE_FLAGS = 1 << 8;
        /// The word is no key, but a cluster routes the command as if it were.
        const NOT_KEY = 1 << 9;
    }
}

/// Where some of a command's keys are. The command's name is word 0.
#[derive(Clone, Copy)]
pub enum KeyPositions {
    /// Every `step`th word from `first` to `last`. A negative `last` counts from the end.
    #[allow(missing_docs)]
    Range { first: usize, last: isize, step: usize },
    /// The word at this position says how many keys follow it.
    Counted(usize),
    /// The word at this position says how many keys follow it, each with one more word.
    CountedPairs(usize),
    /// The first half of the words after a keyword, which is no earlier than the position `earliest`. `find` gives
    /// the position of the first key, given the whole command.
    #[allow(missing_docs)]
    HalfAfter { keyword: &'static str, earliest: usize, find: fn(Args<'_>) -> Option<usize> },
    /// A function finds them, given the whole command.
    Found(fn(Args<'_>) -> Vec<usize>),
}

/// Some of a command's keys, with what is done to them.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct KeySpec {
    pub positions: KeyPositions,
    pub access: Access,
    pub(crate) narrow: Option<fn(Args<'_>) -> Access>,
}

impl KeySpec {
    /// What this very command does to the keys.
    pub fn access_for(&self, args: &Args<'_>) -> Access {
        self.narrow.map_or(self.access, |narrow| narrow(args.at(0)))
    }
}

/// Some keys are in different hash slots.
#[derive(Clone, Copy)]
pub struct CrossSlot;

impl Command {
    /// The words of a call that a cluster routes it by: its keys, and shard channels.
    #[inline]
    pub fn routed_words<'a>(&self, args: &Args<'a>) -> impl Iterator<Item = &'a [u8]> {
        let positions = self.key_specs.iter().flat_map(|spec| {
            let found =
                if let KeyPositions::Found(find) = spec.positions { find(args.at(0)) } else { Vec::new() };
            spec.positions.evenly_spaced(args).chain(found)
        });
        positions.filter_map(|position| args.at(position).peek())
    }

    /// The hash slot of those words, unless there are none.
    #[inline]
    pub fn hash_slot(&self, args: &Args<'_>) -> Result<Option<HashSlot>, CrossSlot> {
        if let Some(position) = self.only_key {
            return Ok(args.at(position).peek().map(hash_slot));
        }
        self.routed_words(args).try_fold(None, |known, word| CrossSlot::check(known, Some(hash_slot(word))))
    }
}

impl CrossSlot {
    /// The one slot of two commands or keys, either of which may have none.
    #[inline]
    pub fn check(first: Option<HashSlot>, second: Option<HashSlot>) -> Result<Option<HashSlot>, Self> {
        match (first, second) {
            (Some(first), Some(second)) if first != second => Err(Self),
            _ => Ok(first.or(second)),
        }
    }
}

impl KeyPositions {
    /// The position of each key. There is none if a count of keys does not fit the command.
    pub fn find(self, args: &Args<'_>) -> Vec<usize> {
        match self {
            Self::Found(find) => find(args.at(0)),
            _ => self.evenly_spaced(args).collect(),
        }
    }

    /// The positions that take no search to find.
    #[inline(always)]
    pub fn evenly_spaced(self, args: &Args<'_>) -> impl Iterator<Item = usize> + use<> {
        let words = args.at(0).len();
        let (first, end, step) = match self {
            Self::Range { first, last: last @ 0.., step } => (first, words.min(last as usize + 1), step),
            Self::Range { first, last, step } => (first, words.saturating_add_signed(last + 1), step),
            Self::Counted(at) => {
                (at + 1, at + 1 + count_at(args, at).filter(|&count| count < words - at).unwrap_or(0), 1)
            }
            Self::CountedPairs(at) => (
                at + 1,
                at + 1 + 2 * count_at(args, at).filter(|&count| count <= (words - at) / 2).unwrap_or(0),
                2,
            ),
            Self::HalfAfter { find, .. } => {
                let first =
                    find(args.at(0)).filter(|first| (words - first).is_multiple_of(2)).unwrap_or(words);
                (first, first.midpoint(words), 1)
            }
            Self::Found(_) => (0, 0, 1),
        };
        std::iter::successors(Some(first), move |position| Some(position + step))
            .take_while(move |&position| position < end)
    }
}

#[inline(always)]
fn count_at(args: &Args<'_>, position: usize) -> Option<usize> {
    usize::try_from(parse_integer(args.at(position).peek()?)?).ok()
}
