//! The arguments of `SORT`, and the patterns among them that name other keys.

use std::ops::Range;

use tenon_core::keyspace::{Keyspace, hash_slot, hash_tag};
use tenon_core::object::Hash;
use tenon_core::prelude::*;

const BY_DENIED: Error = Error::fixed("ERR BY option of SORT denied due to insufficient ACL permissions.");
const GET_DENIED: Error = Error::fixed("ERR GET option of SORT denied due to insufficient ACL permissions.");

/// The position of the key after the last `STORE`. Other options need not be valid.
pub(super) fn find_destination(command: Args) -> Vec<usize> {
    let (mut args, mut found) = (command.at(2), None);
    while !args.is_empty() {
        if args.flag("STORE") && !args.is_empty() {
            found = Some(args.position());
        } else if let Some(operands) = args.option(&[("BY", 1), ("GET", 1), ("LIMIT", 2)]) {
            args = args.at(args.position() + operands - 1);
        }
        args.next();
    }
    found.into_iter().collect()
}

/// How to get from an element to a weight or a result.
#[derive(Clone, Copy)]
pub(super) enum Pattern<'a> {
    /// `#`
    Element,
    /// `prefix*suffix`, a string, or `prefix*suffix->field`, a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
    /// Without a star, a pattern names nothing.
    Nothing,
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let Some(star) = text.iter().position(|&byte| byte == b'*') else {
            return if text == b"#" { Self::Element } else { Self::Nothing };
        };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match rest.windows(3).position(|window| window.starts_with(b"->")) {
            Some(arrow) => Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) },
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    /// A key of the wrong type counts as missing.
    pub(super) fn look_up<'v>(self, db: &'v mut Keyspace, element: &'v [u8]) -> Result<Option<&'v [u8]>> {
        match self {
            Self::Element => Ok(Some(element)),
            Self::Nothing => Ok(None),
            Self::Key { prefix, suffix, field } => {
                let (name, now) = ([prefix, element, suffix].concat(), db.horizon());
                let found = match field {
                    Some(field) => {
                        db.expire_fields(Key::new(&name), [field]);
                        db.read::<Hash>(Key::new(&name)).map(|hash| hash?.live(field, now))
                    }
                    None => db.string(Key::new(&name)),
                };
                found.or_else(Error::unless_wrong_type)
            }
        }
    }
}

pub(super) struct Request<'a> {
    pub(super) source: Key<'a>,
    /// `None` leaves the elements in the collection's own order.
    pub(super) by: Option<Pattern<'a>>,
    pub(super) get: Vec<Pattern<'a>>,
    offset: usize,
    count: usize,
    pub(super) descending: bool,
    pub(super) alpha: bool,
    pub(super) destination: Option<Key<'a>>,
}

impl<'a> Request<'a> {
    pub(super) fn parse(mut args: Args<'a>, may_store: bool, may_look_up: bool) -> Result<Self> {
        let (source, mut by, mut get, mut destination) =
            (args.key()?, Some(Pattern::Element), Vec::new(), None);
        let (mut offset, mut count, mut descending, mut alpha) = (0, usize::MAX, false, false);
        while !args.is_empty() {
            if let Some(direction) = args.option(&[("ASC", false), ("DESC", true)]) {
                descending = direction;
            } else if args.flag("ALPHA") {
                alpha = true;
            } else if args.flag("LIMIT") {
                let mut limit = args.split_off(2)?;
                offset = usize::try_from(limit.integer()?).unwrap_or(0);
                count = usize::try_from(limit.integer()?).unwrap_or(usize::MAX);
            } else if args.flag("BY") {
                let pattern = Pattern::parse(args.bytes()?);
                let names_keys = matches!(pattern, Pattern::Key { .. });
                if names_keys && !may_look_up {
                    return Err(BY_DENIED);
                }
                by = by.and(names_keys.then_some(pattern));
            } else if args.flag("GET") {
                get.push(Pattern::parse(args.bytes()?));
                if !may_look_up {
                    return Err(GET_DENIED);
                }
            } else if may_store && args.flag("STORE") {
                destination = Some(args.key()?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        if get.is_empty() {
            get.push(Pattern::Element);
        }
        Ok(Self { source, by, get, offset, count, descending, alpha, destination })
    }

    /// In a cluster, a pattern may name only keys that are sure to be in the source's hash slot.
    pub(super) fn check_slots(&self) -> Result {
        let slot = hash_slot(self.source.bytes());
        let strays = |pattern: &Pattern| matches!(pattern, Pattern::Key { prefix, .. } if hash_tag(prefix).map(|_| hash_slot(prefix)) != Some(slot));
        let option = match (self.by.iter().any(strays), self.get.iter().any(strays)) {
            (true, _) => "BY",
            (_, true) => "GET",
            _ => return Ok(()),
        };
        Err(Error::new(format!(
            "ERR {option} option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots."
        )))
    }

    /// The ranks that `LIMIT` keeps of `len` elements.
    pub(super) fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.offset.saturating_add(self.count).min(len)
    }

    /// The ranks to read from an ordered collection: all of them, unless its order is also the result's.
    pub(super) fn ranks_to_read(&self, len: usize) -> Range<usize> {
        match self.window(len) {
            _ if self.by.is_some() => 0..len,
            window if self.descending => len - window.end..len - window.start,
            window => window,
        }
    }
}
