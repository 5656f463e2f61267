//! The parts of `INFO`, `CONFIG` and `DEBUG` that take more than a transcript to check.

use std::collections::HashSet;
use std::net::TcpListener;

use crate::driving::{figure, run};
use crate::tenon;

#[test]
fn info_describes_this_process() {
    let (server, other) = (tenon(&[]), tenon(&[]));
    let mut client = server.connect().unwrap();
    assert_eq!(figure(&mut client, "process_id"), server.pid() as usize);
    assert_eq!(figure(&mut client, "tcp_port"), usize::from(server.address().port()));
    let run_id = client.info("run_id").unwrap();
    assert_eq!((run_id.len(), client.info("run_id").unwrap()), (40, run_id.clone()));
    assert_ne!(other.connect().unwrap().info("run_id").unwrap(), run_id);
}

#[test]
fn info_has_the_fields_that_libraries_choose_features_by() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    assert!(client.info("redis_version").unwrap().starts_with("8.6."));
    let fields = [
        ("tenon_version", env!("CARGO_PKG_VERSION")),
        ("maxmemory_policy", "noeviction"),
        ("role", "master"),
        ("loading", "0"),
        ("cluster_enabled", "0"),
    ];
    for (field, value) in fields {
        assert_eq!(client.info(field).unwrap(), value);
    }
}

#[test]
fn used_memory_follows_the_data() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    run(&mut client, "DEBUG POPULATE 10000 key 1000");
    let used = figure(&mut client, "used_memory");
    assert!((10_000_000..12_000_000).contains(&used), "{used}");
    assert!(figure(&mut client, "used_memory_rss") > 10_000_000);
    run(&mut client, "FLUSHALL");
    assert!(figure(&mut client, "used_memory") < 1_000_000);
}

#[test]
fn a_setting_that_cannot_take_effect_undoes_the_others() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    let before = run(&mut client, "CONFIG GET *");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let reply =
        client.call(&["CONFIG", "SET", "loglevel", "nothing", "requirepass", "x", "port", &port]).unwrap();
    assert!(reply.as_error().unwrap().contains("argument 'port'"), "{reply}");

    let mut newcomer = server.connect().unwrap();
    assert_eq!(run(&mut newcomer, "CONFIG GET *"), before);
    run(&mut newcomer, "DEBUG LOG audible");
    assert!(server.log().contains("audible"));
}

#[test]
fn digests_follow_content_and_not_encoding() {
    let digest = |commands: &[&str]| {
        let server = tenon(&[]);
        let mut client = server.connect().unwrap();
        commands.iter().for_each(|command| _ = run(&mut client, command));
        run(&mut client, "DEBUG DIGEST").as_str().unwrap().to_owned()
    };
    let large = "CONFIG SET set-max-intset-entries 0 set-max-listpack-entries 0 hash-max-listpack-entries 0";
    assert_eq!(digest(&["SADD s 1 2", "HSET h a 1 b 2"]), digest(&[large, "HSET h b 2 a 1", "SADD s 2 1"]));
    assert_eq!(digest(&[]), "0".repeat(40));

    let datasets: [&[&str]; _] = [
        &["SET a 1"],
        &["SET b 1"],
        &["SET a 1 EX 100"],
        &["SELECT 1", "SET a 1"],
        &["RPUSH a 1 2"],
        &["RPUSH a 2 1"],
        &["SADD a 1 2"],
        &["HSET a 1 2"],
        &["ZADD a 1 2"],
        &["ZADD a 3 2"],
    ];
    let digests: HashSet<_> = datasets.map(digest).into();
    assert_eq!(digests.len(), datasets.len());
}

#[test]
fn debug_object_and_digest_value_describe_one_key() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    run(&mut client, "MSET a 12 b 12 c 13");
    assert!(run(&mut client, "DEBUG OBJECT a").as_str().unwrap().contains(" encoding:int "));
    let reply = run(&mut client, "DEBUG DIGEST-VALUE a b c missing");
    let [a, b, c, missing] = reply.as_slice().unwrap() else { panic!("{reply}") };
    assert!(a == b && b != c && missing.as_str() == Some(&"0".repeat(40)), "{reply}");
}
