//! All that a server holds, in a form that does not depend on encodings or on the server's make.

use std::collections::BTreeMap;

use tenon_testkit::{Client, Value};

use crate::driving::run;
use crate::streams::{self, Detail};

const UNTIL: &str = "until";

/// Each key by its database and name, with its type, deadline and elements; and each library.
pub(crate) struct Contents(BTreeMap<String, Vec<String>>);

impl Contents {
    /// It leaves database 0 selected.
    pub(crate) fn of(client: &mut Client) -> Self {
        let mut contents = BTreeMap::new();
        for database in (0..16).rev() {
            run(client, &format!("SELECT {database}"));
            for key in run(client, "KEYS *").as_slice().unwrap() {
                let Value::Bulk(name) = key else { panic!("{key} is no key") };
                let description = describe(client, name);
                // A hash whose fields have all expired is listed, and has a length, until they are removed.
                if description.len() > 2 || client.call(&[&b"HLEN"[..], name]).unwrap().as_integer() < Some(1)
                {
                    contents.insert(format!("{database} {key}"), description);
                }
            }
        }
        if crate::is_built("scripting") {
            for library in run(client, "FUNCTION LIST WITHCODE").as_slice().unwrap() {
                let [_, name, ..] = library.as_slice().unwrap() else { panic!("{library} is no library") };
                contents.insert(format!("library {name}"), vec![library.to_string()]);
            }
        }
        Self(contents)
    }

    pub(crate) fn has_field_deadlines(&self) -> bool {
        self.0.values().flatten().any(|line| line.starts_with(UNTIL))
    }

    /// Fails with the first key that differs.
    #[track_caller]
    pub(crate) fn assert_eq(&self, expected: &Self, context: &str) {
        for name in expected.0.keys().chain(self.0.keys()) {
            let [actual, expected] = [self, expected].map(|contents| format!("{:?}", contents.0.get(name)));
            assert!(actual == expected, "{context}: {name} is {actual:.300}, not {expected:.300}");
        }
    }

    /// Like [`assert_eq`](Self::assert_eq), but for the sign of a score of zero, which not every encoding keeps.
    #[track_caller]
    pub(crate) fn assert_alike(&self, expected: &Self, context: &str) {
        self.with_unsigned_zeros().assert_eq(&expected.with_unsigned_zeros(), context);
    }

    fn with_unsigned_zeros(&self) -> Self {
        let unsigned =
            |line: &String| line.strip_suffix(" -0").map_or(line.clone(), |member| format!("{member} 0"));
        Self(
            self.0.iter().map(|(name, lines)| (name.clone(), lines.iter().map(unsigned).collect())).collect(),
        )
    }
}

fn describe(client: &mut Client, key: &[u8]) -> Vec<String> {
    let mut call = |command: &str| {
        let mut words: Vec<_> = command.split(' ').map(str::as_bytes).collect();
        words.insert(1, key);
        client.call(&words).unwrap()
    };
    let (kind, deadline) = (call("TYPE").to_string(), call("PEXPIRETIME").to_string());
    if kind == "stream" {
        return [vec![kind, deadline], streams::describe(client, key, Detail::Logged)].concat();
    }
    let mut lines = |command, width, line: fn(&[Value]) -> String| -> Vec<_> {
        call(command).as_slice().unwrap().chunks(width).map(line).collect()
    };
    let plain = |words: &[Value]| words.iter().map(Value::to_string).collect();
    // Servers spell the same score with more or fewer digits.
    let scored =
        |pair: &[Value]| format!("{} {}", pair[0], pair[1].as_str().unwrap().parse::<f64>().unwrap());
    let mut elements = match &kind[..] {
        "string" => lines("MGET", 1, plain),
        "list" => lines("LRANGE 0 -1", 1, plain),
        "set" => lines("SMEMBERS", 1, plain),
        "hash" => lines("HGETALL", 2, plain),
        "zset" => lines("ZRANGE 0 -1 WITHSCORES", 2, scored),
        _ => panic!("{kind} can't be read"),
    };
    if kind == "set" || kind == "hash" {
        elements.sort();
    }
    let field_deadlines = if kind == "hash" { field_deadlines(client, key) } else { Vec::new() };
    [vec![kind, deadline], field_deadlines, elements].concat()
}

/// There are none on a server that does not know the command.
fn field_deadlines(client: &mut Client, key: &[u8]) -> Vec<String> {
    let names = client.call(&[b"HKEYS", key]).unwrap();
    let (names, mut lines) = (names.as_slice().unwrap(), Vec::new());
    let count = names.len().to_string();
    let mut request = vec![&b"HPEXPIRETIME"[..], key, b"FIELDS", count.as_bytes()];
    request.extend(
        names.iter().map(|name| if let Value::Bulk(name) = name { &name[..] } else { panic!("{name}") }),
    );
    for (name, deadline) in names.iter().zip(client.call(&request).unwrap().as_slice().unwrap_or_default()) {
        lines.extend((deadline.as_integer() != Some(-1)).then(|| format!("{UNTIL} {deadline} {name}")));
    }
    lines.sort();
    lines
}
