//! What tools parse: the fields of `INFO`, and the line of `--version`.

use std::collections::BTreeSet;
use std::process::Command;

use tenon_testkit::{Client, Peer, Server};

use crate::driving::{await_info, call, comes_true, figure, run, run_all};
use crate::launching::{AOF, once_loaded};
use crate::{TENON, tenon};

/// Each field after its section's title, and whether its value is a number.
fn fields(client: &mut Client) -> BTreeSet<String> {
    let (info, mut title, mut fields) = (run(client, "INFO"), "", BTreeSet::new());
    for line in info.as_str().unwrap().lines() {
        title = line.strip_prefix("# ").unwrap_or(title);
        let (name, value) = line.split_once(':').unwrap_or_default();
        let is_number =
            value.parse::<f64>().is_ok() && !["id", "id2", "sha1"].iter().any(|end| name.ends_with(end));
        fields.insert(format!("{title} {name} {is_number}"));
    }
    fields
}

#[test]
#[ignore = "needs Redis 8.6"]
fn info_has_every_field_that_redis_has() {
    let flags = [AOF[0], AOF[1], "--repl-diskless-sync-delay", "0", "--unixsocket", "socket"];
    let states = |start: &dyn Fn() -> Server| {
        let [(primary, mut leader), (_replica, mut follower)] = [(); 2].map(|()| once_loaded(start()));
        run_all(&mut leader, &["SET key value", "INFO keysizes"]);
        run(&mut follower, &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
        await_info(&mut follower, "master_link_status", "up");
        run(&mut follower, "INFO keysizes");
        let [leading, following] = [&mut leader, &mut follower].map(fields);
        drop(primary);
        await_info(&mut follower, "master_link_status", "down");
        [leading, following, fields(&mut follower)]
    };
    for (ours, theirs) in
        states(&|| tenon(&flags)).iter().zip(states(&|| Peer::Redis8.start(&flags).unwrap()))
    {
        // Redis's vector sets are a module.
        let missing = theirs.difference(ours).filter(|field| !field.starts_with("Modules module"));
        assert_eq!(Vec::from_iter(missing), [""; 0]);
    }
}

#[test]
fn the_fields_that_monitoring_indexes_are_there_and_count() {
    let server = tenon(&[]);
    let client = &mut server.connect().unwrap();
    assert_eq!(figure(client, "latest_fork_usec"), 0);
    assert!(run(client, "INFO").as_str().unwrap().starts_with("# Server\r\nredis_version:"));
    assert_eq!(
        client.info("listener0").unwrap(),
        format!("name=tcp,bind=127.0.0.1,port={}", server.address().port())
    );

    let turns = figure(client, "eventloop_cycles");
    run_all(client, &["DEBUG SLEEP 0.05", "DEBUG POPULATE 1000", "CONFIG SET maxmemory 1"]);
    assert!(figure(client, "eventloop_cycles") >= turns + 3);
    let busy = figure(client, "eventloop_duration_cmd_sum");
    assert!(busy >= 45_000 && figure(client, "eventloop_duration_sum") >= busy);
    assert!(comes_true(|| figure(client, "current_eviction_exceeded_time") > 0));
    run(client, "CONFIG SET maxmemory 0");
    await_info(client, "current_eviction_exceeded_time", "0");
    assert!(figure(client, "total_eviction_exceeded_time") > 0);

    std::fs::create_dir(server.folder().join("dump.rdb")).unwrap();
    ["SAVE", "SAVE", "RESTORE key 0 damaged"].into_iter().for_each(|command| _ = call(client, command));
    assert_eq!(
        [figure(client, "rdb_saves_consecutive_failures"), figure(client, "dump_payload_sanitizations")],
        [2, 1]
    );
}

#[test]
fn the_version_is_where_tools_look_for_redis_s_and_our_own_follows() {
    let line = String::from_utf8(Command::new(TENON).arg("--version").output().unwrap().stdout).unwrap();
    assert!(line.starts_with("Redis server v=8.6."), "{line}");
    assert!(line.ends_with(&format!(" (tenon-server {})\n", env!("CARGO_PKG_VERSION"))), "{line}");
}
