//! HyperLogLogs, in their counts and in their bytes.

use tenon_testkit::Value;

use super::Pair;

fn add(pair: &mut Pair, key: &str, count: usize) {
    let element = |_| (0..pair.rng.usize(..30)).map(|_| pair.rng.u8(..)).collect();
    let command: Vec<Vec<u8>> =
        ["PFADD".into(), key.into()].into_iter().chain((0..count).map(element)).collect();
    pair.agree_on_words(&command);
}

#[test]
#[ignore = "needs Redis 7.2"]
fn counters_have_the_bytes_and_the_counts_that_redis_gives() {
    let mut pair = Pair::new(1);
    for limit in [0, 100, 3000, 3000, 3000, 9000, 20_000] {
        pair.agree(&format!("CONFIG SET hll-sparse-max-bytes {limit}"));
        pair.agree("FLUSHALL");
        for _ in 0..600 {
            let [key, other, third] = [(); 3].map(|()| pair.pick("a|b|c|d"));
            match pair.rng.u8(..40) {
                0 | 1 => _ = pair.agree(&format!("DEL {key}")),
                2 | 3 => _ = pair.agree(&format!("PFMERGE {key} {other} {third}")),
                4..7 => _ = pair.agree(&format!("PFCOUNT {key} {other} {third}")),
                7..15 => _ = pair.agree(&format!("PFCOUNT {key}")),
                15 => _ = pair.agree(&format!("PFDEBUG DECODE {key}")),
                _ => {
                    let count = pair.rng.usize(..limit / 20 + 4) >> pair.rng.u32(..5);
                    add(&mut pair, key, count);
                }
            }
            pair.agree(&format!("GET {key}"));
        }
        pair.agree("PFDEBUG GETREG a");
        pair.agree("GET a");
    }
}

#[test]
#[ignore = "needs Redis 7.2"]
fn counts_agree_with_redis_up_to_a_million() {
    let mut pair = Pair::new(2);
    for round in 0..145 {
        add(&mut pair, "a", round * round);
        pair.agree("PFCOUNT a");
    }
    pair.agree("GET a");
    assert!(pair.agree("PFCOUNT a").as_integer().unwrap() > 850_000);
}

/// No test could add the elements that these registers stand for.
#[test]
#[ignore = "needs Redis 7.2"]
fn counts_agree_with_redis_for_high_ranks() {
    let mut pair = Pair::new(3);
    for lowest in 0..46 {
        let mut string = b"HYLL\0\0\0\0\0\0\0\0\0\0\0\x80".to_vec();
        for _ in 0..4096 {
            let ranks = [(); 4].map(|()| (lowest + pair.rng.u32(..).leading_zeros()).min(51));
            string.extend(&ranks.iter().fold(0, |word, rank| word << 6 | rank).to_le_bytes()[..3]);
        }
        assert_eq!(pair.agree_on_words(&[&b"SET"[..], b"a", &string]), Value::ok());
        pair.agree("PFCOUNT a");
    }
}
