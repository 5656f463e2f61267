//! Whole commands, and the rules of users.

use std::cell::RefCell;

use tenon_testkit::Value;

use crate::bench::{Bench, SMALL_LIMITS, catalog};
use crate::seeds;

/// They reach outside the server, lift its limits, take as long as they are asked to, or shut the checks out.
const BARRED: [&str; 8] =
    ["MIGRATE", "DEBUG", "CONFIG", "SHUTDOWN", "PFSELFTEST", "PAUSE", "KILL", "SETUSER"];

pub fn bench(flags: &str) -> Bench {
    let catalog = catalog(|group| !matches!(group, "scripting" | "replication"));
    Bench::new(&catalog, &format!("{flags} --enable-debug-command yes --notify-keyspace-events KEA"))
}

/// Empties the server, runs each line as a command, and gives what was propagated. An empty line passes the turn to the
/// next of three clients, and lets a second go by.
pub fn play(bench: &mut Bench, session: &[u8]) -> Vec<u8> {
    bench.ask("FLUSHALL");
    bench.engine.take_propagated();
    let mut clients = [(); 3].map(|()| bench.engine.connect());
    for line in session.split(|&byte| byte == b'\n') {
        let words = Vec::from_iter(line.split(|&byte| byte == b' '));
        let is_barred = |word: &&[u8]| BARRED.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()));
        if line.is_empty() {
            clients.rotate_left(1);
            bench.clock.0.update(|millis| millis + 1000);
            bench.engine.run_background_tasks();
        } else if !words.iter().take(2).any(is_barred) {
            bench.send(clients[0], &words);
        }
    }
    clients.into_iter().for_each(|client| bench.engine.disconnect(client));
    bench.engine.take_propagated()
}

/// Whatever the commands were, what they propagated rebuilds the same data.
pub fn commands(session: &[u8]) {
    thread_local!(static PAIRS: RefCell<[[Bench; 2]; 2]> = [SMALL_LIMITS, ""].map(|flags| [flags; 2].map(bench)).into());
    PAIRS.with_borrow_mut(|pairs| {
        let [original, copy] = &mut pairs[session.len() % 2];
        let stream = play(original, session);
        copy.ask("FLUSHALL");
        copy.clock.0.set(original.clock.0.get());
        copy.engine.replay(&stream);
        assert_eq!(copy.ask("DEBUG DIGEST"), original.ask("DEBUG DIGEST"), "{}", stream.escape_ascii());
    });
}

/// The input is rules, a line each. What `ACL LIST` says of the user makes the same user.
pub fn acl(input: &[u8]) {
    thread_local!(static BENCH: RefCell<Bench> = bench("").into());
    BENCH.with_borrow_mut(|bench| set_user_twice(bench, input));
}

fn set_user_twice(bench: &mut Bench, input: &[u8]) {
    bench.ask("ACL DELUSER ada");
    let name: [&[u8]; 3] = [b"ACL", b"SETUSER", b"ada"];
    bench.call(&name);
    input.split(|&byte| byte == b'\n').for_each(|rule| _ = bench.call(&[&name[..], &[rule]].concat()));
    bench.ask("ACL DRYRUN ada SET key value GET");
    bench.ask("ACL DRYRUN ada PSUBSCRIBE news*");
    let (users, ada) = (bench.ask("ACL LIST"), bench.ask("ACL GETUSER ada"));
    let Some([Value::Bulk(line), _]) = users.as_slice() else { panic!("{users}") };
    bench.ask("ACL DELUSER ada");
    let rules = line.split(|&byte| byte == b' ').skip(2);
    assert_eq!(bench.call(&Vec::from_iter(name.into_iter().chain(rules))), Value::ok(), "{users}");
    assert_eq!((bench.ask("ACL LIST"), bench.ask("ACL GETUSER ada")), (users, ada));
}

pub fn acl_seeds() -> Vec<Vec<u8>> {
    let sessions = seeds::sessions();
    let lines = sessions.iter().filter_map(|session| str::from_utf8(session).ok()).flat_map(str::lines);
    let rules = lines.filter_map(|line| line.strip_prefix("ACL SETUSER ")?.split_once(' '));
    rules.map(|(_, rules)| rules.replace(' ', "\n").into()).chain([b"on\n(+get %R~a* &b)".into()]).collect()
}
