//! The rows of the tables. A new workload is one more entry here.
//!
//! `{n}` stands for twelve digits, so a four-byte prefix makes a key, member or value of 16 bytes. A dataset
//! counts it up from zero; a workload draws each one at random from the dataset's range. In a dataset,
//! `{random}` is a number below its size. `{100 bytes}` is that many random letters and digits, the same on every
//! server, and `{path}` is a fixed prefix of 188 bytes.

use crate::dataset::Dataset;
use crate::effect::{Counter, Effect};
use crate::memory::Footprint;
use crate::plugin::Twins;
use crate::scale::Growth;
use crate::speed::Workload;
use crate::steadiness::{Bound, Gauge, Situation};
use crate::{
    cache, churn, cluster, compression, hit_rate, huge_keys, pauses, punctuality, records, replicas,
    short_lives, snapshots, swapping,
};

const STRINGS: Dataset = Dataset::new("SET key:{n} val:{n}", 2_000_000);
const COUNTERS: Dataset = Dataset::new("SET key:{n} 0", 1_000_000);
pub const VOLATILE_STRINGS: Dataset = Dataset::new("SET key:{n} val:{n} EX 3600", 1_000_000);
const SHORT_LIST: Dataset = Dataset::new("RPUSH list val:{n}", 1_000);
const LONG_LIST: Dataset = Dataset::new("RPUSH list val:{n}", 1_100_000);
const HASHES: Dataset = Dataset::new("HSET key:{n} old:{n} val:{n}", 100_000);
const TIMED_HASHES: Dataset = Dataset::new(TEN_TIMED_FIELDS, 100_000);
const SET: Dataset = Dataset::new("SADD set mem:{n}", 1_000_000);
const ZSET: Dataset = Dataset::new("ZADD zset {random} mem:{n}", 1_000_000);
const SHORT_STREAM: Dataset = Dataset::new("XADD stream * field val:{n}", 1_000);
const RATE_COUNTERS: Dataset = Dataset::new("SET key:{n} 0 EX 3600", 100_000);
pub const LONG_STRINGS: Dataset = Dataset::new("SET key:{n} {100 bytes}", 3_000_000);
pub const HUGE_SET: Dataset = Dataset::new("SADD set mem:{n}", 5_000_000);
const FEW_STRINGS: Dataset = Dataset::new("SET key:{n} val:{n}", 100_000);
const KILOBYTES: Dataset = Dataset::new("SET key:{n} {1024 bytes}", 200_000);
const LARGE_VALUES: Dataset = Dataset::new("SET key:{n} {102400 bytes}", 2_000);
const LONG_KEYS: Dataset = Dataset::new("SET {path}{n} val:{n}", 500_000);
const NO_DATA: Dataset = Dataset::new("", 0);

const HIT: Effect = Effect::exactly(Counter::Info("keyspace_hits"), 1.0);
const NO_NEW_KEY: Effect = Effect::exactly(Counter::Reply("DBSIZE"), 0.0);
/// A `SET` takes 59 bytes. The last few may still be on their way to the file.
const LOGGED: Effect = Effect::between(Counter::Info("aof_current_size"), 55.0, 60.0);
const REPLY_BYTES: Counter = Counter::Info("total_net_output_bytes");

const TEN_KEYS: &str = "MGET key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n}";

const RATE_LIMITER: &str = "local count = redis.call('INCR', KEYS[1]) \
                            redis.call('PEXPIRE', KEYS[1], ARGV[1]) \
                            return count";

const GET: Workload = Workload::new("`GET`", STRINGS, "GET key:{n}").requests(1_200_000, 64).effects(&[HIT]);
const OVERWRITE: Workload = Workload::new("`SET`", STRINGS, "SET key:{n} new-value-16byte")
    .requests(1_000_000, 64)
    .effects(&[NO_NEW_KEY]);
// Two runs of the generator can draw the same numbers, and the fraction keeps their scores apart.
const ZADD: Workload =
    Workload::new("`ZADD`", ZSET, "ZADD zset {n}.{round} mem:{n}").requests(160_000, 64).effects(&[
        Effect::exactly(Counter::Reply("ZCARD zset"), 0.0),
        Effect::between(Counter::Info("rdb_changes_since_last_save"), 0.999, 1.0),
    ]);
// A rank below a million takes 8.89 bytes on average, and the null of a missing member takes 5.
const ZRANK: Workload = Workload::new("`ZRANK`", ZSET, "ZRANK zset mem:{n}")
    .requests(240_000, 64)
    .effects(&[HIT, Effect::between(REPLY_BYTES, 8.88, 9.0)]);

/// What most applications send, and what I/O threads are for.
pub const UNPIPELINED: &[Workload] =
    &[GET.connections(500).requests(200_000, 1), OVERWRITE.connections(500).requests(200_000, 1)];

/// Rows that follow each other with the same dataset share one load of it.
pub const SPEED: &[Workload] = &[
    GET.named("`GET`, 2M keys").target(2.0),
    OVERWRITE.named("`SET`, 2M keys").target(2.5),
    GET.named("`GET`, 2M keys").requests(640_000, 16).target(1.3),
    GET.named("`GET`, 2M keys").requests(160_000, 1),
    GET.named("`GET`, 1,000 connections").connections(1000).requests(640_000, 16),
    GET.named("`GET`, 1,000 connections").connections(1000).requests(160_000, 1),
    GET.named("`GET`, skewed keys").skewed(),
    OVERWRITE.named("`SET`, skewed keys").skewed(),
    Workload::new("`MGET` of 10, 2M keys", STRINGS, TEN_KEYS)
        .requests(160_000, 16)
        .effects(&[Effect::exactly(Counter::Info("keyspace_hits"), 10.0)])
        .target(2.0),
    Workload::new("`GET`, 1 KB values", KILOBYTES, "GET key:{n}").requests(320_000, 16).effects(&[HIT]),
    Workload::new("`SET`, 1 KB values", KILOBYTES, "SET key:{n} {1024 bytes}")
        .requests(320_000, 16)
        .effects(&[NO_NEW_KEY]),
    Workload::new("`GET`, 100 KB values", LARGE_VALUES, "GET key:{n}").requests(16_000, 1).effects(&[HIT]),
    Workload::new("`SET`, 100 KB values", LARGE_VALUES, "SET key:{n} {102400 bytes}")
        .requests(16_000, 1)
        .effects(&[NO_NEW_KEY]),
    Workload::new("`GET`, 200-byte keys", LONG_KEYS, "GET {path}{n}").requests(480_000, 16).effects(&[HIT]),
    Workload::new("`SET`, 200-byte keys", LONG_KEYS, "SET {path}{n} new-value-16byte")
        .requests(480_000, 16)
        .effects(&[NO_NEW_KEY]),
    Workload::new("`INCR`, 1M keys", COUNTERS, "INCR key:{n}")
        .requests(1_000_000, 64)
        .effects(&[NO_NEW_KEY])
        .target(2.0),
    Workload::new("`SET … EX`, 1M keys", VOLATILE_STRINGS, "SET key:{n} new-value-16byte EX 3600")
        .requests(640_000, 64)
        .effects(&[NO_NEW_KEY])
        .target(2.5),
    Workload::new("`LPUSH`, one list", SHORT_LIST, "LPUSH list new-value-16byte")
        .requests(1_200_000, 64)
        .reloading()
        .effects(&[Effect::exactly(Counter::Reply("LLEN list"), 1.0)])
        .target(1.8),
    Workload::new("`LPOP`, one list", LONG_LIST, "LPOP list")
        .requests(1_000_000, 64)
        .reloading()
        .effects(&[Effect::exactly(Counter::Reply("LLEN list"), -1.0)])
        .target(2.0),
    // An array's header of 6 bytes, then 100 bulk strings of 23.
    Workload::new("`LRANGE 0 99`", SHORT_LIST, "LRANGE list 0 99")
        .requests(64_000, 16)
        .effects(&[HIT, Effect::between(REPLY_BYTES, 2306.0, 2307.0)])
        .target(1.5),
    Workload::new(
        "`HSETEX`, 100k hashes whose fields have deadlines",
        TIMED_HASHES,
        "HSETEX key:{n} EX 3600 FIELDS 1 f5 new-value-16byte",
    )
    .requests(320_000, 64)
    .effects(&[NO_NEW_KEY, Effect::exactly(Counter::Sum("HLEN key:{n}"), 0.0)])
    .target(2.0),
    Workload::new("`HGET`, 100k hashes whose fields have deadlines", TIMED_HASHES, "HGET key:{n} f5")
        .requests(640_000, 64)
        .effects(&[HIT, Effect::between(REPLY_BYTES, 23.0, 23.1)])
        .target(2.0),
    // Fields are drawn from 100,000 and a hash gains about six, so a few in 100,000 are drawn twice.
    Workload::new("`HSET` of a new field, 100k hashes", HASHES, "HSET key:{n} fld:{n} new-value-16byte")
        .requests(640_000, 64)
        .reloading()
        .effects(&[NO_NEW_KEY, Effect::between(Counter::Sum("HLEN key:{n}"), 0.999, 1.0)])
        .target(2.0),
    Workload::new("`SADD`, one set of 1M", SET, "SADD set mem:{n}")
        .requests(800_000, 64)
        .effects(&[Effect::exactly(Counter::Reply("SCARD set"), 0.0)])
        .target(2.0),
    ZADD.named("`ZADD` moving a member, one zset of 1M").target(2.0),
    ZRANK.named("`ZRANK`, one zset of 1M").target(2.0),
    Workload::new("`XADD`, one stream", SHORT_STREAM, "XADD stream * field new-value-16byte")
        .requests(1_000_000, 64)
        .reloading()
        .effects(&[Effect::exactly(Counter::Reply("XLEN stream"), 1.0)])
        .target(1.8),
    Workload::new("`EVALSHA` of a rate limiter, 100k keys", RATE_COUNTERS, "EVALSHA {sha} 1 key:{n} 3600000")
        .script(RATE_LIMITER)
        .requests(320_000, 64)
        .effects(&[NO_NEW_KEY, Effect::exactly(Counter::Info("rdb_changes_since_last_save"), 2.0)])
        .target(1.3),
    Workload::new("`PUBLISH` to 100 subscribers", NO_DATA, "PUBLISH channel a-message-16byte")
        .subscribers(100)
        .requests(64_000, 16)
        .target(1.0),
    GET.named("`GET` in Cluster mode, 2M keys").clustered().target(2.5),
    OVERWRITE.named("`SET` in Cluster mode, 2M keys").clustered().target(2.5),
    OVERWRITE.named("`SET` with one replica, 2M keys").replicated().target(2.0),
    Workload::new("`SET`, `appendfsync everysec`", FEW_STRINGS, "SET key:{n} new-value-16byte")
        .flags(&["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0", "--appendfsync", "everysec"])
        .requests(1_000_000, 16)
        .effects(&[NO_NEW_KEY, LOGGED])
        .throughput_target(1.0),
    Workload::new("`SET`, `appendfsync always`", FEW_STRINGS, "SET key:{n} new-value-16byte")
        .flags(&["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0", "--appendfsync", "always"])
        .requests(40_000, 1)
        .effects(&[NO_NEW_KEY, LOGGED])
        .throughput_target(1.0),
];

pub const PLUGINS: &[Twins] = &[Twins {
    example: "hello",
    built_in: GET.named("`GET`, 2M keys"),
    plugin: Workload::new("`HELLO.GET`, 2M keys", STRINGS, "HELLO.GET key:{n}")
        .requests(1_200_000, 64)
        .effects(&[HIT]),
    target: 1.25,
}];

const JOB: &str = "HSET job:{n} f0 val:{n} f1 val:{n} f2 val:{n} f3 val:{n} f4 {200 bytes}";
const TEN_FIELDS: &str = "HSET key:{n} f0 val:{n} f1 val:{n} f2 val:{n} f3 val:{n} f4 val:{n} \
                          f5 val:{n} f6 val:{n} f7 val:{n} f8 val:{n} f9 val:{n}";

const TEN_TIMED_FIELDS: &str = "HSETEX key:{n} EX 3600 FIELDS 10 f0 val:{n} f1 val:{n} f2 val:{n} f3 val:{n} f4 val:{n} \
                                f5 val:{n} f6 val:{n} f7 val:{n} f8 val:{n} f9 val:{n}";

pub const MEMORY: &[Footprint] = &[
    Footprint::new("strings", "SET key:{n} val:{n}", "DBSIZE").target(0.9),
    Footprint::new("strings in Cluster mode", "SET key:{n} val:{n}", "DBSIZE").clustered().target(0.85),
    Footprint::new("strings with an expiry", "SET key:{n} val:{n} EX 3600", "DBSIZE").target(0.8),
    Footprint::new("hashes of 10 short fields, per field", TEN_FIELDS, "DBSIZE").items_each(10).target(0.9),
    Footprint::new("hashes of 4 short fields and one of 200 bytes, per field", JOB, "DBSIZE").items_each(5),
    Footprint::new("sets of 130 to 370 members, per member", "SADD set:{n} {members}", "DBSIZE")
        .items_each(250),
    Footprint::new(
        "sorted sets of 130 to 370 members, per member",
        "ZADD zset:{n} {scored members}",
        "DBSIZE",
    )
    .items_each(250),
    Footprint::new("one large set", "SADD set mem:{n}", "SCARD set").target(0.9),
    Footprint::new("one large hash", "HSET hash fld:{n} val:{n}", "HLEN hash").target(0.9),
    Footprint::new("hashes of 10 fields with deadlines, per field", TEN_TIMED_FIELDS, "DBSIZE")
        .items_each(10)
        .target(0.85),
    Footprint::new(
        "one large hash with deadlines",
        "HSETEX hash EX 3600 FIELDS 1 fld:{n} val:{n}",
        "HLEN hash",
    )
    .target(0.85),
    Footprint::new("one large sorted set", "ZADD zset {random} mem:{n}", "ZCARD zset").target(0.85),
];

const PAUSE: &[Gauge] = &[
    Gauge { name: "p99.9 of another client's wait, ms", target: Bound::AtMost(5.0) },
    Gauge { name: "its longest wait, ms", target: Bound::None },
];

const MISSES: &[Gauge] = &[
    Gauge { name: "misses, %", target: Bound::OfBestPeer(1.0) },
    Gauge { name: "resident memory, MB", target: Bound::None },
];

const RECORDS: &[Gauge] = &[
    Gauge { name: "bytes per record", target: Bound::None },
    Gauge { name: "with `compress-values`", target: Bound::OfBestPeer(0.4) },
    Gauge { name: "compressed after the load, s", target: Bound::AtMost(30.0) },
    Gauge { name: "a `GET` of each in turn, ns", target: Bound::None },
    Gauge { name: "with `compress-values`", target: Bound::None },
];

/// It reads the first thousand records.
pub const HOT_GET: Workload =
    Workload::new("hot `GET`", Dataset::new("", 1000), "GET key:{n}").requests(960_000, 64).effects(&[HIT]);

const fn after_overwrites(name: &'static str) -> Gauge {
    Gauge { name, target: Bound::AtMost(1.25) }
}

const GROWTH_IN_SNAPSHOT: Gauge = Gauge { name: "memory growth, %", target: Bound::AtMost(10.0) };
const LONGEST_WRITE: Gauge = Gauge { name: "the longest, ms", target: Bound::AtMost(5.0) };

pub const STEADINESS: &[Situation] = &[
    Situation {
        name: "2,000 keys fall due among 1M with a long expiry",
        gauges: &[
            Gauge { name: "`expired` events within 10 s, %", target: Bound::AtLeast(100.0) },
            Gauge { name: "p99 of their lateness, ms", target: Bound::AtMost(25.0) },
        ],
        with_peers: true,
        run: punctuality::expired_events,
    },
    Situation {
        name: "500 clients pipeline writes that live 100 ms",
        gauges: &[
            Gauge { name: "keys held, in ms of writes", target: Bound::AtMost(300.0) },
            Gauge { name: "writes, k/s", target: Bound::None },
        ],
        with_peers: true,
        run: short_lives::keys_held,
    },
    Situation {
        name: "`BGSAVE` of 3M 100-byte values, under pipelined overwrites",
        gauges: &[
            GROWTH_IN_SNAPSHOT,
            Gauge { name: "time, s", target: Bound::OfBestPeer(1.0) },
            Gauge { name: "restart from that snapshot, s", target: Bound::OfBestPeer(0.5) },
        ],
        with_peers: true,
        run: snapshots::save_and_restart,
    },
    Situation {
        name: "Small writes to huge keys during a `BGSAVE`",
        gauges: &[
            Gauge { name: "by a client: p99.9 of its waits, ms", target: Bound::None },
            LONGEST_WRITE,
            Gauge { name: "by a transaction: p99.9, ms", target: Bound::None },
            LONGEST_WRITE,
            Gauge { name: "by a script: p99.9, ms", target: Bound::None },
            LONGEST_WRITE,
            GROWTH_IN_SNAPSHOT,
        ],
        with_peers: true,
        run: huge_keys::by_clients,
    },
    Situation {
        name: "A primary's writes to huge keys during its replica's `BGSAVE`",
        gauges: &[Gauge { name: "p99.9 until confirmed, ms", target: Bound::None }, LONGEST_WRITE],
        with_peers: true,
        run: huge_keys::by_a_primary,
    },
    Situation {
        name: "A plugin's writes to huge keys during a `BGSAVE`",
        gauges: &[Gauge { name: "p99.9 of its waits, ms", target: Bound::None }, LONGEST_WRITE],
        with_peers: false,
        run: huge_keys::by_a_plugin,
    },
    Situation {
        name: "`BGSAVE` of 20 huge keys, under pipelined scripts that change each",
        gauges: &[GROWTH_IN_SNAPSHOT],
        with_peers: true,
        run: huge_keys::under_load,
    },
    Situation {
        name: "A cache whose value sizes shift",
        gauges: &[
            Gauge { name: "peak resident memory over `maxmemory`", target: Bound::AtMost(1.15) },
            Gauge { name: "writes refused", target: Bound::AtMost(0.0) },
        ],
        with_peers: true,
        run: cache::shifting_sizes,
    },
    Situation {
        name: "A cache of values from 16 B to 1 MB",
        gauges: &[
            Gauge { name: "peak resident memory over `maxmemory`", target: Bound::AtMost(1.2) },
            Gauge { name: "writes refused", target: Bound::AtMost(0.0) },
        ],
        with_peers: true,
        run: cache::all_sizes,
    },
    Situation {
        name: "Members overwritten 20 times: memory over its first size",
        gauges: &[
            after_overwrites("hashes of 5 fields of 1 to 4 KB"),
            after_overwrites("one large hash"),
            after_overwrites("sets"),
            after_overwrites("sorted sets"),
            after_overwrites("lists"),
            after_overwrites("streams"),
        ],
        with_peers: true,
        run: churn::overwritten,
    },
    Situation {
        name: "400 MB of 20 KB strings are deleted",
        gauges: &[
            Gauge { name: "resident with a random 5% left, MB", target: Bound::None },
            Gauge { name: "after `FLUSHALL`, MB", target: Bound::None },
        ],
        with_peers: true,
        run: churn::deleted,
    },
    Situation {
        name: "JSON records of conda-forge's packages",
        gauges: RECORDS,
        with_peers: true,
        run: |contender| compression::at_rest(contender, &records::CONDA),
    },
    Situation {
        name: "JSON records of Debian's packages",
        gauges: RECORDS,
        with_peers: true,
        run: |contender| compression::at_rest(contender, &records::DEBIAN),
    },
    Situation {
        name: "1,000 hot JSON records among compressed ones",
        gauges: &[
            Gauge { name: "`GET`, ns", target: Bound::None },
            Gauge { name: "that over its cost without compression", target: Bound::AtMost(1.1) },
        ],
        with_peers: false,
        run: compression::hot_reads,
    },
    Situation {
        name: "A cache under LRU, on a Zipf trace",
        gauges: MISSES,
        with_peers: true,
        run: hit_rate::by_recency,
    },
    Situation {
        name: "A cache under LFU, on a Zipf trace",
        gauges: MISSES,
        with_peers: true,
        run: hit_rate::by_frequency,
    },
    Situation {
        name: "Swapping 500 MB: write, read, save and load",
        gauges: &[Gauge { name: "peak resident memory over `vm-max-memory`", target: Bound::AtMost(1.5) }],
        with_peers: false,
        run: swapping::larger_than_memory,
    },
    Situation {
        name: "Swapping 500 MB: hot keys beside cold ones",
        gauges: &[
            Gauge { name: "p99 of hot reads, µs", target: Bound::None },
            Gauge { name: "that over the p99 with all in memory", target: Bound::AtMost(2.0) },
            Gauge { name: "cold reads, k/s", target: Bound::None },
        ],
        with_peers: false,
        run: swapping::hot_beside_cold,
    },
    Situation {
        name: "Full resync of 3M 100-byte values",
        gauges: &[Gauge { name: "time, s", target: Bound::OfBestPeer(1.0) }],
        with_peers: true,
        run: replicas::full_resync,
    },
    Situation {
        name: "Cluster: moving 4,096 slots with 250,000 keys",
        gauges: &[
            Gauge { name: "time, s", target: Bound::None },
            Gauge { name: "CPU of both nodes, s", target: Bound::None },
        ],
        with_peers: true,
        run: cluster::reshard,
    },
    Situation {
        name: "Cluster: from a killed primary to the next write, with a node timeout of 2 s",
        gauges: &[
            Gauge { name: "median of 5, s", target: Bound::None },
            Gauge { name: "longest, s", target: Bound::None },
        ],
        with_peers: true,
        run: cluster::failover,
    },
    Situation {
        name: "Pause during a snapshot of 3M keys",
        gauges: PAUSE,
        with_peers: true,
        run: pauses::during_snapshot,
    },
    Situation {
        name: "Pause during a rehash of over 10M keys",
        gauges: PAUSE,
        with_peers: true,
        run: pauses::during_rehash,
    },
    Situation {
        name: "Pause during `DEL` of a 5M-member set",
        gauges: PAUSE,
        with_peers: true,
        run: pauses::during_delete,
    },
];

/// Its ranks have one more digit.
const LARGE_ZRANK: Workload = ZRANK.tenfold().effects(&[HIT, Effect::between(REPLY_BYTES, 9.88, 10.0)]);

pub const GROWTH: &[Growth] = &[
    Growth {
        name: "2M → 20M strings",
        census: "DBSIZE",
        workloads: [&[GET, OVERWRITE], &[GET.tenfold(), OVERWRITE.tenfold()]],
    },
    Growth {
        name: "a sorted set of 1M → 10M",
        census: "ZCARD zset",
        workloads: [&[ZADD, ZRANK], &[ZADD.tenfold(), LARGE_ZRANK]],
    },
];
