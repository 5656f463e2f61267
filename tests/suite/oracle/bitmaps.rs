//! The bit commands, at every offset and width.

use super::Pair;

/// `list` is of another type, and `none` is never written.
const SOURCES: &str = "a|a|a|b|b|c|c|none|list";

fn fields(pair: &mut Pair, actions: &str) -> String {
    let step = |_| {
        let (sign, width) = (pair.pick("i|u"), pair.rng.u32(1..=64));
        let offset = format!("{}{}", pair.pick("||#"), pair.rng.u32(..150));
        // Redis's check for overflow itself overflows on numbers at the very ends of 64 bits.
        let number = pair.rng.i64(..) >> pair.rng.u32(if width < 63 { 1 } else { 0 }..64);
        match pair.pick(actions) {
            "OVERFLOW" => format!("OVERFLOW {}", pair.pick("WRAP|SAT|FAIL")),
            "GET" => format!("GET {sign}{width} {offset}"),
            action => format!("{action} {sign}{width} {offset} {number}"),
        }
    };
    (0..4).map(step).collect::<Vec<_>>().join(" ")
}

fn range(pair: &mut Pair) -> String {
    let [start, end] =
        [(); 2].map(|()| pair.rng.i64(..) >> pair.rng.choice([0, 50, 53, 56, 59, 62]).unwrap());
    format!("{start} {end} {}", pair.pick("|BYTE|BIT|bit"))
}

#[test]
#[ignore = "needs Redis 7.2"]
fn bit_commands_agree_with_redis() {
    let mut pair = Pair::new(1);
    pair.agree("RPUSH list x");
    for _ in 0..20_000 {
        let (key, source, other) = (pair.pick("a|b|c"), pair.pick(SOURCES), pair.pick(SOURCES));
        let (offset, bit) = (pair.rng.u32(..10_000) >> pair.rng.u32(..12), pair.pick("0|1"));
        let command = match pair.rng.u8(..12) {
            0 => format!("DEL {key}"),
            1 | 2 => format!("SETBIT {key} {offset} {bit}"),
            3 => format!("GETBIT {source} {offset}"),
            4 => format!("BITCOUNT {source} {}", range(&mut pair)),
            5 => format!("BITPOS {source} {bit} {}", range(&mut pair)),
            6 => format!("BITPOS {source} {bit} {}", pair.pick("|0|3|-2|900")),
            7 => format!("BITOP {} {key} {source} {other} {}", pair.pick("AND|OR|XOR"), pair.pick("|a|b")),
            8 => format!("BITOP NOT {key} {source}"),
            9 => format!("BITFIELD_RO {source} {}", fields(&mut pair, "GET|GET|GET|GET|GET|OVERFLOW|SET")),
            _ => format!("BITFIELD {key} {}", fields(&mut pair, "GET|SET|INCRBY|OVERFLOW")),
        };
        // Redis 7.2 checks a range only if there is a string.
        let has_range = command.starts_with("BITCOUNT") || command.starts_with("BITPOS");
        let command = if has_range { command.trim_end().into() } else { pair.mistype(&command) };
        pair.agree(&command);
        pair.agree(&format!("GET {key}"));
    }
}
