//! Compares the keyspace notifications of every command with the peers', over keys in every state.

use std::collections::BTreeSet;

use tenon_testkit::{Client, Peer, Server, Value, encode};

use crate::tenon;

/// Commands on the keys `a` and `b`, separated by semicolons. `$payload` is a dumped string, and `$port` that of a
/// second server.
const COMMANDS: &str = "
    GET a; MGET a b; STRLEN a; GETRANGE a 0 1; SUBSTR a 0 1; LCS a b; GETDEL a; GETSET a 1; GETEX a; GETEX a EX 90;
    GETEX a PXAT 1; GETEX a PERSIST; SET a 1; SET a 1 NX; SET a 1 XX GET; SET a 1 EX 90; SET a 1 KEEPTTL; SETNX a 1;
    SETEX a 90 1; PSETEX a 9000 1; MSET a 1 b 2; MSET a 1 a 2; MSETNX a 1 b 2; APPEND a x; APPEND a ; SETRANGE a 1 x;
    SETRANGE a 1 ; INCR a; DECR a; INCRBY a 0; DECRBY a 2; INCRBYFLOAT a 0.5; SET a 2 IFEQ 1; SET a 2 IFNE 1;
    DELIFEQ a 1; DELIFEQ a 2; DELEX a; DELEX a IFEQ 1; DELEX a IFNE 1; DIGEST a; MSETEX 2 a 1 b 2; MSETEX 2 a 1 b 2 NX;
    MSETEX 1 a 1 XX KEEPTTL; INCREX a; INCREX a EX 90; INCREX a BYFLOAT 1 PERSIST; INCREX a PXAT 1; INCREX a UBOUND 0;
    BITOP DIFF b a b;

    GETBIT a 1; BITCOUNT a; BITPOS a 1; SETBIT a 1 0; SETBIT a 1 1; BITOP OR b a; BITOP AND a a b; BITFIELD_RO a;
    BITFIELD a GET u8 0; BITFIELD a SET u8 0 49; BITFIELD a INCRBY u8 0 1; PFADD a; PFADD a 1; PFADD a 2; PFCOUNT a;
    PFCOUNT a b; PFMERGE a; PFMERGE b a; PFDEBUG TODENSE a;

    GEOPOS a 1; GEOHASH a 1; GEODIST a 1 2; GEOADD a 1 1 1; GEOADD a NX 1 1 1; GEOSEARCH a FROMMEMBER 1 BYRADIUS 1 m;
    GEORADIUS_RO a 0 0 1 m; GEORADIUSBYMEMBER_RO a 1 1 m; GEORADIUS a 0 0 1 m; GEORADIUS a 0 0 1 m STORE b;
    GEORADIUSBYMEMBER a 1 1 m STORE b; GEOSEARCHSTORE b a FROMMEMBER 1 BYBOX 1 1 m STOREDIST;

    EXISTS a b; TYPE a; TOUCH a b; TTL a; PTTL a; EXPIRETIME a; PEXPIRETIME a; OBJECT ENCODING a; OBJECT IDLETIME a;
    OBJECT REFCOUNT a; DEL a b; UNLINK a b; RENAME a b; RENAME a a; RENAMENX a b; MOVE a 1; COPY a b;
    COPY a b REPLACE; COPY a a DB 1; EXPIRE a 90; EXPIRE a 90 NX; PEXPIRE a 9000 GT; EXPIREAT a 9999999999;
    PEXPIREAT a 1; PERSIST a; SORT a; SORT a STORE b; SORT a STORE a; SORT_RO a BY w* GET v*; KEYS *; SCAN 0 COUNT 99;
    FLUSHDB; FLUSHALL; SWAPDB 0 1; DUMP a; RESTORE a 0 $payload; RESTORE a 9000 $payload REPLACE;
    RESTORE a 1 $payload REPLACE ABSTTL; RESTORE-ASKING a 0 $payload;
    MIGRATE 127.0.0.1 $port a 0 9000 REPLACE;
    MIGRATE 127.0.0.1 $port a 0 9000 COPY REPLACE;

    LLEN a; LINDEX a 0; LRANGE a 0 1; LPOS a 1; LPUSH a 1 2; RPUSH a 1; LPUSHX a 1; RPUSHX a 1; LPOP a; LPOP a 0;
    RPOP a 9; LMPOP 2 a b LEFT; BLPOP a b 0.001; BRPOP a b 0.001; BLMPOP 0.001 2 a b RIGHT COUNT 9;
    LMOVE a b LEFT RIGHT; LMOVE a a LEFT RIGHT; RPOPLPUSH a b; BLMOVE a b RIGHT RIGHT 0.001; BRPOPLPUSH a b 0.001;
    LSET a 0 1; LSET a 9 1; LTRIM a 0 -1; LTRIM a 1 0; LINSERT a BEFORE 1 x; LINSERT a AFTER 9 x; LREM a 0 1; LREM a 0 9;

    HGET a 1; HMGET a 1; HGETALL a; HKEYS a; HVALS a; HLEN a; HSTRLEN a 1; HEXISTS a 1; HRANDFIELD a; HSCAN a 0;
    HSET a 1 1; HMSET a 9 9; HSETNX a 1 1; HDEL a 1; HDEL a 9; HINCRBY a 1 0; HINCRBYFLOAT a 1 0.5;
    HEXPIRE a 90 FIELDS 1 1; HPEXPIRE a 0 FIELDS 1 1; HEXPIREAT a 9999999999 XX FIELDS 1 1; HPEXPIREAT a 1 FIELDS 2 1 2;
    HPERSIST a FIELDS 1 1; HTTL a FIELDS 1 1; HGETDEL a FIELDS 1 1; HGETEX a FIELDS 1 1; HGETEX a EX 90 FIELDS 1 1;
    HGETEX a PERSIST FIELDS 1 1; HGETEX a PXAT 1 FIELDS 1 1; HSETEX a FIELDS 1 1 1; HSETEX a EX 90 FIELDS 1 9 9;
    HSETEX a FNX KEEPTTL FIELDS 1 1 1; HSETEX a PXAT 1 FIELDS 1 1 1;

    SCARD a; SMEMBERS a; SISMEMBER a 1; SMISMEMBER a 1; SRANDMEMBER a; SSCAN a 0; SINTER a b; SUNION a b; SDIFF a b;
    SINTERCARD 2 a b; SADD a 1; SREM a 1; SREM a 9; SMOVE a b 1; SMOVE a b 2; SMOVE a a 1; SPOP a; SPOP a 0; SPOP a 2;
    SPOP a 9; SINTERSTORE b a; SINTERSTORE a a b; SUNIONSTORE b a; SDIFFSTORE a a b;

    XLEN a; XRANGE a - +; XREVRANGE a + -; XREAD STREAMS a b 0 0; XPENDING a g; XINFO STREAM a; XINFO GROUPS a;
    XINFO CONSUMERS a g; XADD a * f v; XADD a 1 f v; XADD a NOMKSTREAM MAXLEN 1 * f v; XTRIM a MAXLEN 0; XTRIM a MINID 1;
    XDEL a 1; XDEL a 9; XSETID a 9; XGROUP CREATE a g $ MKSTREAM; XGROUP SETID a g 0; XGROUP DESTROY a g;
    XGROUP CREATECONSUMER a g c; XGROUP CREATECONSUMER a g d; XGROUP DELCONSUMER a g c; XGROUP DELCONSUMER a g d;
    XREADGROUP GROUP g c STREAMS a >; XREADGROUP GROUP g d STREAMS a b > 0; XACK a g 1; XCLAIM a g c 0 1;
    XCLAIM a g d 0 9; XAUTOCLAIM a g d 0 -; XDELEX a IDS 1 1; XDELEX a ACKED IDS 1 1; XACKDEL a g DELREF IDS 1 1;
    XTRIM a MAXLEN 0 DELREF; XADD a IDMP p i * f v; XCFGSET a IDMP-MAXSIZE 5; XIDMPRECORD a p i 1; XNACK a g FAIL IDS 1 1;
    XREADGROUP GROUP g d CLAIM 0 STREAMS a >; XREAD STREAMS a +;

    ZCARD a; ZSCORE a 1; ZMSCORE a 1; ZRANK a 1; ZREVRANK a 1; ZCOUNT a 0 9; ZLEXCOUNT a - +; ZRANGE a 0 1;
    ZREVRANGE a 0 1; ZRANGEBYSCORE a 0 9; ZREVRANGEBYSCORE a 9 0; ZRANGEBYLEX a - +; ZREVRANGEBYLEX a + -;
    ZRANDMEMBER a; ZSCAN a 0; ZUNION 2 a b; ZINTER 2 a b; ZDIFF 2 a b; ZINTERCARD 2 a b; ZADD a 1 1; ZADD a XX 5 1;
    ZADD a INCR 1 1; ZADD a NX INCR 1 1; ZINCRBY a 0 1; ZINCRBY a 1 1; ZREM a 1; ZREM a 9; ZRANGESTORE b a 0 1;
    ZRANGESTORE b a 8 9; ZREMRANGEBYRANK a 0 0; ZREMRANGEBYSCORE a 0 1; ZREMRANGEBYSCORE a 8 9; ZREMRANGEBYLEX a - +;
    ZPOPMIN a; ZPOPMIN a 0; ZPOPMAX a 9; BZPOPMIN a b 0.001; BZPOPMAX a b 0.001; ZMPOP 2 a b MIN;
    BZMPOP 0.001 2 a b MAX COUNT 9; ZUNIONSTORE b 1 a; ZINTERSTORE a 2 a b; ZDIFFSTORE a 2 a b";

/// The commands that put the key `@` in a state.
const STATES: &[&str] = &[
    "DEL @",
    "SET @ 1 PX 1; DEBUG SLEEP 0.002",
    "SET @ 1",
    "SET @ 1 EX 5000",
    "PFADD @ 1",
    "RPUSH @ 1",
    "RPUSH @ 1 2 3",
    "HSET @ 1 1",
    "HSET @ 1 1 2 2",
    "HSETEX @ EX 5000 FIELDS 1 1 1",
    "SADD @ 1",
    "SADD @ 1 2 3",
    "ZADD @ 1 1",
    "ZADD @ 1 1 2 2 3 3",
    "XADD @ 1 f v",
    "XADD @ 1 f v; XADD @ 2 f v; XGROUP CREATE @ g 0; XREADGROUP GROUP g c COUNT 1 STREAMS @ >",
];

fn commands(text: &str) -> impl Iterator<Item = Vec<&str>> {
    text.split(';').map(|command| command.trim_start().split(' ').collect())
}

struct Witness {
    _servers: [Server; 2],
    port: String,
    payload: Vec<u8>,
    actor: Client,
    listener: Client,
}

impl Witness {
    fn of(start: impl Fn() -> Server) -> Self {
        let (server, second) = (start(), start());
        let (mut actor, mut listener) = (server.connect().unwrap(), server.connect().unwrap());
        for command in commands("DEBUG SET-ACTIVE-EXPIRE 0; CONFIG SET notify-keyspace-events EAmn") {
            assert_eq!(actor.call(&command).unwrap(), Value::ok());
        }
        listener.call(&["PSUBSCRIBE", "*"]).unwrap();
        let port = second.address().port().to_string();
        actor.call(&["SET", "a", "1"]).unwrap();
        let Value::Bulk(payload) = actor.call(&["DUMP", "a"]).unwrap() else { panic!("nothing was dumped") };
        Self { _servers: [server, second], port, payload, actor, listener }
    }

    fn spell<'a>(&'a self, word: &'a str) -> &'a [u8] {
        match word {
            "$port" => self.port.as_bytes(),
            "$payload" => &self.payload,
            _ => word.as_bytes(),
        }
    }

    /// The notifications that `command` causes after `setup`. Inside a transaction no command waits.
    fn events(&mut self, setup: &str, command: &[&str]) -> Vec<String> {
        let mut script: Vec<_> = commands(setup).collect();
        script.extend([vec!["PUBLISH", "begin", ""], command.to_vec(), vec!["PUBLISH", "end", ""]]);
        if command[0].starts_with('B') {
            script.insert(script.len() - 2, vec!["MULTI"]);
            script.push(vec!["EXEC"]);
        }
        let spelt = script.iter().map(|words| words.iter().map(|word| self.spell(word)).collect::<Vec<_>>());
        let bytes: Vec<_> = spelt.flat_map(|words| encode(&words)).collect();
        self.actor.send_raw(bytes).unwrap();
        script.iter().for_each(|_| _ = self.actor.receive().unwrap());
        let messages = std::iter::repeat_with(|| match self.listener.receive().unwrap().as_slice() {
            Some([_, _, channel, key]) => format!("{} {}", channel.as_str().unwrap(), key.as_str().unwrap()),
            other => panic!("not a message: {other:?}"),
        });
        messages.skip_while(|text| text != "begin ").skip(1).take_while(|text| text != "end ").collect()
    }
}

/// An empty result may be stored over a key whose time has passed. The peers call that `del`, and Tenon `expired`.
fn agree(ours: &[String], theirs: &[String], command: &[&str]) -> bool {
    let stores = command.iter().any(|word| word.ends_with("STORE") || *word == "BITOP");
    match (ours, theirs) {
        ([ours @ .., our_last], [theirs @ .., their_last]) if stores && our_last != their_last => {
            ours == theirs && our_last.replace(":expired ", ":del ") == *their_last
        }
        _ => ours == theirs,
    }
}

#[test]
fn every_write_command_is_compared() {
    let listed: BTreeSet<_> = commands(COMMANDS).map(|words| words[0].to_lowercase()).collect();
    let writes =
        tenon(&[]).connect().unwrap().call(&["COMMAND", "LIST", "FILTERBY", "ACLCAT", "write"]).unwrap();
    let writes: Vec<_> = writes.as_slice().unwrap().iter().filter_map(Value::as_str).collect();
    assert!(writes.contains(&"set"));
    // Subcommands that write, such as those of `FUNCTION`, change no key. `TRIMSLOTS` runs only in a cluster.
    let missing: Vec<_> =
        writes.iter().filter(|&&name| !listed.contains(name) && !name.contains('|')).collect();
    assert_eq!(missing, [&"trimslots"]);
}

#[test]
#[ignore = "needs Redis 8.8 and Valkey 9.1"]
fn notifications_are_those_of_a_peer() {
    let start = |peer: Peer| Witness::of(|| peer.start(&["--enable-debug-command", "yes"]).unwrap());
    let mut peers = [Peer::Redis88, Peer::Valkey9].map(start);
    let (mut tenon, mut faults) = (Witness::of(|| tenon(&[])), Vec::new());
    for command in commands(COMMANDS) {
        let others = if command.contains(&"b") { STATES } else { &STATES[..1] };
        for (a, b) in STATES.iter().flat_map(|a| others.iter().map(move |b| (a, b))) {
            let setup = format!("FLUSHALL; {}; {}", a.replace('@', "a"), b.replace('@', "b"));
            let ours = tenon.events(&setup, &command);
            let theirs = peers.each_mut().map(|peer| peer.events(&setup, &command));
            if !theirs.iter().any(|theirs| agree(&ours, theirs, &command)) {
                faults.push(format!("{} after {setup}: {ours:?}, not {theirs:?}", command.join(" ")));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
#[ignore = "needs Redis 8.8"]
fn replaced_values_and_changed_fields_are_announced_as_in_redis() {
    let redis = Witness::of(|| Peer::Redis88.start(&["--enable-debug-command", "yes"]).unwrap());
    let (mut witnesses, mut faults) = ([Witness::of(|| tenon(&[])), redis], Vec::new());
    let is_of_redis = |command: &Vec<&str>| command[0] != "DELIFEQ" && !command.contains(&"BYPOLYGON");
    for command in commands(COMMANDS).filter(is_of_redis) {
        for state in &STATES[2..] {
            let setup = format!(
                "CONFIG SET notify-keyspace-events EochT; FLUSHALL; SET b 1; {}",
                state.replace('@', "a")
            );
            let [ours, theirs] = witnesses.each_mut().map(|witness| witness.events(&setup, &command));
            if ours != theirs {
                faults.push(format!("{} after {state}: {ours:?}, not {theirs:?}", command.join(" ")));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
