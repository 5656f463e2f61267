//! A selector: commands, keys, channels and databases that may be used together.

use tenon_core::command::{ChannelSpec, Registry};
use tenon_core::prelude::*;

use super::command_rules::CommandRules;
use super::databases::{DatabaseRule, Site};
use super::patterns::{ChannelPatterns, KeyPatterns, Uses};
use super::rule::{Fault, Terms, is_separator};

/// What stands in a command's way, and at which of its words. The greater came closer to passing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Denial {
    Database(usize),
    Command,
    Key(usize),
    Channel(usize),
}

/// The default covers every database, and nothing else.
#[derive(Clone, Default)]
pub(super) struct Selector {
    pub(super) commands: CommandRules,
    pub(super) keys: KeyPatterns,
    pub(super) channels: ChannelPatterns,
    pub(super) databases: DatabaseRule,
}

impl Selector {
    pub(super) fn new(terms: Terms) -> Self {
        let channels = if terms.all_channels { ChannelPatterns::all() } else { ChannelPatterns::default() };
        Self { channels, ..Self::default() }
    }

    pub(super) fn all() -> Self {
        Self {
            commands: CommandRules::all(),
            keys: KeyPatterns::all(),
            channels: ChannelPatterns::all(),
            databases: DatabaseRule::All,
        }
    }

    /// Reads what stands between parentheses.
    pub(super) fn parse(text: &[u8], terms: Terms) -> Result<Self, Fault> {
        let mut selector = Self::new(terms);
        for rule in text.split(|byte| *byte != 0 && is_separator(byte)).filter(|rule| !rule.is_empty()) {
            selector.apply(rule, terms)?;
            // Once saved as separate words, the selector would end here.
            if rule.ends_with(b")") {
                return Err(Fault::Syntax);
            }
        }
        Ok(selector)
    }

    pub(super) fn is_all(&self) -> bool {
        self.commands.is_all() && self.keys.is_all() && self.channels.is_all() && self.databases.is_all()
    }

    pub(super) fn apply(&mut self, rule: &[u8], terms: Terms) -> Result<(), Fault> {
        match (&*rule.to_ascii_lowercase(), rule) {
            (b"allkeys" | b"~*", _) => self.keys = KeyPatterns::all(),
            (b"resetkeys", _) => self.keys = KeyPatterns::default(),
            (b"allchannels" | b"&*", _) => self.channels = ChannelPatterns::all(),
            (b"resetchannels", _) => self.channels = ChannelPatterns::default(),
            (b"allcommands" | b"+@all", _) => self.commands = CommandRules::all(),
            (b"nocommands" | b"-@all", _) => self.commands = CommandRules::default(),
            (b"alldbs", _) => self.databases = DatabaseRule::All,
            (b"resetdbs", _) => self.databases = DatabaseRule::Only(Default::default()),
            ([b'd', b'b', b'=', list @ ..], _) => self.databases = DatabaseRule::parse(list)?,
            (_, [b'~', pattern @ ..]) => self.keys.add(pattern, Uses::BOTH)?,
            (_, [b'%', rest @ ..]) => {
                let mut parts = rest.splitn(2, |&byte| byte == b'~');
                let uses = Uses::parse(parts.next().unwrap_or_default())?;
                self.keys.add(parts.next().unwrap_or_default(), uses)?;
            }
            (_, [b'&', pattern @ ..]) => self.channels.add(pattern)?,
            (_, [sign @ (b'+' | b'-'), name @ ..]) => {
                self.commands.add(name, *sign == b'+', terms.registry)?
            }
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    /// The commands that log in and out are open to all.
    pub(super) fn judge(&self, site: Site, command: &Command, args: &Args) -> Result<(), Denial> {
        self.databases.check(site, command, args).map_err(Denial::Database)?;
        if !command.flags.contains(Flags::NO_AUTH)
            && !self.commands.cover(site.registry.public_spec(command), args)
        {
            return Err(Denial::Command);
        }
        if !self.keys.is_all() {
            for spec in command.key_specs.iter().filter(|spec| !spec.access.contains(Access::NOT_KEY)) {
                let wanted = Uses::of(spec.access_for(args));
                spec.positions.check_each(args, |key| self.keys.cover(key, wanted)).map_err(Denial::Key)?;
            }
        }
        let Some(ChannelSpec { positions, naming }) = command.channels else { return Ok(()) };
        positions.check_each(args, |name| self.channels.cover(name, naming)).map_err(Denial::Channel)
    }

    /// Rules that give this selector, whatever `acl-pubsub-default` says.
    pub(super) fn describe(&self, registry: &Registry) -> Vec<Vec<u8>> {
        let reset = Vec::from_iter((!self.channels.is_all()).then(|| b"resetchannels".to_vec()));
        let databases = Vec::from_iter(self.databases.describe());
        [self.keys.describe(), reset, self.channels.describe(), databases, self.commands.describe(registry)]
            .concat()
    }
}
