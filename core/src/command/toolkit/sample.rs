//! The commands that pick random members of a collection.
//!
//! A positive count asks for that many different members, or for all if there are fewer. A negative count
//! asks for independent picks, so its reply is not bounded by the data; it is refused past [`MAX_REPLY`].

use std::collections::HashSet;
use std::iter;

use fastrand::Rng;

use crate::command::{Args, Context};
use crate::object::{Attached, Member, Members};
use crate::protocol::{Error, Reply, Result};
use crate::time::Millis;

/// The bytes of reply after which a negative count gets no further pick.
const MAX_REPLY: usize = 256 << 20;
const TOO_LARGE: Error = Error::fixed("ERR value is out of range, the reply would exceed 256 MiB");
/// The encoded size of an empty member.
const SMALLEST_PICK: usize = b"$0\r\n\r\n".len();
/// Walking past this many members costs about as much as picking one.
const WALKED_PER_PICK: usize = 8;

/// Handles `key [count [option]]`, where the option is the collection's [`Members::WITH_VALUES`].
pub fn sample_members<T: Members>(cx: &mut Context<'_>, mut args: Args<'_>) -> Result {
    let (key, rng) = (args.key()?, &mut cx.server.rng);
    let count = (!args.is_empty()).then(|| read_count(args, T::WITH_VALUES)).transpose()?;
    let mut sample =
        Sample { reply: cx.reply, with_values: count.is_some_and(|(_, with_values)| with_values) };
    let (now, count) = (cx.db.horizon(), count.map(|(count, _)| count));
    match cx.db.read::<T>(key)? {
        Some(collection) if collection.holds_expired(now) => sample.among_live(collection, now, count, rng),
        Some(collection) => sample.among(collection, count, rng),
        None => sample.among(&Vec::new(), count, rng),
    }
}

/// What picks are made from: a collection, or some of its members.
trait Population {
    fn size(&self) -> usize;
    fn walk(&self) -> impl Iterator<Item = Member<'_>>;
    fn draw(&self, rng: &mut Rng) -> Option<Member<'_>>;
}

impl<T: Members> Population for T {
    fn size(&self) -> usize {
        self.len()
    }

    fn walk(&self) -> impl Iterator<Item = Member<'_>> {
        self.members()
    }

    fn draw(&self, rng: &mut Rng) -> Option<Member<'_>> {
        self.pick(rng)
    }
}

impl Population for Vec<Member<'_>> {
    fn size(&self) -> usize {
        self.len()
    }

    fn walk(&self) -> impl Iterator<Item = Member<'_>> {
        self.iter().copied()
    }

    fn draw(&self, rng: &mut Rng) -> Option<Member<'_>> {
        rng.choice(self).copied()
    }
}

fn read_count(mut args: Args<'_>, option: Option<&str>) -> Result<(i64, bool)> {
    if option.is_none() && args.len() > 1 {
        return Err(Error::SYNTAX);
    }
    let count = args.integer_between(-i64::MAX, i64::MAX)?;
    let with_values = option.is_some_and(|option| args.flag(option));
    args.finish()?;
    if with_values && count.abs() > i64::MAX / 2 {
        return Err(Error::fixed("ERR value is out of range"));
    }
    Ok((count, with_values))
}

struct Sample<'a> {
    reply: &'a mut Reply,
    with_values: bool,
}

impl Sample<'_> {
    fn among(&mut self, population: &impl Population, count: Option<i64>, rng: &mut Rng) -> Result {
        let Some(count) = count else {
            return self.reply.send(population.draw(rng).map(|member| member.name));
        };
        match usize::try_from(count.abs()).unwrap_or(usize::MAX) {
            picks if picks == 0 || population.size() == 0 => self.start(0),
            picks if count < 0 => self.repeating(population, picks, rng)?,
            picks => self.distinct(population, picks.min(population.size()), rng),
        }
        Ok(())
    }

    /// Expired members stay on a replica and in a pause. It walks only if a few draws don't find enough others.
    #[cold]
    fn among_live(
        &mut self,
        collection: &impl Members,
        now: Millis,
        count: Option<i64>,
        rng: &mut Rng,
    ) -> Result {
        let wanted = usize::try_from(count.map_or(1, i64::abs)).unwrap_or(usize::MAX);
        let (repeats, mut seen) = (count.is_some_and(i64::is_negative), HashSet::new());
        let tries = if wanted < collection.len() / WALKED_PER_PICK { 4 * wanted + 64 } else { 0 };
        let is_live = |member: &Member| collection.is_live(member, now);
        let draws = iter::from_fn(|| collection.pick(rng)).take(tries).filter(is_live);
        let picks: Vec<_> = draws.filter(|member| repeats || seen.insert(member.name)).take(wanted).collect();
        match count {
            _ if picks.len() < wanted => {
                self.among(&Vec::from_iter(collection.members().filter(is_live)), count, rng)
            }
            Some(_) => self.bounded(wanted, picks.into_iter()),
            None => self.among(&picks, None, rng),
        }
    }

    fn distinct(&mut self, population: &impl Population, count: usize, rng: &mut Rng) {
        self.start(count);
        if count < population.size() / WALKED_PER_PICK {
            let mut seen = HashSet::with_capacity(count);
            let picks = iter::from_fn(|| population.draw(rng)).filter(|member| seen.insert(member.name));
            return picks.take(count).for_each(|member| self.add(member));
        }
        // Taking each with the chance wanted / left makes every subset equally likely.
        let mut wanted = count;
        for (member, left) in population.walk().zip((1..=population.size()).rev()) {
            if rng.usize(..left) < wanted {
                self.add(member);
                wanted -= 1;
            }
        }
    }

    fn repeating(&mut self, population: &impl Population, count: usize, rng: &mut Rng) -> Result {
        // A client whose output limit comes first is disconnected there, as for any other reply.
        if count > MAX_REPLY / SMALLEST_PICK && !(1..MAX_REPLY).contains(&self.reply.limit()) {
            return Err(TOO_LARGE);
        }
        let walk = count >= population.size() / WALKED_PER_PICK;
        let listed: Vec<_> = if walk { population.walk().collect() } else { Vec::new() };
        let picks = iter::from_fn(|| rng.choice(&listed).copied().or_else(|| population.draw(rng)));
        self.bounded(count, picks)
    }

    fn bounded<'a>(&mut self, count: usize, picks: impl Iterator<Item = Member<'a>>) -> Result {
        let start = self.reply.mark();
        self.start(count);
        for member in picks.take(count) {
            if self.reply.has_overflowed() {
                break;
            } else if self.reply.mark() - start > MAX_REPLY {
                return Err(TOO_LARGE);
            }
            self.add(member);
        }
        Ok(())
    }

    fn start(&mut self, count: usize) {
        if self.with_values {
            self.reply.pairs(count)
        } else {
            self.reply.array(count)
        };
    }

    fn add(&mut self, Member { name, value }: Member<'_>) {
        match value {
            Attached::Bytes(bytes) if self.with_values => self.reply.pair(name, bytes),
            Attached::Score(score) if self.with_values => self.reply.pair(name, score),
            _ => self.reply.add(name),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::{Limits, Set};

    fn set_of(members: impl IntoIterator<Item = Vec<u8>>) -> Set {
        let mut set = Set::default();
        members.into_iter().for_each(|member| _ = set.insert(&member, &Limits::SMALL));
        set
    }

    #[test]
    fn every_method_of_picking_is_fair() {
        let (set, mut rng) = (set_of((b'A'..).take(40).map(|letter| vec![letter])), Rng::with_seed(1));
        for (count, distinct) in [(4, true), (20, true), (4, false), (20, false)] {
            let mut tally = [0; 40];
            for _ in 0..40_000 / count {
                let mut sample = Sample { reply: &mut Reply::default(), with_values: false };
                match distinct {
                    true => sample.distinct(&set, count, &mut rng),
                    false => sample.repeating(&set, count, &mut rng).unwrap(),
                }
                let picks: Vec<_> =
                    sample.reply.unsent().iter().filter_map(|byte| byte.checked_sub(b'A')).collect();
                assert_eq!(picks.len(), count);
                assert!(!distinct || HashSet::<&u8>::from_iter(&picks).len() == count);
                picks.into_iter().for_each(|pick| tally[usize::from(pick)] += 1);
            }
            assert!(tally.iter().all(|picks| (850..1150).contains(picks)), "{count} {distinct} {tally:?}");
        }
    }

    #[test]
    fn repeated_picks_stop_at_the_first_limit() {
        let (set, mut rng) = (set_of([vec![0; 1 << 20]]), Rng::with_seed(1));
        let mut pick = |count, limit| {
            let mut reply = Reply::default();
            reply.set_limit(limit);
            let result = Sample { reply: &mut reply, with_values: false }.repeating(&set, count, &mut rng);
            (result, reply.unsent().len() >> 20, reply.has_overflowed())
        };
        assert_eq!(pick(1 << 30, 0), (Err(TOO_LARGE), 0, false));
        assert_eq!(pick(1000, 0), (Err(TOO_LARGE), 256, false));
        assert_eq!(pick(1 << 30, 1000), (Ok(()), 0, true));
    }
}
