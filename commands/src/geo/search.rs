//! Finding the places in an area, and sending or storing them.

use std::ops::Bound::{Excluded, Included};

use tenon_core::object::{Collection, Order, SortedSet};
use tenon_core::prelude::*;
use tenon_core::propagation::Propagation;
use tenon_core::text::DoubleText;

use super::area::Area;
use super::cover::score_ranges;
use super::position::Position;
use super::query::{Form, Query, Selection};
use super::text::Distance;

/// A stored result is propagated in commands of this many members.
const MEMBERS_PER_COMMAND: usize = 1024;

struct Place<'a> {
    member: &'a [u8],
    score: f64,
    /// In metres.
    distance: f64,
    /// How many were found before it. This breaks ties.
    number: usize,
}

pub(super) fn search_read_only(cx: &mut Context, mut args: Args, form: Form) -> Result {
    let set = cx.db.read::<SortedSet>(args.key()?)?;
    let query = Query::parse(args, form, false, set)?;
    send(cx.reply, &answer(&query, set), &query)
}

pub(super) fn search(cx: &mut Context, args: Args, form: Form) -> Result {
    // `GEOSEARCHSTORE` names its destination first.
    let (mut args, limits) = (args.at(if form == Form::Search { 2 } else { 1 }), *cx.db.limits());
    let set = cx.db.read::<SortedSet>(args.key()?)?;
    let query = Query::parse(args, form, true, set)?;
    let places = answer(&query, set);
    let Some(destination) = query.destination else { return send(cx.reply, &places, &query) };

    let score =
        |place: &Place| if query.stores_distances { place.distance / query.unit } else { place.score };
    let mut result = SortedSet::with_capacity(places.len(), &limits);
    for place in places.iter() {
        result.insert(place.member, score(place), &limits);
    }
    propagate(&mut cx.server.propagation, destination, &places, score);
    let len = result.len();
    if len > 0 {
        let event = if form == Form::Search { "geosearchstore" } else { "georadiusstore" };
        cx.db.store(destination, result, event);
    } else if cx.db.remove(destination) {
        cx.server.propagation.rewrite_as_removal(destination);
    }
    cx.reply.send(len)
}

/// Propagates a stored result member by member. Another machine's sines may differ in the last bit, and another server
/// may break ties differently.
fn propagate(
    propagation: &mut Propagation,
    destination: Key,
    places: &[Place],
    score: impl Fn(&Place) -> f64,
) {
    if !places.is_empty() {
        propagation.rewrite_as_removal(destination);
    }
    for places in places.chunks(MEMBERS_PER_COMMAND) {
        propagation.rewrite(|command| {
            let command = command.word("ZADD").word(destination);
            places.iter().fold(command, |command, place| {
                command.word(DoubleText::new(score(place))).word(place.member)
            })
        });
    }
}

fn answer<'a>(query: &Query, set: Option<&'a SortedSet>) -> Vec<Place<'a>> {
    set.zip(query.area()).map(|(set, area)| find(set, &area, query.selection)).unwrap_or_default()
}

fn find<'a>(set: &'a SortedSet, area: &Area, selection: Selection) -> Vec<Place<'a>> {
    let count = selection.count.unwrap_or(usize::MAX);
    let candidates = score_ranges(area)
        .flat_map(|scores| set.range(set.ranks_by_score(Included(scores.start), Excluded(scores.end))));
    let inside = candidates.filter_map(|(member, score)| {
        Some((member, score, area.distance_if_inside(Position::from_score(score))?))
    });
    let places = inside.enumerate().map(|(number, (member, score, distance))| Place {
        member,
        score,
        distance,
        number,
    });
    let mut places: Vec<_> = places.take(if selection.any { count } else { usize::MAX }).collect();

    // A count asks for the nearest, unless any will do.
    let implied = (selection.count.is_some() && !selection.any).then_some(Order::Ascending);
    let Some(order) = selection.order.or(implied) else { return places };
    // A distance is never negative, so its bits are in its order.
    let flip = if order == Order::Descending { u64::MAX } else { 0 };
    let key = |place: &Place| (place.distance.to_bits() ^ flip, place.number);
    if count < places.len() {
        places.select_nth_unstable_by_key(count, key);
        places.truncate(count);
    }
    places.sort_unstable_by_key(key);
    places
}

fn send(reply: &mut Reply, places: &[Place], &Query { details, unit, .. }: &Query) -> Result {
    reply.array(places.len());
    for place in places {
        if details.count() > 0 {
            reply.array(1 + details.count());
        }
        reply.add(place.member);
        if details.distance {
            reply.add(Distance(place.distance / unit));
        }
        if details.score {
            reply.add(place.score as i64);
        }
        if details.position {
            reply.add(Position::from_score(place.score));
        }
    }
    Ok(())
}
