//! Which commands a node serves, redirects and refuses. Redis 8.6 proves the expected replies.

use tenon_testkit::{Client, Peer, Value};

use super::node::{Node, await_agreement, cluster};
use super::{HIGH, HIGH_SLOT, LOW, LOW_SLOT};
use crate::driving::{ask, await_info, call, comes_true, run, words};
use crate::is_built;

const CROSSSLOT: &str = "(error) CROSSSLOT Keys in request don't hash to the same slot";
const TRYAGAIN: &str = "(error) TRYAGAIN Multiple keys request during rehashing of slot";

/// Sends each command, whose reply must start so.
#[track_caller]
fn play(client: &mut Client, script: &[(&str, &str)]) {
    for (command, expected) in script {
        let reply = ask(client, command);
        assert!(reply.starts_with(expected), "{command} gave {reply}, and not {expected}");
    }
}

fn redirect(code: &str, slot: u16, node: &Node) -> String {
    format!("(error) {code} {slot} {}", node.address())
}

#[test]
fn tenon_routes_commands() {
    routes_commands(None);
}

#[test]
#[ignore = "needs the peers"]
fn redis_routes_them_alike() {
    routes_commands(Some(Peer::Redis8));
}

fn routes_commands(program: Option<Peer>) {
    let nodes = cluster([program; 3], 2, &["--cluster-slot-stats-enabled", "yes"]);
    let [low, high, replica] = &nodes;
    keys_and_transactions(low, high);
    one_database(low);
    replica_reads(low, replica);
    if is_built("scripting") {
        scripts(low);
    }
    messages(low, high, replica);
    slot_figures(low);
    migration(low, high, replica);
    await_agreement(&nodes);
    outage(high);
}

fn keys_and_transactions(low: &Node, high: &Node) {
    let moved = &redirect("MOVED", HIGH_SLOT, high);
    #[rustfmt::skip]
    play(&mut low.connect(), &[
        ("CLUSTER KEYSLOT {a}b", "(integer) 15495"), ("SET b 1", "OK"), ("GET a", moved), ("MGET a {a}x", moved),
        ("MSET b 1 {b}x 2", "OK"), ("MGET b a", CROSSSLOT), ("RENAME b c", CROSSSLOT),
        ("ZUNIONSTORE {b}z 1 a", CROSSSLOT), ("XREAD STREAMS a 0", moved), ("SORT {b}l STORE a", CROSSSLOT),
        ("WATCH a", moved), ("ASKING", "OK"), ("GET a", moved),
        ("MULTI", "OK"), ("GET a", moved), ("EXEC", "(error) EXECABORT"),
        ("MULTI", "OK"), ("INCR b", "QUEUED"), ("GET f", "QUEUED"), ("EXEC", CROSSSLOT), ("GET b", "\"1\""),
        ("MULTI", "OK"), ("INCR b", "QUEUED"), ("PING", "QUEUED"), ("EXEC", "1) (integer) 2"),
        ("RPUSH {b}l x", "(integer) 1"), ("SORT {b}l BY {b}w* GET {b}* GET #", "1) \"2\""),
        ("SORT {b}l BY w*", "(error) ERR BY option of SORT denied in Cluster mode"),
        ("SORT {b}l GET {*}", "(error) ERR GET option of SORT denied in Cluster mode"),
        ("CLUSTER COUNTKEYSINSLOT 3300", "(integer) 3"), ("DEL {b}l", "(integer) 1"),
    ]);
}

fn one_database(node: &Node) {
    #[rustfmt::skip]
    play(&mut node.connect(), &[
        ("SELECT 0", "OK"), ("SELECT 1", "(error) ERR SELECT is not allowed in cluster mode"),
        ("MOVE b 1", "(error) ERR MOVE is not allowed"), ("SWAPDB 0 0", "(error) ERR SWAPDB is not allowed"),
        ("COPY b {b}c DB 1", "(error) ERR DB index is out of range"),
        ("REPLICAOF NO ONE", "(error) ERR REPLICAOF not allowed in cluster mode."),
        ("FAILOVER", "(error) ERR FAILOVER not allowed in cluster mode."),
        ("CLUSTER ADDSLOTS 1", "(error) ERR Slot 1 is already busy"),
        ("CLUSTER DELSLOTSRANGE 5 6 6 7", "(error) ERR Slot 6 specified multiple times"),
        ("CLUSTER SETSLOT 16384 STABLE", "(error) ERR Invalid or out of range slot"),
        ("CLUSTER SETSLOT 1 IMPORTING", "(error) ERR Invalid CLUSTER SETSLOT action"),
        ("CLUSTER FORGET x", "(error) ERR Unknown node x"), ("CLUSTER RESET", "(error) ERR CLUSTER RESET can't"),
        ("CLUSTER MEET host 1", "(error) ERR Invalid node address specified: host:1"),
        ("CLUSTER FAILOVER", "(error) ERR You should send CLUSTER FAILOVER to a replica"),
        ("TRIMSLOTS RANGES 1 1 2", "(error) ERR the slot 1 is served by this node"),
        ("HOTKEYS START METRICS 1 NET SLOTS 1 9000", "(error) ERR slot 9000 not handled by this node"),
        ("HOTKEYS START METRICS 1 NET SLOTS 2 3300 3301", "OK"), ("GET b", "\"2\""), ("GET f", "(nil)"), ("HOTKEYS STOP", "OK"),
    ]);
    let hot = node.ask("HOTKEYS GET");
    assert!(hot.contains("(integer) 3301") && hot.contains("\"b\"") && !hot.contains("\"f\""), "{hot}");
    assert!(
        node.ask("HELLO").contains("\"cluster\"") && node.connect().info("cluster_enabled").unwrap() == "1"
    );
}

fn replica_reads(primary: &Node, replica: &Node) {
    let (moved, client) = (&redirect("MOVED", LOW_SLOT, primary), &mut replica.connect());
    assert!(comes_true(|| primary.ask("DBSIZE") == replica.ask("DBSIZE")
        && primary.ask("DEBUG DIGEST") == replica.ask("DEBUG DIGEST")));
    #[rustfmt::skip]
    play(client, &[
        ("GET b", moved), ("READONLY", "OK"), ("GET b", "\"2\""), ("SET b 1", moved), ("GET a", "(error) MOVED"),
        ("FLUSHALL", "(error) READONLY"), ("MULTI", "OK"), ("GET b", "QUEUED"), ("EXEC", "1) \"2\""),
    ]);
    assert!(ask(client, "CLIENT INFO").contains("flags=r "));
    play(
        client,
        &[("READWRITE", "OK"), ("GET b", moved), ("READONLY", "OK"), ("RESET", "RESET"), ("GET b", moved)],
    );
}

fn scripts(node: &Node) {
    let get_both = "return {redis.call('GET', KEYS[1]), redis.call('GET', ARGV[1])}";
    for (shebang, other, expected) in [
        ("", "f", "1) \"2\""),
        ("#!lua flags=allow-cross-slot-keys\n", "f", "1) \"2\""),
        ("#!lua\n", "{b}x", "1) \"2\""),
        ("#!lua\n", "f", "(error) ERR Script attempted to access keys that do not hash to the same slot"),
        ("", HIGH, "(error) ERR Script attempted to access a non local key in a cluster node"),
        ("#!lua flags=no-cluster\n", "f", "(error) ERR Can not run script on cluster"),
    ] {
        let reply = node.connect().call(&["EVAL", &format!("{shebang}{get_both}"), "1", LOW, other]).unwrap();
        assert!(reply.to_string().starts_with(expected), "{shebang} with {other} gave {reply}");
    }
    assert!(node.ask("EVAL return 1 a").starts_with("(error) MOVED"));
}

fn push(text: &str) -> Value {
    Value::Array(words(text).into_iter().map(Value::bulk).collect())
}

fn messages(low: &Node, high: &Node, replica: &Node) {
    let [mut far, mut near] = [high, replica].map(Node::connect);
    run(&mut far, "SUBSCRIBE b");
    run(&mut near, "SSUBSCRIBE b");
    assert_eq!(high.ask("SSUBSCRIBE b"), redirect("MOVED", LOW_SLOT, low));
    play(
        &mut low.connect(),
        &[
            ("SPUBLISH b first", "(integer) 0"),
            ("PUBLISH b second", "(integer) 0"),
            ("SPUBLISH b third", "(integer) 0"),
        ],
    );
    assert_eq!(far.receive().unwrap(), push("message b second"));
    assert_eq!(
        [near.receive().unwrap(), near.receive().unwrap()],
        [push("smessage b first"), push("smessage b third")]
    );
}

fn slot_figures(node: &Node) {
    node.run("CONFIG RESETSTAT");
    node.run("GET b");
    let top = node.run("CLUSTER SLOT-STATS ORDERBY network-bytes-in LIMIT 1");
    let [slot, figures] = top.as_slice().unwrap()[0].as_slice().unwrap() else { panic!("{top}") };
    let figure = |index: usize| figures.as_slice().unwrap()[2 * index + 1].as_integer().unwrap();
    assert_eq!((slot.as_integer(), [0, 3, 4].map(figure)), (Some(LOW_SLOT.into()), [2, 20, 7]), "{top}");
    assert!(figure(1) > 0, "{top}");
}

fn migration(low: &Node, high: &Node, replica: &Node) {
    let [mut waiter, mut listener, mut replica_listener, mut transaction] =
        [low, low, replica, low].map(Node::connect);
    waiter.send(&words("BLPOP {b}queue 0")).unwrap();
    await_info(&mut low.connect(), "blocked_clients", "1");
    run(&mut listener, "SSUBSCRIBE b");
    run(&mut replica_listener, "SSUBSCRIBE b");
    play(&mut transaction, &[("MULTI", "OK"), ("GET b", "QUEUED")]);

    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} IMPORTING {}", low.id()));
    low.run(&format!("CLUSTER SETSLOT {LOW_SLOT} MIGRATING {}", high.id()));
    let migrate = |key| format!("MIGRATE 127.0.0.1 {} {key} 0 5000", high.port.number());
    let (ask_high, moved_low) = (&redirect("ASK", LOW_SLOT, high), &redirect("MOVED", LOW_SLOT, low));
    let finish = &format!("CLUSTER SETSLOT {LOW_SLOT} NODE {}", high.id());
    #[rustfmt::skip]
    play(&mut low.connect(), &[
        (&migrate(LOW), "OK"), ("GET b", ask_high), ("GET {b}x", "\"2\""), ("MGET b {b}x", TRYAGAIN),
        ("MGET b {b}new", ask_high), ("SPUBLISH {b}channel x", "(integer) 0"), (&migrate(LOW), "NOKEY"),
        ("CLUSTER GETKEYSINSLOT 3300 5", "1) \"{b}x\""), (finish, "(error) ERR Can't assign hashslot 3300"),
    ]);
    assert_eq!(&ask(&mut transaction, "EXEC"), ask_high);
    play(&mut high.connect(), &[("ASKING", "OK"), ("GET", "(error) ERR wrong number"), ("GET b", moved_low)]);
    #[rustfmt::skip]
    play(&mut high.connect(), &[
        ("GET b", moved_low), ("ASKING", "OK"), ("GET b", "\"2\""), ("GET b", moved_low),
        ("ASKING", "OK"), ("MGET b {b}x", TRYAGAIN), ("ASKING", "OK"), ("MGET {b}x {b}x", "1) (nil)"),
        ("ASKING", "OK"), ("PING", "PONG"), ("GET b", moved_low),
        ("ASKING", "OK"), ("MULTI", "OK"), ("INCR b", "QUEUED"), ("INCR b", "QUEUED"), ("EXEC", "1) (integer) 3"),
        ("GET b", moved_low),
    ]);
    // A command that is held back is still the one that ASKING was for.
    let mut held = high.connect();
    run(&mut held, "ASKING");
    high.run("CLIENT PAUSE 50 WRITE");
    assert_eq!(ask(&mut held, "INCR b"), "(integer) 5");

    assert!(waiter.is_silent().unwrap());
    low.run(&migrate("{b}x"));
    high.run(finish);
    low.run(finish);
    assert_eq!(waiter.receive().unwrap().to_string(), redirect("MOVED", LOW_SLOT, high));
    for listener in [&mut listener, &mut replica_listener] {
        assert_eq!(listener.receive().unwrap().as_slice().unwrap()[0], Value::bulk("sunsubscribe"));
        assert_eq!(ask(listener, "PING"), "PONG");
    }
    assert_eq!(high.ask("MGET b {b}x"), "1) \"5\"\n2) \"2\"");
}

fn outage(node: &Node) {
    let (mut client, mut waiter) = (node.connect(), node.connect());
    waiter.send(&words("BLPOP a 0")).unwrap();
    await_info(&mut client, "blocked_clients", "1");
    node.run("CLUSTER DELSLOTS 3300");
    assert_eq!(waiter.receive().unwrap().as_error(), Some("CLUSTERDOWN The cluster is down"));
    #[rustfmt::skip]
    play(&mut client, &[
        ("GET b", "(error) CLUSTERDOWN Hash slot not served"), ("GET a", "(error) CLUSTERDOWN The cluster is down"),
        ("SPUBLISH a x", "(integer) 0"), ("CONFIG SET cluster-allow-reads-when-down yes", "OK"), ("GET a", "(nil)"),
        ("SET a 1", "(error) CLUSTERDOWN The cluster is down and only accepts read commands"),
        ("CONFIG SET cluster-require-full-coverage no", "OK"),
    ]);
    assert!(comes_true(|| call(&mut client, "SET a 1") == Value::ok()));
}

#[test]
fn a_plugins_commands_are_routed_by_their_keys() {
    let library = crate::building::library("tenon_bloom");
    let [low, high] = cluster([None; 2], 2, &["--loadmodule", &library]);
    assert_eq!(
        [low.ask("BF.ADD b x"), low.ask("BF.ADD a x")],
        ["(integer) 1".into(), redirect("MOVED", HIGH_SLOT, &high)]
    );
    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} IMPORTING {}", low.id()));
    low.run(&format!("MIGRATE 127.0.0.1 {} b 0 5000", high.port.number()));
    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} NODE {}", high.id()));
    assert_eq!(high.ask("BF.EXISTS b x"), "(integer) 1");
    assert!(low.ask("CLUSTER MIGRATION IMPORT 1 2").contains("Atomic slot migration is not supported"));
}
