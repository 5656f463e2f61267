//! Reduces a reply to what Redis specifies, so that equal meanings are equal values.

use std::collections::BTreeSet;

use tenon_testkit::Value;

use crate::episode::RELAYS;
use crate::grammar::is_among;
use crate::hazards::{has, upper};
use crate::words::Word;

/// They describe the server that answers.
const OWN: &str = "INFO|TIME|LASTSAVE|ROLE|HELLO|DUMP|RANDOMKEY|MEMORY|LATENCY|SLOWLOG|OBJECT ENCODING|OBJECT IDLETIME|\
    OBJECT REFCOUNT|CLIENT ID|CLIENT INFO|CLIENT LIST|CLIENT UNBLOCK|COMMAND COUNT|COMMAND DOCS|COMMAND LIST|COMMAND INFO|ACL GENPASS|ACL LOG|\
    FUNCTION DUMP|COMMANDLOG";
const UNORDERED: &str = "KEYS|HKEYS|HVALS|SMEMBERS|SINTER|SUNION|SDIFF|PUBSUB CHANNELS|PUBSUB SHARDCHANNELS|ACL CAT|FUNCTION LIST";
/// Fields that tell the time, or of an internal.
const OWN_FIELDS: &str = "idle|inactive|radix-tree-keys|radix-tree-nodes";

/// `previous` is the reply before this one. For a `SORT`, that is the type of its key.
pub fn of_reply(command: &[Word], reply: Value, previous: Option<&Value>) -> Value {
    if let [eval, script, _, relayed @ ..] = command
        && eval == b"EVAL"
        && RELAYS.iter().any(|relay| relay.as_bytes() == script)
    {
        // Lua keeps a map or a set in an order of its own, and these commands have one inside their reply.
        let name = upper(&relayed[0]);
        let is_nested = name.starts_with('X') || name == "COMMAND" && has(relayed, "GETKEYSANDFLAGS");
        return if script == RELAYS[2].as_bytes() && is_nested && reply.as_error().is_none() {
            kind(&reply)
        } else {
            of_reply(relayed, reply, None)
        };
    }
    let (name, full_name) = (upper(&command[0]), upper(&command[..command.len().min(2)].join(&b' ')));
    let is = |names| is_among(&name, names) || is_among(&full_name, names);
    let is_search = name.starts_with("GEORADIUS") || name == "GEOSEARCH";
    // A `BY` without a star leaves the elements in their own order, which a set lacks.
    let is_unsorted_set = is("SORT|SORT_RO")
        && previous.and_then(Value::as_str) == Some("set")
        && reply.as_slice().is_some()
        && command.windows(2).any(|pair| upper(&pair[0]) == "BY" && !pair[1].contains(&b'*'));
    match reply {
        // Redis drops the line ends of a word that it quotes last.
        Value::Error(text) => Value::Error(text.trim_end().into()),
        _ if is("CONFIG GET") && command.iter().any(|word| word.contains(&b'*')) => kind(&reply),
        _ if is(OWN) || full_name.ends_with(" HELP") => kind(&reply),
        _ if is("SPOP|SRANDMEMBER|HRANDFIELD|ZRANDMEMBER") || is_unsorted_set => size(reply),
        _ if is_search && has(command, "COUNT") => size(reply),
        _ if is_search => sorted(walk(reply, &rounded_degrees), 1),
        _ if is("GEOPOS") => walk(reply, &rounded_degrees),
        _ if is("ACL CAT") && command.len() == 2 => sorted(without_arrays(reply), 1),
        _ if is(UNORDERED) => sorted(reply, 1),
        _ if is("HGETALL|CONFIG GET") => sorted(reply, 2),
        _ if name.ends_with("SCAN") => scanned(&name, command, reply),
        _ if is("XREADGROUP") && has(command, "CLAIM") => walk(reply, &without_idle_time),
        _ if is("XINFO") => walk(reply, &without_times),
        _ if is("XPENDING") => walk(reply, &without_idle_time),
        _ if name.starts_with('Z') || name.starts_with("BZ") => walk(reply, &shortest_digits),
        _ => walk(reply, &|value| if let Value::Set(_) = value { sorted(value, 1) } else { value }),
    }
}

/// Whether these tell of one deadline. The servers play an episode one after the other, so they are moments apart.
pub fn are_one_deadline(command: &[Word], ours: &Value, theirs: &Value) -> bool {
    if let (Value::Array(ours), Value::Array(theirs)) = (ours, theirs) {
        let mut pairs = ours.iter().zip(theirs);
        return ours.len() == theirs.len()
            && pairs.all(|(ours, theirs)| ours == theirs || are_one_deadline(command, ours, theirs));
    }
    let (Value::Integer(ours @ 0..), Value::Integer(theirs @ 0..)) = (ours, theirs) else { return false };
    let slacks = [("TTL", 20), ("EXPIRETIME", 20), ("PTTL", 20_000), ("PEXPIRETIME", 20_000)];
    let names = |name| has(command, name) || has(command, &format!("H{name}"));
    slacks.iter().any(|&(name, slack)| names(name) && ours.abs_diff(*theirs) <= slack)
}

/// Patterns and `UNSUBSCRIBE` go in the order of a hash table, and invalidations are sent in batches of any size.
pub fn of_pushes(pushes: Vec<Value>) -> Value {
    let (mut kept, mut loose) = (Vec::new(), BTreeSet::new());
    for push in pushes {
        match push.as_slice().unwrap_or_default() {
            [kind, keys] if kind.as_str() == Some("invalidate") => {
                let keys = keys.as_slice().unwrap_or(std::slice::from_ref(keys));
                loose.extend(keys.iter().map(|key| format!("{kind} {key}")));
            }
            [kind, channel, count] if kind.as_str().is_some_and(|kind| kind.ends_with("unsubscribe")) => {
                loose.extend([channel, count].map(|part| format!("{kind} {part}")));
            }
            _ if push.to_string().contains("\"proto\"") => kept.push(kind(&push)),
            _ => kept.push(push),
        }
    }
    kept.sort_by_cached_key(|push| match push.as_slice() {
        Some([_, pattern, _, _]) => pattern.to_string(),
        _ => String::new(),
    });
    Value::Array(kept.into_iter().chain(loose.into_iter().map(Value::Simple)).collect())
}

/// Tenon lacks the arrays of Redis 8.8, and so their category.
fn without_arrays(mut categories: Value) -> Value {
    if let Value::Array(names) = &mut categories {
        names.retain(|name| name.as_str() != Some("array"));
    }
    categories
}

fn kind(reply: &Value) -> Value {
    Value::Simple(format!("{reply:?}").chars().take_while(char::is_ascii_alphabetic).collect())
}

fn size(reply: Value) -> Value {
    let Some(items) = reply.as_slice() else { return kind(&reply) };
    let first = items.first().filter(|item| item.as_slice().is_some()).map_or(Value::Null, kind);
    Value::Array(vec![kind(&reply), Value::Integer(items.len() as i64), first])
}

/// Sorts runs of `width` items.
fn sorted(mut reply: Value, width: usize) -> Value {
    match &mut reply {
        Value::Array(items) | Value::Set(items) => {
            let mut runs = Vec::from_iter(items.chunks(width).map(<[Value]>::to_vec));
            runs.sort_by_cached_key(|run| format!("{run:?}"));
            *items = runs.concat();
        }
        Value::Map(pairs) => pairs.sort_by_cached_key(|pair| format!("{pair:?}")),
        _ => {}
    }
    reply
}

/// Only a scan that is done in one call has a known result.
fn scanned(name: &str, command: &[Word], reply: Value) -> Value {
    let counts = Vec::from_iter(command.windows(2).filter(|pair| upper(&pair[0]) == "COUNT"));
    let is_whole = command.get(1 + usize::from(name != "SCAN")).is_some_and(|cursor| cursor == b"0")
        && counts.last().is_some_and(|pair| pair[1] == b"100000");
    match reply.as_slice() {
        Some([_, items]) if is_whole && (has(command, "NOVALUES") || has(command, "NOSCORES")) => {
            sorted(items.clone(), 1)
        }
        Some([_, items]) if is_whole && name == "ZSCAN" => sorted(walk(items.clone(), &shortest_digits), 2),
        Some([_, items]) if is_whole => sorted(items.clone(), 1 + usize::from(name == "HSCAN")),
        _ => size(reply),
    }
}

/// Changes each part of a reply, from the inside out.
fn walk(value: Value, change: &impl Fn(Value) -> Value) -> Value {
    let each = |items: Vec<Value>| items.into_iter().map(|item| walk(item, change)).collect();
    change(match value {
        Value::Array(items) => Value::Array(each(items)),
        Value::Set(items) => Value::Set(each(items)),
        Value::Map(pairs) => {
            Value::Map(pairs.into_iter().map(|(key, value)| (key, walk(value, change))).collect())
        }
        value => value,
    })
}

fn without_times(mut value: Value) -> Value {
    let hide = |name: &Value, value: &mut Value| {
        if name.as_str().is_some_and(|name| is_among(name, OWN_FIELDS)) && value.as_integer() != Some(-1) {
            *value = kind(value);
        }
    };
    match &mut value {
        Value::Integer(time @ 1_000_000_000_000..3_000_000_000_000) => *time = 1_000_000_000_000,
        Value::Array(items) => items.as_chunks_mut().0.iter_mut().for_each(|[name, value]| hide(name, value)),
        Value::Map(pairs) => pairs.iter_mut().for_each(|(name, value)| hide(name, value)),
        _ => {}
    }
    value
}

fn without_idle_time(mut value: Value) -> Value {
    if let Value::Array(items) = &mut value
        && let [_, _, Value::Integer(idle), Value::Integer(_)] = &mut items[..]
    {
        // An entry that was delivered in 1970 is idle for as long as the clock says.
        *idle = (*idle).min(1_000_000_000_000) / 20_000;
    }
    value
}

/// Redis now and then prints a score with more digits than it needs, and keeps the sign of zero in only one encoding.
fn shortest_digits(value: Value) -> Value {
    let respell = |text: &str| match text {
        "-0" => Some("0".into()),
        _ => text
            .parse::<f64>()
            .ok()
            .filter(|_| text.len() > 16 || text.contains('e'))
            .map(|score| score.to_string()),
    };
    match &value {
        Value::Double(text) => respell(text).map_or(value, Value::Double),
        _ => value.as_str().and_then(respell).map_or(value, Value::bulk),
    }
}

/// Redis 8 prints a coordinate with the fewest digits, and Tenon with 17 decimals.
fn rounded_degrees(value: Value) -> Value {
    let round = |text: &str| Some(format!("{:.13}", text.parse::<f64>().ok().filter(|_| text.len() > 14)?));
    match &value {
        Value::Double(text) => round(text).map_or(value, Value::Double),
        _ => value.as_str().and_then(round).map_or(value, Value::bulk),
    }
}
