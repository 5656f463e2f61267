//! Seeded random writes of every kind, which any peer takes too.
//!
//! A step is a line of the tables below: commands separated by ` ; `, in which `{a|b}` is a choice and these
//! words are filled in:
//!
//! | Word | Becomes |
//! |---|---|
//! | `%s` `%l` `%h` `%e` `%z` `%x` | A key that most likely holds a string, a list, a hash, a set, a sorted set or a stream |
//! | `%k` `%=` | Any key; the step's first key |
//! | `%v` `%m` `%i` `%n` `%f` `%d` | A value, a member, an index, a count, a float, a database |
//! | `%t` `%T` `%a` `%A` | Seconds and milliseconds to live; a deadline in seconds and in milliseconds |
//! | `%m*` `%h*` `%z*` | Members, fields with values, scores with members: a few, or enough for a large encoding |
//! | Others | See `Workload::fill` |

use std::collections::BTreeSet;

use fastrand::Rng;
use tenon_testkit::{Client, Peer, Value, encode};

const DATABASES: usize = 3;
const STEPS_PER_BATCH: usize = 25;

/// Steps that are as likely as each other. A blocking command is given something to take, so none waits.
const COMMON: &[&str] = &[
    "SET %s %v {||NX|XX|GET} {||KEEPTTL|EX %t|PX %T|EXAT %a|PXAT %A}",
    "{SETNX|GETSET|APPEND} %s %v",
    "{SETEX %s %t|PSETEX %s %T|SETRANGE %s %n} %v",
    "{MSET|MSETNX} %s %v %s %v",
    "{GETDEL %s|GETEX %s PERSIST|GETEX %s EX %t|GETEX %s PXAT %A}",
    "{INCR %s|DECR %s|INCRBY %s %i|DECRBY %s %i|INCRBYFLOAT %s %f}",
    "{SETBIT %s %n 1|SETBIT %s 3000 0|BITFIELD %s SET i13 %n %i OVERFLOW SAT INCRBY u5 90 %i}",
    "BITOP {AND %s %s|OR %s %s|XOR %s %s|NOT %s} %s",
    "PFADD {visits|visitors} %m* ; {PFCOUNT visits|PFMERGE visits visitors|PFMERGE %s visits|DEL visitors}",
    "{DEL visits|PFADD visits ; PFDEBUG TODENSE visits}",
    "{LPUSH|RPUSH} %l %m*",
    "{LPUSHX|RPUSHX} %l %m*",
    "{LPOP|RPOP} %l {|%n}",
    "{LMPOP 2 %l %l LEFT COUNT %n|LMOVE %l %l RIGHT LEFT|RPOPLPUSH %l %l}",
    "RPUSH %l %m ; {BLPOP %l %= 1|BRPOP %= 1|BLMPOP 1 1 %= RIGHT COUNT %n}",
    "RPUSH %l %m ; {BLMOVE %= %l LEFT RIGHT 1|BRPOPLPUSH %= %l 1}",
    "{LSET %l %i %v|LTRIM %l %n -2|LREM %l %i %m}",
    "RPUSH %l pivot ; LINSERT %= {BEFORE|AFTER} pivot %v",
    "{HSET|HMSET} %h %h*",
    "{HSETNX %h %m %v|HDEL %h %m*|HINCRBY %h %m %i|HINCRBYFLOAT %h %m %f}",
    "SADD %e %m*",
    "{SREM %e %m*|SMOVE %e %e %m|SPOP %e|SPOP %e %n|SPOP %e 150}",
    "{SUNIONSTORE|SINTERSTORE|SDIFFSTORE} %e %e %e",
    "ZADD %z {||NX|XX|GT|LT CH} %z*",
    "{ZINCRBY %z %f %m|ZADD %z INCR %f %m|ZREM %z %m*|ZRANGESTORE %z %z 0 %i}",
    "{ZREMRANGEBYRANK %z %i %i|ZREMRANGEBYSCORE %z %f %f}",
    // A range by name is defined only among equal scores.
    "ZADD names 0 %m 0 %m 0 %m ; ZREMRANGEBYLEX names [m1 (m3",
    "{ZPOPMIN %z|ZPOPMAX %z %n|ZMPOP 2 %z %z MIN COUNT %n}",
    "ZADD %z %f %m ; {BZPOPMIN %z %= 1|BZPOPMAX %= 1|BZMPOP 1 1 %= MAX COUNT %n}",
    "{ZUNIONSTORE|ZINTERSTORE} %z 2 %z {%z|%e} {|WEIGHTS 2 0.5|AGGREGATE MAX}",
    "ZDIFFSTORE %z 2 %z %z",
    "GEOADD places %f %f here %f %f %m ; {GEORADIUS places %f %f|GEORADIUSBYMEMBER places here} 3000 km STORE %z",
    "GEOSEARCHSTORE %z places FROMLONLAT %f %f BYBOX 4000 3000 mi {|COUNT %n|COUNT %n ANY}",
    "SORT {%l|%e|%z} {ALPHA|ALPHA DESC LIMIT 0 20|BY nosort|BY weight:* ALPHA} STORE %l",
    "XADD %x {|||MAXLEN 20|MAXLEN ~ 2|MINID %n} {*|%n-*|%n-*} %m %v",
    "XADD %x %n-* f %v ; {XDEL %= %n %n-1|XTRIM %= MINID %n|XTRIM %= MAXLEN ~ 0|XSETID %= 5-99}",
    "XGROUP {CREATE %x g 0 MKSTREAM|CREATE %x g 0 MKSTREAM|CREATE %x h $|SETID %x g %n|DESTROY %x h}",
    "XADD %x %n-* f %v ; XREADGROUP GROUP g c3 {|COUNT %n|NOACK} STREAMS %= > ; XACK %= g %n %n-1",
    "{XCLAIM %x g c1 0 %n %n-1 FORCE|XAUTOCLAIM %x g c2 0 - COUNT %n|XGROUP CREATECONSUMER %x g c3|XGROUP DELCONSUMER %x g c1}",
    "{DEL|UNLINK} %k {|%k}",
    "{RENAME|RENAMENX} {%s %s|%l %l|%h %h|%e %e|%z %z}",
    "{MOVE %k %d|COPY %k %= DB %d REPLACE|COPY %h %h|COPY %x %x|COPY %z %z REPLACE}",
    "{EXPIRE %k %t|PEXPIRE %k %T|EXPIREAT %k %a|PEXPIREAT %k %A} {|||NX|GT|LT}",
    "{PERSIST %k|PERSIST %k|EXPIRE %k -1|EXISTS %k %k %k}",
    "DUMP %k ; {RESTORE|RESTORE-ASKING} %k {0|%T} %payload REPLACE",
    "SELECT %d",
];
/// Steps that not every peer takes: a command that shows that a server does, and the peers that can't apply what Tenon logs.
const OPTIONAL: &[(&str, &[Peer], &str)] = &[
    ("DELIFEQ", &[], "SET %s %n ; {DELIFEQ %= %n|SET %= %v IFEQ %n PX %T}"),
    ("DELEX", &[], "SET %s %n ; {DELEX %=|SET %= %v} {IFEQ %n|IFNE %n|IFDNE 0123456789abcdef}"),
    ("HGETDEL", &[], "HGETDEL %h FIELDS 2 %m %m"),
    ("HSETEX", OLD, "HSETEX %h {||FNX|FXX} {|KEEPTTL|EX %t|PX %T|PXAT %A} FIELDS 2 %m %v {f|g|h} %m"),
    // Redis 8.6.2 crashes on a field that is named twice.
    ("INCREX", ALL_BUT_88, "HSETEX %h PX %T FIELDS 2 f %v f %m"),
    (
        "HEXPIRE",
        OLD,
        "{HEXPIRE %h %t|HPEXPIRE %h %T|HEXPIREAT %h %a|HPEXPIREAT %h %A} {||NX|GT} FIELDS 3 %m %m %m",
    ),
    ("HPERSIST", OLD, "{HPERSIST %h|HGETEX %h PERSIST|HGETEX %h PX %T} FIELDS 2 %m %m"),
    ("MSETEX", &[], "MSETEX 2 %s %v %s %v {||NX|XX} {|KEEPTTL|EX %t|PXAT %A}"),
    (
        "INCREX",
        &[],
        "INCREX %s {|BYINT %i|BYFLOAT %f} {|UBOUND %n|LBOUND 0 SATURATE} {|EX %t|PX %T ENX|PERSIST}",
    ),
    ("INCREX", &[], "{ZUNIONSTORE|ZINTERSTORE} %z 2 %z %e AGGREGATE COUNT"),
    ("XDELEX", &[], "BITOP {DIFF|DIFF1|ANDOR|ONE} %s %s %s"),
    (
        "XDELEX",
        &[],
        "{XDELEX %x|XACKDEL %x g} {|DELREF|ACKED} IDS 2 %n %n-1 ; XTRIM %= MINID %n {DELREF|ACKED}",
    ),
    ("XDELEX", &[], "XREADGROUP GROUP g c2 CLAIM 0 COUNT %n STREAMS %x >"),
    ("XNACK", ALL_BUT_88, "XNACK %x g {SILENT|FAIL|FATAL} IDS 2 %n %n-1 {|FORCE}"),
    (
        "XNACK",
        ALL_BUT_88,
        "XADD %x {IDMP p %m|IDMPAUTO p} * f %v ; {XCFGSET %= IDMP-MAXSIZE 5|XIDMPRECORD %= p %m %n}",
    ),
    ("XNACK", ALL_BUT_88, "XADD %x 9000000000000-* f v ; XIDMPRECORD %= p %m 9000000000000-0"),
];
const ALL_BUT_88: &[Peer] = &[Peer::Redis7, Peer::Redis72, Peer::Redis8, Peer::Valkey9];
const OLD: &[Peer] = &[Peer::Redis7, Peer::Redis72];
const SCRIPTS: &[&str] = &[
    "EVAL %script 3 %e %l %s %T %d",
    "SCRIPT LOAD %failing ; EVALSHA %sha 1 %h",
    "FUNCTION LOAD REPLACE %library ; FCALL note 1 %l %v",
    "{FUNCTION DUMP|FUNCTION DELETE notes|FUNCTION FLUSH|FUNCTION RESTORE %functions REPLACE}",
];
const MIGRATION: &str = "MIGRATE 127.0.0.1 %port %k 0 5000 REPLACE";
const SWEEPING: &str =
    "{SWAPDB %d %d|SWAPDB %d %d|SWAPDB %d %d|FLUSHDB|FLUSHDB ASYNC|FLUSHALL|FLUSHALL ASYNC}";

/// Its effects depend on chance and on the time, and reach into another database.
const SCRIPT: &str = "local member = redis.call('SPOP', KEYS[1]) or 'none'
    redis.call('LPUSH', KEYS[2], member, redis.call('TIME')[2])
    redis.call('SELECT', ARGV[2])
    return redis.call('SET', KEYS[3], math.random(1000), 'PX', ARGV[1])";
const FAILING_SCRIPT: &str = "redis.call('HINCRBY', KEYS[1], 'runs', 1) return redis.call('INCR', KEYS[1])";
const FAILING_SCRIPT_SHA: &str = "d0a810bec9d731ddd4b756546731fd5ef7e5b5aa";
const LIBRARY: &str = "#!lua name=notes
    redis.register_function('note', function(keys, args) return redis.call('RPUSH', keys[1], args[1]) end)";

type Words = Vec<Vec<u8>>;

/// An endless series of writes. The seed fixes them, but for the clock and the payloads that the server gives.
pub(crate) struct Workload {
    rng: Rng,
    /// How many keys there are of each type in each database.
    keys: usize,
    /// One step in this many swaps or flushes databases.
    sweep_every: usize,
    reader: Option<Peer>,
    only: Option<&'static [&'static str]>,
    /// Whether it leaves out the `SORT` whose ties a peer orders by chance, yet passes on as it was sent.
    pub(crate) avoids_ties: bool,
    migration_port: Option<u16>,
    /// Those of the `OPTIONAL` steps that the server takes.
    optional: Vec<&'static str>,
    now: i64,
    first_key: Option<String>,
    /// The last replies to `DUMP` and `FUNCTION DUMP`.
    payload: Vec<u8>,
    functions: Vec<u8>,
    /// The commands that have run without an error, named as `COMMAND` names them.
    succeeded: BTreeSet<String>,
}

impl Workload {
    pub(crate) fn new(seed: u64) -> Self {
        let (avoids_ties, migration_port, now, first_key, payload, functions, succeeded) = Default::default();
        let (rng, keys, sweep_every) = (Rng::with_seed(seed), 12, 300);
        Self {
            rng,
            keys,
            sweep_every,
            avoids_ties,
            migration_port,
            optional: Vec::new(),
            reader: None,
            only: None,
            now,
            first_key,
            payload,
            functions,
            succeeded,
        }
    }

    /// Adds `MIGRATE`, to the server on this loopback port.
    pub(crate) fn migrating_to(self, port: u16) -> Self {
        Self { migration_port: Some(port), ..self }
    }

    /// Leaves out the writes that this peer could not take from Tenon.
    pub(crate) fn read_by(self, reader: Option<Peer>) -> Self {
        Self { reader, ..self }
    }

    /// Takes these steps in place of its own.
    pub(crate) fn only(self, steps: &'static [&'static str]) -> Self {
        Self { only: Some(steps), ..self }
    }

    /// Has one step in `steps` swap or flush databases.
    pub(crate) fn sweep_every(&mut self, steps: usize) {
        self.sweep_every = steps;
    }

    /// Runs about this many steps, in pipelines. It may leave any database selected.
    pub(crate) fn run(&mut self, client: &mut Client, steps: usize) {
        let mut knows =
            |name| client.call(&["COMMAND", "INFO", name]).unwrap().to_string().contains("@write");
        let readable =
            OPTIONAL.iter().filter(|(_, unable, _)| self.reader.is_none_or(|peer| !unable.contains(&peer)));
        self.optional = readable.filter(|(name, ..)| knows(*name)).map(|&(.., step)| step).collect();
        for _ in 0..steps.div_ceil(STEPS_PER_BATCH) {
            let time = client.call(&["TIME"]).unwrap();
            self.now = time.as_slice().unwrap()[0].as_str().unwrap().parse::<i64>().unwrap() * 1000;
            let batch: Vec<_> = (0..STEPS_PER_BATCH).flat_map(|_| self.step()).collect();
            client.send_raw(batch.iter().flat_map(|words| encode(words)).collect::<Vec<_>>()).unwrap();
            batch.iter().for_each(|words| self.note(words, client.receive().unwrap()));
        }
    }

    fn note(&mut self, words: &Words, reply: Value) {
        let length = if matches!(&words[0][..], b"FUNCTION" | b"SCRIPT" | b"XGROUP") { 2 } else { 1 };
        let name = String::from_utf8_lossy(&words[..length].join(&b'|')).to_lowercase();
        match (&name[..], reply) {
            (_, Value::Error(error)) => {
                let faults =
                    ["syntax", "wrong number", "unknown", "NOSCRIPT", "EXECABORT", "MISCONF", "panic"];
                assert!(!faults.iter().any(|fault| error.contains(fault)), "{name}: {error}");
                // That script always ends in an error, after it has written.
                if name != "evalsha" {
                    return;
                }
            }
            (_, Value::Simple(status)) if status == "QUEUED" => return,
            ("dump", Value::Bulk(payload)) => self.payload = payload,
            ("function|dump", Value::Bulk(payload)) => self.functions = payload,
            _ => {}
        }
        self.succeeded.insert(name);
    }

    fn step(&mut self) -> Vec<Words> {
        if self.rng.usize(..10) > 0 {
            return self.simple_step();
        }
        let body: Vec<_> = (0..self.rng.usize(1..6)).flat_map(|_| self.simple_step()).collect();
        [vec![vec!["MULTI".into()]], body, vec![vec!["EXEC".into()]]].concat()
    }

    fn simple_step(&mut self) -> Vec<Words> {
        let template = match self.rng.usize(..100) {
            _ if let Some(steps) = self.only => self.rng.choice(steps).unwrap(),
            _ if self.rng.usize(..self.sweep_every) == 0 => SWEEPING,
            0 if self.migration_port.is_some() => MIGRATION,
            1..10 if crate::is_built("scripting") => self.rng.choice(SCRIPTS).unwrap(),
            10..25 if !self.optional.is_empty() => self.rng.choice(&self.optional).unwrap(),
            _ => self.rng.choice(COMMON).unwrap(),
        };
        // The pieces between braces are those at odd places.
        let pieces = template.split(['{', '}']).enumerate().map(|(place, piece)| match place % 2 {
            0 => piece,
            _ => self.rng.choice(piece.split('|').collect::<Vec<_>>()).unwrap(),
        });
        let line: String = pieces.collect();
        let line = if self.avoids_ties { line.replace("weight:* ALPHA", "weight:*") } else { line };
        self.first_key = None;
        line.split(" ; ")
            .map(|text| text.split_whitespace().flat_map(|word| self.fill(word)).collect())
            .collect()
    }

    fn fill(&mut self, word: &str) -> Words {
        let text = match word {
            "%m*" => return self.repeat(&["%m"]),
            "%h*" => return self.repeat(&["%m", "%m"]),
            "%z*" => return self.repeat(&["%f", "%m"]),
            "%payload" => return vec![self.payload.clone()],
            "%functions" => return vec![self.functions.clone()],
            "%v" => return vec![self.value()],
            "%s" | "%l" | "%h" | "%e" | "%z" | "%x" | "%k" => self.key(&word[1..]),
            "%=" => self.first_key.clone().unwrap(),
            "%m" => self.member(20),
            "%i" => self.rng.i32(-5..5).to_string(),
            "%n" => self.rng.u32(1..6).to_string(),
            "%f" => (f64::from(self.rng.i32(-500..500)) / 10.0).to_string(),
            "%d" => self.rng.usize(..DATABASES).to_string(),
            "%t" => (self.lifetime() / 1000 + 1).to_string(),
            "%T" => self.lifetime().to_string(),
            "%a" => ((self.now + self.lifetime()) / 1000).to_string(),
            "%A" => (self.now + self.lifetime()).to_string(),
            "%port" => self.migration_port.unwrap().to_string(),
            "%script" => SCRIPT.into(),
            "%failing" => FAILING_SCRIPT.into(),
            "%sha" => FAILING_SCRIPT_SHA.into(),
            "%library" => LIBRARY.into(),
            _ if word.starts_with("%n-") => format!("{}{}", self.rng.u32(1..6), &word[2..]),
            _ => word.into(),
        };
        vec![text.into()]
    }

    fn repeat(&mut self, group: &[&str]) -> Words {
        let count = if self.rng.usize(..12) == 0 { self.rng.usize(100..700) } else { self.rng.usize(1..5) };
        // Only a set of nothing but integers is an intset.
        let integers = self.rng.usize(..3) == 0;
        let fill = |word: &&str| match *word {
            "%m" if integers => self.rng.usize(..20 + count * 4).to_string().into(),
            "%m" => self.member(20 + count * 4).into(),
            _ => self.fill(word).remove(0),
        };
        group.iter().cycle().take(count * group.len()).map(fill).collect()
    }

    fn key(&mut self, kind: &str) -> String {
        let is_any = kind == "k" || self.rng.usize(..50) == 0;
        let kind = if is_any { self.rng.choice(["s", "l", "h", "e", "z", "x"]).unwrap() } else { kind };
        let key = format!("{kind}:{}", self.rng.usize(..self.keys));
        self.first_key.get_or_insert_with(|| key.clone());
        key
    }

    fn member(&mut self, among: usize) -> String {
        match (self.rng.usize(..40), self.rng.usize(..among)) {
            (0, number) => format!("{number:-<80}"),
            (1..15, number) => number.to_string(),
            (_, number) => format!("m{number}"),
        }
    }

    fn value(&mut self) -> Vec<u8> {
        match self.rng.usize(..20) {
            0 => b"compressible ".repeat(self.rng.usize(1..1000)),
            1..10 => (self.rng.i64(..) >> self.rng.u32(2..64)).to_string().into(),
            _ => (0..self.rng.usize(..100)).map(|_| self.rng.u8(..)).collect(),
        }
    }

    /// Milliseconds: either so few that a test sees them pass, or far more.
    fn lifetime(&mut self) -> i64 {
        if self.rng.bool() { self.rng.i64(1..300) } else { self.rng.i64(10_000_000..20_000_000) }
    }
}

#[test]
fn the_workload_has_every_write_command_and_every_encoding() {
    let (server, target) = (crate::tenon(&[]), crate::tenon(&[]));
    let (mut client, mut encodings) = (server.connect().unwrap(), BTreeSet::new());
    let mut workload = Workload::new(1).migrating_to(target.address().port());
    for _ in 0..20 {
        workload.run(&mut client, 400);
        for key in client.call(&["KEYS", "*"]).unwrap().as_slice().unwrap() {
            let mut ask = |words: &[&str]| client.call(&[words, &[key.as_str().unwrap()]].concat()).unwrap();
            encodings.insert(format!("{} {}", ask(&["TYPE"]), ask(&["OBJECT", "ENCODING"])).replace('"', ""));
        }
    }
    let mut rows = client.call(&["COMMAND"]).unwrap().as_slice().unwrap().to_vec();
    let mut writes = Vec::new();
    while let Some(row) = rows.pop() {
        let [name, _, flags, .., subcommands] = row.as_slice().unwrap() else { panic!("a short row: {row}") };
        rows.extend_from_slice(subcommands.as_slice().unwrap());
        let (name, flags) = (name.as_str().unwrap(), flags.as_slice().unwrap());
        if flags.contains(&Value::Simple("write".into()))
            || matches!(name, "eval" | "evalsha" | "fcall" | "exec")
        {
            writes.push(name.to_owned());
        }
    }
    assert!(writes.len() > 50, "COMMAND lists only {writes:?}");
    writes.retain(|name| !workload.succeeded.contains(name));
    writes.sort();
    assert_eq!(writes, ["cluster|flushslot", "trimslots"], "the workload runs all but those of a cluster");
    let expected = "string int, string embstr, string raw, list listpack, list quicklist, hash listpack, hash listpackex, \
                    hash hashtable, set intset, set listpack, set hashtable, zset listpack, zset skiplist, \
                    stream stream";
    expected.split(", ").for_each(|encoding| assert!(encodings.contains(encoding), "no key is a {encoding}"));
    assert_eq!(client.info("command_panics").unwrap(), "0");
}

#[test]
#[ignore = "needs the peers"]
fn the_peers_take_the_workload() {
    for peer in [Peer::Redis7, Peer::Redis88, Peer::Valkey9] {
        let server = peer.start(&[]).unwrap();
        let mut workload = Workload::new(2);
        workload.run(&mut server.connect().unwrap(), 3000);
        assert!(workload.succeeded.len() > 80, "{peer} ran only {:?}", workload.succeeded);
    }
}
