//! The forms in which Redis 8 and Valkey 9 log writes to strings.
//!
//! A command is logged only if its conditions held, so they are passed over.

use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

use super::compare::Comparison;
use super::options::Condition;
use super::whole::{set, set_with_options};

pub(super) fn forms() -> Vec<Command> {
    vec![Command::write("SET", set_compared).arity(-3).key(1), Command::write("MSETEX", msetex).arity(-4)]
}

/// `SET`, which may have a comparison among its options.
fn set_compared(cx: &mut Context, mut args: Args) -> Result {
    if (3..args.at(0).len()).all(|position| args.at(position).option(&Comparison::KEYWORDS).is_none()) {
        return set(cx, args);
    }
    let (key, value, options) = (args.key()?, args.bytes()?, without_conditions(args)?);
    set_with_options(cx, key, value, Args::from(&options))
}

/// `MSETEX count key value [key value ...]`, and then the options of `SET`.
fn msetex(cx: &mut Context, mut args: Args) -> Result {
    let count = args.count_from(1, Error::SYNTAX)?;
    let (pairs, options) = (args.split_off(count.saturating_mul(2))?.pairs(), without_conditions(args)?);
    for (key, value) in pairs {
        set_with_options(cx, Key::new(key), value, Args::from(&options))?;
    }
    Ok(())
}

fn without_conditions(mut options: Args) -> Result<Argv> {
    let mut kept = Argv::default();
    while !options.is_empty() {
        if Condition::read(&mut options)?.is_none() {
            kept.word(options.bytes()?);
        }
    }
    Ok(kept)
}
