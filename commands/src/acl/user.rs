//! One user: the rules that change it, the rules that describe it, and what it may do.

use std::iter;

use tenon_core::command::{Naming, Registry};
use tenon_core::prelude::*;

use super::databases::Site;
use super::passwords::{Hash, Passwords};
use super::patterns::Uses;
use super::rule::{self, Fault, Rejection, Terms};
use super::selector::{Denial, Selector};

/// The default can't log in, and may do nothing.
#[derive(Clone, Default)]
pub(super) struct User {
    pub(super) is_on: bool,
    pub(super) passwords: Passwords,
    /// It is only kept and shown, for ACL files that Redis shares. Every payload is validated.
    skips_sanitizing: bool,
    /// What the rules outside parentheses give.
    pub(super) root: Selector,
    pub(super) selectors: Vec<Selector>,
}

impl User {
    pub(super) fn new(terms: Terms) -> Self {
        Self { root: Selector::new(terms), ..Self::default() }
    }

    /// The default user, until rules say otherwise.
    pub(super) fn initial(requirepass: &[u8]) -> Self {
        Self {
            is_on: true,
            passwords: Passwords::required(requirepass),
            root: Selector::all(),
            ..Self::default()
        }
    }

    /// The user that these rules make of this one.
    pub(super) fn with<'w>(
        mut self,
        words: impl Iterator<Item = &'w [u8]>,
        terms: Terms,
    ) -> Result<Self, Rejection<'w>> {
        for rule in rule::group(words)? {
            self.apply(&rule.text, terms).map_err(|fault| Rejection { rule, fault })?;
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], terms: Terms) -> Result<(), Fault> {
        match (&*rule.to_ascii_lowercase(), rule) {
            (b"", _) => {}
            (b"on", _) => self.is_on = true,
            (b"off", _) => self.is_on = false,
            (b"nopass", _) => self.passwords = Passwords::Any,
            (b"resetpass", _) => self.passwords = Passwords::default(),
            (b"sanitize-payload", _) => self.skips_sanitizing = false,
            (b"skip-sanitize-payload", _) => self.skips_sanitizing = true,
            (b"clearselectors", _) => self.selectors.clear(),
            (b"reset", _) => *self = Self::new(terms),
            (_, [b'>', password @ ..]) => self.passwords.add(Hash::of(password)),
            (_, [b'#', hash @ ..]) => self.passwords.add(Hash::parse(hash)?),
            (_, [b'<', password @ ..]) => self.passwords.remove(Hash::of(password))?,
            (_, [b'!', hash @ ..]) => self.passwords.remove(Hash::parse(hash)?)?,
            (_, [b'(', rules @ .., b')']) => self.selectors.push(Selector::parse(rules, terms)?),
            _ => self.root.apply(rule, terms)?,
        }
        Ok(())
    }

    pub(super) fn may_do_everything(&self) -> bool {
        self.all_selectors().any(Selector::is_all)
    }

    /// A refusal is that of the selector that came closest.
    pub(super) fn judge(&self, site: Site, command: &Command, args: &Args) -> Result<(), Denial> {
        let mut closest = Denial::Database(0);
        for selector in self.all_selectors() {
            let Err(denial) = selector.judge(site, command, args) else { return Ok(()) };
            closest = closest.max(denial);
        }
        Err(closest)
    }

    /// Whether one selector both passes a command and lets it read every key.
    pub(super) fn may_read_anything(&self, site: Site, command: &Command, args: &Args) -> bool {
        let mut readers = self.all_selectors().filter(|selector| selector.keys.cover_every_key(Uses::READ));
        readers.any(|selector| selector.judge(site, command, args).is_ok())
    }

    pub(super) fn may_hear(&self, channel: &[u8], naming: Naming) -> bool {
        self.all_selectors().any(|selector| selector.channels.cover(channel, naming))
    }

    pub(super) fn flags(&self) -> Vec<&'static str> {
        let state = if self.is_on { "on" } else { "off" };
        let payloads = if self.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" };
        [Some(state), self.passwords.is_any().then_some("nopass"), Some(payloads)]
            .into_iter()
            .flatten()
            .collect()
    }

    /// Rules that make this user of a new one. No word of them holds a space.
    pub(super) fn describe(&self, registry: &Registry) -> Vec<u8> {
        let flags = self.flags().into_iter().map(Vec::from);
        let hashes = self.passwords.describe().into_iter().map(|hash| [b"#", &*hash].concat());
        let enclose = |selector: &Selector| [b"(", &*selector.describe(registry).join(&b' '), b")"].concat();
        let rules =
            flags.chain(hashes).chain(self.root.describe(registry)).chain(self.selectors.iter().map(enclose));
        rules.collect::<Vec<_>>().join(&b' ')
    }

    /// Drops the rules on commands that have left with their plugin, and gives their names.
    pub(super) fn prune(&mut self, registry: &Registry) -> Vec<Vec<u8>> {
        let selectors = iter::once(&mut self.root).chain(&mut self.selectors);
        selectors.flat_map(|selector| selector.commands.prune(registry)).collect()
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        iter::once(&self.root).chain(&self.selectors)
    }
}
