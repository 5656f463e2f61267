//! The settings that the core itself reads. Modules declare theirs beside their commands.
#![allow(missing_docs)]

use super::{
    AnySetting, Count, FilePath, Folder, INT_MAX, Integer, Memory, Octal, OutputLimits, Setting, Switch,
    Text, ThreadCount, UNBOUNDED, Words,
};

const MB: usize = 1 << 20;

pub static BIND: Setting<Words> = Setting::new("bind", Words, "127.0.0.1 -::1")
    .doc("Addresses to listen on. * and ::* mean all; a leading - skips an address that this machine lacks.");
pub static PORT: Setting<Count> =
    Setting::new("port", Count(0, 65535), "6379").doc("The TCP port. 0 turns TCP off.");
pub(crate) static TCP_BACKLOG: Setting<Count> = Setting::new("tcp-backlog", Count(0, INT_MAX), "511")
    .immutable()
    .doc("How many connections may wait to be accepted.");
pub(crate) static TCP_KEEPALIVE: Setting<Count> = Setting::new("tcp-keepalive", Count(0, INT_MAX), "300")
    .doc("Seconds of silence before a connection is probed. 0 turns probing off.");
pub static UNIXSOCKET: Setting<FilePath> = Setting::new("unixsocket", FilePath, "")
    .immutable()
    .doc("The path of a Unix socket to listen on as well.");
pub(crate) static UNIXSOCKETPERM: Setting<Octal> = Setting::new("unixsocketperm", Octal, "0")
    .immutable()
    .doc("The Unix socket's permissions, in octal. 0 leaves them to the umask.");
pub(crate) static UNIXSOCKETGROUP: Setting<Text> = Setting::new("unixsocketgroup", Text, "")
    .immutable()
    .doc("The name of the group that owns the Unix socket. Empty means the server's own.");
pub(crate) static MPTCP: Setting<Switch> =
    Setting::new("mptcp", Switch, "no").immutable().doc("Lets clients use Multipath TCP if they ask for it.");
pub(crate) static SOCKET_MARK_ID: Setting<Count> =
    Setting::new("socket-mark-id", Count(0, u32::MAX as usize), "0").immutable().doc(
        "Marks accepted connections for routing and filtering, which needs CAP_NET_ADMIN. 0 marks none.",
    );
pub(crate) static BIND_SOURCE_ADDR: Setting<Text> = Setting::new("bind-source-addr", Text, "")
    .doc("The address from which the server connects to others. Empty leaves that to the system.");
pub static PROTECTED_MODE: Setting<Switch> = Setting::new("protected-mode", Switch, "yes")
    .doc("Refuses clients from other machines while no password is set.");
pub static REQUIREPASS: Setting<Text> = Setting::new("requirepass", Text, "")
    .secret()
    .doc("The password that clients give to AUTH. Empty means none.");

pub static IO_THREADS: Setting<ThreadCount> = Setting::new("io-threads", ThreadCount, "auto").doc(
    "The threads that serve clients, the main one included. auto takes one for each core, and auto:N takes N, \
     but both only under load.",
);
pub(crate) static IO_THREADS_BATCH_DELAY: Setting<Count> =
    Setting::new("io-threads-batch-delay", Count(0, 10_000), "1000").doc(
        "The most microseconds for which a busy I/O thread may let requests gather, which saves CPU. 0 never waits.",
    );
pub static MAXCLIENTS: Setting<Count> = Setting::new("maxclients", Count(1, u32::MAX as usize), "10000")
    .doc("The most clients that may be connected at once.");
pub static TIMEOUT: Setting<Count> = Setting::new("timeout", Count(0, INT_MAX), "0")
    .doc("Seconds after which an idle client is closed. 0 means never.");
pub(crate) static PROTO_MAX_BULK_LEN: Setting<Memory> =
    Setting::new("proto-max-bulk-len", Memory(MB, UNBOUNDED), "512mb")
        .doc("The longest argument, and the longest string.");
pub static CLIENT_QUERY_BUFFER_LIMIT: Setting<Memory> =
    Setting::new("client-query-buffer-limit", Memory(MB, UNBOUNDED), "1gb")
        .doc("A client is closed if more of its input than this is waiting to run.");
pub(crate) static CLIENT_OUTPUT_BUFFER_LIMIT: Setting<OutputLimits> =
    Setting::new("client-output-buffer-limit", OutputLimits, OutputLimits::DEFAULT).doc(
        "Limits on unsent replies by class of client: hard, soft, and seconds allowed above soft. 0 is none, \
         though a hard limit of 0 is 4gb for all but replicas.",
    );

pub static DATABASES: Setting<Count> =
    Setting::new("databases", Count(1, 65536), "16").immutable().doc("The number of databases.");
pub static DIR: Setting<Folder> =
    Setting::new("dir", Folder, ".").protected().doc("The folder that the server's files go in.");
pub(crate) static HASH_SEED: Setting<Text> = Setting::new("hash-seed", Text, "")
    .immutable()
    .secret()
    .doc("Servers with the same seed and keys scan in the same order. Empty draws one at random.");
pub static AVAILABILITY_ZONE: Setting<Text> = Setting::new("availability-zone", Text, "")
    .doc("The zone that HELLO and INFO name, for clients that prefer a near replica.");
pub(crate) static LATENCY_TRACKING: Setting<Switch> = Setting::new("latency-tracking", Switch, "yes")
    .doc("Keeps a histogram of each command's running time, for INFO latencystats.");

pub(crate) static HASH_MAX_LISTPACK_ENTRIES: Setting<Count> =
    Setting::new("hash-max-listpack-entries", Count(0, UNBOUNDED), "512")
        .alias("hash-max-ziplist-entries")
        .doc("A hash with more fields than this becomes a hash table.");
pub(crate) static HASH_MAX_LISTPACK_VALUE: Setting<Memory> = Setting::new(
    "hash-max-listpack-value",
    Memory(0, UNBOUNDED),
    "64",
)
.alias("hash-max-ziplist-value")
.doc(
    "A hash with a longer field or value than this becomes a hash table, if only in name while it is small.",
);
pub(crate) static LIST_MAX_LISTPACK_SIZE: Setting<Integer> =
    Setting::new("list-max-listpack-size", Integer(i32::MIN as i64, i32::MAX as i64), "-2")
        .alias("list-max-ziplist-size")
        .doc("The size of a list's nodes: a number of elements, or -1 to -5 for 4, 8, 16, 32 or 64 KB.");
pub(crate) static LIST_COMPRESS_DEPTH: Setting<Count> =
    Setting::new("list-compress-depth", Count(0, INT_MAX), "0")
        .doc("Compresses all but this many nodes at each end of a list. 0 compresses none.");
pub(crate) static SET_MAX_INTSET_ENTRIES: Setting<Count> =
    Setting::new("set-max-intset-entries", Count(0, UNBOUNDED), "512")
        .doc("A set of more integers than this becomes a hash table.");
pub(crate) static SET_MAX_LISTPACK_ENTRIES: Setting<Count> =
    Setting::new("set-max-listpack-entries", Count(0, UNBOUNDED), "128")
        .doc("A set of more strings than this becomes a hash table.");
pub(crate) static SET_MAX_LISTPACK_VALUE: Setting<Count> =
    Setting::new("set-max-listpack-value", Count(0, UNBOUNDED), "64")
        .doc("A set with a longer member than this becomes a hash table, if only in name while it is small.");
pub(crate) static ZSET_MAX_LISTPACK_ENTRIES: Setting<Count> =
    Setting::new("zset-max-listpack-entries", Count(0, UNBOUNDED), "128")
        .alias("zset-max-ziplist-entries")
        .doc("A sorted set with more members than this becomes a skip list.");
pub(crate) static ZSET_MAX_LISTPACK_VALUE: Setting<Memory> =
    Setting::new("zset-max-listpack-value", Memory(0, UNBOUNDED), "64").alias("zset-max-ziplist-value").doc(
        "A sorted set with a longer member than this becomes a skip list, if only in name while it is small.",
    );
pub(crate) static STREAM_NODE_MAX_BYTES: Setting<Memory> =
    Setting::new("stream-node-max-bytes", Memory(0, UNBOUNDED), "4096")
        .doc("A stream starts a new node rather than pack more bytes than this into one. 0 is no limit.");
pub(crate) static STREAM_NODE_MAX_ENTRIES: Setting<Count> =
    Setting::new("stream-node-max-entries", Count(0, UNBOUNDED), "100")
        .doc("A stream starts a new node rather than pack more entries than this into one. 0 is no limit.");

/// All of the above, in the order that `redis.toml` shows them.
pub static ALL: &[&dyn AnySetting] = &[
    &BIND,
    &PORT,
    &TCP_BACKLOG,
    &TCP_KEEPALIVE,
    &UNIXSOCKET,
    &UNIXSOCKETPERM,
    &UNIXSOCKETGROUP,
    &MPTCP,
    &SOCKET_MARK_ID,
    &BIND_SOURCE_ADDR,
    &PROTECTED_MODE,
    &REQUIREPASS,
    &super::RENAME_COMMAND,
    &IO_THREADS,
    &IO_THREADS_BATCH_DELAY,
    &MAXCLIENTS,
    &TIMEOUT,
    &PROTO_MAX_BULK_LEN,
    &CLIENT_QUERY_BUFFER_LIMIT,
    &CLIENT_OUTPUT_BUFFER_LIMIT,
    &DATABASES,
    &DIR,
    &HASH_SEED,
    &AVAILABILITY_ZONE,
    &LATENCY_TRACKING,
    &HASH_MAX_LISTPACK_ENTRIES,
    &HASH_MAX_LISTPACK_VALUE,
    &LIST_MAX_LISTPACK_SIZE,
    &LIST_COMPRESS_DEPTH,
    &SET_MAX_INTSET_ENTRIES,
    &SET_MAX_LISTPACK_ENTRIES,
    &SET_MAX_LISTPACK_VALUE,
    &ZSET_MAX_LISTPACK_ENTRIES,
    &ZSET_MAX_LISTPACK_VALUE,
    &STREAM_NODE_MAX_BYTES,
    &STREAM_NODE_MAX_ENTRIES,
];
