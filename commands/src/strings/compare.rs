//! Writes that depend on what a string is, or on its digest. They make a lock safe without a script.

use tenon_core::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

/// What a string is compared by.
#[derive(Clone, Copy, PartialEq)]
enum Aspect {
    Bytes,
    Digest,
}

/// `IFEQ`, `IFNE`, `IFDEQ` or `IFDNE`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Comparison {
    aspect: Aspect,
    equal: bool,
}

impl Comparison {
    const EQUAL: Self = Self { aspect: Aspect::Bytes, equal: true };

    pub(super) const KEYWORDS: [(&str, Self); 4] = [
        ("IFEQ", Self::EQUAL),
        ("IFNE", Self { aspect: Aspect::Bytes, equal: false }),
        ("IFDEQ", Self { aspect: Aspect::Digest, equal: true }),
        ("IFDNE", Self { aspect: Aspect::Digest, equal: false }),
    ];

    /// Whether it holds between a key's string and a client's `operand`. An absent key equals nothing.
    pub(super) fn holds(self, string: Option<&[u8]>, operand: &[u8]) -> Result<bool> {
        let is_equal = match (string, self.aspect) {
            (None, _) => false,
            (Some(string), Aspect::Bytes) => string == operand,
            (Some(string), Aspect::Digest) => parse_digest(operand)? == xxh3_64(string),
        };
        Ok(is_equal == self.equal)
    }
}

fn parse_digest(text: &[u8]) -> Result<u64> {
    let digest = text
        .iter()
        .try_fold(0, |digest, &digit| Some(digest << 4 | u64::from(char::from(digit).to_digit(16)?)));
    digest.filter(|_| text.len() == 16).ok_or(Error::fixed("ERR must be exactly 16 hexadecimal characters"))
}

pub(super) fn digest(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.string(args.key()?)?.map(|string| format!("{:016x}", xxh3_64(string))))
}

pub(super) fn delifeq(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let holds = Comparison::EQUAL.holds(cx.db.string_for_update(key)?, args.bytes()?)?;
    remove_if(cx, key, holds)
}

pub(super) fn delex(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    match args.len() {
        0 => return remove_if(cx, key, true),
        2 => {}
        _ => return Err(Error::arity("delex")),
    }
    let no_string = Error::fixed("ERR Key should be of string type if conditions are specified");
    let string =
        cx.db.string(key).map_err(|error| if error == Error::WRONG_TYPE { no_string } else { error })?;
    if string.is_none() {
        return cx.reply.send(false);
    }
    let comparison = args.option(&Comparison::KEYWORDS);
    let comparison =
        comparison.ok_or(Error::fixed("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE"))?;
    let holds = comparison.holds(string, args.bytes()?)?;
    remove_if(cx, key, holds)
}

fn remove_if(cx: &mut Context, key: Key, holds: bool) -> Result {
    let removed = holds && cx.db.remove(key);
    if removed {
        cx.server.propagation.rewrite_as_removal(key);
    }
    cx.reply.send(removed)
}
