//! The directives of Redis and Valkey that are no settings of Tenon's, and what becomes of each.

use tenon_core::config::Shape;

/// Directives that make no difference to clients or to the safety of their data, each kind with the reason why it has
/// no effect here.
#[rustfmt::skip]
const IGNORED: &[(&str, &[&str])] = &[
    ("Tenon has an allocator of its own, and does not fork", &[
        "activedefrag", "active-defrag-cycle-max", "active-defrag-cycle-min", "active-defrag-cycle-us",
        "active-defrag-ignore-bytes", "active-defrag-max-scan-fields", "active-defrag-threshold-lower",
        "active-defrag-threshold-upper", "disable-thp", "jemalloc-bg-thread",
    ]),
    ("Tenon does its housekeeping in short slices, when it is due", &[
        "active-expire-effort", "activerehashing", "dynamic-hz", "hz", "loading-process-events-interval-bytes",
        "max-new-connections-per-cycle", "max-new-tls-connections-per-cycle",
    ]),
    ("Tenon always frees large values in the background", &[
        "lazyfree-lazy-eviction", "lazyfree-lazy-expire", "lazyfree-lazy-user-del", "lazyfree-lazy-user-flush",
        "replica-lazy-flush", "slave-lazy-flush",
    ]),
    ("Tenon serves all sockets from one thread, in batches of its own choosing", &[
        "events-per-io-thread", "io-threads", "io-threads-do-reads", "lookahead", "prefetch-batch-max-size",
    ]),
    ("Tenon pins no thread; taskset can pin the process", &[
        "aof-rewrite-cpulist", "bgsave-cpulist", "bio-cpulist", "server-cpulist",
    ]),
    ("Tenon has no such choice of when to sync", &[
        "aof-rewrite-incremental-fsync", "no-appendfsync-on-rewrite", "rdb-save-incremental-fsync",
    ]),
    ("Tenon prints no logo, and leaves the process's title alone", &[
        "always-show-logo", "proc-title-template", "set-proc-title",
    ]),
    ("Tenon's log has one form and one set of warnings", &[
        "extended-redis-compatibility", "ignore-warnings", "log-format", "log-timestamp-format",
    ]),
    ("it is for debugging Redis", &[
        "crash-log-enabled", "crash-memcheck-enabled", "enable-debug-assert", "key-load-delay", "rdb-key-save-delay",
        "use-exit-on-panic", "watchdog-period",
    ]),
    ("a replica of Tenon neither stops nor loses a write when its disk fails", &["replica-ignore-disk-write-errors"]),
    ("Tenon leaves no file behind when it sends or takes a replica's snapshot", &["rdb-del-sync-files"]),
    ("Tenon sends a replica its snapshot and its stream at once, over one connection", &[
        "dual-channel-replication-enabled", "repl-disable-tcp-nodelay",
        "replica-full-sync-buffer-limit",
    ]),
    ("Tenon refuses a snapshot whose version it does not know", &["rdb-version-check"]),
    ("Redis 7 ignores it too", &["list-max-ziplist-entries", "list-max-ziplist-value", "lua-replicate-commands"]),
    ("it tunes a feature that Tenon lacks", &[
        "array-slice-size", "array-sparse-kmax", "array-sparse-kmin", "key-memory-histograms", "oom-score-adj-values", "rdma-bind",
        "rdma-completion-vector", "rdma-rx-size", "syslog-facility",
        "syslog-ident", "vset-force-single-threaded-execution",
    ]),
    ("it applies only in Cluster mode", &[
        "cluster-allow-pubsubshard-when-down", "cluster-allow-reads-when-down", "cluster-allow-replica-migration",
        "cluster-announce-bus-port", "cluster-announce-client-ipv4", "cluster-announce-client-ipv6",
        "cluster-announce-client-port", "cluster-announce-client-tls-port", "cluster-announce-hostname",
        "cluster-announce-human-nodename", "cluster-announce-ip", "cluster-announce-port",
        "cluster-announce-tls-port", "cluster-blacklist-ttl", "cluster-compatibility-sample-ratio",
        "cluster-config-file", "cluster-config-save-behavior", "cluster-databases", "cluster-link-sendbuf-limit",
        "cluster-manual-failover-timeout", "cluster-migration-barrier", "cluster-node-timeout",
        "cluster-ping-interval", "cluster-port", "cluster-preferred-endpoint-type", "cluster-replica-no-failover",
        "cluster-replica-validity-factor", "cluster-require-full-coverage", "cluster-slave-no-failover",
        "cluster-slave-validity-factor", "cluster-slot-migration-handoff-max-lag-bytes",
        "cluster-slot-migration-log-max-len", "cluster-slot-migration-write-pause-timeout",
        "cluster-slot-stats-enabled", "slot-migration-max-failover-repl-bytes",
    ]),
];

/// Directives that change behaviour or safety: the values that describe Tenon, and why it can honour no other.
const FIXED: &[(&str, &[&str], &str)] = &[
    ("aof-disable-auto-gc", &["no"], "Tenon removes the files that a rewrite has replaced"),
    ("aof-load-corrupt-tail-max-size", &["0"], "Tenon loads no append-only file that is damaged"),
    ("aof-timestamp-enabled", &["no"], "Tenon writes no timestamps to restore a point in time by"),
    ("availability-zone", &[""], "Tenon tells clients of no zone"),
    ("bind-source-addr", &[""], "the system chooses the address that Tenon connects from"),
    ("cluster-enabled", &["no"], "Tenon has no Cluster mode"),
    ("gopher-enabled", &["no"], "Tenon does not speak Gopher"),
    ("hash-seed", &[""], "Tenon draws its seed at random"),
    ("hide-user-data-from-log", &["no"], "Tenon's log may name a key that it has trouble with"),
    ("locale-collate", &["", "C", "POSIX", "C.UTF-8"], "Tenon compares bytes, whatever the locale"),
    ("mptcp", &["no"], "Tenon does not speak Multipath TCP"),
    ("oom-score-adj", &["no"], "Tenon leaves its score to choom, or to OOMScoreAdjust in its systemd unit"),
    ("rdma-port", &["0"], "Tenon does not speak RDMA"),
    ("repl-mptcp", &["no"], "Tenon does not speak Multipath TCP"),
    ("sentinel", &[], "Tenon is no Sentinel, but redis-sentinel can watch it"),
    ("shutdown-on-sigint", &["default"], "a signal stops Tenon as SHUTDOWN without options does"),
    ("shutdown-on-sigterm", &["default"], "a signal stops Tenon as SHUTDOWN without options does"),
    ("socket-mark-id", &["0"], "Tenon marks no sockets"),
    ("syslog-enabled", &["no"], "Tenon logs only to logfile or standard output, which systemd can pass on"),
    ("tls-auth-clients-user", &["off"], "a certificate logs no client in"),
    ("tls-auto-reload-interval", &["0"], "Tenon reads certificates again only on CONFIG SET"),
    ("unixsocketgroup", &[""], "the socket has the server's group, or that of a setgid folder"),
];

/// Those that take several words.
const LISTS: [&str; 2] = ["oom-score-adj-values", "sentinel"];

/// A directive of Redis's or Valkey's that Tenon has no setting for.
#[derive(Clone, Copy)]
pub struct Foreign {
    name: &'static str,
    /// The values that describe Tenon. There is no such list if the directive makes no difference.
    values: Option<&'static [&'static str]>,
    pub(super) reason: &'static str,
}

impl Foreign {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let ignored = IGNORED
            .iter()
            .flat_map(|&(reason, names)| names.iter().map(move |name| Self { name, values: None, reason }));
        ignored.chain(FIXED.iter().map(|&(name, values, reason)| Self { name, values: Some(values), reason }))
    }

    /// Looks one up in any letter case, and with `_` for `-`, which is how Redis 7 spells a few.
    pub fn find(name: &[u8]) -> Option<Self> {
        let fold = |byte: &u8| if *byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
        Self::all().find(|known| known.name.bytes().eq(name.iter().map(fold)))
    }

    /// Its name, in lower case.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// The value that describes what Tenon does, if there is one.
    pub fn value(self) -> Option<&'static str> {
        self.values?.first().copied()
    }

    /// Whether Tenon does what this value asks. The error says why not.
    pub fn check(self, text: &[u8]) -> Result<(), String> {
        let Self { values, reason, .. } = self;
        match values {
            Some(values) if values.iter().any(|value| value.as_bytes().eq_ignore_ascii_case(text)) => Ok(()),
            Some([value, ..]) => Err(format!("{reason}, so the only value is {value:?}")),
            Some([]) => Err(reason.into()),
            None => Err(format!("it would have no effect: {reason}")),
        }
    }

    /// Whether files and flags may give it any value.
    pub(super) fn is_ignored(self) -> bool {
        self.values.is_none()
    }

    pub(super) fn shape(self) -> Shape {
        if LISTS.contains(&self.name) { Shape::List(1) } else { Shape::Scalar }
    }
}
