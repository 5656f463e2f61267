//! What a handler or a hook is given.

use std::fmt::Display;
use std::time::Duration;

use crate::boundary::Link;
use crate::{AnySetting, Db, FromWord, Reply, Result, Setting, States, Value, abi};

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// The server, for the length of one call. The fields are separate so that they can be borrowed at once: a value
/// read from `db` can be written straight to `reply`.
///
/// [`call`](Self::call) borrows all of them, since the command that it runs may change any key, or enter this
/// plugin again:
///
/// ```compile_fail,E0499
/// # use tenon_plugin::prelude::*;
/// fn dangling(cx: &mut Context, _: Args) -> Result {
///     let value = cx.db.string(b"key")?;
///     cx.call(["DEL", "key"])?;
///     cx.reply.send(value)
/// }
/// ```
#[non_exhaustive]
pub struct Context<'a> {
    /// The data, with the client's database selected.
    pub db: Db<'a>,
    /// Where the reply goes.
    pub reply: Reply<'a>,
    /// What the plugin keeps for this server.
    pub states: States<'a>,
}

impl Context<'_> {
    /// Runs a command as part of this one, with the caller's permissions. An error reply is an `Err`, and so is
    /// one that is larger than twice `proto-max-bulk-len`, though the command has then run.
    ///
    /// It sees the same time as this command and never waits. It can be any command that a script can call, or
    /// an administrative one that a transaction takes. So it can't be a script, `MULTI` or `SUBSCRIBE`.
    pub fn call(&mut self, words: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Value> {
        self.db.call(words)
    }

    /// Propagates this command, to the append-only file and to replicas, in place of the changes that the handler
    /// makes through [`db`](Self::db) between the last [`call`](Self::call) and the next. Several add up.
    ///
    /// Without it, a command is propagated as it was sent. But if it has read the time, a setting or the client's
    /// protocol, or called a command, each key that it changed is propagated whole. That is right, and slow for a
    /// large value.
    pub fn propagate(&self, words: impl IntoIterator<Item: AsRef<[u8]>>) -> Result {
        self.link().propagate(words)
    }

    /// Ends a handler that has not replied, to run it again once one of `keys` holds a value of this `kind`. Clients
    /// are served in the order in which they first waited. The spec must be [`blocking`](crate::Command::blocking).
    ///
    /// If the time runs out, or the command is in a transaction or a script, its spec's `on_timeout` replies.
    pub fn wait_for_keys(
        &self,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
        kind: Kind,
        timeout: Option<Duration>,
    ) -> Result {
        self.link().wait(keys, kind as abi::Kind, millis(timeout))
    }

    /// The value of a setting, which must be among those [declared](crate::CommandTable::settings).
    pub fn setting<T: FromWord>(&self, setting: &Setting<T>) -> Result<T> {
        T::from_word(&self.link().setting(setting.declaration().name)?)
    }

    /// Has [`timer`](crate::CommandTable::timer) called once, after `delay`, or not at all.
    pub fn set_timer(&self, delay: Option<Duration>) {
        self.link().set_timer(millis(delay));
    }

    /// Says whether [`key_event`](crate::CommandTable::key_event) is called.
    pub fn observe_keys(&self, on: bool) {
        self.link().observe_keys(on);
    }

    /// Writes a line to the server's log.
    pub fn log(&self, level: Level, line: impl Display) {
        self.link().log(level as u32, &line.to_string());
    }

    fn link(&self) -> Link<'_> {
        self.reply.0
    }
}

fn millis(span: Option<Duration>) -> i64 {
    span.map_or(abi::TENON_NEVER, |span| span.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(i64::MAX))
}

/// The type of a key's value. A later server may have more types, which only `_` matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(u32)]
#[allow(missing_docs)]
pub enum Kind {
    String = abi::TENON_STRING,
    List = abi::TENON_LIST,
    Set = abi::TENON_SET,
    SortedSet = abi::TENON_SORTED_SET,
    Hash = abi::TENON_HASH,
    Stream = abi::TENON_STREAM,
    /// A type of any plugin.
    Plugin = abi::TENON_PLUGIN_TYPE,
    /// A type that is newer than this crate. A later version names it, so plugins must leave it to `_`.
    #[doc(hidden)]
    Other = 0,
}

impl Kind {
    pub(crate) fn from_abi(kind: abi::Kind) -> Self {
        let known =
            [Self::String, Self::List, Self::Set, Self::SortedSet, Self::Hash, Self::Stream, Self::Plugin];
        known.into_iter().find(|&known| known as abi::Kind == kind).unwrap_or(Self::Other)
    }
}

/// What can be known of a key without reading its value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct KeyInfo {
    /// The type of the value.
    pub kind: Kind,
    /// When the key expires.
    pub deadline: Option<Millis>,
}

/// Something that has happened to a key.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct KeyEvent<'a> {
    /// The key's database, which is selected meanwhile.
    pub database: usize,
    /// The key. It is empty for `flushdb` and `swapdb`.
    pub key: &'a [u8],
    /// What happened, in the words of keyspace notifications: `set`, `del`, `expired` and so on.
    pub name: &'a str,
}

/// The least `loglevel` that shows a line.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[repr(u32)]
#[allow(missing_docs)]
pub enum Level {
    Debug = abi::TENON_LOG_DEBUG,
    Verbose = abi::TENON_LOG_VERBOSE,
    Notice = abi::TENON_LOG_NOTICE,
    Warning = abi::TENON_LOG_WARNING,
}

/// The plugin's section of `INFO`.
pub struct Info<'a>(pub(crate) Link<'a>);

impl Info<'_> {
    /// Adds a line. For the plugin `poll`, `field("votes", 3)` adds `poll_votes:3`.
    pub fn field(&mut self, name: &str, value: impl Display) -> &mut Self {
        self.0.info_field(name, &value.to_string());
        self
    }
}
