//! `BITFIELD`: a series of reads and writes of fields.

use smallvec::SmallVec;
use tenon_core::keyspace::Write;
use tenon_core::object::RawString;
use tenon_core::prelude::*;

use super::field::{Field, Overflow};

const OVERFLOWS: [(&str, Overflow); 3] =
    [("WRAP", Overflow::Wrap), ("SAT", Overflow::Saturate), ("FAIL", Overflow::Fail)];

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64),
    Add(i64),
}

struct Step {
    field: Field,
    action: Action,
    overflow: Overflow,
}

impl Step {
    fn parse_all(mut args: Args, max_len: usize) -> Result<SmallVec<[Self; 8]>> {
        let (mut steps, mut overflow) = (SmallVec::new(), Overflow::Wrap);
        while !args.is_empty() {
            let (field, action) = if args.len() > 1 && args.flag("OVERFLOW") {
                overflow =
                    args.option(&OVERFLOWS).ok_or(Error::fixed("ERR Invalid OVERFLOW type specified"))?;
                continue;
            } else if args.len() > 2 && args.flag("GET") {
                (Field::parse(&mut args, max_len)?, Action::Get)
            } else if args.len() > 3 && args.flag("SET") {
                (Field::parse(&mut args, max_len)?, Action::Set(args.integer()?))
            } else if args.len() > 3 && args.flag("INCRBY") {
                (Field::parse(&mut args, max_len)?, Action::Add(args.integer()?))
            } else {
                return Err(Error::SYNTAX);
            };
            steps.push(Self { field, action, overflow });
        }
        Ok(steps)
    }

    fn writes(&self) -> bool {
        !matches!(self.action, Action::Get)
    }

    /// Returns the step's reply, which is none if it overflowed.
    fn perform(&self, string: &mut Write<RawString>) -> Option<i64> {
        let Self { field, action, overflow } = *self;
        let old = field.get(string);
        let number = match action {
            Action::Get => return Some(old),
            // To an unsigned field, a negative value is a huge one.
            Action::Set(value) if !field.signed => value.cast_unsigned().into(),
            Action::Set(value) => value.into(),
            Action::Add(increment) => i128::from(old) + i128::from(increment),
        };
        let (new, bytes) = (field.fit(number, overflow)?, field.bytes());
        if new != old || bytes.end > string.len() {
            string.write_at(bytes.start, &field.bytes_holding(string, new)[..bytes.len()]);
        }
        Some(if matches!(action, Action::Set(_)) { old } else { new })
    }
}

pub(super) fn bitfield(cx: &mut Context, mut args: Args) -> Result {
    let (key, steps) = (args.key()?, Step::parse_all(args, cx.max_string_len())?);
    let Some(len) = steps.iter().filter(|step| step.writes()).map(|step| step.field.bytes().end).max() else {
        return read(cx, key, &steps);
    };
    let mut string = cx.db.write_or_create::<RawString>(key, "setbit")?;
    cx.reply.send_all(steps.iter().map(|step| step.perform(&mut string)))?;
    // Even a write that overflowed extends the string.
    if string.len() < len {
        string.write_at(len, &[]);
    }
    Ok(())
}

pub(super) fn bitfield_ro(cx: &mut Context, mut args: Args) -> Result {
    let (key, steps) = (args.key()?, Step::parse_all(args, cx.max_string_len())?);
    if steps.iter().any(Step::writes) {
        return Err(Error::fixed("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    read(cx, key, &steps)
}

fn read(cx: &mut Context, key: Key, steps: &[Step]) -> Result {
    let string = cx.db.string(key)?.unwrap_or_default();
    cx.reply.send_all(steps.iter().map(|step| step.field.get(string)))
}

/// A `BITFIELD` that can be seen to hold nothing but reads needs no right to write.
pub(super) fn access(command: Args) -> Access {
    let mut words = command.at(2);
    while !words.is_empty() {
        if words.choice(&[("GET", 2), ("OVERFLOW", 1)]).and_then(|count| words.split_off(count)).is_err() {
            return Access::RW | Access::ACCESS | Access::UPDATE;
        }
    }
    Access::RO | Access::ACCESS
}
