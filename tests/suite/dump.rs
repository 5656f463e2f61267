//! `DUMP` and `RESTORE` between two servers, for every type and encoding.

use tenon_testkit::{Client, Peer, Server, Value};

use crate::driving::words;
use crate::tenon;

/// The commands that each build the key `k`, with the command that reads it back in a fixed order.
pub(crate) fn samples() -> Vec<(Vec<String>, &'static str)> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut noise = |len| (0..len).map(|_| rng.alphanumeric()).collect::<String>();
    let widths = (0..63).flat_map(|bit| [1_i64 << bit, -(1 << bit) - 1]).map(|number| number.to_string());
    let lengths = [0, 1, 63, 64, 126, 4095, 4096, 16_377, 16_378, 16_379, 70_000];
    let groups: [Vec<String>; _] = [
        vec!["7".into(), "-300".into()],
        widths.collect(),
        ["a", "", "007", "1.5", "12"].map(String::from).into(),
        lengths.map(&mut noise).into(),
        lengths.map(|len| "ab".repeat(len)).into(),
        (0..3000).map(|number| format!("member:{number}")).collect(),
        (0..3000).map(|number| number.to_string()).collect(),
    ];
    let mut samples = Vec::new();
    let mut add = |name: &str, words: Vec<&str>, read| {
        samples.push(([name, "k"].into_iter().chain(words).map(String::from).collect(), read));
    };
    groups[..5].iter().flatten().for_each(|text| add("SET", vec![text], "GET k"));
    for group in &groups {
        let words = group.iter().map(String::as_str);
        let scores = ["1", "-2.5", "inf", "-inf", "0.125", "4503599627370497"].into_iter().cycle();
        add("RPUSH", words.clone().collect(), "LRANGE k 0 -1");
        add("SADD", words.clone().collect(), "SMEMBERS k");
        add("HSET", words.clone().zip(words.clone().rev()).flat_map(<[_; 2]>::from).collect(), "HGETALL k");
        add("ZADD", scores.zip(words).flat_map(<[_; 2]>::from).collect(), "ZRANGE k 0 -1 WITHSCORES");
    }
    samples
}

/// The reply to `read` as lines, sorted if the type has no order.
fn contents(client: &mut Client, read: &str) -> Vec<String> {
    let reply = client.call(&words(read)).unwrap();
    let Some(items) = reply.as_slice() else { return vec![reply.to_string()] };
    let width = if read.starts_with("HGETALL") { 2 } else { 1 };
    let mut lines: Vec<_> = items.chunks(width).map(|item| Value::Array(item.into()).to_string()).collect();
    if !read.contains("RANGE") {
        lines.sort();
    }
    lines
}

fn every_value_crosses(source: &Server, target: &Server) {
    let (mut source, mut target) = (source.connect().unwrap(), target.connect().unwrap());
    for (compression, depth) in [("yes", "1"), ("no", "0")] {
        let settings = ["CONFIG", "SET", "rdbcompression", compression, "list-compress-depth", depth];
        assert_eq!(source.call(&settings).unwrap(), Value::ok());
        for (number, (build, read)) in samples().into_iter().enumerate() {
            source.call(&["DEL", "k"]).unwrap();
            assert_eq!(source.call(&build).unwrap().as_error(), None);
            let Value::Bulk(payload) = source.call(&["DUMP", "k"]).unwrap() else { panic!("no payload") };
            let reply = target.call(&[&b"RESTORE"[..], b"k", b"0", &payload, b"REPLACE"]).unwrap();
            assert_eq!(reply, Value::ok(), "sample {number}, {read}");
            assert!(contents(&mut target, read) == contents(&mut source, read), "sample {number}, {read}");
        }
    }
    if cfg!(feature = "scripting") {
        libraries_cross(&mut source, &mut target);
    }
}

fn libraries_cross(source: &mut Client, target: &mut Client) {
    for name in ["first", "second"] {
        let code =
            format!("#!lua name={name}\nredis.register_function('{name}', function() return '{name}' end)");
        assert_eq!(source.call(&["FUNCTION", "LOAD", "REPLACE", &code]).unwrap(), Value::bulk(name));
    }
    let Value::Bulk(payload) = source.call(&["FUNCTION", "DUMP"]).unwrap() else { panic!("no payload") };
    target.call(&["FUNCTION", "FLUSH"]).unwrap();
    assert_eq!(target.call(&[&b"FUNCTION"[..], b"RESTORE", &payload]).unwrap(), Value::ok());
    for name in ["first", "second"] {
        assert_eq!(target.call(&["FCALL", name, "0"]).unwrap(), Value::bulk(name));
    }
}

#[test]
fn every_value_crosses_to_another_tenon() {
    every_value_crosses(&tenon(&[]), &tenon(&[]));
}

#[test]
#[ignore = "needs the peers"]
fn every_value_crosses_to_and_from_each_peer() {
    for peer in Peer::ALL {
        let (ours, theirs) = (tenon(&[]), peer.start(&["--sanitize-dump-payload", "yes"]).unwrap());
        every_value_crosses(&ours, &theirs);
        every_value_crosses(&theirs, &ours);
    }
}
