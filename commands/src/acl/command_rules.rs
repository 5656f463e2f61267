//! The commands that a selector covers.
//!
//! The rules are kept as a list, in which the last that applies decides. A rule names a command by its id, which
//! stands for the same name for as long as the server runs, and a category is looked up in the spec that is at hand.
//! So the list also holds for the commands of a plugin that is loaded or replaced later.

use tenon_core::command::Registry;
use tenon_core::prelude::*;

use super::rule::{Fault, one_word};

/// Adding a rule and judging a command both walk the list.
const MAX_RULES: usize = 4096;

#[derive(Clone, PartialEq)]
enum Subject {
    Category(Categories),
    /// A command with its subcommands, or one subcommand.
    Command(usize),
    /// A command without subcommands, when its first argument is this word in any letter case.
    Invocation(usize, Box<[u8]>),
}

impl Subject {
    fn parse(name: &[u8], allows: bool, registry: &Registry) -> Result<Self, Fault> {
        if let Some(category) = name.strip_prefix(b"@") {
            return find_category(category).map(Self::Category).ok_or(Fault::UnknownName);
        }
        let Some(bar) = name.iter().rposition(|&byte| byte == b'|').filter(|_| allows) else {
            return find_command(registry, name)
                .map(|command| Self::Command(command.id))
                .ok_or(Fault::UnknownName);
        };
        let (command, word) =
            (find_command(registry, &name[..bar]).ok_or(Fault::UnknownName)?, &name[bar + 1..]);
        if command.container.is_some() {
            Err(Fault::ArgumentOfSubcommand)
        } else if word.is_empty() {
            Err(Fault::Syntax)
        } else if command.subcommands.is_empty() || command.flags.contains(Flags::OPAQUE) {
            Ok(Self::Invocation(command.id, one_word(word)?.to_ascii_lowercase().into()))
        } else {
            find_command(registry, name).map(|command| Self::Command(command.id)).ok_or(Fault::UnknownName)
        }
    }

    #[inline]
    fn includes(&self, command: &Command, args: &Args) -> bool {
        match self {
            Self::Category(category) => command.categories.contains(*category),
            Self::Command(id) => command.id == *id || command.container == Some(*id),
            Self::Invocation(id, word) => {
                command.id == *id && args.at(1).peek().is_some_and(|first| first.eq_ignore_ascii_case(word))
            }
        }
    }

    /// Whether a rule on `earlier` can never decide again, whatever commands the server gains.
    fn overrides(&self, earlier: &Self, registry: &Registry) -> bool {
        match (self, earlier) {
            (Self::Command(id), Self::Invocation(part, _)) => id == part,
            (Self::Command(id), Self::Command(part)) => {
                id == part || registry.commands()[*part].container == Some(*id)
            }
            _ => self == earlier,
        }
    }

    fn name(&self, registry: &Registry) -> Vec<u8> {
        let label = |id: &usize| registry.commands()[*id].label.as_bytes();
        match self {
            Self::Category(category) => {
                category_names(*category).flat_map(|name| format!("@{name}").into_bytes()).collect()
            }
            Self::Command(id) => label(id).into(),
            Self::Invocation(id, word) => [label(id), b"|", word].concat(),
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct CommandRules {
    /// Whether a command that no rule names is allowed.
    allows_others: bool,
    rules: Vec<(Subject, bool)>,
}

impl CommandRules {
    pub(super) fn all() -> Self {
        Self { allows_others: true, rules: Vec::new() }
    }

    pub(super) fn is_all(&self) -> bool {
        self.allows_others && self.rules.iter().all(|&(_, allows)| allows)
    }

    /// Adds `+name` or `-name`.
    pub(super) fn add(&mut self, name: &[u8], allows: bool, registry: &Registry) -> Result<(), Fault> {
        let subject = Subject::parse(name, allows, registry)?;
        self.rules.retain(|(earlier, _)| !subject.overrides(earlier, registry));
        if self.rules.len() == MAX_RULES {
            return Err(Fault::TooManyCommandRules);
        }
        self.rules.push((subject, allows));
        Ok(())
    }

    /// `command` is a [public spec](Registry::public_spec).
    #[inline]
    pub(super) fn cover(&self, command: &Command, args: &Args) -> bool {
        let decisive = self.rules.iter().rfind(|(subject, _)| subject.includes(command, args));
        decisive.map_or(self.allows_others, |&(_, allows)| allows)
    }

    /// Drops the rules on commands that have left with their plugin, and gives their names.
    pub(super) fn prune(&mut self, registry: &Registry) -> Vec<Vec<u8>> {
        let is_gone = |(subject, allows): &mut (Subject, bool)| {
            Subject::parse(&subject.name(registry), *allows, registry).is_err()
        };
        self.rules.extract_if(.., is_gone).map(|(subject, _)| subject.name(registry)).collect()
    }

    pub(super) fn describe(&self, registry: &Registry) -> Vec<Vec<u8>> {
        let spell = |allows, name: &[u8]| [if allows { b"+" } else { b"-" }, name].concat();
        let rules = self.rules.iter().map(|(subject, allows)| spell(*allows, &subject.name(registry)));
        [spell(self.allows_others, b"@all")].into_iter().chain(rules).collect()
    }
}

pub(super) fn category_names(categories: Categories) -> impl Iterator<Item = String> {
    categories.iter_names().map(|(name, _)| name.to_ascii_lowercase())
}

pub(super) fn find_category(name: &[u8]) -> Option<Categories> {
    Categories::from_name(&str::from_utf8(name).ok()?.to_ascii_uppercase())
}

/// The public spec with a name such as `get` or `config|get`, whether or not it is switched on or renamed.
fn find_command<'r>(registry: &'r Registry, name: &[u8]) -> Option<&'r Command> {
    registry.find_by_own_label(name).filter(|command| registry.is_public(command))
}
