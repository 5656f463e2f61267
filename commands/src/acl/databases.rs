//! The databases that a selector covers.

use std::collections::BTreeSet;

use tenon_core::command::{Databases, Registry};
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::rule::Fault;

/// A command in one of these uses the selected database, even if it has no keys.
const ON_DATA: Categories = Categories::KEYSPACE.union(Categories::READ).union(Categories::WRITE);

/// Where a command is to run.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    pub(super) registry: &'a Registry,
    selected: usize,
    /// How many databases there are.
    count: usize,
}

impl<'a> Site<'a> {
    /// A command that is being queued will run after any `SELECT` that was queued before it.
    pub(super) fn of(cx: &Context<'a>) -> Self {
        let selected = cx.client.next_database.filter(|_| !cx.is_nested()).unwrap_or(cx.db.selected());
        Self { registry: cx.registry(), selected, count: cx.db.database_stats().len() }
    }
}

#[derive(Clone, Default)]
pub(super) enum DatabaseRule {
    #[default]
    All,
    Only(BTreeSet<usize>),
}

impl DatabaseRule {
    /// Reads what follows `db=`.
    pub(super) fn parse(list: &[u8]) -> Result<Self, Fault> {
        let number = |word: &[u8]| {
            let digits = word.strip_prefix(b"-").unwrap_or(word);
            if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
                return Err(Fault::Syntax);
            }
            let number = str::from_utf8(word).ok().and_then(|text| text.parse::<i32>().ok());
            number.and_then(|number| usize::try_from(number).ok()).ok_or(Fault::DatabaseOutOfRange)
        };
        list.split(|&byte| byte == b',').map(number).collect::<Result<_, _>>().map(Self::Only)
    }

    pub(super) fn is_all(&self) -> bool {
        matches!(self, Self::All)
    }

    /// The error is the position of the number of a database that is not covered, or 0 if the command does not name it.
    #[inline]
    pub(super) fn check(&self, site: Site, command: &Command, args: &Args) -> Result<(), usize> {
        let Self::Only(allowed) = self else { return Ok(()) };
        // The command itself refuses a word that is no database's number.
        let is_denied = |position: &usize| {
            let number =
                args.at(*position).peek().and_then(parse_integer).and_then(|it| usize::try_from(it).ok());
            number.is_some_and(|number| number < site.count && !allowed.contains(&number))
        };
        let denied = match command.databases {
            None => None,
            Some(Databases::At(positions)) => positions.iter().copied().find(is_denied),
            Some(Databases::After { keyword, earliest }) => {
                let keywords =
                    (earliest..args.at(0).len()).filter(|&position| args.at(position).flag(keyword));
                keywords.map(|position| position + 1).find(is_denied)
            }
            Some(Databases::All) => (allowed.range(..site.count).count() < site.count).then_some(0),
        };
        let uses_selected = command.key_specs.iter().any(|spec| !spec.access.contains(Access::NOT_KEY))
            || command.databases.is_none()
                && site.registry.public_spec(command).categories.intersects(ON_DATA);
        match denied {
            Some(position) => Err(position),
            None if uses_selected && !allowed.contains(&site.selected) => Err(0),
            None => Ok(()),
        }
    }

    /// There is no word for all of them, which a new selector covers, so that Redis can read what is saved.
    pub(super) fn describe(&self) -> Option<Vec<u8>> {
        let Self::Only(allowed) = self else { return None };
        let numbers: Vec<_> = allowed.iter().map(usize::to_string).collect();
        Some(if numbers.is_empty() { "resetdbs".into() } else { format!("db={}", numbers.join(",")).into() })
    }
}
