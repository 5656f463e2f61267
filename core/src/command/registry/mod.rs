//! The modules and commands of one server, and finding commands by name.

mod catalog;
mod enrolment;
mod replace;
mod table;

use std::collections::BTreeSet;

pub use catalog::Catalog;
use catalog::MAX_MODULES;
pub use enrolment::list_subcommands;
pub use table::{CommandTable, Message, Outcome, Registration, Verdict};

use super::spec::name::Ends;
use super::{Args, Command, Flags};
use crate::config::{Groups, Rename, Vocabulary};
use crate::protocol::Error;

/// An error quotes at most this much of what a client sent.
const MAX_QUOTED: usize = 128;
const NO_COMMAND: u16 = u16::MAX;

/// Every command of every module, switched off or not.
///
/// A registry never changes, but another can be derived from it, in which ids and module numbers mean the same.
#[derive(Clone, Default)]
pub struct Registry {
    commands: Vec<Command>,
    /// The ids of the commands whose module has left. Each is kept for the next command of the same name.
    retired: BTreeSet<usize>,
    /// The ids of top-level commands by the hash of their name: open addressing, at most a quarter full.
    index: Vec<u16>,
    /// Every module by its number, or `None` if it is switched off.
    pub(crate) modules: Vec<Option<&'static dyn CommandTable>>,
    /// Every module by its number, switched off or not. One that has left leaves `None`.
    tables: Vec<Option<&'static dyn CommandTable>>,
    stand_ins: Vec<Command>,
    renames: Vec<Rename>,
    /// The commands that `renames` keeps out of `index`, each with its new name.
    renamed: Vec<(usize, Vec<u8>)>,
}

impl Registry {
    pub(crate) fn new(catalog: &Catalog, groups: &Groups) -> Self {
        let mut registry = Self::default();
        registry.enrol(&catalog.tables, groups);
        registry
    }

    /// The same, with these commands under other names or none.
    pub(crate) fn renaming(mut self, renames: &[Rename]) -> Self {
        self.renames = renames.into();
        self.build_index();
        self
    }

    /// The same, and one more module, which may add to no other's containers. The error says what clashes.
    pub(crate) fn with(&self, table: &'static dyn CommandTable, groups: &Groups) -> Result<Self, String> {
        let (specs, mut labels) = (table.commands(), BTreeSet::new());
        if self.tables().any(|known| known.group() == table.group()) {
            return Err(format!("there is already a group called '{}'", table.group()));
        }
        for spec in &specs {
            let name = spec.name.split(' ').next().unwrap_or_default();
            if let Some(known) = self.find_by_any_name(name.as_bytes()) {
                return Err(format!("the command {} already belongs to '{}'", known.name, known.group));
            } else if self.stand_ins.iter().any(|form| form.name == name) {
                return Err(format!("the command {name} already has a meaning in append-only files"));
            } else if !labels.insert(&spec.label) {
                return Err(format!("the command {} is declared twice", spec.name));
            }
        }
        // A subcommand may bring a container and its help along.
        if self.tables().count() == MAX_MODULES || self.commands.len() + 3 * specs.len() >= NO_COMMAND.into()
        {
            return Err("the server has no room for more commands".into());
        }
        let mut registry = self.clone();
        registry.enrol(&[table], groups);
        Ok(registry)
    }

    /// The same, less a module to whose containers no other has added.
    pub(crate) fn without(&self, group: &str) -> Self {
        let mut registry = self.clone();
        for table in registry.tables.iter_mut().chain(&mut registry.modules) {
            table.take_if(|table| table.group() == group);
        }
        for command in registry.commands.iter_mut().filter(|command| command.group == group) {
            command.disabled = Some(Error::new(format!("ERR command '{}' has been removed", command.label)));
            registry.retired.insert(command.id);
        }
        registry.build_index();
        registry
    }

    /// Every module, switched off or not.
    pub fn tables(&self) -> impl Iterator<Item = &'static dyn CommandTable> {
        self.tables.iter().flatten().copied()
    }

    /// Every command and subcommand, in order of id.
    pub fn commands(&self) -> &[Command] {
        &self.commands
    }

    /// The names that `[commands]` may use.
    pub fn vocabulary(&self) -> Vocabulary {
        let commands = self.commands.iter().filter(|command| !self.retired.contains(&command.id));
        Vocabulary {
            groups: self.tables().map(|table| table.group().into()).collect(),
            commands: commands.map(|command| command.label.clone()).collect(),
            libraries: Vec::new(),
        }
    }

    /// The modules that are switched on, in hook order.
    pub fn modules(&self) -> impl Iterator<Item = &'static dyn CommandTable> {
        self.modules.iter().flatten().copied()
    }

    /// The top-level command that clients call by this name, in any letter case.
    #[inline(always)]
    pub fn find(&self, name: &[u8]) -> Option<&Command> {
        let ends = Ends::of(name);
        let mut at = ends.hash();
        loop {
            let Some(command) = self.commands.get(usize::from(self.index[at & (self.index.len() - 1)]))
            else {
                return self.find_renamed(name);
            };
            if command.pattern.matches(command.name, name, ends) {
                return Some(command);
            }
            at += 1;
        }
    }

    #[cold]
    fn find_renamed(&self, name: &[u8]) -> Option<&Command> {
        let (id, _) = self.renamed.iter().find(|(_, to)| !to.is_empty() && to.eq_ignore_ascii_case(name))?;
        Some(&self.commands[*id])
    }

    /// The top-level command that has this name of its own, whatever clients call it.
    fn find_by_own_name(&self, name: &[u8]) -> Option<&Command> {
        let renamed = self.renamed.iter().map(|&(id, _)| &self.commands[id]);
        self.find(name)
            .into_iter()
            .chain(renamed)
            .find(|spec| spec.name.as_bytes().eq_ignore_ascii_case(name))
    }

    fn find_by_any_name(&self, name: &[u8]) -> Option<&Command> {
        self.find(name).or_else(|| self.find_by_own_name(name))
    }

    /// A container's subcommand with this name, in any letter case.
    fn find_subcommand(&self, container: &Command, name: &[u8]) -> Option<&Command> {
        let mut subcommands = container.subcommands.iter().map(|&id| &self.commands[id]);
        subcommands.find(|sub| sub.label.as_bytes()[container.label.len() + 1..].eq_ignore_ascii_case(name))
    }

    /// The command or subcommand that clients know as `get` or `config|get`, in any letter case.
    pub fn find_by_label(&self, label: &[u8]) -> Option<&Command> {
        self.follow_label(label, |name| self.find(name))
    }

    /// Like [`find_by_label`](Self::find_by_label), whatever clients call the command.
    pub fn find_by_own_label(&self, label: &[u8]) -> Option<&Command> {
        self.follow_label(label, |name| self.find_by_own_name(name))
    }

    fn follow_label<'a>(
        &'a self,
        label: &[u8],
        find: impl FnOnce(&[u8]) -> Option<&'a Command>,
    ) -> Option<&'a Command> {
        let mut words = label.splitn(2, |&byte| byte == b'|');
        let command = find(words.next()?)?;
        words.next().map_or(Some(command), |word| self.find_subcommand(command, word))
    }

    /// The command or subcommand that `args` names, whether or not it is switched on.
    #[inline(always)]
    pub fn resolve(&self, args: &Args<'_>) -> Option<&Command> {
        let mut words = args.at(0);
        let command = self.find(words.next()?)?;
        if command.subcommands.is_empty() || words.is_empty() {
            return Some(command);
        }
        self.find_subcommand(command, words.next()?)
    }

    /// Like [`resolve`](Self::resolve), for a command in a log. That has the name that a client sent, or the
    /// command's own if the server wrote it.
    #[inline]
    pub fn resolve_logged(&self, args: &Args<'_>) -> Option<&Command> {
        self.resolve(args).or_else(|| {
            let mut words = args.at(0);
            let command = self.find_by_own_name(words.next()?)?;
            let subcommand = words.next().filter(|_| !command.subcommands.is_empty());
            subcommand.map_or(Some(command), |name| self.find_subcommand(command, name))
        })
    }

    pub(crate) fn find_stand_in(&self, args: &Args<'_>) -> Option<&Command> {
        self.stand_ins.iter().find(|form| args.at(0).flag(form.name))
    }

    /// The spec under whose name a command is counted and blamed.
    #[inline(always)]
    pub fn public_spec<'a>(&'a self, command: &'a Command) -> &'a Command {
        let container = command.container.map(|id| &self.commands[id]);
        container.filter(|container| container.flags.contains(Flags::OPAQUE)).unwrap_or(command)
    }

    /// Whether a command is its own [public spec](Self::public_spec).
    pub fn is_public(&self, command: &Command) -> bool {
        self.public_spec(command).id == command.id
    }

    /// Whether clients may know of a command.
    pub fn is_visible(&self, command: &Command) -> bool {
        command.is_enabled() && self.is_public(command)
    }

    /// The commands and subcommands that clients may know of.
    pub fn visible(&self) -> impl Iterator<Item = &Command> {
        self.commands.iter().filter(|command| self.is_visible(command))
    }

    /// The error for `args` that [`resolve`](Self::resolve) to nothing.
    #[cold]
    pub(crate) fn unknown(&self, args: &Args<'_>) -> Error {
        let mut words = args.at(0).map(|word| &word[..word.len().min(MAX_QUOTED)]);
        let name = words.next().unwrap_or_default();
        if let Some(container) = self.find(name) {
            let advice = format!("'. Try {} HELP.", container.name);
            let opening = match container.flags.contains(Flags::OPAQUE) {
                true => super::toolkit::args::WRONG_SUBCOMMAND,
                false => "ERR unknown subcommand '",
            };
            let unknown = || Error::quoting(opening, words.next().unwrap_or_default(), &advice);
            return container.disabled.clone().unwrap_or_else(unknown);
        }
        let mut quoted = Vec::new();
        for word in words {
            let Some(room @ 1..) = MAX_QUOTED.checked_sub(quoted.len()) else { break };
            quoted.extend([b"'", &word[..word.len().min(room)], b"' "].concat());
        }
        Error::new([b"ERR unknown command '", name, b"', with args beginning with: ", &quoted].concat())
    }

    /// The error for a command with the wrong number of words.
    #[cold]
    pub(crate) fn wrong_arity(&self, command: &Command, args: &Args<'_>) -> Error {
        if self.is_public(command) { Error::arity(&command.label) } else { self.unknown(args) }
    }

    pub(crate) fn module_number(&self, group: &str) -> Option<usize> {
        self.modules.iter().position(|module| module.is_some_and(|module| module.group() == group))
    }
}
