//! The events and propagation of `RESTORE` and `MIGRATE`.

use tenon_testkit::{Value, encode};

use super::Observed;

/// Restores `k` with these arguments, and returns the last command propagated, without its payload.
fn restore(server: &mut Observed, payload: &[u8], ttl: &str, options: &[&str]) -> Option<String> {
    let words = [&b"RESTORE"[..], b"k", ttl.as_bytes(), payload].into_iter();
    let words: Vec<_> = words.chain(options.iter().map(|option| option.as_bytes())).collect();
    server.engine.send(server.client, &encode(&words));
    assert_eq!(
        server.engine.receive(server.client, |mut reply| Value::read(&mut reply).unwrap()),
        Value::ok()
    );
    let stream = server.engine.take_propagated();
    let mut rest = &stream[..];
    let last = std::iter::from_fn(|| Value::read(&mut rest).ok()).last()?;
    let words = last.as_slice()?.iter().filter(|&word| *word != Value::bulk(payload));
    Some(words.map(|word| word.as_str().unwrap()).collect::<Vec<_>>().join(" "))
}

#[test]
fn a_restored_key_is_propagated_with_a_unix_time_or_as_a_deletion() {
    let server = &mut Observed::after(&["SADD s 1"]);
    let Value::Bulk(payload) = server.call("DUMP s") else { panic!("no payload") };
    assert_eq!(restore(server, &payload, "0", &[]).unwrap(), "RESTORE k 0");
    assert_eq!(server.events(), ["new k", "restore k"]);

    let propagated = restore(server, &payload, "100000", &["REPLACE", "IDLETIME", "5"]).unwrap();
    let deadline = server.call("PEXPIRETIME k").as_integer().unwrap();
    assert_eq!(propagated, format!("RESTORE k {deadline} REPLACE IDLETIME 5 ABSTTL"));
    assert_eq!(server.events(), ["new k", "restore k"]);

    assert_eq!(restore(server, &payload, "1", &["ABSTTL", "REPLACE"]).unwrap(), "DEL k");
    assert_eq!(restore(server, &payload, "1", &["ABSTTL"]), None);
    assert_eq!(server.events(), ["del k"]);
}

#[test]
fn a_migration_is_propagated_as_the_deletion_of_what_left_even_if_it_fails() {
    let target = crate::tenon(&[]);
    let migrate = |rest| format!("MIGRATE 127.0.0.1 {} {rest}", target.address().port());
    let mut server = Observed::after(&["MSET a 1 b 2 c 3 d 4"]);
    server.expect_no_change(&migrate("a 0 5000 COPY"));
    server.expect_no_change(&migrate("a 0 5000"));
    server.expect(&migrate(" 0 5000 KEYS b a c"), &["del b", "del c"], &["DEL b c"]);
    server.expect(&migrate("d 0 5000"), &["del d"], &["DEL d"]);
}
