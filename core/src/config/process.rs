//! The settings of the process as a whole. The program puts them into force, and an embedded server has none.
#![allow(missing_docs)]

use std::env;

use tracing::level_filters::LevelFilter;

use super::{AnySetting, Choice, FilePath, Integer, Keyword, Setting, Shape, Switch, Syntax, Text, Words};

const LEVELS: Choice<LevelFilter> = Choice(&[
    ("debug", LevelFilter::TRACE),
    ("verbose", LevelFilter::DEBUG),
    ("notice", LevelFilter::INFO),
    ("warning", LevelFilter::WARN),
    ("nothing", LevelFilter::OFF),
]);
pub static LOGLEVEL: Setting<Choice<LevelFilter>> = Setting::new("loglevel", LEVELS, "notice")
    .doc("How much is logged: debug, verbose, notice, warning or nothing.");
pub static LOGFILE: Setting<FilePath> = Setting::new("logfile", FilePath, "")
    .immutable()
    .doc("The file that the log is appended to, within dir. Empty means standard output.");
pub static LOG_FORMAT: Setting<Choice<LogFormat>> =
    Setting::new("log-format", Choice(LogFormat::NAMES), "legacy")
        .doc("The layout of an entry: legacy, which is Redis's, logfmt or json.");
pub static LOG_TIMESTAMP_FORMAT: Setting<Choice<TimeFormat>> =
    Setting::new("log-timestamp-format", Choice(TimeFormat::NAMES), "legacy")
        .doc("The form of its time: legacy, iso8601 or milliseconds.");
pub static HIDE_USER_DATA_FROM_LOG: Setting<Switch> = Setting::new("hide-user-data-from-log", Switch, "no")
    .doc("Cuts an entry short where it would name a key or a user, or quote an error about data.");
pub static SYSLOG_ENABLED: Setting<Switch> = Setting::new("syslog-enabled", Switch, "no")
    .immutable()
    .doc("Sends the log to the system's logger as well.");
pub static SYSLOG_IDENT: Setting<Text> =
    Setting::new("syslog-ident", Text, "redis").immutable().doc("The name that it has there.");
const FACILITIES: Choice<i32> = Choice(&[
    ("user", libc::LOG_USER),
    ("local0", libc::LOG_LOCAL0),
    ("local1", libc::LOG_LOCAL1),
    ("local2", libc::LOG_LOCAL2),
    ("local3", libc::LOG_LOCAL3),
    ("local4", libc::LOG_LOCAL4),
    ("local5", libc::LOG_LOCAL5),
    ("local6", libc::LOG_LOCAL6),
    ("local7", libc::LOG_LOCAL7),
]);
pub static SYSLOG_FACILITY: Setting<Choice<i32>> = Setting::new("syslog-facility", FACILITIES, "local0")
    .immutable()
    .doc("Its facility there: user, or local0 to local7.");
pub static DAEMONIZE: Setting<Switch> = Setting::new("daemonize", Switch, "no")
    .immutable()
    .doc("Runs in the background, unless systemd supervises it. Set logfile too.");
pub static PIDFILE: Setting<FilePath> = Setting::new("pidfile", FilePath, "").immutable().doc(
    "A file that holds the process's id while it runs. Empty is none, or /var/run/redis.pid for a daemon.",
);
pub const SUPERVISION: Choice<Supervision> = Choice(&[
    ("upstart", Supervision::Upstart),
    ("systemd", Supervision::Systemd),
    ("auto", Supervision::Auto),
    ("no", Supervision::No),
]);
pub static SUPERVISED: Setting<Choice<Supervision>> = Setting::new("supervised", SUPERVISION, "no")
    .immutable()
    .doc("Who is told when the data has been loaded: no, systemd, upstart, or auto for whichever asks.");
pub static SHUTDOWN_ON_SIGINT: Setting<ShutdownWords> =
    Setting::new("shutdown-on-sigint", ShutdownWords, "default")
        .doc("The options of SHUTDOWN with which SIGINT stops the server: save or nosave, now, force, safe and failover.");
pub static SHUTDOWN_ON_SIGTERM: Setting<ShutdownWords> =
    Setting::new("shutdown-on-sigterm", ShutdownWords, "default").doc("The same for SIGTERM.");
pub static OOM_SCORE_ADJ: Setting<Choice<Adjustment>> =
    Setting::new("oom-score-adj", Choice(Adjustment::NAMES), "no").doc(
        "Tells the kernel how readily to kill the server when memory runs out: no, relative or absolute.",
    );
pub static OOM_SCORE_ADJ_VALUES: Setting<Scores> = Setting::new("oom-score-adj-values", Scores, "0 200 800")
    .doc("The scores of a primary and of a replica. The third is for a forked child, which Tenon never has.");

/// All of the above, in the order that `redis.toml` shows them.
pub static ALL: &[&dyn AnySetting] = &[
    &LOGLEVEL,
    &LOGFILE,
    &LOG_FORMAT,
    &LOG_TIMESTAMP_FORMAT,
    &HIDE_USER_DATA_FROM_LOG,
    &SYSLOG_ENABLED,
    &SYSLOG_IDENT,
    &SYSLOG_FACILITY,
    &DAEMONIZE,
    &PIDFILE,
    &SUPERVISED,
    &SHUTDOWN_ON_SIGINT,
    &SHUTDOWN_ON_SIGTERM,
    &OOM_SCORE_ADJ,
    &OOM_SCORE_ADJ_VALUES,
];

#[derive(Clone, Copy, PartialEq)]
pub enum LogFormat {
    Legacy,
    Logfmt,
    Json,
}

impl LogFormat {
    const NAMES: &[(&str, Self)] =
        &[("legacy", Self::Legacy), ("logfmt", Self::Logfmt), ("json", Self::Json)];
}

#[derive(Clone, Copy, PartialEq)]
pub enum TimeFormat {
    Legacy,
    Iso8601,
    Milliseconds,
}

impl TimeFormat {
    const NAMES: &[(&str, Self)] =
        &[("legacy", Self::Legacy), ("iso8601", Self::Iso8601), ("milliseconds", Self::Milliseconds)];
}

#[derive(Clone, Copy, PartialEq)]
pub enum Supervision {
    No,
    Systemd,
    Upstart,
    Auto,
}

impl Supervision {
    /// The supervisor that is both allowed and there, as the environment tells. It is never `Auto`.
    pub fn found(self) -> Self {
        match self {
            Self::Upstart | Self::Auto if env::var_os("UPSTART_JOB").is_some() => Self::Upstart,
            Self::Systemd | Self::Auto if env::var_os("NOTIFY_SOCKET").is_some() => Self::Systemd,
            _ => Self::No,
        }
    }
}

/// How `oom-score-adj-values` apply.
#[derive(Clone, Copy, PartialEq)]
pub enum Adjustment {
    None,
    /// They are added to the score that the process started with.
    Relative,
    Absolute,
}

impl Adjustment {
    const NAMES: &[(&str, Self)] = &[
        ("no", Self::None),
        ("yes", Self::Relative),
        ("relative", Self::Relative),
        ("absolute", Self::Absolute),
    ];
}

/// Three scores for the kernel's killer.
pub struct Scores;

impl Syntax for Scores {
    type Value = [i64; 3];

    fn parse(&self, text: &[u8]) -> Result<[i64; 3], String> {
        let score = |word: &String| Integer(-2000, 2000).parse(word.as_bytes());
        let scores: Vec<_> = Words.parse(text)?.iter().map(score).collect::<Result<_, _>>()?;
        scores.try_into().or(Err("wrong number of arguments: give three scores".into()))
    }

    fn format(&self, scores: &[i64; 3]) -> Vec<u8> {
        Words.format(&scores.iter().map(i64::to_string).collect())
    }

    fn shape(&self) -> Shape {
        Shape::List(1)
    }
}

/// Options of `SHUTDOWN`, or `default` for none. `safe` and `failover` concern only a cluster.
pub struct ShutdownWords;

impl Syntax for ShutdownWords {
    type Value = Vec<&'static str>;

    fn parse(&self, text: &[u8]) -> Result<Self::Value, String> {
        const KNOWN: &[&str] = &["default", "save", "nosave", "now", "force", "safe", "failover"];
        let known = |word: &String| Keyword(KNOWN).parse(word.as_bytes());
        let given: Vec<_> = Words.parse(text)?.iter().map(known).collect::<Result<_, _>>()?;
        if given.contains(&"save") && given.contains(&"nosave") {
            return Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into());
        }
        Ok(KNOWN[1..].iter().copied().filter(|word| given.contains(word)).collect())
    }

    fn format(&self, words: &Self::Value) -> Vec<u8> {
        if words.is_empty() { "default".into() } else { words.join(" ").into() }
    }

    fn shape(&self) -> Shape {
        Shape::List(1)
    }
}
