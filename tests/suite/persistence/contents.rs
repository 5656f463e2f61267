//! What any server holds, in a form by which two can be compared.

use std::collections::BTreeMap;

use tenon_testkit::{Client, Value};

use crate::driving::run;
use crate::streams::{self, Detail};

/// Each key by its database and name, with its type, deadline and elements; and each library.
pub(super) type Contents = BTreeMap<String, Vec<String>>;

/// A library with one function, which has its name and returns it.
pub(super) fn library(name: &str) -> String {
    format!("#!lua name={name}\nredis.register_function('{name}', function() return '{name}' end)")
}

pub(super) fn contents(client: &mut Client) -> Contents {
    let mut contents = Contents::new();
    for database in 0..16 {
        run(client, &format!("SELECT {database}"));
        for key in run(client, "KEYS *").as_slice().unwrap() {
            let Value::Bulk(name) = key else { panic!("{key} is no key") };
            contents.insert(format!("{database} {key}"), describe(client, name));
        }
    }
    run(client, "SELECT 0");
    if crate::is_built("scripting") {
        for library in run(client, "FUNCTION LIST WITHCODE").as_slice().unwrap() {
            let [_, name, .., code] = library.as_slice().unwrap() else { panic!("{library} is no library") };
            contents.insert(format!("library {name}"), vec![code.to_string()]);
        }
    }
    contents
}

#[track_caller]
pub(super) fn assert_same(actual: &Contents, expected: &Contents, what: &str) {
    for name in expected.keys().chain(actual.keys()) {
        let [actual, expected] = [actual, expected].map(|contents| format!("{:?}", contents.get(name)));
        assert!(actual == expected, "{what}: {name} is {actual:.300}, not {expected:.300}");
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
    [vec![kind, deadline], elements].concat()
}
