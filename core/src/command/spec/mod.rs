//! The spec that describes a command. Arity errors, `COMMAND`, prefetching and the manual all derive from it.

pub(super) mod flags;
pub(super) mod keys;
pub(super) mod name;
pub(super) mod tips;

use std::any::Any;

use name::Pattern;

use crate::client::Client;
use crate::command::{
    Access, Args, Categories, ChannelSpec, Context, Flags, KeyPositions, KeySpec, Naming, Tips,
};
use crate::protocol::{Error, NullArray, Result};

/// Runs a command. `Args` starts after the command's name, or after the subcommand's.
pub type Handler = fn(&mut Context<'_>, Args<'_>) -> Result;

/// Shows a visitor each command that a client has in store.
type StoredCommands = fn(&Client, &mut dyn FnMut(Args<'_>));

/// What a command's reply can tell of writes. It waits until those are safe, where readers must, as under
/// `appendfsync always`. The commands that it calls answer for themselves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reveals {
    /// Nothing, as with `PING`.
    Nothing,
    /// At most the data that modules keep besides keys, such as functions.
    ModuleData,
    /// Its keys, or any key if it takes a search to name them. So it is with every read and write.
    Keys,
    /// Any write, but only in passing, as with `INFO`. It does not wait for a disk that is stuck. This is the default.
    Figures,
}

/// The databases that a command reaches, besides the selected one in which its keys are.
#[derive(Clone, Copy)]
pub enum Databases {
    /// Those whose numbers are at these positions.
    At(&'static [usize]),
    /// Each whose number follows the keyword, which is at the position `earliest` or later.
    #[allow(missing_docs)]
    After { keyword: &'static str, earliest: usize },
    /// All of them.
    All,
}

/// One command, or one subcommand such as `CONFIG GET`. Each field is set by the builder method of its name.
#[derive(Clone)]
#[allow(missing_docs)]
pub struct Command {
    pub name: &'static str,
    pub arity: i32,
    pub flags: Flags,
    pub categories: Categories,
    pub key_specs: Vec<KeySpec>,
    pub channels: Option<ChannelSpec>,
    pub databases: Option<Databases>,
    pub usual_key: Option<usize>,
    pub tips: Tips,
    pub reveals: Reveals,
    pub syntax: &'static str,
    pub summary: &'static str,
    pub delegates_to: Option<&'static str>,
    pub attachment: Option<&'static (dyn Any + Sync)>,
    pub(crate) pattern: Pattern,
    pub(crate) handler: Handler,
    pub(crate) on_timeout: Handler,
    pub(crate) guard: Option<fn(&Context<'_>) -> Result>,
    pub(crate) flags_for: Option<fn(&mut Context<'_>, Args<'_>) -> Flags>,
    pub(crate) secrets: Option<fn(&Context<'_>, Args<'_>) -> Vec<usize>>,
    pub(crate) members: Option<(usize, usize)>,
    pub(crate) crosses_databases: bool,
    pub selects_database: bool,
    pub spares_values: bool,
    pub stored_commands: Option<StoredCommands>,

    // The registry fills in the rest.
    /// The name that errors and statistics use: `get`, `config|get`.
    pub label: String,
    /// The group of the module that declared it.
    pub group: &'static str,
    /// Its index in the registry, which is also that of its statistics.
    pub id: usize,
    /// The ids of its subcommands.
    pub subcommands: Vec<usize>,
    /// The id of the command that it is a subcommand of.
    pub container: Option<usize>,
    /// The error that says which setting has switched it off.
    pub(crate) disabled: Option<Error>,
    /// The position of its key, if it has exactly one.
    pub(crate) only_key: Option<usize>,
}

impl Command {
    /// A command that neither reads nor writes keys. `name` is in upper case; a subcommand's is two words.
    pub fn new(name: &'static str, handler: Handler) -> Self {
        Self {
            name,
            arity: -(name.split(' ').count() as i32),
            flags: Flags::empty(),
            categories: Categories::empty(),
            key_specs: Vec::new(),
            channels: None,
            databases: None,
            usual_key: None,
            tips: Tips::empty(),
            reveals: Reveals::Figures,
            syntax: "",
            summary: "",
            delegates_to: None,
            attachment: None,
            pattern: Pattern::new(name),
            handler,
            on_timeout: |cx, _| cx.reply.send(NullArray),
            guard: None,
            flags_for: None,
            secrets: None,
            members: None,
            crosses_databases: false,
            selects_database: false,
            spares_values: false,
            stored_commands: None,
            label: name.to_ascii_lowercase().replace(' ', "|"),
            group: "",
            id: 0,
            subcommands: Vec::new(),
            container: None,
            disabled: None,
            only_key: None,
        }
    }

    /// A command that reads data.
    pub fn read(name: &'static str, handler: Handler) -> Self {
        Self::new(name, handler).flags(Flags::READONLY)
    }

    /// A command that may change data. If it does, it is propagated as sent, unless its handler rewrites it.
    pub fn write(name: &'static str, handler: Handler) -> Self {
        Self::new(name, handler).flags(Flags::WRITE)
    }

    /// A command that only holds subcommands. Any module may add to them, and `HELP` is derived from them.
    pub fn container(name: &'static str) -> Self {
        Self::new(name, |_, _| Err(Error::SYNTAX)).arity(-2)
    }

    /// The number of words, the name included. A negative number is a minimum.
    pub fn arity(self, arity: i32) -> Self {
        Self { arity, ..self }
    }

    /// Adds flags. Those of a read or a write also say that it [reveals](Self::reveals) its keys.
    pub fn flags(self, flags: Flags) -> Self {
        let reveals =
            if flags.intersects(Flags::READONLY | Flags::WRITE) { Reveals::Keys } else { self.reveals };
        Self { flags: self.flags | flags, reveals, ..self }
    }

    /// What its reply can tell of writes.
    pub fn reveals(self, reveals: Reveals) -> Self {
        Self { reveals, ..self }
    }

    /// For a command that runs others: works out the flags of one call, which replace the spec's own in
    /// [`Context::effective_flags`]. `Args` starts where the handler's does, and has the right arity.
    pub fn flags_for(self, flags_for: fn(&mut Context<'_>, Args<'_>) -> Flags) -> Self {
        Self { flags_for: Some(flags_for), ..self }
    }

    /// It takes constant or logarithmic time.
    pub fn fast(self) -> Self {
        self.flags(Flags::FAST)
    }

    /// It may add data.
    pub fn grows(self) -> Self {
        self.flags(Flags::DENYOOM)
    }

    /// It may change its keys in a database other than the selected one.
    pub fn crosses_databases(self) -> Self {
        Self { crosses_databases: true, ..self }
    }

    /// Its argument is the database of the commands that follow it.
    pub fn selects_database(self) -> Self {
        Self { selects_database: true, ..self.databases(Databases::At(&[1])) }
    }

    /// The other databases that it reaches, which its user must be allowed to use.
    pub fn databases(self, databases: Databases) -> Self {
        Self { databases: Some(databases), ..self }
    }

    /// It reads no value, whatever the `access` of its keys, so it need not wait for one that is swapped.
    pub fn spares_values(self) -> Self {
        Self { spares_values: true, ..self }
    }

    /// It runs commands that the client has sent before, whose swapped values are then fetched all at once.
    pub fn stored_commands(self, stored_commands: StoredCommands) -> Self {
        Self { stored_commands: Some(stored_commands), ..self }
    }

    /// It may block its client.
    pub fn blocking(self) -> Self {
        self.flags(Flags::BLOCKING)
    }

    /// Adds ACL categories to those of its module and those that follow from its flags.
    pub fn categories(self, categories: Categories) -> Self {
        Self { categories: self.categories | categories, ..self }
    }

    /// Advice to clients that send it to many servers.
    pub fn tips(self, tips: Tips) -> Self {
        Self { tips, ..self }
    }

    /// The word at `position` is a key.
    pub fn key(self, position: usize) -> Self {
        self.keys(position, position as isize, 1)
    }

    /// Every `step`th word from `first` to `last` is a key. A negative `last` counts from the end.
    pub fn keys(self, first: usize, last: isize, step: usize) -> Self {
        self.keys_at(KeyPositions::Range { first, last, step })
    }

    /// The word at `position` says how many keys follow it.
    pub fn counted_keys(self, position: usize) -> Self {
        self.keys_at(KeyPositions::Counted(position))
    }

    /// Adds keys. They are taken to be returned by a read and updated by a write, unless `access` follows.
    pub fn keys_at(mut self, positions: KeyPositions) -> Self {
        let access = if self.is_write() { Access::RW | Access::UPDATE } else { Access::RO | Access::ACCESS };
        self.key_specs.push(KeySpec { positions, access, narrow: None });
        self
    }

    /// For keys that take a search to find: the position at which older clients are told to look.
    pub fn usual_key(self, position: usize) -> Self {
        Self { usual_key: Some(position), ..self }
    }

    /// Says what is done to the keys that were added last.
    pub fn access(mut self, access: Access) -> Self {
        self.key_specs.last_mut().expect("`access` follows a key").access = access;
        self
    }

    /// The `access` just given is the most that is done; `narrow` finds what a whole command really does.
    pub fn narrowed_by(mut self, narrow: fn(Args<'_>) -> Access) -> Self {
        let spec = self.key_specs.last_mut().expect("`narrowed_by` follows a key");
        (spec.access, spec.narrow) = (spec.access | Access::VARIABLE_FLAGS, Some(narrow));
        self
    }

    /// The words from `first` to `last` are channels that it sends to or starts listening to. A negative `last` counts
    /// from the end.
    pub fn channels(self, first: usize, last: isize, naming: Naming) -> Self {
        let positions = KeyPositions::Range { first, last, step: 1 };
        Self { channels: Some(ChannelSpec { positions, naming }), ..self }
    }

    /// Every `step`th word from `first` on is a member or field of the first key, and worth prefetching.
    pub fn members(self, first: usize, step: usize) -> Self {
        Self { members: Some((first, step)), ..self }
    }

    /// Finds the words that [`Context::redacted`] hides: their positions, in rising order. `Args` starts where
    /// the handler's does, and may be anything of the right arity.
    pub fn secrets(self, secrets: fn(&Context<'_>, Args<'_>) -> Vec<usize>) -> Self {
        Self { secrets: Some(secrets), ..self }
    }

    /// The commands that it calls come from an agent with this name, such as an interpreter, and not from the
    /// client.
    pub fn delegates_to(self, agent: &'static str) -> Self {
        Self { delegates_to: Some(agent), ..self.flags(Flags::DELEGATES) }
    }

    /// What sets the spec apart, if it comes from a library and shares its handler with others. The handler finds it
    /// through [`Context::running`].
    pub fn attachment(self, attachment: &'static (dyn Any + Sync)) -> Self {
        Self { attachment: Some(attachment), ..self }
    }

    /// The arguments, for hints and the manual: `key [NX | XX] score member [score member ...]`.
    pub fn syntax(self, syntax: &'static str) -> Self {
        Self { syntax, ..self }
    }

    /// What it does, in one sentence.
    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// Replies when its wait times out, or when it cannot wait. The default reply is a null array.
    pub fn on_timeout(self, on_timeout: Handler) -> Self {
        Self { on_timeout, ..self }
    }

    /// A check that can refuse the command before any hook sees it. A container's covers its subcommands.
    pub fn guard(self, guard: fn(&Context<'_>) -> Result) -> Self {
        Self { guard: Some(guard), ..self }
    }

    /// Whether it may change data.
    #[inline(always)]
    pub fn is_write(&self) -> bool {
        self.flags.contains(Flags::WRITE)
    }

    /// Whether clients may run it.
    pub fn is_enabled(&self) -> bool {
        self.disabled.is_none()
    }

    /// Whether it takes this many words.
    #[inline(always)]
    pub fn accepts(&self, words: usize) -> bool {
        if self.arity < 0 {
            words >= self.arity.unsigned_abs() as usize
        } else {
            words == self.arity as usize
        }
    }

    /// The number of words in its name.
    #[inline(always)]
    pub(crate) fn name_len(&self) -> usize {
        1 + usize::from(self.container.is_some())
    }

    /// The categories that follow from its flags.
    pub(crate) fn implied_categories(&self) -> Categories {
        // To be allowed to read is not to be allowed to run code.
        let reading =
            if self.flags.contains(Flags::DELEGATES) { Categories::empty() } else { Categories::READ };
        let implications = [
            (Flags::WRITE, Categories::WRITE),
            (Flags::READONLY, reading),
            (Flags::PUBSUB, Categories::PUBSUB),
            (Flags::ADMIN, Categories::ADMIN | Categories::DANGEROUS),
            (Flags::BLOCKING, Categories::BLOCKING),
        ];
        let speed = if self.flags.contains(Flags::FAST) { Categories::FAST } else { Categories::SLOW };
        let implied = implications.into_iter().filter(|&(flag, _)| self.flags.contains(flag));
        implied.fold(speed, |all, (_, categories)| all | categories)
    }
}
