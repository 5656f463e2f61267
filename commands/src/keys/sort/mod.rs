//! `SORT`: orders a collection's elements, by themselves or by other keys, and returns or stores them.
//!
//! `ALPHA` compares bytes, as Redis does in the C locale. Ties fall back on the elements' own bytes, so
//! a stored result never depends on a table's order.

mod request;

use std::cmp::Ordering;

use tenon_core::command::{KeyPositions, Reach};
use tenon_core::keyspace::Keyspace;
use tenon_core::object::{Collection, List, Order, ValueRef};
use tenon_core::prelude::*;
use tenon_core::structure::End;
use tenon_core::text::parse_double;

use request::{Pattern, Request, find_destination};

const NOT_A_SCORE: Error = Error::fixed("ERR One or more scores can't be converted into double");

/// The keys that `BY` and `GET` read depend on the data, so they are declared but have no positions.
const PATTERN_KEYS: KeyPositions = KeyPositions::Found(|_| Vec::new());

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let categories = Categories::LIST | Categories::SET | Categories::SORTEDSET | Categories::DANGEROUS;
    vec![
        Command::write("SORT", |cx, args| sort(cx, args, true))
            .arity(-2).key(1).access(Access::RO | Access::ACCESS)
            .keys_at(PATTERN_KEYS).access(Access::RO | Access::ACCESS)
            .keys_at(KeyPositions::Found(find_destination)).access(Access::OW | Access::UPDATE)
            .grows().categories(categories)
            .syntax("key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA] \
                 [STORE destination]")
            .summary("Orders the elements of a list, set or sorted set, and returns or stores them."),
        Command::read("SORT_RO", |cx, args| sort(cx, args, false))
            .arity(-2).key(1).keys_at(PATTERN_KEYS).categories(categories)
            .syntax("key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA]")
            .summary("Orders the elements of a list, set or sorted set, and returns them."),
    ]
}

fn sort(cx: &mut Context, args: Args, may_store: bool) -> Result {
    let may_look_up = cx.running().is_some_and(|command| cx.permits(command, &args, Reach::AnyKey));
    let mut request = Request::parse(args, may_store, may_look_up)?;
    if cx.db.has_hash_slots() {
        request.check_slots()?;
    }
    let (mut elements, nested) = (Vec::new(), cx.is_nested());
    match cx.db.read_any(request.source)? {
        None => {}
        Some(ValueRef::List(list)) => {
            list.for_each(request.ranks_to_read(list.len()), |element| {
                elements.push(element.text().to_vec())
            });
        }
        Some(ValueRef::SortedSet(set)) => {
            set.walk(request.ranks_to_read(set.len()), Order::Ascending, |member, _| {
                elements.push(member.to_vec())
            });
        }
        Some(ValueRef::Set(set)) => {
            // A set's order is an accident of hashing, so neither STORE nor a script may see it.
            if request.by.is_none() && (request.destination.is_some() || nested) {
                (request.by, request.alpha) = (Some(Pattern::Element), true);
            }
            let ranks = request.ranks_to_read(set.len());
            elements
                .extend(set.iter().take(ranks.end).skip(ranks.start).map(|member| member.text().to_vec()));
        }
        Some(_) => return Err(Error::WRONG_TYPE),
    }
    match request.by {
        Some(by) => elements = order(cx.db, elements, by, &request)?,
        None if request.descending => elements.reverse(),
        None => {}
    }
    deliver(cx, &elements, &request)
}

/// One command's weights are all of one kind.
#[derive(PartialEq, PartialOrd)]
enum Weight {
    /// Never NaN.
    Score(f64),
    /// `None`, which comes first, if the weight is missing or is the element itself.
    Text(Option<Vec<u8>>),
}

/// The elements within the request's window, in order. The others are never sorted among themselves.
fn order(db: &mut Keyspace, elements: Vec<Vec<u8>>, by: Pattern, request: &Request) -> Result<Vec<Vec<u8>>> {
    let mut weighted = Vec::with_capacity(elements.len());
    for element in elements {
        let weight = match by.look_up(db, &element)? {
            _ if request.alpha && matches!(by, Pattern::Element) => Weight::Text(None),
            text if request.alpha => Weight::Text(text.map(<[u8]>::to_vec)),
            None | Some(b"") => Weight::Score(0.0),
            Some(text) => Weight::Score(parse_double(text.trim_ascii_start()).ok_or(NOT_A_SCORE)?),
        };
        weighted.push((weight, element));
    }
    let compare = |a: &(Weight, Vec<u8>), b: &(Weight, Vec<u8>)| {
        let ordering = a.partial_cmp(b).unwrap_or(Ordering::Equal);
        if request.descending { ordering.reverse() } else { ordering }
    };
    let window = request.window(weighted.len());
    if window.end < weighted.len() {
        weighted.select_nth_unstable_by(window.end, compare);
        weighted.truncate(window.end);
    }
    weighted.sort_unstable_by(compare);
    Ok(weighted.drain(window).map(|(_, element)| element).collect())
}

fn deliver(cx: &mut Context, elements: &[Vec<u8>], request: &Request) -> Result {
    let len = elements.len() * request.get.len();
    let results =
        elements.iter().flat_map(|element| request.get.iter().map(move |pattern| (pattern, element)));
    let Some(destination) = request.destination else {
        cx.reply.array(len);
        for (pattern, element) in results {
            if cx.reply.add(pattern.look_up(cx.db, element)?).has_overflowed() {
                break;
            }
        }
        return Ok(());
    };
    let (mut list, limits) = (List::default(), *cx.db.limits());
    for (pattern, element) in results {
        list.push(End::Back, [pattern.look_up(cx.db, element)?.unwrap_or_default()].into_iter(), &limits);
    }
    cx.db.store(destination, list, "sortstore");
    // Redis leaves equal texts of `BY` in no fixed order, so it would not replay the command to the same list.
    let may_tie = request.alpha && matches!(request.by, Some(Pattern::Key { .. })) && len > 0;
    if may_tie
        && cx.server.propagation.is_on()
        && let Some(command) = cx.key_as_it_stands(destination.bytes())
    {
        cx.propagate_so_far([command]);
    }
    cx.reply.send(len)
}
