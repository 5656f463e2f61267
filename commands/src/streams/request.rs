//! The arguments of `XREAD` and `XREADGROUP`.

use std::time::Duration;

use tenon_core::prelude::*;

#[derive(Clone, Copy)]
enum Keyword {
    Count,
    Block,
    Group,
    NoAck,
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
    pub(super) keys: Args<'a>,
    pub(super) ids: Args<'a>,
}

impl<'a> Request<'a> {
    pub(super) fn parse(cx: &Context, mut args: Args<'a>, in_group: bool) -> Result<Self> {
        let (command, special) = if in_group { ("xreadgroup", '>') } else { ("xread", '$') };
        let misplaced = |option| {
            Error::new(format!(
                "ERR The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))
        };
        let (mut count, mut patience, mut group_and_consumer, mut needs_ack) = (usize::MAX, None, None, true);
        let mut ids = loop {
            let (keyword, mut operands) = Keyword::read(&mut args)?;
            match keyword {
                Keyword::Count => {
                    count =
                        operands.integer()?.try_into().ok().filter(|&count| count > 0).unwrap_or(usize::MAX)
                }
                Keyword::Block if cx.is_delegated() => {
                    let name = args.at(0).bytes()?;
                    return Err(Error::quoting(
                        "ERR ",
                        name,
                        " command is not allowed with BLOCK option from scripts",
                    ));
                }
                Keyword::Block => patience = Some(operands.timeout_millis(cx.db.now())?),
                Keyword::Group if in_group => {
                    group_and_consumer = Some((operands.bytes()?, operands.bytes()?))
                }
                Keyword::Group => return Err(misplaced("GROUP")),
                Keyword::NoAck if in_group => needs_ack = false,
                Keyword::NoAck => return Err(misplaced("NOACK")),
                Keyword::Streams => break operands,
            }
        };
        if !ids.len().is_multiple_of(2) {
            return Err(Error::new(format!(
                "ERR Unbalanced '{command}' list of streams: for each stream key an ID or '{special}' must be specified."
            )));
        }
        let keys = ids.split_off(ids.len() / 2)?;
        Ok(Self { count, patience, group_and_consumer, needs_ack, keys, ids })
    }

    pub(super) fn streams(&self) -> impl Iterator<Item = (Key<'a>, &'a [u8])> {
        self.keys.clone().keys().zip(self.ids.clone())
    }
}
