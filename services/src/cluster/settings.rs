//! The settings of Cluster mode.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use tenon_cluster::{Address, Announced, Config, Host, Millis, Ports, is_nickname, is_plain_word};
use tenon_core::command::{Refusal, Server, service};
use tenon_core::config::{
    AnySetting, Choice, Count, FilePath, INT_MAX, Memory, Setting, Settings, Shape, Switch, Syntax,
    UNBOUNDED, Words, builtin,
};
use tenon_core::transport::Peer;

use super::slot_stats::Metrics;

const PORT_RANGE: Count = Count(0, 65535);
const MAX_NAME: usize = 255;

/// Far beyond any uptime, and short enough for a few to be added up.
const MAX_MILLIS: Millis = 1 << 48;

pub(super) static ENABLED: Setting<Switch> = Setting::new("cluster-enabled", Switch, "no")
    .immutable()
    .doc("Makes the server a node of a Redis Cluster.");
pub(super) static CONFIG_FILE: Setting<FilePath> =
    Setting::new("cluster-config-file", FilePath, "nodes.conf")
        .immutable()
        .doc("The file in which a node keeps its name and its view of the cluster, within dir.");
static SAVE_BEHAVIOR: Setting<Choice<bool>> =
    Setting::new("cluster-config-save-behavior", Choice(&[("sync", false), ("best-effort", true)]), "sync")
        .doc("If that can't be written, sync stops the node, and best-effort only keeps it from voting.");
pub(super) static PORT: Setting<Count> = Setting::new("cluster-port", PORT_RANGE, "0")
    .immutable()
    .doc("The port of the bus, on which nodes talk to each other. 0 means 10000 above port, or tls-port.");
static NODE_TIMEOUT: Setting<Count> = Setting::new("cluster-node-timeout", Count(0, UNBOUNDED), "15000")
    .doc("Milliseconds without an answer after which a node is taken to have failed.");
static PING_INTERVAL: Setting<Count> = Setting::new("cluster-ping-interval", Count(0, UNBOUNDED), "0")
    .hidden()
    .doc("Milliseconds after which a quiet node is pinged. 0 means half the node timeout.");
static GOSSIP_PERCENT: Setting<Count> = Setting::new("cluster-message-gossip-perc", Count(1, 100), "10")
    .hidden()
    .doc("The percentage of all nodes that each ping tells of.");
static BLACKLIST_TTL: Setting<Count> = Setting::new("cluster-blacklist-ttl", Count(0, UNBOUNDED), "60")
    .doc("Seconds for which gossip can't bring back a node after CLUSTER FORGET.");
static LINK_SENDBUF_LIMIT: Setting<Memory> =
    Setting::new("cluster-link-sendbuf-limit", Memory(0, UNBOUNDED), "0")
        .doc("Closes a link to another node if more than this waits to be sent. 0 means no limit.");
static REQUIRE_FULL_COVERAGE: Setting<Switch> = Setting::new("cluster-require-full-coverage", Switch, "yes")
    .doc("Takes the whole cluster down while any slot has no working owner.");
static ALLOW_READS_WHEN_DOWN: Setting<Switch> = Setting::new("cluster-allow-reads-when-down", Switch, "no")
    .doc("Serves reads while the cluster is down.");
static ALLOW_PUBSUBSHARD_WHEN_DOWN: Setting<Switch> =
    Setting::new("cluster-allow-pubsubshard-when-down", Switch, "yes").doc("Serves shard channels then.");
static REPLICA_NO_FAILOVER: Setting<Switch> = Setting::new("cluster-replica-no-failover", Switch, "no")
    .alias("cluster-slave-no-failover")
    .doc("Has a replica take over only on CLUSTER FAILOVER.");
static REPLICA_VALIDITY_FACTOR: Setting<Count> = Setting::new(
    "cluster-replica-validity-factor",
    Count(0, INT_MAX),
    "10",
)
.alias("cluster-slave-validity-factor")
.doc("A replica does not take over if it lost its primary this many node timeouts ago. 0 means no limit.");
static MANUAL_FAILOVER_TIMEOUT: Setting<Count> =
    Setting::new("cluster-manual-failover-timeout", Count(1, INT_MAX), "5000").doc(
        "Milliseconds that CLUSTER FAILOVER may take. The primary holds writes for up to twice as long.",
    );
static ALLOW_REPLICA_MIGRATION: Setting<Switch> =
    Setting::new("cluster-allow-replica-migration", Switch, "yes").doc(
        "Lets a replica move to a primary that has none, and a primary that is emptied become a replica.",
    );
static MIGRATION_BARRIER: Setting<Count> = Setting::new("cluster-migration-barrier", Count(0, INT_MAX), "1")
    .doc("How many working replicas such a replica must leave behind.");
static ANNOUNCE_IP: Setting<Name> = Setting::new("cluster-announce-ip", Name(check_host), "")
    .doc("The address at which nodes and clients reach this one. Empty means the one that it is met at.");
static ANNOUNCE_PORT: Setting<Count> = Setting::new("cluster-announce-port", PORT_RANGE, "0")
    .doc("The port that they are told of in place of port, or 0.");
static ANNOUNCE_TLS_PORT: Setting<Count> =
    Setting::new("cluster-announce-tls-port", PORT_RANGE, "0").doc("The same for tls-port.");
static ANNOUNCE_BUS_PORT: Setting<Count> =
    Setting::new("cluster-announce-bus-port", PORT_RANGE, "0").doc("The same for the port of the bus.");
static ANNOUNCE_CLIENT_IPV4: Setting<Name> =
    Setting::new("cluster-announce-client-ipv4", Name(check_ipv4), "").doc(
        "An address that only clients are given, if they come by IPv4. Nodes of Redis don't pass it on.",
    );
static ANNOUNCE_CLIENT_IPV6: Setting<Name> =
    Setting::new("cluster-announce-client-ipv6", Name(check_ipv6), "").doc("The same for IPv6.");
static ANNOUNCE_CLIENT_PORT: Setting<Count> = Setting::new("cluster-announce-client-port", PORT_RANGE, "0")
    .doc("A port that only clients are given, or 0.");
static ANNOUNCE_CLIENT_TLS_PORT: Setting<Count> =
    Setting::new("cluster-announce-client-tls-port", PORT_RANGE, "0").doc("The same for those with TLS.");
static ANNOUNCE_HOSTNAME: Setting<Name> = Setting::new("cluster-announce-hostname", Name(check_hostname), "")
    .doc("A name by which clients can reach this node.");
static ANNOUNCE_NODENAME: Setting<Name> =
    Setting::new("cluster-announce-human-nodename", Name(check_nickname), "")
        .doc("What other nodes call this one in their logs.");
static ENDPOINT_TYPE: Setting<Choice<Endpoint>> =
    Setting::new("cluster-preferred-endpoint-type", Choice(Endpoint::NAMES), "ip")
        .doc("What redirections name a node by: ip, hostname, or unknown-endpoint for the address in use.");
pub(super) static SLOT_STATS: Setting<MetricNames> =
    Setting::new("cluster-slot-stats-enabled", MetricNames, "no")
        .doc("What CLUSTER SLOT-STATS has besides keys: any of cpu, net and mem, or yes for all.");
static DATABASES: Setting<Count> = Setting::new("cluster-databases", Count(1, INT_MAX), "1")
    .immutable()
    .doc("The number of databases in a cluster, which must be 1.");

/// All of the above, in the order that `redis.toml` shows them.
pub(super) static ALL: &[&dyn AnySetting] = &[
    &ENABLED,
    &CONFIG_FILE,
    &SAVE_BEHAVIOR,
    &PORT,
    &NODE_TIMEOUT,
    &PING_INTERVAL,
    &GOSSIP_PERCENT,
    &BLACKLIST_TTL,
    &LINK_SENDBUF_LIMIT,
    &REQUIRE_FULL_COVERAGE,
    &ALLOW_READS_WHEN_DOWN,
    &ALLOW_PUBSUBSHARD_WHEN_DOWN,
    &REPLICA_NO_FAILOVER,
    &REPLICA_VALIDITY_FACTOR,
    &MANUAL_FAILOVER_TIMEOUT,
    &ALLOW_REPLICA_MIGRATION,
    &MIGRATION_BARRIER,
    &ANNOUNCE_IP,
    &ANNOUNCE_PORT,
    &ANNOUNCE_TLS_PORT,
    &ANNOUNCE_BUS_PORT,
    &ANNOUNCE_CLIENT_IPV4,
    &ANNOUNCE_CLIENT_IPV6,
    &ANNOUNCE_CLIENT_PORT,
    &ANNOUNCE_CLIENT_TLS_PORT,
    &ANNOUNCE_HOSTNAME,
    &ANNOUNCE_NODENAME,
    &ENDPOINT_TYPE,
    &SLOT_STATS,
    &DATABASES,
];

/// What clients are told to connect to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Endpoint {
    Ip,
    Hostname,
    Unknown,
}

impl Endpoint {
    const NAMES: &[(&str, Self)] =
        &[("ip", Self::Ip), ("hostname", Self::Hostname), ("unknown-endpoint", Self::Unknown)];
}

/// Copies of the settings that the protocol has no use for.
#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub(super) reads_when_down: bool,
    pub(super) channels_when_down: bool,
    pub(super) endpoint: Endpoint,
    pub(super) link_buffer_limit: usize,
    pub(super) outlives_failed_save: bool,
    pub(super) handover_timeout: Millis,
}

impl Policy {
    pub(super) fn of(settings: &Settings) -> Self {
        Self {
            reads_when_down: *settings.get(&ALLOW_READS_WHEN_DOWN),
            channels_when_down: *settings.get(&ALLOW_PUBSUBSHARD_WHEN_DOWN),
            endpoint: *settings.get(&ENDPOINT_TYPE),
            link_buffer_limit: *settings.get(&LINK_SENDBUF_LIMIT),
            outlives_failed_save: *settings.get(&SAVE_BEHAVIOR),
            handover_timeout: *settings.get(&MANUAL_FAILOVER_TIMEOUT) as Millis,
        }
    }
}

/// The port for clients with TLS, or zero.
pub(super) fn tls_port(settings: &Settings) -> usize {
    service::client_ports().find(|&(name, _)| name == "tls").map_or(0, |(_, port)| *settings.get(port))
}

/// The port on which other nodes hand keys to this one. It is of the same kind as the bus.
fn node_port(settings: &Settings) -> usize {
    let is_secure = settings.find(b"tls-cluster").is_some_and(|setting| !settings.is_default(setting));
    if is_secure { tls_port(settings) } else { *settings.get(&builtin::PORT) }
}

pub(super) fn bus_port(settings: &Settings) -> usize {
    match *settings.get(&PORT) {
        _ if !settings.get(&ENABLED) => 0,
        0 => node_port(settings) + usize::from(Ports::BUS_OFFSET),
        port => port,
    }
}

/// Refuses what can't go with `cluster-enabled`.
pub(super) fn check(settings: &Settings) -> Result<(), Refusal> {
    let (setting, reason): (&dyn AnySetting, _) = if *settings.get(&DATABASES) > 1 {
        (&DATABASES, "a cluster of Tenon has only one database")
    } else if node_port(settings) == 0 {
        (&ENABLED, "a node needs tls-port if tls-cluster is on, and port if it is off")
    } else if bus_port(settings) > u16::MAX.into() {
        (
            &builtin::PORT,
            "the cluster's bus is 10000 above this port; choose one up to 55535, or set cluster-port",
        )
    } else {
        return Ok(());
    };
    Err(Refusal { setting, reason: reason.into() })
}

pub(super) fn protocol(server: &Server) -> Config {
    let settings = server.settings();
    let millis = |setting: &Setting<Count>| MAX_MILLIS.min(*settings.get(setting) as Millis);
    let port = |announced: &Setting<Count>, own| {
        Some(*settings.get(announced)).filter(|&port| port > 0).unwrap_or(own) as u16
    };
    let name = |setting: &Setting<Name>| Box::from(settings.get(setting).as_str());
    let ports = Ports {
        tcp: port(&ANNOUNCE_PORT, *settings.get(&builtin::PORT)),
        tls: port(&ANNOUNCE_TLS_PORT, tls_port(settings)),
        bus: port(&ANNOUNCE_BUS_PORT, bus_port(settings)),
    };
    let zone = str::from_utf8(settings.get(&builtin::AVAILABILITY_ZONE)).ok();
    Config {
        address: Address { host: Host::from(settings.get(&ANNOUNCE_IP)).unwrap_or_default(), ports },
        announced: Announced {
            hostname: name(&ANNOUNCE_HOSTNAME),
            nickname: name(&ANNOUNCE_NODENAME),
            zone: zone
                .filter(|zone| zone.len() <= MAX_NAME && is_plain_word(zone.as_bytes()))
                .unwrap_or_default()
                .into(),
            client_ipv4: name(&ANNOUNCE_CLIENT_IPV4),
            client_ipv6: name(&ANNOUNCE_CLIENT_IPV6),
            client_tcp_port: port(&ANNOUNCE_CLIENT_PORT, 0),
            client_tls_port: port(&ANNOUNCE_CLIENT_TLS_PORT, 0),
        },
        is_secure: service::connector(server, Peer::Node).is_some(),
        node_timeout: millis(&NODE_TIMEOUT),
        ping_interval: Some(millis(&PING_INTERVAL)).filter(|&interval| interval > 0),
        gossip_percent: *settings.get(&GOSSIP_PERCENT),
        forget_for: millis(&BLACKLIST_TTL) * 1000,
        handover_timeout: millis(&MANUAL_FAILOVER_TIMEOUT),
        requires_full_coverage: *settings.get(&REQUIRE_FULL_COVERAGE),
        no_failover: *settings.get(&REPLICA_NO_FAILOVER),
        validity_factor: *settings.get(&REPLICA_VALIDITY_FACTOR) as u64,
        allows_migration: *settings.get(&ALLOW_REPLICA_MIGRATION),
        migration_barrier: *settings.get(&MIGRATION_BARRIER),
    }
}

/// Nothing, or text that passes a check. Other nodes write it into their files and replies.
struct Name(fn(&str) -> Result<(), &'static str>);

impl Syntax for Name {
    type Value = String;

    fn parse(&self, text: &[u8]) -> Result<String, String> {
        let text = String::from_utf8_lossy(text);
        if !text.is_empty() {
            self.0(&text)?;
        }
        Ok(text.into())
    }

    fn format(&self, name: &String) -> Vec<u8> {
        name.clone().into()
    }
}

/// Redis before 8.6 and Valkey take a short name too.
fn check_host(text: &str) -> Result<(), &'static str> {
    let is_name = check_hostname(text).is_ok() && text.contains(char::is_alphabetic);
    let is_valid = (is_name || text.parse::<IpAddr>().is_ok()) && Host::from(text).is_ok();
    is_valid.then_some(()).ok_or("it must be a valid IPv4 or IPv6 address, or a name of up to 45 characters")
}

fn check_ipv4(text: &str) -> Result<(), &'static str> {
    text.parse::<Ipv4Addr>().map(drop).or(Err("Invalid IPv4 address"))
}

fn check_ipv6(text: &str) -> Result<(), &'static str> {
    text.parse::<Ipv6Addr>().map(drop).or(Err("Invalid IPv6 address"))
}

fn check_hostname(text: &str) -> Result<(), &'static str> {
    if text.len() > MAX_NAME {
        Err("Hostnames must be less than 256 characters")
    } else if !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte)) {
        Err("Hostnames may only contain alphanumeric characters, hyphens or dots")
    } else {
        Ok(())
    }
}

fn check_nickname(text: &str) -> Result<(), &'static str> {
    let is_valid = text.len() <= MAX_NAME && is_nickname(text.as_bytes());
    is_valid.then_some(()).ok_or("Announced human node name contained invalid character, or is too long")
}

/// A switch in Valkey, and in Redis also a list.
pub(super) struct MetricNames;

impl MetricNames {
    const NAMES: &[(&str, Metrics)] = &[
        ("yes", Metrics::all()),
        ("no", Metrics::empty()),
        ("cpu", Metrics::CPU),
        ("net", Metrics::NET),
        ("mem", Metrics::MEMORY),
    ];
}

impl Syntax for MetricNames {
    type Value = Metrics;

    fn parse(&self, text: &[u8]) -> Result<Metrics, String> {
        Words.parse(text)?.iter().map(|word| Choice(Self::NAMES).parse(word.as_bytes())).collect()
    }

    fn format(&self, &metrics: &Metrics) -> Vec<u8> {
        match Choice(Self::NAMES).format(&metrics) {
            name if !name.is_empty() => name,
            _ => Vec::from_iter(metrics.iter().map(|metric| Choice(Self::NAMES).format(&metric))).join(&b' '),
        }
    }

    fn shape(&self) -> Shape {
        Shape::List(1)
    }
}
