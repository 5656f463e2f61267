//! `BITOP`. A string that is absent, or shorter than the others, is padded with zeros.

use multiversion::multiversion;
use tenon_core::object::{Kind, RawString, ValueRef};
use tenon_core::prelude::*;

/// The result is built in blocks that stay in the first-level cache while each source is folded in.
const BLOCK: usize = 8192;

/// The rule by which a bit of the result is set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    And,
    Or,
    Xor,
    Not,
    /// It is set in the first source, and in no other.
    OnlyFirst,
    /// It is set in some source, but not in the first.
    OnlyOthers,
    /// It is set in the first source, and in another.
    FirstAndOther,
    /// It is set in exactly one source.
    ExactlyOne,
}

impl Operation {
    pub(super) const KEYWORDS: [(&str, Self); 8] = [
        ("AND", Self::And),
        ("OR", Self::Or),
        ("XOR", Self::Xor),
        ("NOT", Self::Not),
        ("DIFF", Self::OnlyFirst),
        ("DIFF1", Self::OnlyOthers),
        ("ANDOR", Self::FirstAndOther),
        ("ONE", Self::ExactlyOne),
    ];
}

pub(super) fn bitop(cx: &mut Context, mut args: Args) -> Result {
    let (operation, destination) = (args.choice(&Operation::KEYWORDS)?, args.key()?);
    if operation == Operation::Not && args.len() > 1 {
        return Err(Error::fixed("ERR BITOP NOT must be called with a single source key."));
    }
    if matches!(operation, Operation::OnlyFirst | Operation::OnlyOthers | Operation::FirstAndOther)
        && args.len() < 2
    {
        let name = args.at(1).bytes()?.to_ascii_uppercase();
        return Err(Error::quoting("ERR BITOP ", &name, " must be called with at least two source keys."));
    }
    let values = cx.db.read_many(args.keys(), |kind| kind == Kind::String)?;
    let sources = values.into_iter().map(|value| match value {
        None => Ok(&[][..]),
        Some(ValueRef::String(string)) => Ok(string),
        Some(_) => Err(Error::WRONG_TYPE),
    });
    let result = combine(operation, sources.collect::<Result<_>>()?);
    cx.reply.add(result.len());
    // Valkey lacks the newer operations.
    if !matches!(operation, Operation::And | Operation::Or | Operation::Xor | Operation::Not) {
        match &result[..] {
            [] => cx.server.propagation.rewrite_as_removal(destination),
            bytes => {
                cx.server.propagation.rewrite(|command| command.word("SET").word(destination).word(bytes))
            }
        }
    }
    if result.is_empty() {
        cx.db.remove(destination);
    } else {
        cx.db.store(destination, result, "set");
    }
    Ok(())
}

pub(super) fn combine(operation: Operation, sources: Vec<&[u8]>) -> RawString {
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    RawString::filled(len, |result| combine_into(result, operation, sources))
}

/// `result` is all zeros, and as long as the longest source.
#[multiversion(targets("x86_64+avx2"))]
fn combine_into(result: &mut [u8], operation: Operation, mut sources: Vec<&[u8]>) {
    let common = sources.iter().map(|source| source.len()).min().unwrap_or(0);
    let (len, mut scratch) = (result.len(), Vec::new());
    for start in (0..len).step_by(BLOCK) {
        let end = len.min(start + BLOCK);
        let mut parts = sources.iter().map(|source| &source[start.min(source.len())..end.min(source.len())]);
        let (block, first) = (&mut result[start..end], parts.next().unwrap_or_default());
        block[..first.len()].copy_from_slice(first);
        match operation {
            Operation::And => {
                fold(block, parts, |all, next| all & next);
                block[common.clamp(start, end) - start..].fill(0);
            }
            Operation::Or => fold(block, parts, |any, next| any | next),
            Operation::Xor => fold(block, parts, |odd, next| odd ^ next),
            Operation::Not => block.iter_mut().for_each(|byte| *byte = !*byte),
            Operation::OnlyFirst => fold(block, parts, |first, next| first & !next),
            Operation::OnlyOthers | Operation::FirstAndOther => {
                let others = zeroed(&mut scratch, block.len());
                fold(others, parts, |any, next| any | next);
                let flip = if operation == Operation::OnlyOthers { u8::MAX } else { 0 };
                fold(block, [&*others], |first, others| (first ^ flip) & others);
            }
            Operation::ExactlyOne => {
                let repeated = zeroed(&mut scratch, block.len());
                for part in parts {
                    for ((any, repeated), next) in block.iter_mut().zip(&mut *repeated).zip(part) {
                        (*any, *repeated) = (*any | next, *repeated | *any & next);
                    }
                }
                fold(block, [&*repeated], |any, repeated| any & !repeated);
            }
        }
        // Otherwise one long string among many short ones would cost the product of the two.
        let mut is_first = true;
        sources.retain(|source| std::mem::take(&mut is_first) || source.len() > end);
    }
}

/// Merges each part into as much of `block` as it covers.
#[inline(always)]
fn fold<'a>(block: &mut [u8], parts: impl IntoIterator<Item = &'a [u8]>, merge: impl Fn(u8, u8) -> u8) {
    for part in parts {
        block.iter_mut().zip(part).for_each(|(byte, &next)| *byte = merge(*byte, next));
    }
}

fn zeroed(scratch: &mut Vec<u8>, len: usize) -> &mut [u8] {
    scratch.clear();
    scratch.resize(len, 0);
    scratch
}
