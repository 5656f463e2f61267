//! The arguments of `XREAD` and `XREADGROUP`.

use std::time::Duration;

use tenon_core::prelude::*;
use tenon_core::text::parse_integer;
use tenon_core::time::Millis;

#[derive(Clone, Copy)]
enum Keyword {
    Count,
    Block,
    Group,
    NoAck,
    Claim,
    Streams,
}

impl Keyword {
    /// Reads a keyword, and the words that belong to it.
    fn read<'a>(args: &mut Args<'a>) -> Result<(Self, Args<'a>)> {
        let (keyword, operands) = args.choice(&[
            ("STREAMS", (Self::Streams, args.len().saturating_sub(1).max(1))),
            ("COUNT", (Self::Count, 1)),
            ("BLOCK", (Self::Block, 1)),
            ("GROUP", (Self::Group, 2)),
            ("NOACK", (Self::NoAck, 0)),
            ("CLAIM", (Self::Claim, 1)),
        ])?;
        Ok((keyword, args.split_off(operands)?))
    }
}

/// The position of the first key. It takes parsing, since a group or a consumer may be named `STREAMS` too.
pub(super) fn find_keys(command: Args<'_>) -> Option<usize> {
    let mut args = command.at(1);
    loop {
        if let (Keyword::Streams, operands) = Keyword::read(&mut args).ok()? {
            return Some(operands.position());
        }
    }
}

pub(super) struct Request<'a> {
    pub(super) count: usize,
    /// Present if the command may wait, for this long or for ever.
    pub(super) patience: Option<Option<Duration>>,
    pub(super) group_and_consumer: Option<(&'a [u8], &'a [u8])>,
    pub(super) needs_ack: bool,
    /// Present if pending entries are to be taken too, once they have been idle for this long.
    pub(super) min_idle: Option<Millis>,
    pub(super) keys: Args<'a>,
    pub(super) ids: Args<'a>,
}

impl<'a> Request<'a> {
    pub(super) fn parse(cx: &Context, mut args: Args<'a>, in_group: bool) -> Result<Self> {
        let (command, special) =
            if in_group { ("xreadgroup", " or '>'") } else { ("xread", ", '+', or '$'") };
        let misplaced = |option| {
            Error::new(format!(
                "ERR The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))
        };
        let (mut count, mut patience, mut group_and_consumer, mut needs_ack) = (usize::MAX, None, None, true);
        let mut min_idle = None;
        let mut ids = loop {
            let (keyword, mut operands) = Keyword::read(&mut args)?;
            match keyword {
                Keyword::Count => {
                    count =
                        operands.integer()?.try_into().ok().filter(|&count| count > 0).unwrap_or(usize::MAX)
                }
                Keyword::Block => patience = Some(operands.timeout_millis(cx.db.now())?),
                Keyword::Group if in_group => {
                    group_and_consumer = Some((operands.bytes()?, operands.bytes()?))
                }
                Keyword::Group => return Err(misplaced("GROUP")),
                Keyword::NoAck if in_group => needs_ack = false,
                Keyword::NoAck => return Err(misplaced("NOACK")),
                Keyword::Claim if in_group => min_idle = Some(parse_min_idle(operands.bytes()?)?),
                Keyword::Claim => return Err(misplaced("CLAIM")),
                Keyword::Streams => break operands,
            }
        };
        if !ids.len().is_multiple_of(2) {
            return Err(Error::new(format!(
                "ERR Unbalanced '{command}' list of streams: for each stream key an ID{special} must be specified."
            )));
        }
        let keys = ids.split_off(ids.len() / 2)?;
        Ok(Self { count, patience, group_and_consumer, needs_ack, min_idle, keys, ids })
    }

    pub(super) fn streams(&self) -> impl Iterator<Item = (Key<'a>, &'a [u8])> {
        self.keys.clone().keys().zip(self.ids.clone())
    }
}

fn parse_min_idle(word: &[u8]) -> Result<Millis> {
    match parse_integer(word) {
        None => Err(Error::fixed("ERR min-idle-time is not an integer or out of range")),
        Some(..0) => Err(Error::fixed("ERR min-idle-time must be a positive integer")),
        Some(millis) => Ok(millis),
    }
}
