//! Adding, measuring and searching places.

use tenon_testkit::Value;

use super::Pair;

const MEMBERS: usize = 300;

/// A town of some size, whose places a test scatters and searches.
#[derive(Clone, Copy)]
struct Town {
    longitude: f64,
    latitude: f64,
    degrees: f64,
}

impl Town {
    fn point(self, pair: &mut Pair) -> String {
        let [east, north] = [(); 2].map(|()| (pair.rng.f64() - 0.5) * self.degrees);
        format!("{} {}", (self.longitude + east + 180.0).rem_euclid(360.0) - 180.0, self.latitude + north)
    }

    /// Some lengths, and their unit.
    fn lengths(self, pair: &mut Pair, count: usize) -> String {
        let units = [("m", 1.0), ("KM", 1000.0), ("ft", 0.3), ("mi", 1600.0)];
        let (unit, metres) = pair.rng.choice(units).unwrap();
        let lengths =
            (0..count).map(|_| format!("{} ", pair.rng.f64().powi(2) * self.degrees * 70_000.0 / metres));
        lengths.collect::<String>() + unit
    }

    fn command(self, pair: &mut Pair) -> String {
        let [member, other] = [(); 2].map(|()| pair.rng.usize(..MEMBERS + 10));
        let (point, radius, sides) = (self.point(pair), self.lengths(pair, 1), self.lengths(pair, 2));
        let centre =
            if pair.rng.bool() { format!("FROMMEMBER {member}") } else { format!("FROMLONLAT {point}") };
        let shape = if pair.rng.bool() { format!("BYRADIUS {radius}") } else { format!("BYBOX {sides}") };
        let options = ["|ASC|DESC", "||COUNT 5|COUNT 5 ANY"].map(|options| pair.pick(options)).join(" ");
        let details = ["|WITHDIST", "|WITHCOORD", "|WITHHASH"].map(|options| pair.pick(options)).join(" ");
        let ending = if pair.rng.bool() { pair.pick("STORE out|STOREDIST out") } else { &details };
        let key = pair.pick("k|k|k|k|k|k|k|k|k|k|none|string");
        match pair.rng.u8(..10) {
            0 => format!("GEOADD k {} {} {point} {member}", pair.pick("|NX|XX"), pair.pick("|CH|CH|NX")),
            1 => format!("{} {key} {member} {other}", pair.pick("GEOPOS|GEOHASH")),
            2 => format!("GEODIST {key} {member} {other} {}", pair.pick("|m|km|FT|mi")),
            3 | 4 => format!("GEORADIUS{} {key} {point} {radius} {options} {ending}", pair.pick("||_RO")),
            5 => {
                format!("GEORADIUSBYMEMBER{} {key} {member} {radius} {options} {ending}", pair.pick("||_RO"))
            }
            6 => format!(
                "GEOSEARCHSTORE out {key} {centre} {shape} {options} {}",
                pair.pick("|STOREDIST|WITHDIST")
            ),
            _ => format!("GEOSEARCH {key} {shape} {options} {centre} {details}"),
        }
    }
}

/// Scores are compared as numbers, since the two may spell one with different digits.
fn assert_same_scores(pair: &mut Pair, key: &str, context: &str) {
    let members = pair.agree(&format!("ZRANGE {key} 0 -1"));
    let members = members.as_slice().unwrap().iter().map(|member| member.as_str().unwrap());
    let number = |score: &Value| match score {
        Value::Double(digits) => digits.parse::<f64>().ok(),
        score => score.as_str()?.parse().ok(),
    };
    let command: Vec<_> = ["ZMSCORE", key, "nobody"].into_iter().chain(members).collect();
    let [ours, theirs] = pair
        .replies(&command)
        .map(|scores| scores.as_slice().unwrap().iter().map(number).collect::<Vec<_>>());
    assert_eq!(ours, theirs, "{context}");
}

/// The towns stay clear of the poles, near which Redis overlooks places.
#[test]
#[ignore = "needs Redis 7.2"]
fn places_agree_with_redis_in_scores_distances_and_order() {
    let mut pair = Pair::new(1);
    for round in 0..60 {
        if round == 30 {
            pair.replies(&["HELLO", "3"]);
        }
        pair.agree("FLUSHALL");
        pair.agree("SET string x");
        let longitude = if round % 5 == 0 { 180.0 } else { pair.rng.f64() * 360.0 };
        let degrees = 10f64.powf(pair.rng.f64() * 3.0 - 2.0);
        let town =
            Town { longitude, latitude: (pair.rng.f64() * 2.0 - 1.0) * (84.0 - 2.0 * degrees), degrees };
        for member in 0..MEMBERS >> (round % 3) {
            let point = town.point(&mut pair);
            pair.agree(&format!("GEOADD k {point} {member}"));
        }
        assert_same_scores(&mut pair, "k", "GEOADD");
        for _ in 0..250 {
            let command = town.command(&mut pair);
            let command = pair.mistype(&command);
            pair.agree(&command);
            assert_same_scores(&mut pair, "out", &command);
        }
    }
}
