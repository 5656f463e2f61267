//! The payloads of `RESTORE`, and the packed strings within them.

use std::cell::RefCell;

use tenon_core::codec::crc64;
use tenon_testkit::Value;

use crate::bench::{Bench, SMALL_LIMITS};
use crate::{commands, seeds};

const VALKEYS_HASH: u8 = 22;
/// A value that was let in must bear all of these.
const USES: &str = "MEMORY USAGE k|PFCOUNT k|PFADD k a|LRANGE k 0 -1|LINSERT k BEFORE a b|RPOP k 3|SMEMBERS k|SADD k 1 a|\
    SPOP k 2|HGETALL k|HSET k a b|HDEL k a|HRANDFIELD k 9|HPEXPIRE k 5 FIELDS 1 b|HPERSIST k FIELDS 1 c|\
    ZRANGE k 0 -1 REV|ZADD k 1 a|ZPOPMIN k 2|XINFO STREAM k FULL|XREVRANGE k + -|\
    XADD k * a b|XREADGROUP GROUP g c STREAMS k >|XREADGROUP GROUP g c STREAMS k 0|XAUTOCLAIM k g d 0 0|XINFO GROUPS k|\
    XNACK k g FAIL IDS 1 1-1|XREADGROUP GROUP g c CLAIM 0 STREAMS k >|XADD k IDMP p i * a b|XACKDEL k g ACKED IDS 1 1-1|\
    XDEL k 1-1|XTRIM k MAXLEN 1|DUMP k";

/// The input is a payload's body, in the newest version of each fork.
pub fn restore(body: &[u8]) {
    restore_as(body, 14);
    if body.first() == Some(&VALKEYS_HASH) {
        restore_as(body, 80);
    }
}

/// A value that it gives is given again by its own payload.
fn restore_as(body: &[u8], version: u16) {
    thread_local!(static BENCHES: RefCell<[Bench; 2]> = ["", SMALL_LIMITS].map(commands::bench).into());
    let mut payload = [body, &version.to_le_bytes()].concat();
    payload.extend(crc64(0, &payload).to_le_bytes());
    BENCHES.with_borrow_mut(|benches| {
        for bench in benches {
            let restore =
                |bench: &mut Bench, payload| bench.call(&[b"RESTORE", &b"k"[..], b"0", payload, b"REPLACE"]);
            if restore(bench, &payload) != Value::ok() {
                return;
            }
            let (digest, dumped) = (bench.ask("DEBUG DIGEST-VALUE k"), bench.ask("DUMP k"));
            USES.split('|').for_each(|command| _ = bench.ask(command));
            let Value::Bulk(dumped) = dumped else { panic!("{dumped}") };
            assert_eq!(bench.call(&[b"RESTORE", &b"k"[..], b"0", &dumped, b"REPLACE"]), Value::ok());
            assert_eq!(bench.ask("DEBUG DIGEST-VALUE k"), digest);
        }
    });
}

pub fn restore_seeds() -> Vec<Vec<u8>> {
    let zipmap = string(&[9], b"\x01\x01a\x01\x00b\xff");
    let intset = string(&[11], b"\x02\0\0\0\x02\0\0\0\x01\0\x02\0");
    let valkeys_hash = [&[VALKEYS_HASH], &b"\x01\x01a\x01b"[..], &(1_i64 << 42).to_le_bytes()].concat();
    [seeds::values(), vec![zipmap, intset, valkeys_hash, b"\x03\x01\x01a\x031.5".into()]].concat()
}

/// `head`, and then `bytes` as a string of RDB.
fn string(head: &[u8], bytes: &[u8]) -> Vec<u8> {
    [head, &[0x80], &(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// Tries the input as each type that is packed so. It lacks its first field, its size, which few mutations would fit.
fn packed(heads: &[&[u8]], input: &[u8]) {
    let whole = [&(input.len() as u32 + 4).to_le_bytes(), input].concat();
    heads.iter().for_each(|head| restore(&string(head, &whole)));
}

pub fn listpack(input: &[u8]) {
    packed(&[&[16], &[17], &[18, 1, 2], &[20], &[23], &[25, 0, 0, 0, 0, 0, 0, 0, 0]], input);
}

pub fn listpack_seeds() -> Vec<Vec<u8>> {
    seeds::of(&[
        b"\x04\0\x81a\x02\x01\x01\x82bc\x03\xf1\x34\x12\x03\xff",
        b"\x03\0\x81a\x02\x81b\x02\x09\x01\xff",
        b"\x02\0\xc1\x02\x02\x831.5\x04\xff",
    ])
}

pub fn ziplist(input: &[u8]) {
    packed(&[&[10], &[12], &[13], &[14, 1]], input);
}

pub fn ziplist_seeds() -> Vec<Vec<u8>> {
    seeds::of(&[b"\x0d\0\0\0\x02\0\0\x01a\x03\xf2\xff", b"\x0e\0\0\0\x02\0\0\xc0\x34\x12\x04\x031.5\xff"])
}
