//! The functions of `table` whose work need not be in proportion to the memory that a table takes.
//!
//! Thirty keys can make a table's length half a billion, a position may be any integer, and a crafted order makes
//! sorting quadratic. These behave as Lua's own do, but the script can be killed meanwhile.

use super::data::{Builder, Scalar};
use crate::scripting::machine::call::{Call, Pinned, Table};

/// How many numbers and short strings Lua sorts in a few milliseconds, whatever their order.
const QUICKLY_SORTED: usize = 1024;

pub(super) fn amend(call: &Call) {
    call.define(&[("insert", insert), ("remove", remove), ("foreachi", for_each_element)]);
    call.with_top(|library| {
        library.push();
        call.push("sort");
        call.push("sort");
        library.table().look_up();
        call.push_function(sort, 1);
        call.field();
    });
}

fn insert(call: &mut Call) -> usize {
    let table = call.arg(1).table();
    let len = table.len();
    let position = match call.arg_count() {
        2 => len.wrapping_add(1),
        3 => {
            let position = call.arg(2).int();
            (position..=len).rev().for_each(|index| copy(table, index, index.wrapping_add(1)));
            position
        }
        _ => call.raise("wrong number of arguments to 'insert'"),
    };
    call.arg(call.arg_count()).push();
    table.set(position);
    0
}

fn remove(call: &mut Call) -> usize {
    let table = call.arg(1).table();
    let len = table.len();
    let position = call.arg(2).given().map_or(len, Pinned::int);
    if !(1..=len).contains(&position) {
        return 0;
    }
    table.get(position);
    (position..len).for_each(|index| copy(table, index + 1, index));
    call.push(Scalar::Nil);
    table.set(len);
    1
}

fn copy(table: Table, from: i32, to: i32) {
    table.get(from);
    table.set(to);
}

fn for_each_element(call: &mut Call) -> usize {
    let (table, function) = (call.arg(1).table(), call.arg(2).function());
    let has_result = (1..=table.len()).any(|index| {
        function.push();
        call.push(index);
        table.get(index);
        call.invoke(2);
        call.with_top(|result| result.given().map(Pinned::push).is_some())
    });
    has_result.into()
}

/// Lua still does the sorting, because scripts can see the order in which it leaves equal elements.
fn sort(call: &mut Call) -> usize {
    let table = call.arg(1).table();
    let unwatched = match call.arg(2).given() {
        Some(order) => !order.function().is_lua_function(),
        None => !is_quickly_sorted(call, table),
    };
    call.arg(1).push();
    call.arg(2).push();
    if unwatched {
        call.push_function(compare, 1);
    }
    call.hand_over(0, 2)
}

fn is_quickly_sorted(call: &Call, table: Table) -> bool {
    let mut weight = 0;
    let quick = (1..=table.len()).all(|index| {
        table.get(index);
        weight += call.with_top(|element| match element.as_scalar() {
            Some(Scalar::Number(_)) => 1,
            Some(Scalar::String(bytes)) => 1 + bytes.len() / 64,
            _ => QUICKLY_SORTED + 1,
        });
        weight <= QUICKLY_SORTED
    });
    call.spend(weight * 32);
    quick
}

/// Compares by the captured function, or by `<` if there is none.
fn compare(call: &mut Call) -> usize {
    let (left, right) = (call.arg(1), call.arg(2));
    if let Some(order) = call.captured(0).given() {
        [order, left, right].into_iter().for_each(Pinned::push);
        call.invoke(2);
    } else {
        call.push(left.is_less_than(right));
    }
    let len = if let Some(Scalar::String(bytes)) = left.as_scalar() { bytes.len() } else { 0 };
    call.spend_bytes(64 + len);
    1
}
