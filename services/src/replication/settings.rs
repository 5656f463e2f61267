//! The settings of replication.

use std::fmt::{self, Display};

use tenon_core::config::{
    AnySetting, Count, INT_MAX, Memory, Setting, Shape, Switch, Syntax, Text, UNBOUNDED, Words,
};

pub(super) static REPLICAOF: Setting<Primary> = Setting::new("replicaof", Primary, "")
    .alias("slaveof")
    .immutable()
    .doc("The host and port of the primary to follow, as in \"10.0.0.1 6379\". Empty means none.");
pub(super) static MASTERAUTH: Setting<Text> = Setting::new("masterauth", Text, "")
    .alias("primaryauth")
    .secret()
    .doc("The password that a replica gives its primary.");
pub(super) static MASTERUSER: Setting<Text> = Setting::new("masteruser", Text, "")
    .alias("primaryuser")
    .secret()
    .doc("The user that it gives with that password.");
pub(super) static REPLICA_READ_ONLY: Setting<Switch> = Setting::new("replica-read-only", Switch, "yes")
    .alias("slave-read-only")
    .doc("Has a replica refuse writes. Otherwise they stay on that replica.");
pub(super) static REPLICA_SERVE_STALE_DATA: Setting<Switch> =
    Setting::new("replica-serve-stale-data", Switch, "yes")
        .alias("slave-serve-stale-data")
        .doc("Has a replica answer reads while its link is down.");
pub(super) static REPLICA_PRIORITY: Setting<Count> =
    Setting::new("replica-priority", Count(0, INT_MAX), "100")
        .alias("slave-priority")
        .doc("Sentinel promotes the replica with the lowest priority, and never one with 0.");
pub(super) static REPLICA_ANNOUNCED: Setting<Switch> =
    Setting::new("replica-announced", Switch, "yes").doc("Has Sentinel tell clients of this replica.");
pub(super) static REPLICA_ANNOUNCE_IP: Setting<Text> = Setting::new("replica-announce-ip", Text, "")
    .alias("slave-announce-ip")
    .doc("The address that a replica says it can be reached at. Empty means the one that it connects from.");
pub(super) static REPLICA_ANNOUNCE_PORT: Setting<Count> =
    Setting::new("replica-announce-port", Count(0, 65535), "0")
        .alias("slave-announce-port")
        .doc("The port that it says it listens on. 0 means port, or tls-port under tls-replication.");
pub(super) static REPL_BACKLOG_SIZE: Setting<Memory> =
    Setting::new("repl-backlog-size", Memory(1, UNBOUNDED), "1mb")
        .doc("How much of the stream is kept for replicas that come back.");
pub(super) static REPL_BACKLOG_TTL: Setting<Count> =
    Setting::new("repl-backlog-ttl", Count(0, INT_MAX), "3600")
        .doc("Seconds without a replica after which a primary drops its backlog. 0 means never.");
pub(super) static REPL_TIMEOUT: Setting<Count> = Setting::new("repl-timeout", Count(1, INT_MAX), "60")
    .doc("Seconds of silence after which either end gives up a link.");
pub(super) static REPL_PING_REPLICA_PERIOD: Setting<Count> =
    Setting::new("repl-ping-replica-period", Count(1, INT_MAX), "10")
        .alias("repl-ping-slave-period")
        .doc("Seconds between a primary's heartbeats.");
pub(super) static REPL_DISKLESS_SYNC: Setting<Switch> = Setting::new("repl-diskless-sync", Switch, "yes")
    .doc(
        "Sends a snapshot to replicas as it is taken. Otherwise it is spooled first, and sent with its size.",
    );
pub(super) static REPL_DISKLESS_SYNC_DELAY: Setting<Count> =
    Setting::new("repl-diskless-sync-delay", Count(0, INT_MAX), "5")
        .doc("Seconds that such a snapshot waits for more replicas to share it.");
pub(super) static REPL_DISKLESS_SYNC_MAX_REPLICAS: Setting<Count> =
    Setting::new("repl-diskless-sync-max-replicas", Count(0, INT_MAX), "0")
        .doc("It waits no longer once this many replicas have come. 0 means no such number.");
pub(super) static REPL_MPTCP: Setting<Switch> = Setting::new("repl-mptcp", Switch, "no")
    .immutable()
    .doc("Has a replica ask its primary for Multipath TCP.");
pub(super) static MIN_REPLICAS_TO_WRITE: Setting<Count> =
    Setting::new("min-replicas-to-write", Count(0, INT_MAX), "0")
        .alias("min-slaves-to-write")
        .doc("Has a primary refuse writes while fewer replicas than this are keeping up.");
pub(super) static MIN_REPLICAS_MAX_LAG: Setting<Count> =
    Setting::new("min-replicas-max-lag", Count(0, INT_MAX), "10")
        .alias("min-slaves-max-lag")
        .doc("A replica is keeping up if it has answered within this many seconds. 0 turns the check off.");
pub(super) static LAZYFREE_LAZY_SERVER_DEL: Setting<Switch> = Setting::new("lazyfree-lazy-server-del", Switch, "no").doc(
    "Propagates a command that comes to removing its key as UNLINK, which spares a Redis replica a pause, and not as DEL.",
);
pub(super) static SHUTDOWN_TIMEOUT: Setting<Count> =
    Setting::new("shutdown-timeout", Count(0, INT_MAX), "10")
        .doc("Seconds that a stopping server waits for its replicas to catch up.");

/// All of the above, in the order that `redis.toml` shows them.
pub(super) static ALL: &[&dyn AnySetting] = &[
    &REPLICAOF,
    &MASTERAUTH,
    &MASTERUSER,
    &REPLICA_READ_ONLY,
    &REPLICA_SERVE_STALE_DATA,
    &REPLICA_PRIORITY,
    &REPLICA_ANNOUNCED,
    &REPLICA_ANNOUNCE_IP,
    &REPLICA_ANNOUNCE_PORT,
    &REPL_BACKLOG_SIZE,
    &REPL_BACKLOG_TTL,
    &REPL_TIMEOUT,
    &REPL_PING_REPLICA_PERIOD,
    &REPL_DISKLESS_SYNC,
    &REPL_DISKLESS_SYNC_DELAY,
    &REPL_DISKLESS_SYNC_MAX_REPLICAS,
    &REPL_MPTCP,
    &MIN_REPLICAS_TO_WRITE,
    &MIN_REPLICAS_MAX_LAG,
    &LAZYFREE_LAZY_SERVER_DEL,
    &SHUTDOWN_TIMEOUT,
];

/// Where another server listens.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
}

impl Address {
    /// The longest name that DNS has.
    const MAX_HOST: usize = 255;

    /// Refuses a host that no resolver would know, and that could forge a field of `INFO` or a line of the log.
    pub(super) fn new(host: &[u8], port: u16) -> Option<Self> {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
        let host = str::from_utf8(host).ok().filter(|host| (1..=Self::MAX_HOST).contains(&host.len()))?;
        host.as_bytes().iter().all(is_plain).then(|| Self { host: host.into(), port })
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.port == other.port && self.host.eq_ignore_ascii_case(&other.host)
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// A host and a port, or else nothing or `no one`.
pub(super) struct Primary;

impl Syntax for Primary {
    type Value = Option<Address>;

    fn parse(&self, text: &[u8]) -> Result<Self::Value, String> {
        let address = match &Words.parse(text)?[..] {
            [] => return Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => return Ok(None),
            [host, port] => port.parse().ok().and_then(|port| Address::new(host.as_bytes(), port)),
            _ => None,
        };
        address.map(Some).ok_or("give a host and a port, with a space between them".into())
    }

    fn format(&self, address: &Self::Value) -> Vec<u8> {
        address.as_ref().map_or(Vec::new(), |Address { host, port }| format!("{host} {port}").into())
    }

    fn shape(&self) -> Shape {
        Shape::List(2)
    }
}
