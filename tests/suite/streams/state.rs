//! What a stream holds, in a form by which any two servers can be compared.

use tenon_testkit::{Client, Value};

/// How much two servers can be expected to agree on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    /// The entries, the counters, each group's last ID, and its pending entries.
    Logged,
    /// Also the count of entries read and the consumers that have nothing pending, which a peer does not always log.
    Full,
}

pub(crate) fn describe(client: &mut Client, key: &[u8], detail: Detail) -> Vec<String> {
    let info = client.call(&[&b"XINFO"[..], b"STREAM", key, b"FULL", b"COUNT", b"0"]).unwrap();
    let line = |map: &Value, names: &str| {
        names.split(' ').map(|name| format!("{name} {} ", field(map, name))).collect()
    };
    let items = |map, name| field(map, name).as_slice().unwrap();
    let mut lines = vec![line(&info, "length last-generated-id max-deleted-entry-id entries-added")];
    lines.extend(items(&info, "entries").iter().map(Value::to_string));
    for group in items(&info, "groups") {
        lines.push(line(group, "name last-delivered-id"));
        lines.extend(items(group, "pending").iter().map(Value::to_string));
        if detail == Detail::Full {
            lines.push(line(group, "entries-read"));
            lines.extend(items(group, "consumers").iter().map(|consumer| line(consumer, "name pending")));
        }
    }
    lines
}

fn field<'a>(map: &'a Value, name: &str) -> &'a Value {
    let found = map.as_slice().unwrap().chunks(2).find(|pair| pair[0].as_str() == Some(name));
    &found.unwrap_or_else(|| panic!("{map} lacks {name}"))[1]
}

/// A reply without what depends on the clock or on how the stream is stored.
pub(super) fn timeless(command: &str, mut reply: Value) -> Value {
    if command.starts_with("XPENDING")
        && let Value::Array(rows) = &mut reply
    {
        for row in rows {
            if let Value::Array(row) = row
                && let [_, _, idle @ Value::Integer(_), _] = &mut row[..]
            {
                blur(b"idle", idle);
            }
        }
    }
    blur(b"", &mut reply);
    reply
}

/// Blurs a value that has this name in a map, and all that is in it.
fn blur(name: &[u8], value: &mut Value) {
    let name_of = |key: &Value| key.as_str().unwrap_or_default().as_bytes().to_vec();
    match value {
        // Tenon notes the least ID where a trim has left holes, so that it can propagate the trim to Valkey.
        Value::Bulk(id) if name == b"max-deleted-entry-id" && id == b"0-1" => *id = b"0-0".into(),
        Value::Integer(number) if name.starts_with(b"radix") => *number = 0,
        Value::Integer(number @ 1_000_000_000_000..2_000_000_000_000_000) => *number = 1_000_000_000_000,
        Value::Integer(number @ 0..) if name == b"idle" || name == b"inactive" => *number /= 1_000_000,
        Value::Map(pairs) => pairs.iter_mut().for_each(|(key, value)| blur(&name_of(key), value)),
        Value::Array(items) => {
            let mut name = Vec::new();
            for item in items {
                blur(&name, item);
                name = name_of(item);
            }
        }
        _ => {}
    }
}
