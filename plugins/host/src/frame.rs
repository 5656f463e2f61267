//! One call into a plugin: what it may do, what it has done, and how that is propagated.
//!
//! A command that changes only keys, and only by what its words and the data say, is propagated as sent. Once it has
//! read the clock, a setting or the client's protocol, or called another command, a replay might differ. Then the
//! commands that it calls propagate themselves, and between them go the forms that it supplies, or else the keys that it
//! changed, whole.

use std::time::Duration;

use tenon_core::command::PANICKED;
use tenon_core::object::Kind;
use tenon_core::prelude::*;
use tenon_core::protocol::{Argv, Protocol};
use tenon_plugin_abi as abi;

use crate::Plugin;
use crate::boundary::HOST;

/// A plugin that calls itself without end would otherwise overflow the stack.
const MAX_DEPTH: usize = 32;

/// What a function of a plugin may do with the data. Each includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Rights {
    NoKeys,
    /// It may call commands that do not write. Its spec does not say that it reads, so nothing would hold its own
    /// reply back until what it had read was durable.
    Asks,
    Read,
    /// It may call commands that write. A hook has no command of its own that could be propagated.
    Calls,
    Write,
}

#[repr(C)]
pub(crate) struct Frame<'f, 'c> {
    /// What the plugin sees. It comes first, so a pointer to it is one to the frame.
    head: abi::Context,
    pub(crate) cx: &'f mut Context<'c>,
    pub(crate) plugin: &'static Plugin,
    /// The command's first key, which the pipeline has hashed already.
    first_key: Key<'f>,
    /// How many values the reply still lacks, or -1 if it has too many.
    owed: i64,
    extras: Option<Box<Extras>>,
    rights: Rights,
    pub(crate) may_wait: bool,
    has_replied: bool,
    /// Running the command again might give another result.
    pub(crate) is_unrepeatable: bool,
}

/// What a simple read never needs.
#[derive(Default)]
pub(crate) struct Extras {
    pub(crate) error: Option<Error>,
    pub(crate) setting: Vec<u8>,
    pub(crate) fields: Vec<(String, String)>,
    pub(crate) wait: Option<(Argv, Kind, Option<Duration>)>,
    /// The keys that have changed since changes were last propagated, and the commands that stand for those changes.
    changed: Argv,
    forms: Vec<Argv>,
    answer: Reply,
    /// The database to go back to, since a call may select another.
    database: Option<usize>,
}

/// How many calls from plugins are under way.
#[derive(Default)]
struct Depth(usize);

impl<'f, 'c> Frame<'f, 'c> {
    #[inline(always)]
    pub(crate) fn new(
        cx: &'f mut Context<'c>,
        plugin: &'static Plugin,
        rights: Rights,
        first_key: Key<'f>,
    ) -> Self {
        Self {
            head: abi::Context { host: &HOST },
            cx,
            plugin,
            first_key,
            owed: 1,
            extras: None,
            rights,
            may_wait: false,
            has_replied: false,
            is_unrepeatable: false,
        }
    }

    pub(crate) fn for_hook(cx: &'f mut Context<'c>, plugin: &'static Plugin, rights: Rights) -> Self {
        Self { owed: 0, ..Self::new(cx, plugin, rights, Key::new(&[])) }
    }

    #[cold]
    pub(crate) fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    /// The place for one value of the reply, which `children` more will complete. There is none for a surplus one.
    #[inline(always)]
    pub(crate) fn reply(&mut self, children: i64) -> Option<&mut Reply> {
        self.has_replied = true;
        if self.owed <= 0 || children < 0 {
            self.owed = -1;
            return None;
        }
        self.owed = (self.owed - 1).saturating_add(children);
        Some(self.cx.reply)
    }

    /// Has the command fail for its reply.
    #[cold]
    pub(crate) fn spoil_reply(&mut self) {
        self.owed = -1;
    }

    /// Names a key, provided that the plugin has these rights.
    #[inline(always)]
    pub(crate) fn key<'k>(&self, bytes: &'k [u8], needed: Rights) -> Result<Key<'k>>
    where
        'f: 'k,
    {
        self.require(needed)?;
        Ok(if std::ptr::eq(bytes, self.first_key.bytes()) { self.first_key } else { Key::new(bytes) })
    }

    #[inline(always)]
    fn require(&self, needed: Rights) -> Result {
        if self.rights >= needed { Ok(()) } else { Err(self.refusal(needed)) }
    }

    #[cold]
    fn refusal(&self, needed: Rights) -> Error {
        Error::fixed(match self.rights {
            Rights::NoKeys => "ERR this hook of a plugin can use no keys and call no commands",
            Rights::Calls => "ERR a hook of a plugin can change data only by calling a command",
            Rights::Asks if needed == Rights::Read => {
                "ERR the plugin's command tried to read a key, but is no read"
            }
            Rights::Asks | Rights::Read | Rights::Write => {
                "ERR the plugin's command tried to change data, but is no write"
            }
        })
    }

    pub(crate) fn note_change(&mut self, key: Key<'_>) {
        if self.cx.server.propagation.is_on() {
            self.extras().changed.word(key);
        }
    }

    pub(crate) fn propagate<'w>(&mut self, words: impl Iterator<Item = &'w [u8]>) -> Result {
        self.require(Rights::Write)?;
        // A form that cannot be replayed would keep the server from starting, so it is refused even while nothing is
        // propagated.
        let form = Argv::from_iter(words);
        let command = self.cx.registry().resolve_logged(&Args::from(&form));
        let replicates = |command: &Command| command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        if !command.is_some_and(|command| replicates(command) && command.accepts(form.iter().len())) {
            return Err(Error::fixed("ERR the plugin tried to propagate something that is no valid write"));
        }
        self.extras().forms.push(form);
        Ok(())
    }

    /// Runs a command, and gives its reply in RESP3.
    pub(crate) fn call(&mut self, words: &Argv) -> Result<&[u8]> {
        let args = Args::from(words);
        // Even a refusal may not recur, since a replay is nested less deeply.
        self.is_unrepeatable = true;
        self.admit(&args)?;
        self.propagate_changes(true);
        let (database, mut answer) = (self.cx.db.selected(), Reply::new(Protocol::Resp3));
        // A short command can ask for a large value any number of times.
        answer.set_limit(self.cx.server.max_string_len().saturating_mul(2));
        self.cx.server.states.get_mut::<Depth>().0 += 1;
        self.cx.call_into(&mut answer, args);
        self.cx.server.states.get_mut::<Depth>().0 -= 1;

        let extras = self.extras();
        extras.database.get_or_insert(database);
        if answer.has_overflowed() {
            return Err(Error::fixed(
                "ERR the called command's reply is larger than twice proto-max-bulk-len",
            ));
        }
        extras.answer = answer;
        match extras.answer.unsent() {
            [b'-', text @ .., b'\r', b'\n'] => Err(Error::new(text)),
            answer => Ok(answer),
        }
    }

    fn admit(&mut self, args: &Args<'_>) -> Result {
        self.require(Rights::Asks)?;
        if self.cx.server.states.get_mut::<Depth>().0 >= MAX_DEPTH {
            return Err(Error::fixed("ERR the calls of plugins are nested too deeply"));
        }
        let Some(command) = self.cx.registry().resolve(args) else { return Ok(()) };
        // What scripts may not call, but for administration, acts on the connection or is a script itself.
        if command.flags.contains(Flags::NO_MULTI)
            || command.flags & (Flags::NOSCRIPT | Flags::ADMIN) == Flags::NOSCRIPT
        {
            return Err(Error::new(format!("ERR a plugin can't call '{}'", command.label)));
        }
        if command.is_write() { self.require(Rights::Calls) } else { Ok(()) }
    }

    /// Propagates the changes so far. The plugin's own forms count only if it has not broken off.
    fn propagate_changes(&mut self, is_faithful: bool) {
        let Some(extras) = &mut self.extras else { return };
        let (changed, mut forms) = (std::mem::take(&mut extras.changed), std::mem::take(&mut extras.forms));
        if !self.cx.server.propagation.is_on() {
            return;
        }
        if forms.is_empty() || !is_faithful {
            let mut keys: Vec<_> = changed.iter().collect();
            keys.sort_unstable();
            keys.dedup();
            forms = keys.into_iter().filter_map(|key| self.cx.key_as_it_stands(key)).collect();
        }
        self.cx.propagate_so_far(forms);
    }

    /// Ends a handler.
    #[inline(always)]
    pub(crate) fn finish(&mut self, status: abi::Status) -> Result {
        if status == abi::TENON_OK && self.owed == 0 && self.extras.is_none() {
            Ok(())
        } else {
            self.tidy_up(status)
        }
    }

    #[inline(never)]
    fn tidy_up(&mut self, status: abi::Status) -> Result {
        let mut result = self.outcome(status);
        let (wait, has_forms) = (self.extras().wait.take(), !self.extras().forms.is_empty());
        if result.is_ok() && if wait.is_some() { self.has_replied } else { self.owed != 0 } {
            tracing::warn!("A command of the plugin '{}' did not send exactly one reply", self.plugin.name);
            result = Err(Error::fixed("ERR the plugin did not send exactly one reply"));
        }
        if result.is_err() || wait.is_some() || has_forms || self.is_unrepeatable {
            self.propagate_changes(result.is_ok());
        }
        if let Some(database) = self.extras().database {
            self.cx.select(database);
        }
        match wait.filter(|_| result.is_ok()) {
            Some((keys, kind, timeout)) => self.cx.wait_for_keys(keys.iter().map(Key::new), kind, timeout),
            None => result,
        }
    }

    /// What the status of one of the plugin's functions stands for.
    pub(crate) fn outcome(&mut self, status: abi::Status) -> Result {
        if status == abi::TENON_OK {
            return Ok(());
        }
        let error =
            self.extras().error.take().unwrap_or(Error::fixed("ERR the plugin failed, and gave no reason"));
        Err(if status == abi::TENON_PANIC { self.count_panic(error.text()) } else { error })
    }

    #[cold]
    pub(crate) fn count_panic(&mut self, description: &[u8]) -> Error {
        tracing::error!("The plugin '{}' {}", self.plugin.name, String::from_utf8_lossy(description));
        self.cx.server.stats.panics += 1;
        PANICKED
    }
}
