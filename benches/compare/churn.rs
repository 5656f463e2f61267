//! Resident memory after the data has been overwritten, or deleted.

use std::ops::Range;

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::contender::Contender;

const OVERWRITES: u64 = 20;

/// Collections of one type. In their commands, `K` is the key, `#` the member's number, and `@` and `~` its new value and
/// its old.
struct Collections {
    keys: u64,
    members: u64,
    sizes: Range<usize>,
    add: &'static str,
    overwrite: &'static [&'static str],
}

/// In the order of the gauges.
const SHAPES: [Collections; 6] = [
    Collections { keys: 5000, members: 5, sizes: 1000..4000, add: "HSET K # @", overwrite: &["HSET K # @"] },
    Collections { keys: 1, members: 100_000, sizes: 16..1000, add: "HSET K # @", overwrite: &["HSET K # @"] },
    Collections {
        keys: 400,
        members: 250,
        sizes: 16..600,
        add: "SADD K #@",
        overwrite: &["SREM K #~", "SADD K #@"],
    },
    Collections {
        keys: 400,
        members: 250,
        sizes: 16..600,
        add: "ZADD K # #@",
        overwrite: &["ZREM K #~", "ZADD K # #@"],
    },
    Collections { keys: 400, members: 250, sizes: 16..600, add: "RPUSH K @", overwrite: &["LSET K # @"] },
    Collections {
        keys: 400,
        members: 250,
        sizes: 16..600,
        add: "XADD K * f @",
        overwrite: &["XADD K MAXLEN 250 * f @"],
    },
];

impl Collections {
    /// The commands that write each member once.
    fn round(&self, round: u64) -> impl Iterator<Item = String> {
        let templates = if round == 0 { std::slice::from_ref(&self.add) } else { self.overwrite };
        (0..self.keys * self.members).flat_map(move |number| {
            let value =
                move |round: u64| "v".repeat(Rng::with_seed(round << 32 | number).usize(self.sizes.clone()));
            templates.iter().map(move |template| {
                let named = template.replace(" K ", &format!(" key:{} ", number % self.keys));
                let numbered = named.replace('#', &(number / self.keys).to_string());
                numbered.replace('~', &value(round.saturating_sub(1))).replace('@', &value(round))
            })
        })
    }
}

/// For each shape, the growth of resident memory after the overwrites, over that after the first writes.
pub fn overwritten(contender: &Contender) -> Result<Vec<f64>> {
    let ratio = |shape: &Collections| {
        let mut server = contender.start_on_both(&[])?;
        let empty = server.lasting_resident_bytes()?;
        server.pipeline(shape.round(0))?;
        let first = server.lasting_resident_bytes()? - empty;
        server.pipeline((1..=OVERWRITES).flat_map(|round| shape.round(round)))?;
        Ok((server.lasting_resident_bytes()? - empty) / first)
    };
    SHAPES.iter().map(ratio).collect()
}

/// The megabytes that stay resident of 20,000 strings of 20 KB: once a random 95% are deleted, and after `FLUSHALL`.
pub fn deleted(contender: &Contender) -> Result<Vec<f64>> {
    let (mut server, mut rng, value) = (contender.start_on_both(&[])?, Rng::with_seed(1), "v".repeat(20_000));
    let empty = server.lasting_resident_bytes()?;
    server.pipeline((0..20_000).map(|n| format!("SET key:{n} {value}")))?;
    let deleted =
        server.pipeline((0..20_000).filter(|_| rng.u8(..20) > 0).map(|n| format!("DEL key:{n}")))?;
    ensure!(deleted > 18_000, "only {deleted} keys were deleted");
    let thinned = server.lasting_resident_bytes()?;
    server.call("FLUSHALL")?;
    Ok([thinned, server.lasting_resident_bytes()?].map(|bytes| (bytes - empty).max(0.0) / 1e6).into())
}
