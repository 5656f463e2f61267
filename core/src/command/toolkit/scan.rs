//! What `SCAN` has in common with the commands that scan one collection: options, the loop and the reply.

use crate::command::{Args, Context};
use crate::object::{Attached, Members};
use crate::protocol::{Error, Reply, Result};
use crate::text::{DoubleText, glob_matches};

const DEFAULT_COUNT: usize = 10;
/// A call takes at most this many steps for each item asked of it, however sparse the table.
const STEPS_PER_ITEM: usize = 10;

/// One call of a scan, which gathers items of type `T`.
pub struct Scan<'a, T> {
    /// The name given to the `TYPE` option. Applying it is left to the caller.
    pub type_name: Option<&'a [u8]>,
    /// What has been offered and has matched.
    pub items: Vec<T>,
    cursor: u64,
    pattern: Option<&'a [u8]>,
    count: usize,
    offered: usize,
    omits_values: bool,
}

impl<'a, T> Scan<'a, T> {
    /// Reads `cursor [MATCH pattern] [COUNT count] [TYPE type]`.
    pub fn parse(mut args: Args<'a>) -> Result<Self> {
        Self::at(read_cursor(&mut args)?).with_options(args, true, None)
    }

    fn at(cursor: u64) -> Self {
        Self {
            type_name: None,
            items: Vec::new(),
            cursor,
            pattern: None,
            count: DEFAULT_COUNT,
            offered: 0,
            omits_values: false,
        }
    }

    fn with_options(mut self, mut args: Args<'a>, takes_type: bool, omission: Option<&str>) -> Result<Self> {
        while !args.is_empty() {
            if args.flag("MATCH") {
                self.pattern = Some(args.bytes()?);
            } else if args.flag("COUNT") {
                let count = usize::try_from(args.integer()?).ok();
                self.count = count.filter(|&count| count > 0).ok_or(Error::SYNTAX)?;
            } else if takes_type && args.flag("TYPE") {
                self.type_name = Some(args.bytes()?);
            } else if omission.is_some_and(|option| args.flag(option)) {
                self.omits_values = true;
            } else if args.flag("NOVALUES") {
                return Err(Error::fixed("ERR NOVALUES option can only be used in HSCAN"));
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(self)
    }

    /// Calls `step` until it has offered `COUNT` items, matching or not, or the scan ends. `step` takes a
    /// cursor and returns the next.
    pub fn run(&mut self, mut step: impl FnMut(u64, &mut Self) -> u64) {
        for _ in 0..self.count.saturating_mul(STEPS_PER_ITEM) {
            self.cursor = step(self.cursor, self);
            if self.cursor == 0 || self.offered >= self.count {
                break;
            }
        }
    }

    /// Gathers the item that `make` gives, if `name` matches the pattern.
    pub fn offer(&mut self, name: &[u8], make: impl FnOnce() -> T) {
        self.offered += 1;
        if self.pattern.is_none_or(|pattern| glob_matches(pattern, name)) {
            self.items.push(make());
        }
    }

    /// Replies with the next cursor and the items, each of which `write` turns into `width` values.
    pub fn send(
        self,
        reply: &mut Reply,
        width: usize,
        mut write: impl FnMut(&mut Reply, T) -> &mut Reply,
    ) -> Result {
        reply.array(2).add(itoa::Buffer::new().format(self.cursor)).array(self.items.len() * width);
        self.items.into_iter().fold(reply, |reply, item| write(reply, item));
        Ok(())
    }
}

/// As with C's `strtoul`, an empty cursor is 0 and a negative one wraps around.
fn read_cursor(args: &mut Args<'_>) -> Result<u64> {
    let cursor = str::from_utf8(args.bytes()?).ok().and_then(|text| match text.strip_prefix('-') {
        None if text.is_empty() => Some(0),
        None => text.parse().ok(),
        Some(digits) => digits.parse().ok().filter(|_| !digits.starts_with('+')).map(u64::wrapping_neg),
    });
    cursor.ok_or(Error::fixed("ERR invalid cursor"))
}

/// Handles `key cursor [MATCH pattern] [COUNT count]` for a collection, and its [`Members::WITHOUT_VALUES`].
pub fn scan_members<T: Members>(cx: &mut Context<'_>, mut args: Args<'_>) -> Result {
    let (key, cursor) = (args.key()?, read_cursor(&mut args)?);
    // As in Redis, the options are not checked if the key is missing.
    let (mut scan, now) = (Scan::at(0), cx.db.horizon());
    if let Some(collection) = cx.db.read::<T>(key)? {
        scan = Scan::at(cursor).with_options(args, false, T::WITHOUT_VALUES)?;
        scan.run(|cursor, scan| {
            collection.scan_step(cursor, now, |member| scan.offer(&member.name.text(), || member))
        });
    }
    let with_values = T::WITH_VALUES.is_some() && !scan.omits_values;
    scan.send(cx.reply, 1 + usize::from(with_values), |reply, member| match member.value {
        Attached::Bytes(bytes) if with_values => reply.add(member.name).add(bytes),
        // A scan gives scores as strings even in RESP3.
        Attached::Score(score) if with_values => reply.add(member.name).add(DoubleText::new(score).as_ref()),
        _ => reply.add(member.name),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Argv;

    /// Scans an endless table with `per_step` items at each cursor. Returns the next cursor and what matched.
    fn scan(words: &str, per_step: usize) -> (u64, usize) {
        let argv: Argv = words.split(' ').collect();
        let mut scan = Scan::parse(Args::from(&argv)).unwrap();
        scan.run(|cursor, scan| {
            (0..per_step).for_each(|_| scan.offer(b"name", || ()));
            cursor + 1
        });
        (scan.cursor, scan.items.len())
    }

    #[test]
    fn a_call_ends_after_count_items_whether_or_not_they_match() {
        assert_eq!(scan("7", 3), (11, 12));
        assert_eq!(scan("0 COUNT 6 MATCH n*", 3), (2, 6));
        assert_eq!(scan("0 COUNT 6 MATCH x*", 3), (2, 0));
    }

    #[test]
    fn a_call_ends_in_a_stretch_of_empty_buckets() {
        assert_eq!(scan("0 COUNT 2", 0), (20, 0));
    }
}
