//! The `[commands]` table: which groups and single commands are switched off.

use std::collections::BTreeSet;

/// The groups and single commands that are switched off. Everything is on by default.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Groups {
    disabled_groups: BTreeSet<String>,
    disabled_commands: BTreeSet<String>,
}

impl Groups {
    /// Whether clients may run a group's commands.
    pub fn is_enabled(&self, group: &str) -> bool {
        !self.disabled_groups.contains(group)
    }

    /// The commands named by `disable`, in upper case: `FLUSHALL`, `CONFIG SET`.
    pub fn disabled_commands(&self) -> impl Iterator<Item = &str> {
        self.disabled_commands.iter().map(String::as_str)
    }

    /// Switches a group on or off.
    pub fn switch(&mut self, group: &str, enabled: bool) {
        if enabled {
            self.disabled_groups.remove(group);
        } else {
            self.disabled_groups.insert(group.into());
        }
    }

    /// Replaces the list of disabled commands.
    pub fn disable(&mut self, commands: impl IntoIterator<Item = impl AsRef<str>>) {
        self.disabled_commands = commands.into_iter().map(|name| command_name(name.as_ref())).collect();
    }
}

/// The names that files and flags may use, besides those of settings.
#[derive(Clone)]
pub struct Vocabulary {
    /// Every group.
    pub groups: Vec<String>,
    /// Every command and subcommand, as `CONFIG SET` or `config|set`.
    pub commands: Vec<String>,
    /// The group that each library of the files and flags has brought. Its settings are called `group.name`.
    pub libraries: Vec<String>,
}

/// Spells `config|set` and `Config  Set` as `CONFIG SET`.
pub fn command_name(written: &str) -> String {
    written.replace('|', " ").split_whitespace().collect::<Vec<_>>().join(" ").to_ascii_uppercase()
}
