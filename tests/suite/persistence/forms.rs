//! Every write, in the form in which each peer logs it.

use std::collections::BTreeSet;

use tenon_testkit::{Client, Peer, Value};

use super::files::library;
use crate::contents::Contents;
use crate::driving::run;
use crate::launching::{AOF, peer_in, tenon_in};

/// Each write meets these keys, under a prefix of its own in place of `@`.
const KEYS: &str = "SET @n 1; SET @v 1 EX 9000; RPUSH @l 3 1 2 1; SADD @s 1 2 3; SADD @t 3 4; HSET @h f 1 g 2
    ZADD @z 1 a 2 b 3 c; ZADD @y 0 a 0 b 0 d
    XADD @x 1 f 1; XADD @x 2 f 2; XADD @x 3 g 3; XADD @x 4 f 4; XGROUP CREATE @x g 0; XGROUP CREATE @x h 2
    XREADGROUP GROUP g c COUNT 3 STREAMS @x >; XACK @x g 2; PFADD @c a b; GEOADD @g 1 1 a 1 2 b 2 1.5 c";

/// `PAYLOAD` stands for that of a string, `LIBRARY` for a new library, and `LIBRARIES` for the dump of them all.
const WRITES: &str = "
    FLUSHALL; FLUSHALL ASYNC; FLUSHALL SYNC; FLUSHDB; FLUSHDB ASYNC; FLUSHDB SYNC; SWAPDB 0 3
    SET @n 2; SET @o 2 NX; SET @v 2 XX; SET @v 2 GET; SET @o 2 NX GET; SET @v 2 KEEPTTL; SET @v 2 XX GET KEEPTTL
    SET @n 2 EX 9000; SET @n 2 PX 9000000 GET; SET @n 2 EXAT 9000000000 XX; SET @o 2 NX PXAT 9000000000000
    SET @n 2 PXAT 1; SET @o 2 EXAT 1; SETNX @o 1; SETEX @n 9000 2; PSETEX @n 9000000 2; GETSET @v 2; GETDEL @n
    GETEX @n EX 9000; GETEX @n PX 9000000; GETEX @n EXAT 9000000000; GETEX @n PXAT 1; GETEX @v PERSIST
    MSET @v 2 @o 3; MSETNX @o 1 @p 2; APPEND @v x; SETRANGE @v 3 x
    INCR @v; DECR @v; INCRBY @v 5; DECRBY @v 5; INCRBYFLOAT @v 0.1; INCRBYFLOAT @o 1e3
    SETBIT @v 20 1; BITFIELD @v SET i5 #3 -2 OVERFLOW SAT INCRBY u4 0 99; BITOP XOR @o @n @c; BITOP NOT @v @n
    PFADD @c d; PFADD @o; PFCOUNT @c; PFMERGE @o @c; PFDEBUG TODENSE @c; GEOADD @g XX CH 3 3 a
    GEORADIUS @g 1 1 150 km STORE @o; GEORADIUSBYMEMBER @g b 500 km COUNT 2 ANY STORE @n
    GEOSEARCHSTORE @o @g FROMMEMBER a BYBOX 300 300 km DESC COUNT 2
    DEL @n @l; UNLINK @n @l; RENAME @v @l; RENAMENX @v @o; MOVE @v 1; COPY @v @o; COPY @h @n DB 2 REPLACE
    EXPIRE @n 9000; EXPIRE @n 9000 NX; EXPIRE @v 9999 XX GT; EXPIRE @v 8000 LT; EXPIRE @n -1; PERSIST @v
    PEXPIRE @n 9000000 NX; EXPIREAT @v 9000000000 GT; PEXPIREAT @n 9000000000000 LT; PEXPIREAT @n 1
    RESTORE @o 0 PAYLOAD; RESTORE @l 9000000 PAYLOAD REPLACE IDLETIME 5; RESTORE @n 1 PAYLOAD ABSTTL REPLACE
    RESTORE @o 9000000000000 PAYLOAD ABSTTL FREQ 5; RESTORE-ASKING @o 9000000 PAYLOAD
    SORT @l STORE @o; SORT @s BY nosort STORE @o; SORT @l GET # GET @* LIMIT 0 2 DESC ALPHA STORE @l
    SORT @s BY @h*->f STORE @o
    XADD @x * f 1; XADD @o 5-* f 1; XADD @x NOMKSTREAM MAXLEN 2 * f 1; XADD @x MAXLEN ~ 0 LIMIT 9 * f 1
    XADD @x MINID ~ 9 5 f 1; XTRIM @x MINID 3; XTRIM @x MINID ~ 9 LIMIT 9; XDEL @x 1 4; XSETID @x 9
    XSETID @x 9 ENTRIESADDED 9 MAXDELETEDID 8; XGROUP CREATE @o g $ MKSTREAM ENTRIESREAD 0; XGROUP SETID @x g $
    XGROUP DESTROY @x g; XGROUP CREATECONSUMER @x g d; XGROUP DELCONSUMER @x g c; XACK @x g 1 2
    XREADGROUP GROUP g d STREAMS @x >; XREADGROUP GROUP h d NOACK BLOCK 0 STREAMS @x >; XAUTOCLAIM @x g d 0 -
    XCLAIM @x g d 0 1 2 FORCE IDLE 5000 RETRYCOUNT 5; XCLAIM @x h d 0 9 LASTID 3
    LPUSH @l a b; RPUSH @l a b; LPUSHX @l a; RPUSHX @l a; LPOP @l; LPOP @l 2; RPOP @l; RPOP @l 9; LSET @l -1 a
    LINSERT @l BEFORE 1 a; LINSERT @l AFTER 1 a; LREM @l -1 1; LTRIM @l 1 2; RPOPLPUSH @l @o; BRPOPLPUSH @l @o 0
    LMOVE @l @o LEFT RIGHT; BLMOVE @l @l RIGHT LEFT 0; BLPOP @o @l 0; BRPOP @l 0
    LMPOP 2 @o @l LEFT; LMPOP 1 @l RIGHT COUNT 2; BLMPOP 0 1 @l LEFT COUNT 9
    SADD @s a; SREM @s 1 9; SMOVE @s @t 1; SPOP @s; SPOP @s 2; SPOP @s 9
    SINTERSTORE @o @s @t; SUNIONSTORE @n @s @t; SDIFFSTORE @s @s @t; SDIFFSTORE @n @s @s
    HSET @h f 2 e 3; HMSET @h f 2; HSETNX @h e 1; HDEL @h f; HINCRBY @h f 2; HINCRBYFLOAT @h f 0.1
    HINCRBYFLOAT @o f 1.5
    ZADD @z 0.1 d; ZADD @z NX CH 5 a 5 d; ZADD @z XX GT 5 a 0 b; ZADD @z LT INCR -0.1 a; ZINCRBY @z 0.1 a
    ZREM @z a; ZREMRANGEBYRANK @z 0 1; ZREMRANGEBYSCORE @z (1 2; ZREMRANGEBYLEX @y - [b
    ZPOPMIN @z; ZPOPMAX @z 2; BZPOPMIN @z 0; BZPOPMAX @o @z 0; ZMPOP 1 @z MIN; ZMPOP 1 @z MAX COUNT 2
    BZMPOP 0 2 @o @z MIN COUNT 9; ZUNIONSTORE @o 2 @z @s WEIGHTS 2 0.5 AGGREGATE MAX; ZDIFFSTORE @o 2 @z @y
    ZINTERSTORE @o 2 @z @y AGGREGATE MIN; ZRANGESTORE @o @z 0 1; ZRANGESTORE @o @z 3 1 BYSCORE REV LIMIT 1 1
    ZRANGESTORE @o @y [b + BYLEX";
const SCRIPTED: &str = "
    FUNCTION LOAD LIBRARY; FUNCTION FLUSH; FUNCTION FLUSH ASYNC; FUNCTION LOAD REPLACE LIBRARY
    FUNCTION RESTORE LIBRARIES FLUSH; FUNCTION RESTORE LIBRARIES REPLACE; FUNCTION DELETE library
    FUNCTION LOAD LIBRARY; EVAL redis.call('SPOP',KEYS[1])redis.call('HINCRBYFLOAT',KEYS[2],'f',0.5) 2 @s @h";

/// Commands and options that Redis 7.2 lacks.
const SINCE_REDIS_8: &str = "
    HSETEX @h FIELDS 2 f 5 e 6; HSETEX @o FNX FIELDS 1 e 5; HSETEX @h FXX KEEPTTL FIELDS 1 f 5
    HSETEX @h PXAT 1 FIELDS 1 f 5; HGETDEL @h FIELDS 1 f; HGETDEL @h FIELDS 3 f g e; HEXPIRE @h 0 FIELDS 1 f
    HGETEX @h PXAT 1 FIELDS 1 f; HSETEX @h EX 9000 FIELDS 1 f 1; HEXPIRE @h 9000 NX FIELDS 2 f e; HGETEX @h EX 9000 FIELDS 1 f
    HPEXPIRE @h 9000000 FIELDS 1 f; HEXPIREAT @h 9000000000 FIELDS 1 f; HPEXPIREAT @h 9000000000000 LT FIELDS 1 f
    HPERSIST @h FIELDS 1 f";
const ONLY_REDIS_8: &str = "
    BITOP DIFF @o @c @n; BITOP DIFF1 @o @n @c @v; BITOP ANDOR @o @n @c @v; BITOP ONE @o @n @c @v
    SET @v 2 IFNE 3 KEEPTTL; SET @o 2 IFDNE unchecked; SET @n 2 IFDEQ 65cd25028f98f158 EX 9000; DELEX @l
    SET @v 2 IFEQ 1 XX; SET @o 2 IFNE 3 NX; SET @v 2 IFDNE zzzzzzzzzzzzzzzz
    DELEX @n IFEQ 1; DELEX @n IFDNE 0123456789abcdef
    XADD @x KEEPREF MAXLEN 2 * f 1; XADD @x DELREF MAXLEN 2 * f 1; XADD @x MAXLEN 1 ACKED * f 1; XADD @x ACKED * f 1
    XTRIM @x MINID 4 DELREF; XTRIM @x ACKED MINID 9; XTRIM @x MAXLEN ~ 0 DELREF; XTRIM @x MAXLEN 1 KEEPREF
    XDELEX @x IDS 2 1 9; XDELEX @x DELREF IDS 2 1 4; XDELEX @x ACKED IDS 4 1 2 3 4; XDELEX @x IDS 1 3 DELREF
    XACKDEL @x g IDS 2 1 4; XACKDEL @x g DELREF IDS 2 2 3; XACKDEL @x g ACKED IDS 2 1 3; XCFGSET @x IDMP-DURATION 5
    XREADGROUP GROUP g d CLAIM 0 STREAMS @x >; XADD @x IDMP p i * f 1; XADD @x IDMPAUTO p * f 1; XIDMPRECORD @x p i 2";
const SINCE_REDIS_88: &str = "
    INCREX @v; INCREX @o BYFLOAT 0.1 EX 9000 ENX; INCREX @v BYINT 9 UBOUND 5 SATURATE PERSIST; INCREX @n PXAT 1
    ZUNIONSTORE @o 3 @z @y @s AGGREGATE COUNT; ZINTERSTORE @z 2 @z @y WEIGHTS 2 3 AGGREGATE COUNT
    MSETEX 2 @n 2 @v 3 XX EX 1 EX 9000; MSETEX 1 @n 2 EXAT 1; SET @n 2 EX 1 EX 9000
    XNACK @x g FAIL IDS 2 3 1; XNACK @x g SILENT IDS 1 1; XNACK @x g FATAL IDS 2 1 4 FORCE RETRYCOUNT 7";
const SINCE_VALKEY_9: &str = "
    SET @v 2 IFEQ 1; SET @v 2 IFEQ 1 GET; SET @v 2 KEEPTTL IFEQ 1; SET @n 2 IFEQ 1 EX 9000; DELIFEQ @n 1
    MSETEX 2 @v 2 @o 3; MSETEX 2 @n 2 @v 3 XX EX 9000; MSETEX 2 @o 1 @o 2 NX; MSETEX 2 @v 2 @l 3 KEEPTTL
    GEOSEARCHSTORE @o @g BYPOLYGON 3 0 0 3 0 0 3.2; GEOSEARCHSTORE @n @g BYPOLYGON 4 0 0 3 0 3 3 0 3 COUNT 2 ANY
    MSETEX 1 @n 2 EX 1 EX 9000; SET @n 2 EX 1 EX 9000; GETEX @n EX 1 EX 9000
    MSETEX 1 @n 2 PXAT 1; HSETEX @o NX FIELDS 1 f 5; HSETEX @h XX FIELDS 1 f 5";

fn commands(list: &str) -> impl Iterator<Item = &str> {
    list.split([';', '\n']).map(str::trim).filter(|command| !command.is_empty())
}

fn perform(client: &mut Client, write: &str, prefix: &str) {
    commands(KEYS).for_each(|command| _ = run(client, &command.replace('@', prefix)));
    let mut dump = |command: &str| match run(client, command) {
        Value::Bulk(payload) => payload,
        other => panic!("{other} is no payload"),
    };
    let words = write.split(' ').map(|word| match word {
        "PAYLOAD" => dump(&format!("DUMP {prefix}n")),
        "LIBRARIES" => dump("FUNCTION DUMP"),
        "LIBRARY" => library("library").into(),
        _ => word.replace('@', prefix).into(),
    });
    let words: Vec<_> = words.collect();
    assert_eq!(client.call(&words).unwrap().as_error(), None, "{write}");
}

#[test]
#[ignore = "needs the peers"]
fn the_log_of_every_write_on_each_peer_replays_to_the_same_contents() {
    let scripted = if crate::is_built("scripting") { SCRIPTED } else { "" };
    for (peer, newer) in [
        (Peer::Redis7, &[][..]),
        (Peer::Redis8, &[SINCE_REDIS_8, ONLY_REDIS_8]),
        (Peer::Redis88, &[SINCE_REDIS_8, ONLY_REDIS_8, SINCE_REDIS_88]),
        (Peer::Valkey9, &[SINCE_REDIS_8, SINCE_VALKEY_9]),
    ] {
        let dir = tempfile::tempdir().unwrap();
        let (mut server, mut theirs) = peer_in(peer, dir.path(), &AOF);
        let writes = [WRITES, scripted].into_iter().chain(newer.iter().copied()).flat_map(commands);
        writes.enumerate().for_each(|(number, write)| perform(&mut theirs, write, &format!("{number}:")));
        let expected = Contents::of(&mut theirs);
        theirs.send(&["SHUTDOWN"]).unwrap();
        server.wait().unwrap();
        Contents::of(&mut tenon_in(dir.path(), &AOF).1).assert_eq(&expected, &peer.to_string());
    }
}

#[test]
fn every_write_command_of_ours_is_tried_on_the_peers() {
    let tried = |write: &str| {
        let words: Vec<_> = write.split(' ').take(2).collect();
        [words[0].to_lowercase(), words.join("|").to_lowercase()]
    };
    let tried: BTreeSet<_> = [WRITES, SCRIPTED, SINCE_REDIS_8, ONLY_REDIS_8, SINCE_REDIS_88, SINCE_VALKEY_9]
        .into_iter()
        .flat_map(commands)
        .flat_map(tried)
        .collect();
    let server = crate::tenon(&[]);
    let names = run(&mut server.connect().unwrap(), "COMMAND LIST FILTERBY ACLCAT write");
    let names = names.as_slice().unwrap().iter().map(|name| name.as_str().unwrap());
    let logged_as_del = BTreeSet::from(["cluster|flushslot", "migrate", "trimslots"]);
    assert_eq!(names.filter(|&name| !tried.contains(name)).collect::<BTreeSet<_>>(), logged_as_del);
}
