//! Waiting in `XREADGROUP CLAIM`, which also ends when a pending entry has been idle for long enough.
//!
//! No event says so, so each key that such a reader waits for has an *alarm*, which is never late and may be early.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use tenon_core::client::Condition;
use tenon_core::object::ValueRef;
use tenon_core::prelude::*;
use tenon_core::time::Millis;

use super::GROUP;
use super::read::WAKES_NO_READER;

/// An alarm is set at most this far ahead, so that it does not long outlive its readers.
const MAX_DELAY: Millis = 60_000;
/// Another stream may take the key. It is looked at within the idle time that a reader asks for, or else within this.
const MIN_RECHECK: Millis = 1000;
const ALARMS_PER_TURN: usize = 128;

/// The group has entries to hand out, new or idle, or is gone. The operand is the idle time and the group's name.
static GROUP_HAS_WORK: Condition = Condition {
    kind: None,
    ignores: WAKES_NO_READER,
    is_met: |value, operand, now| first_work_at(value, operand).is_some_and(|time| time <= now),
};

fn split(operand: &[u8]) -> (Millis, &[u8]) {
    let (min_idle, name) = operand.split_first_chunk().expect("the operand starts with a time");
    (Millis::from_le_bytes(*min_idle), name)
}

fn first_work_at(value: Option<ValueRef<'_>>, operand: &[u8]) -> Option<Millis> {
    let (min_idle, name) = split(operand);
    match value {
        Some(ValueRef::Stream(stream))
            if let Some(group) = stream.group(name)
                && !stream.log().has_after(group.cursor().last_delivered) =>
        {
            group.first_idle_at(min_idle)
        }
        _ => Some(0),
    }
}

/// A database and a key in it.
type Place = (usize, Rc<[u8]>);

#[derive(Default)]
struct Alarms {
    by_place: BTreeMap<Place, Millis>,
    by_time: BTreeSet<(Millis, Place)>,
}

impl Alarms {
    /// Sets an alarm, unless the key has an earlier one.
    fn set(&mut self, place: Place, time: Millis) {
        let known = self.by_place.entry(place.clone()).or_insert(time);
        self.by_time.remove(&(*known, place.clone()));
        *known = time.min(*known);
        self.by_time.insert((*known, place));
    }

    fn pop_due(&mut self, now: Millis) -> Option<Place> {
        self.by_time.first().filter(|(time, _)| *time <= now)?;
        let (_, place) = self.by_time.pop_first()?;
        self.by_place.remove(&place);
        Some(place)
    }
}

pub(super) fn wait(
    cx: &mut Context,
    keys: Args<'_>,
    group: &[u8],
    min_idle: Millis,
    timeout: Option<Duration>,
) -> Result {
    let operand = [&min_idle.to_le_bytes(), group].concat();
    if cx.can_block() {
        keys.clone().keys().for_each(|key| _ = set_alarm(cx, key, &operand));
        set_timer(cx);
    }
    cx.wait_until(&GROUP_HAS_WORK, keys.keys().map(|key| (key, &operand)), timeout)
}

/// Follows a change to a stream's pending entries, which may bring a reader's turn forward.
#[inline]
pub(super) fn after_change(cx: &mut Context, key: Key<'_>) {
    if cx.server.states.get::<Alarms>().is_some_and(|alarms| !alarms.by_time.is_empty()) {
        review(cx, key);
        set_timer(cx);
    }
}

pub(super) fn ring_alarms(cx: &mut Context) {
    let now = cx.db.now();
    for _ in 0..ALARMS_PER_TURN {
        let Some((database, key)) = cx.server.states.get_mut::<Alarms>().pop_due(now) else { break };
        cx.select(database);
        review(cx, Key::new(&key));
    }
    set_timer(cx);
}

/// Wakes the readers of a key whose turn has come, and sets its alarm for the others.
fn review(cx: &mut Context, key: Key<'_>) {
    for operand in cx.awaited_operands(&GROUP_HAS_WORK, key) {
        if set_alarm(cx, key, &operand) {
            cx.retry_waiters_of(key);
        }
    }
}

/// Sets the alarm for the readers with this operand. Says whether their turn has come already.
fn set_alarm(cx: &mut Context, key: Key<'_>, operand: &[u8]) -> bool {
    let (now, place) = (cx.db.now(), (cx.db.selected(), key.bytes().into()));
    let work = cx.db.peek_value(key).map_or(Some(now), |value| first_work_at(value, operand));
    let recheck = now + split(operand).0.clamp(MIN_RECHECK, MAX_DELAY);
    let time = work.filter(|&time| time > now).map_or(recheck, |time| time.min(recheck));
    cx.server.states.get_mut::<Alarms>().set(place, time);
    work.is_some_and(|time| time <= now)
}

fn set_timer(cx: &mut Context) {
    let now = cx.db.now();
    let next = cx.server.states.get_mut::<Alarms>().by_time.first().map(|(time, _)| *time);
    cx.set_timer(GROUP, next.map(|time| Duration::from_millis((time - now).clamp(0, MAX_DELAY) as u64)));
}
