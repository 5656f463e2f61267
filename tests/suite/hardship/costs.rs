//! Small requests that would cost much. The kernel ends a server that spends more than a few seconds on them all.

use std::time::Duration;

use tenon_testkit::{Client, Server, Value};

use super::MEBIBYTE;
use crate::driving::{ask, memory, run, run_all};
use crate::launching::tenon_within;

const HUGE: &str = "9223372036854775807";

fn capped(flags: &[&str]) -> (Server, Client) {
    let server = tenon_within(&["-t 10", "-v 4000000"], flags);
    let client = server.connect().unwrap();
    (server, client)
}

#[track_caller]
fn assert_unharmed(server: &Server, mebibytes: usize) {
    assert_eq!(server.connect().unwrap().info("command_panics").unwrap(), "0");
    let peak = memory(server, "VmHWM") / MEBIBYTE;
    assert!(peak < mebibytes, "it took {peak} MiB");
}

#[test]
fn a_huge_number_is_refused_or_costs_only_as_much_as_the_data() {
    let (server, client) = &mut capped(&[]);
    run_all(client, &["SET s x", "RPUSH l a", "SADD t a", "HSET h a 1", "GEOADD z 1 1 a", "XADD x 1 a 1"]);
    run(client, "XGROUP CREATE x g 0");
    let refused = "SRANDMEMBER t -HUGE|SRANDMEMBER t -100000000|HRANDFIELD h -100000000 WITHVALUES|\
        ZRANDMEMBER z -100000000 WITHSCORES|SETRANGE s 536870912 x|SETRANGE s HUGE x|SETBIT s 4294967296 1|\
        BITFIELD s SET u8 4294967296 1|BITFIELD s INCRBY i64 #HUGE 1|ZUNION HUGE z|SINTERCARD HUGE t|LMPOP HUGE l LEFT|\
        ZUNIONSTORE d 2147483647 z|XAUTOCLAIM x g c 0 0 COUNT HUGE|ACL GENPASS HUGE|SELECT HUGE|EXPIRE s HUGE";
    let answered = "SRANDMEMBER t HUGE|HRANDFIELD h HUGE|ZRANDMEMBER z HUGE|GETRANGE s 0 HUGE|GETBIT s 4294967295|\
        BITFIELD_RO s GET u8 4294967200|BITCOUNT s 0 HUGE BIT|SETRANGE s HUGE |LRANGE l -HUGE HUGE|LPOS l a COUNT HUGE|\
        SORT l ALPHA LIMIT 0 HUGE|SCAN 0 COUNT HUGE|SSCAN t 0 COUNT HUGE|ZRANGE z -inf +inf BYSCORE LIMIT HUGE HUGE|\
        GEOSEARCH z FROMLONLAT 0 0 BYRADIUS 1e300 km COUNT HUGE|XRANGE x - + COUNT HUGE|XREAD COUNT HUGE STREAMS x 0|\
        XREADGROUP GROUP g c COUNT HUGE STREAMS x >|XPENDING x g - + HUGE|XAUTOCLAIM x g c 0 0 COUNT 100000000000|\
        XINFO STREAM x FULL COUNT HUGE|MEMORY USAGE l SAMPLES HUGE|SLOWLOG GET HUGE|ACL LOG HUGE|LOLWUT HUGE HUGE|\
        LPOP l HUGE|SPOP t HUGE|ZPOPMIN z HUGE";
    for command in refused.replace("HUGE", HUGE).split('|') {
        assert!(ask(client, command).starts_with("(error) ERR"), "{command}");
    }
    run_all(client, &Vec::from_iter(answered.replace("HUGE", HUGE).split('|')));
    assert_unharmed(server, 64);
}

#[test]
fn random_picks_stop_at_their_limit() {
    let (server, client) = &mut capped(&[]);
    client.call(&["SADD", "set", &"m".repeat(MEBIBYTE)]).unwrap();
    assert!(ask(client, "SRANDMEMBER set -1000000").contains("would exceed 256 MiB"));
    assert_unharmed(server, 1024);
}

#[test]
fn lcs_takes_strings_up_to_its_limit_and_refuses_longer_ones() {
    let (server, client) = &mut capped(&[]);
    run_all(client, &["SETRANGE a 10999 x", "SETRANGE b 10999 y", "SETRANGE long 1000000 x"]);
    assert_eq!(run(client, "LCS a b LEN"), Value::Integer(10_999));
    assert!(ask(client, "LCS a long").contains("Insufficient memory"));
    assert_unharmed(server, 64);
}

#[test]
fn no_glob_takes_the_product_of_two_long_lengths() {
    let (server, client) = &mut capped(&[]);
    let name = "a".repeat(MEBIBYTE);
    run_all(client, &[format!("SET {name} 1"), format!("SADD set {name}")]);
    let long = "a".repeat(MEBIBYTE / 2);
    for pattern in
        ["a*".repeat(30) + "b", "*a".repeat(100_000) + "b", format!("*{long}b"), format!("*[{long}]b")]
    {
        assert_eq!(ask(client, &format!("KEYS {pattern}")), "(empty array)");
        assert!(ask(client, &format!("SSCAN set 0 MATCH {pattern}")).ends_with("(empty array)"));
        let mut subscriber = server.connect().unwrap();
        run(&mut subscriber, &format!("PSUBSCRIBE {pattern}"));
        assert_eq!(run(client, &format!("PUBLISH {name} news")), Value::Integer(0));
    }
    assert_unharmed(server, 64);
}

#[test]
#[cfg(feature = "scripting")]
fn a_lua_table_that_holds_itself_ends_every_walk() {
    let (server, client) = &mut capped(&["--lua-memory-limit", "32mb"]);
    // Each level doubles it, so no limit on depth would end the walk.
    let table = "local t = {} for i = 1, 60 do t[i] = t end";
    for (walk, refusal) in [
        ("t", "lua-memory-limit"),
        ("{map = t}", "lua-memory-limit"),
        ("cjson.encode(t)", "excessive nesting"),
        ("cmsgpack.pack(t)", "lua-memory-limit"),
        ("redis.call('SET', 'key', t)", "must be strings or integers"),
    ] {
        let reply = client.call(&["EVAL", &format!("{table} return {walk}"), "0"]).unwrap();
        assert!(
            reply.as_error().is_some_and(|error| error.contains(refusal)),
            "{walk}: {:.200}",
            reply.to_string()
        );
    }
    assert_unharmed(server, 2048);
}

#[test]
fn strangers_hold_little_memory_whatever_they_send() {
    let (server, client) = &mut capped(&["--requirepass", "secret"]);
    let filler = vec![b'1'; 8 * MEBIBYTE];
    for start in ["*2147483647\r\n", "*2\r\n$536870912\r\n", "*", "*1\r\n$", "AUTH "] {
        for mut stranger in [(); 20].map(|()| server.connect().unwrap()) {
            // The write fails once the server has closed the connection.
            _ = stranger.send_raw([start.as_bytes(), &filler].concat());
            assert!(stranger.receive().ok().is_none_or(|reply| reply.to_string().contains("Protocol error")));
        }
    }
    run_all(client, &["AUTH secret", "CONFIG SET requirepass "]);
    assert_unharmed(server, 64);
}

#[test]
#[ignore = "needs 10 GB of memory, so CI leaves it out"]
fn replies_cannot_pile_up_without_end_even_if_no_limit_is_set() {
    let server = tenon_within(&["-t 120"], &[]);
    let mut client = server.connect().unwrap();
    client.set_timeout(Duration::from_secs(120)).unwrap();
    run(&mut client, "SETRANGE key 100000000 x");
    client.send(&[&["MGET"][..], &["key"; 10_000]].concat()).unwrap();
    assert!(client.is_closed().unwrap());
    assert_unharmed(&server, 10_000);
}
