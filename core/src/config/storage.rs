//! The settings of snapshots and of the append-only file.
#![allow(missing_docs)]

use super::{
    AnySetting, Choice, Count, INT_MAX, Integer, Memory, Setting, Shape, Switch, Syntax, UNBOUNDED, Words,
};

pub static SAVE: Setting<SavePoints> = Setting::new("save", SavePoints, "3600 1 300 100 60 10000").cumulative().doc(
    "Pairs of seconds and changes. A snapshot is taken once both of any pair have passed. Empty takes none.",
);
pub(crate) static DBFILENAME: Setting<FileNameOrNone> =
    Setting::new("dbfilename", FileNameOrNone, "dump.rdb")
        .protected()
        .doc("The name of the snapshot file, in dir. Empty means that none is loaded or saved.");
pub static RDBCOMPRESSION: Setting<Switch> = Setting::new("rdbcompression", Switch, "yes")
    .doc("Compresses long strings in snapshots and in what DUMP gives.");
pub static RDB_DIALECT: Setting<Choice<Dialect>> =
    Setting::new("rdb-dialect", Choice(&[("redis", Dialect::Redis), ("valkey", Dialect::Valkey)]), "redis")
        .doc("Whose format files, DUMP and MIGRATE use for data that Redis 7.2 can't hold. Both forks read all other data.");
pub(crate) static RDBCHECKSUM: Setting<Switch> = Setting::new("rdbchecksum", Switch, "yes")
    .immutable()
    .doc("Writes and verifies a checksum in snapshots.");
pub(crate) static STOP_WRITES_ON_BGSAVE_ERROR: Setting<Switch> =
    Setting::new("stop-writes-on-bgsave-error", Switch, "yes")
        .doc("Refuses writes while there are save points and the last snapshot has failed.");
pub(crate) static RDB_DROP_MODULE_AUX: Setting<Switch> = Setting::new("rdb-drop-module-aux", Switch, "no")
    .doc("Leaves out of snapshots the auxiliary data of Redis modules that a loaded file held.");

pub static APPENDONLY: Setting<Switch> = Setting::new("appendonly", Switch, "no")
    .doc("Logs every write to the append-only file, and starts from that.");
pub static APPENDFSYNC: Setting<Choice<Fsync>> = Setting::new("appendfsync", Choice(Fsync::NAMES), "everysec")
    .doc("When the append-only file is synced: always (before any reply), everysec, or no (when the system likes).");
pub(crate) static APPENDDIRNAME: Setting<FileName> = Setting::new("appenddirname", FileName, "appendonlydir")
    .immutable()
    .doc("The name of the append-only file's folder, in dir.");
pub(crate) static APPENDFILENAME: Setting<FileName> =
    Setting::new("appendfilename", FileName, "appendonly.aof")
        .immutable()
        .doc("The start of the names of the files in that folder.");
pub(crate) static AUTO_AOF_REWRITE_PERCENTAGE: Setting<Count> =
    Setting::new("auto-aof-rewrite-percentage", Count(0, INT_MAX), "100").doc(
        "Rewrites the append-only file once it has grown by this much since the last rewrite. 0 never does.",
    );
pub(crate) static AUTO_AOF_REWRITE_MIN_SIZE: Setting<Memory> =
    Setting::new("auto-aof-rewrite-min-size", Memory(0, UNBOUNDED), "64mb")
        .doc("An append-only file of at most this size is not rewritten unasked.");
pub(crate) static AOF_LOAD_TRUNCATED: Setting<Switch> = Setting::new("aof-load-truncated", Switch, "yes")
    .doc("Sets a torn end of the append-only file aside at start-up. Otherwise it stops the start.");
pub(crate) static AOF_LOAD_CORRUPT_TAIL_MAX_SIZE: Setting<Memory> =
    Setting::new("aof-load-corrupt-tail-max-size", Memory(0, UNBOUNDED), "0").doc(
        "Sets a garbled end of the append-only file aside at start-up, if it has fewer bytes than this.",
    );
pub(crate) static AOF_TIMESTAMP_ENABLED: Setting<Switch> =
    Setting::new("aof-timestamp-enabled", Switch, "no")
        .doc("Notes the time in the append-only file, so that --restore-to can go back to a second.");
pub(crate) static AOF_DISABLE_AUTO_GC: Setting<Switch> = Setting::new("aof-disable-auto-gc", Switch, "no")
    .hidden()
    .doc("Has a rewrite keep the files that it replaces.");
pub(crate) static AOF_USE_RDB_PREAMBLE: Setting<Switch> = Setting::new("aof-use-rdb-preamble", Switch, "yes")
    .doc("Rewrites the append-only file as a snapshot. Otherwise it is commands, which are larger and slower to load.");
pub static PROPAGATION_ERROR_BEHAVIOR: Setting<Choice<OnReplayError>> =
    Setting::new("propagation-error-behavior", Choice(OnReplayError::NAMES), "ignore").doc(
        "With panic-on-replicas, a primary's command that fails stops the server. With panic, so does a logged one.",
    );
pub(crate) static KEY_LOAD_DELAY: Setting<Integer> = Setting::new("key-load-delay", Integer(i32::MIN as i64, i32::MAX as i64), "0")
    .hidden()
    .doc("Microseconds that each key of a snapshot takes longer to load, for tests of what waits for that. -N means 1/N.");

/// All of the above, in the order that `redis.toml` shows them.
pub(crate) static ALL: &[&dyn AnySetting] = &[
    &SAVE,
    &DBFILENAME,
    &RDBCOMPRESSION,
    &RDB_DIALECT,
    &RDBCHECKSUM,
    &STOP_WRITES_ON_BGSAVE_ERROR,
    &RDB_DROP_MODULE_AUX,
    &APPENDONLY,
    &APPENDFSYNC,
    &APPENDDIRNAME,
    &APPENDFILENAME,
    &AUTO_AOF_REWRITE_PERCENTAGE,
    &AUTO_AOF_REWRITE_MIN_SIZE,
    &AOF_LOAD_TRUNCATED,
    &AOF_LOAD_CORRUPT_TAIL_MAX_SIZE,
    &AOF_TIMESTAMP_ENABLED,
    &AOF_DISABLE_AUTO_GC,
    &AOF_USE_RDB_PREAMBLE,
    &PROPAGATION_ERROR_BEHAVIOR,
    &KEY_LOAD_DELAY,
];

/// When the append-only file is synced.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fsync {
    Always,
    EverySecond,
    Never,
}

impl Fsync {
    const NAMES: &[(&str, Self)] =
        &[("always", Self::Always), ("everysec", Self::EverySecond), ("no", Self::Never)];
}

/// Where a command that fails on replay stops the server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OnReplayError {
    Ignore,
    Panic,
    PanicOnReplicas,
}

impl OnReplayError {
    const NAMES: &[(&str, Self)] =
        &[("ignore", Self::Ignore), ("panic", Self::Panic), ("panic-on-replicas", Self::PanicOnReplicas)];
}

/// Pairs of seconds and changes.
pub struct SavePoints;

impl Syntax for SavePoints {
    type Value = Vec<[u64; 2]>;

    fn parse(&self, text: &[u8]) -> Result<Self::Value, String> {
        let numbers: Option<Vec<_>> =
            Words.parse(text)?.iter().map(|word| word.parse::<u32>().ok().map(u64::from)).collect();
        match numbers.as_deref().map(<[u64]>::as_chunks) {
            Some((points, [])) if points.iter().all(|&[seconds, _]| seconds > 0) => Ok(points.to_vec()),
            _ => Err("Invalid save parameters: give pairs of seconds and changes".into()),
        }
    }

    fn format(&self, points: &Self::Value) -> Vec<u8> {
        Words.format(&points.as_flattened().iter().map(u64::to_string).collect())
    }

    fn shape(&self) -> Shape {
        Shape::List(2)
    }
}

/// The name of a file, without a folder.
pub(crate) struct FileName;

impl Syntax for FileName {
    type Value = String;

    fn parse(&self, text: &[u8]) -> Result<String, String> {
        match str::from_utf8(text) {
            Ok(name) if !matches!(name, "" | "." | "..") && !name.contains(['/', '\\', '\0']) => {
                Ok(name.into())
            }
            _ => Err("argument can't be a path, just a filename; the folder is set by dir".into()),
        }
    }

    fn format(&self, name: &String) -> Vec<u8> {
        name.clone().into_bytes()
    }
}

/// Such a name, or nothing.
pub(crate) struct FileNameOrNone;

impl Syntax for FileNameOrNone {
    type Value = Option<String>;

    fn parse(&self, text: &[u8]) -> Result<Option<String>, String> {
        (!text.is_empty()).then(|| FileName.parse(text)).transpose()
    }

    fn format(&self, name: &Option<String>) -> Vec<u8> {
        name.clone().unwrap_or_default().into_bytes()
    }
}

/// Whose format to write for the features in which the two forks differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Redis's, which holds all that we have.
    #[default]
    Redis,
    /// That of Valkey 9.
    Valkey,
    /// That of an earlier Valkey, which has none of them.
    EarlyValkey,
}
