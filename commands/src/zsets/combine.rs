//! Union, intersection and difference, over sorted sets and plain sets.

use std::collections::{HashMap, HashSet};

use tenon_core::object::{Collection, Set, SortedSet, ValueRef};
use tenon_core::prelude::*;
use tenon_core::text::Element;

/// The score of every member of a plain set.
const PLAIN_SCORE: f64 = 1.0;

pub(super) type Scored<'a> = (Element<'a>, f64);

#[derive(Clone, Copy)]
enum Source<'a> {
    Missing,
    Plain(&'a Set),
    Sorted(&'a SortedSet),
}

/// One operand. The scores that it gives out are weighted, so zero times infinity makes them NaN.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    source: Source<'a>,
    pub(super) weight: f64,
    /// Its members count as those of a plain set do.
    pub(super) ignores_scores: bool,
}

impl<'a> Input<'a> {
    pub(super) fn new(value: Option<ValueRef<'a>>) -> Result<Self> {
        let source = match value {
            None => Source::Missing,
            Some(ValueRef::Set(set)) => Source::Plain(set),
            Some(ValueRef::SortedSet(set)) => Source::Sorted(set),
            Some(_) => return Err(Error::WRONG_TYPE),
        };
        Ok(Self { source, weight: 1.0, ignores_scores: false })
    }

    fn len(&self) -> usize {
        match self.source {
            Source::Missing => 0,
            Source::Plain(set) => set.len(),
            Source::Sorted(set) => set.len(),
        }
    }

    fn weigh(&self, score: f64) -> f64 {
        self.weight * if self.ignores_scores { PLAIN_SCORE } else { score }
    }

    fn score(&self, member: Element<'_>) -> Option<f64> {
        match self.source {
            Source::Missing => None,
            Source::Plain(set) => set.contains_element(member).then_some(PLAIN_SCORE * self.weight),
            Source::Sorted(set) => set.score(&member.text()).map(|score| self.weigh(score)),
        }
    }

    fn iter(self) -> impl Iterator<Item = Scored<'a>> {
        let members: Box<dyn Iterator<Item = Scored<'a>>> = match self.source {
            Source::Missing => Box::new(std::iter::empty()),
            Source::Plain(set) => Box::new(set.iter().map(|member| (member, PLAIN_SCORE))),
            Source::Sorted(set) => {
                Box::new(set.iter().map(|(member, score)| (Element::Bytes(member), score)))
            }
        };
        members.map(move |(member, score)| (member, nan_as_zero(self.weigh(score))))
    }
}

/// How the scores of one member in several inputs become one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aggregate {
    Sum,
    Min,
    Max,
    /// The sum of the weights of the inputs that have the member.
    Count,
}

impl Aggregate {
    pub(super) const KEYWORDS: [(&str, Self); 4] =
        [("SUM", Self::Sum), ("MIN", Self::Min), ("MAX", Self::Max), ("COUNT", Self::Count)];

    fn apply(self, so_far: f64, score: f64) -> f64 {
        match self {
            Self::Sum | Self::Count => nan_as_zero(so_far + score),
            Self::Min if score < so_far => score,
            Self::Max if score > so_far => score,
            Self::Min | Self::Max => so_far,
        }
    }
}

fn nan_as_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

pub(super) fn union(mut inputs: Vec<Input<'_>>, aggregate: Aggregate) -> Vec<Scored<'_>> {
    // The order of a sum decides its last digit, and Redis starts from the smallest input.
    inputs.sort_by_key(Input::len);
    let mut scores = HashMap::with_capacity(inputs.last().map_or(0, Input::len));
    for (member, score) in inputs.into_iter().flat_map(Input::iter) {
        scores.entry(member).and_modify(|so_far| *so_far = aggregate.apply(*so_far, score)).or_insert(score);
    }
    scores.into_iter().collect()
}

pub(super) fn intersection(
    mut inputs: Vec<Input<'_>>,
    aggregate: Aggregate,
) -> impl Iterator<Item = Scored<'_>> {
    inputs.sort_by_key(Input::len);
    inputs[0].iter().filter_map(move |(member, score)| {
        let gather = |so_far, other: &Input<'_>| Some(aggregate.apply(so_far, other.score(member)?));
        Some((member, inputs[1..].iter().try_fold(score, gather)?))
    })
}

pub(super) fn difference<'a>(inputs: &[Input<'a>]) -> Vec<Scored<'a>> {
    let (first, others) = (inputs[0], &inputs[1..]);
    // Asking every input about every member is quadratic when the inputs are many and small.
    if first.len().saturating_mul(others.len()) / 4 > inputs.iter().map(Input::len).sum() {
        let excluded: HashSet<_> =
            others.iter().flat_map(|other| other.iter()).map(|(member, _)| member).collect();
        return first.iter().filter(|(member, _)| !excluded.contains(member)).collect();
    }
    first.iter().filter(|&(member, _)| others.iter().all(|other| other.score(member).is_none())).collect()
}
