//! The commands that combine several keys. [`combine`](super::combine) does the arithmetic.

use std::cmp::Ordering;

use tenon_core::keyspace::Keyspace;
use tenon_core::object::{Collection, Kind, SortedSet};
use tenon_core::prelude::*;
use tenon_core::text::DoubleText;

use self::Operation::{Difference, Intersection, Union};
use super::combine::{self, Aggregate, Input, Scored};

const MEMBERS_PER_COMMAND: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Union,
    Intersection,
    Difference,
}

struct Request<'a> {
    operation: Operation,
    inputs: Vec<Input<'a>>,
    aggregate: Aggregate,
    with_scores: bool,
}

impl<'a> Request<'a> {
    fn parse(inputs: Vec<Input<'a>>, mut args: Args, operation: Operation, storing: bool) -> Result<Self> {
        let mut request = Self { operation, inputs, aggregate: Aggregate::Sum, with_scores: false };
        let weighs = operation != Difference;
        while !args.is_empty() {
            if weighs && args.len() > request.inputs.len() && args.flag("WEIGHTS") {
                for input in &mut request.inputs {
                    input.weight = args.double().or(Err(Error::fixed("ERR weight value is not a float")))?;
                }
            } else if weighs && args.flag("AGGREGATE") {
                request.aggregate = args.choice(&Aggregate::KEYWORDS)?;
            } else if !storing && args.flag("WITHSCORES") {
                request.with_scores = true;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        if request.aggregate == Aggregate::Count {
            request.inputs.iter_mut().for_each(|input| input.ignores_scores = true);
        }
        Ok(request)
    }

    /// The result, in ascending order.
    fn run(self) -> Vec<Scored<'a>> {
        let mut result = match self.operation {
            Union => combine::union(self.inputs, self.aggregate),
            Intersection => combine::intersection(self.inputs, self.aggregate).collect(),
            Difference => combine::difference(&self.inputs),
        };
        result.sort_unstable_by(|(one, score), (other, other_score)| {
            score.partial_cmp(other_score).unwrap_or(Ordering::Equal).then_with(|| one.cmp(other))
        });
        result
    }
}

/// Reads a count of keys and the keys, of which there is at least one. As in Redis, a key of the wrong type
/// is reported ahead of a bad option.
fn read_inputs<'a>(db: &'a mut Keyspace, args: &mut Args, command: &str) -> Result<Vec<Input<'a>>> {
    let Ok(count @ 1..) = usize::try_from(args.integer()?) else {
        return Err(Error::new(format!("ERR at least 1 input key is needed for '{command}' command")));
    };
    let usable = |kind| matches!(kind, Kind::Set | Kind::SortedSet);
    db.read_many(args.split_off(count)?.keys(), usable)?.into_iter().map(Input::new).collect()
}

pub(super) fn send(cx: &mut Context, mut args: Args, operation: Operation, command: &str) -> Result {
    let request = Request::parse(read_inputs(cx.db, &mut args, command)?, args, operation, false)?;
    let (with_scores, result) = (request.with_scores, request.run());
    if !with_scores {
        return cx.reply.send_all(result.into_iter().map(|(member, _)| member));
    }
    cx.reply.pairs(result.len());
    for (member, score) in result {
        cx.reply.pair(member, score);
    }
    Ok(())
}

/// `command` also names the event.
pub(super) fn store(cx: &mut Context, mut args: Args, operation: Operation, command: &'static str) -> Result {
    let (destination, limits, mut set) = (args.key()?, *cx.db.limits(), SortedSet::default());
    let request = Request::parse(read_inputs(cx.db, &mut args, command)?, args, operation, true)?;
    let (aggregate, result) = (request.aggregate, request.run());
    // Valkey lacks that option.
    if aggregate == Aggregate::Count {
        cx.server.propagation.rewrite_as_removal(destination);
        for members in result.chunks(MEMBERS_PER_COMMAND) {
            cx.server.propagation.rewrite(|command| {
                members.iter().fold(command.word("ZADD").word(destination), |command, (member, score)| {
                    command.word(DoubleText::new(*score)).word(member.text())
                })
            });
        }
    }
    for (member, score) in result {
        set.insert(&member.text(), score, &limits);
    }
    let len = set.len();
    cx.db.store(destination, set, command);
    cx.reply.send(len)
}

pub(super) fn zintercard(cx: &mut Context, mut args: Args) -> Result {
    let (inputs, mut limit) = (read_inputs(cx.db, &mut args, "zintercard")?, 0);
    while args.flag("LIMIT") {
        limit = args.count_from(0, Error::fixed("ERR LIMIT can't be negative"))?;
    }
    args.finish()?;
    let most = if limit == 0 { usize::MAX } else { limit };
    cx.reply.send(combine::intersection(inputs, Aggregate::Sum).take(most).count())
}
