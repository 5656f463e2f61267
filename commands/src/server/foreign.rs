//! The directives of Redis and Valkey that do nothing here. `docs/directives.md` is generated from this file.

use tenon_core::config::{
    AnySetting, Count, INT_MAX, Integer, Keyword, Memory, Setting, Shape, Switch, Syntax, Text, UNBOUNDED,
    Words,
};

const ALLOCATOR: &str = "Tenon compacts its memory by itself, and does not fork";
const HOUSEKEEPING: &str = "Tenon does its housekeeping in short slices, when it is due";
const FREEING: &str = "Tenon always frees large values in the background";
const THREADS: &str = "Tenon's threads follow io-threads and io-threads-batch-delay alone";
const PINNING: &str = "Tenon pins no thread; taskset can pin the process";
const SYNCING: &str = "Tenon has no such choice of when to sync";
const APPEARANCE: &str =
    "Tenon always answers as Redis, prints no logo and no advice, and leaves the process's title alone";
const DEBUGGING: &str = "it is for debugging Redis or Valkey";
const TRANSFER: &str = "a replica gets its snapshot and its stream over one connection, and loads the snapshot beside its old data";
const DISK: &str = "a replica neither stops nor loses a write when its disk fails";
const VALIDATION: &str =
    "Tenon validates every value that it loads, and refuses a version that it does not know";
const OBSOLETE: &str = "today's Redis ignores it too";
const FEATURE: &str = "it tunes a feature that Tenon lacks";

const INT: Count = Count(0, INT_MAX);
const LONG: Count = Count(0, UNBOUNDED);
const PORT: Count = Count(0, 65535);
const BYTES: Memory = Memory(0, UNBOUNDED);
const DELAY: Integer = Integer(i32::MIN as i64, i32::MAX as i64);

const fn hint<S: Syntax>(
    reason: &'static str,
    name: &'static str,
    syntax: S,
    default: &'static str,
) -> Setting<S> {
    Setting::new(name, syntax, default).hint(reason)
}

pub(super) static HZ: Setting<Count> = hint(HOUSEKEEPING, "hz", INT, "10");

/// Each takes all that either fork does.
#[rustfmt::skip]
pub(super) static ALL: &[&dyn AnySetting] = &[
    &hint(ALLOCATOR, "activedefrag", Switch, "no"),
    &hint(ALLOCATOR, "active-defrag-cycle-max", Count(1, 99), "25"),
    &hint(ALLOCATOR, "active-defrag-cycle-min", Count(1, 99), "1"),
    &hint(ALLOCATOR, "active-defrag-cycle-us", Count(0, 100_000), "500"),
    &hint(ALLOCATOR, "active-defrag-ignore-bytes", Memory(1, UNBOUNDED), "100mb"),
    &hint(ALLOCATOR, "active-defrag-max-scan-fields", Count(1, UNBOUNDED), "1000"),
    &hint(ALLOCATOR, "active-defrag-threshold-lower", Count(0, 1000), "10"),
    &hint(ALLOCATOR, "active-defrag-threshold-upper", Count(0, 1000), "100"),
    &hint(ALLOCATOR, "disable-thp", Switch, "yes").immutable(),
    &hint(ALLOCATOR, "jemalloc-bg-thread", Switch, "yes"),

    &hint(HOUSEKEEPING, "active-expire-effort", Count(1, 10), "1"),
    &hint(HOUSEKEEPING, "activerehashing", Switch, "yes"),
    &hint(HOUSEKEEPING, "dynamic-hz", Switch, "yes"),
    &HZ,
    &hint(HOUSEKEEPING, "loading-process-events-interval-bytes", Count(1024, INT_MAX), "524288").hidden(),
    &hint(HOUSEKEEPING, "max-new-connections-per-cycle", Count(1, 1000), "10"),
    &hint(HOUSEKEEPING, "max-new-tls-connections-per-cycle", Count(1, 1000), "1"),

    &hint(FREEING, "lazyfree-lazy-eviction", Switch, "no"),
    &hint(FREEING, "lazyfree-lazy-expire", Switch, "no"),
    &hint(FREEING, "lazyfree-lazy-user-del", Switch, "no"),
    &hint(FREEING, "lazyfree-lazy-user-flush", Switch, "no"),
    &hint(FREEING, "replica-lazy-flush", Switch, "no").alias("slave-lazy-flush"),

    &hint(THREADS, "io-threads-always-active", Switch, "no").hidden(),
    &hint(THREADS, "io-threads-do-reads", Anything, "no"),
    &hint(THREADS, "events-per-io-thread", Anything, "2").hidden(),
    &hint(THREADS, "lookahead", Count(1, INT_MAX), "16"),
    &hint(THREADS, "min-io-threads-avoid-copy-reply", INT, "7").hidden(),
    &hint(THREADS, "min-string-size-avoid-copy-reply", INT, "16384").hidden(),
    &hint(THREADS, "min-string-size-avoid-copy-reply-threaded", INT, "65536").hidden(),
    &hint(THREADS, "prefetch-batch-max-size", Count(0, 128), "16"),

    &hint(PINNING, "aof-rewrite-cpulist", Text, "").immutable().alias("aof_rewrite_cpulist"),
    &hint(PINNING, "bgsave-cpulist", Text, "").immutable().alias("bgsave_cpulist"),
    &hint(PINNING, "bio-cpulist", Text, "").immutable().alias("bio_cpulist"),
    &hint(PINNING, "server-cpulist", Text, "").immutable().alias("server_cpulist"),

    &hint(SYNCING, "aof-rewrite-incremental-fsync", Switch, "yes"),
    &hint(SYNCING, "no-appendfsync-on-rewrite", Switch, "no"),
    &hint(SYNCING, "rdb-save-incremental-fsync", Switch, "yes"),

    &hint(APPEARANCE, "always-show-logo", Switch, "no").immutable(),
    &hint(APPEARANCE, "extended-redis-compatibility", Switch, "no"),
    &hint(APPEARANCE, "ignore-warnings", Text, ""),
    &hint(APPEARANCE, "proc-title-template", Text, "{title} {listen-addr} {server-mode}"),
    &hint(APPEARANCE, "set-proc-title", Switch, "yes").immutable(),

    &hint(DEBUGGING, "crash-log-enabled", Switch, "yes"),
    &hint(DEBUGGING, "crash-memcheck-enabled", Switch, "yes"),
    &hint(DEBUGGING, "debug-context", Text, "").hidden(),
    &hint(DEBUGGING, "enable-debug-assert", Switch, "no").immutable().hidden(),
    &hint(DEBUGGING, "rdb-key-save-delay", DELAY, "0").hidden(),
    &hint(DEBUGGING, "use-exit-on-panic", Switch, "no").hidden(),
    &hint(DEBUGGING, "watchdog-period", INT, "0").hidden(),

    &hint(TRANSFER, "dual-channel-replication-enabled", Switch, "no"),
    &hint(TRANSFER, "rdb-del-sync-files", Switch, "no"),
    &hint(TRANSFER, "repl-disable-tcp-nodelay", Switch, "no"),
    &hint(TRANSFER, "repl-diskless-load", Keyword(&["disabled", "on-empty-db", "swapdb", "flushdb", "flush-before-load"]), "swapdb"),
    &hint(TRANSFER, "repl-rdb-channel", Switch, "no").hidden(),
    &hint(TRANSFER, "replica-full-sync-buffer-limit", BYTES, "0"),

    &hint(DISK, "replica-ignore-disk-write-errors", Switch, "no"),

    &hint(VALIDATION, "rdb-version-check", Keyword(&["strict", "relaxed"]), "strict"),
    &hint(VALIDATION, "sanitize-dump-payload", Keyword(&["no", "yes", "clients"]), "yes"),

    &hint(OBSOLETE, "list-max-ziplist-entries", Anything, "").hidden(),
    &hint(OBSOLETE, "list-max-ziplist-value", Anything, "").hidden(),
    &hint(OBSOLETE, "lua-replicate-commands", Anything, "yes").hidden(),

    &hint(FEATURE, "array-slice-size", Count(256, 65536), "4096"),
    &hint(FEATURE, "array-sparse-kmax", Count(0, 256), "10"),
    &hint(FEATURE, "array-sparse-kmin", Count(0, 256), "5"),
    &hint(FEATURE, "key-memory-histograms", Switch, "no"),
    &hint(FEATURE, "rdma-bind", Words, ""),
    &hint(FEATURE, "rdma-completion-vector", Integer(-1, 1024), "-1").immutable(),
    &hint(FEATURE, "rdma-rx-size", Count(65536, 16 << 20), "1048576").immutable(),
    &hint(FEATURE, "vset-force-single-threaded-execution", Switch, "no"),

    &hint(FEATURE, "cluster-compatibility-sample-ratio", Count(0, 100), "0"),
    &hint(FEATURE, "cluster-slot-migration-handoff-max-lag-bytes", BYTES, "1mb"),
    &hint(FEATURE, "cluster-slot-migration-log-max-len", LONG, "1000"),
    &hint(FEATURE, "cluster-slot-migration-max-archived-tasks", Count(1, INT_MAX), "32").hidden(),
    &hint(FEATURE, "cluster-slot-migration-sync-buffer-drain-timeout", LONG, "60000").hidden(),
    &hint(FEATURE, "cluster-slot-migration-write-pause-timeout", LONG, "10000"),
    &hint(FEATURE, "slot-migration-max-failover-repl-bytes", Anything, "0"),

    &Setting::new("gopher-enabled", Switch, "no").hidden().lacking("Tenon does not speak Gopher", &["no"]),
    &Setting::new("locale-collate", Text, "")
        .lacking("Tenon compares bytes, whatever the locale", &["", "C", "POSIX", "C.UTF-8", "C.utf8"]),
    &Setting::new("rdma-port", PORT, "0").lacking("Tenon does not speak RDMA", &["0"]),
];

/// Any one word, of which the peers read nothing either, or which no other syntax fits.
struct Anything;

impl Syntax for Anything {
    type Value = Vec<u8>;

    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, String> {
        Text.parse(text)
    }

    fn format(&self, text: &Vec<u8>) -> Vec<u8> {
        Text.format(text)
    }

    fn shape(&self) -> Shape {
        Shape::Scalar
    }
}
