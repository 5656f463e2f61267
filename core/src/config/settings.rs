//! The values of one server's settings.

use std::collections::HashSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::error::{ConfigError, Origin, Refusal, SettingError};
use super::groups::Groups;
use super::setting::{AnySetting, Effect, Setting, Value, typed};
use super::syntax::Syntax;

/// The values of one server's settings, and where each came from.
///
/// Reading one is a binary search, so code on the hot path keeps a copy of what it needs.
#[derive(Clone)]
pub struct Settings {
    /// Sorted by name.
    entries: Vec<Entry>,
    groups: Groups,
    file: Option<PathBuf>,
    /// What to warn of in the files and flags.
    warnings: Vec<String>,
}

struct Entry {
    setting: &'static dyn AnySetting,
    /// The setting's own default, unless the program has another.
    default: &'static str,
    value: Box<dyn Value>,
    origin: Origin,
    revision: u64,
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self { value: (*self.value).duplicate(), origin: self.origin.clone(), ..*self }
    }
}

impl Settings {
    /// Gives every declared setting its default.
    ///
    /// # Panics
    /// If two settings share a name, or a default doesn't fit its own syntax.
    pub fn new(declared: impl IntoIterator<Item = &'static dyn AnySetting>) -> Self {
        let mut names = HashSet::new();
        let mut entries = Vec::new();
        for setting in declared {
            let directive = setting.directive();
            assert!(directive.names().all(|name| names.insert(name)), "{} is declared twice", directive.name);
            let value = setting.parse(None, directive.default.as_bytes());
            let value = value.unwrap_or_else(|reason| panic!("the default of {}: {reason}", directive.name));
            entries.push(Entry {
                setting,
                default: directive.default,
                value,
                origin: Origin::Default,
                revision: 0,
            });
        }
        entries.sort_by_key(|entry| entry.setting.directive().name);
        Self { entries, groups: Groups::default(), file: None, warnings: Vec::new() }
    }

    /// Gives a setting that nothing has set yet another default.
    ///
    /// # Panics
    /// If that doesn't fit its syntax.
    pub fn set_default(&mut self, setting: &dyn AnySetting, default: &'static str) {
        let index = self.index_of(setting);
        let value = setting.parse(None, default.as_bytes()).expect("a default fits its syntax");
        (self.entries[index].default, self.entries[index].value) = (default, value);
    }

    /// The same settings, each at its default.
    pub fn defaults(&self) -> Self {
        let mut defaults = Self::new(self.declared());
        self.entries.iter().for_each(|entry| defaults.set_default(entry.setting, entry.default));
        defaults
    }

    /// Declares the `new` settings in place of the `old`. Each takes its value from `given`, or else from the old
    /// setting of its name if that was ever set.
    pub(crate) fn redeclare(
        &mut self,
        old: &[&'static dyn AnySetting],
        new: &[&'static dyn AnySetting],
        given: &[(String, Vec<u8>)],
    ) -> Result<(), String> {
        let name = |setting: &dyn AnySetting| setting.directive().name;
        if let Some((unknown, _)) =
            given.iter().find(|(wanted, _)| new.iter().all(|&new| name(new) != wanted))
        {
            return Err(format!("unknown setting '{}'", unknown.escape_debug()));
        }
        let is_old = |entry: &mut Entry| old.iter().any(|&old| name(old) == name(entry.setting));
        let before: Vec<_> = self.entries.extract_if(.., is_old).collect();
        for &setting in new {
            let given = given.iter().rfind(|(wanted, _)| wanted == name(setting));
            let kept =
                before.iter().find(|old| name(old.setting) == name(setting) && old.origin != Origin::Default);
            let (text, origin) = match (given, kept) {
                (Some((_, text)), _) => (text.clone(), Origin::Call),
                (None, Some(old)) => (old.setting.format(&*old.value), old.origin.clone()),
                (None, None) => (setting.directive().default.into(), Origin::Default),
            };
            let value = setting.parse(None, &text);
            let value = value.map_err(|reason| format!("bad value for {}: {reason}", name(setting)))?;
            self.entries.push(Entry {
                setting,
                default: setting.directive().default,
                value,
                origin,
                revision: 0,
            });
        }
        self.entries.sort_by_key(|entry| name(entry.setting));
        Ok(())
    }

    /// The value of a setting, which must be among those declared.
    pub fn get<S: Syntax>(&self, setting: &Setting<S>) -> &S::Value {
        typed(&*self.entries[self.index_of(setting)].value)
    }

    /// Replaces the value of a setting, which must be among those declared.
    pub fn put<S: Syntax>(&mut self, setting: &Setting<S>, value: S::Value) {
        let index = self.index_of(setting);
        let entry = &mut self.entries[index];
        (entry.value, entry.origin) = (Box::new(value), Origin::Call);
        entry.revision += 1;
    }

    /// Replaces a value by another form of it, which still counts as coming from where that did.
    pub(crate) fn refine<S: Syntax>(&mut self, setting: &Setting<S>, value: S::Value) {
        let index = self.index_of(setting);
        self.entries[index].value = Box::new(value);
    }

    /// Sets a value from its text. Whether the setting may change now is for the caller to decide.
    pub fn set(&mut self, name: &[u8], text: &[u8]) -> Result<(), SettingError> {
        let setting = self.find(name).ok_or(SettingError::Unknown)?;
        self.assign(setting, text, Origin::Call).map_err(SettingError::Invalid)
    }

    /// Like [`set`](Self::set), for a value that a file or a flag gives.
    pub fn assign(&mut self, setting: &dyn AnySetting, text: &[u8], origin: Origin) -> Result<(), String> {
        let index = self.index_of(setting);
        let entry = &mut self.entries[index];
        entry.value = setting.parse(Some(&*entry.value), text)?;
        entry.origin = origin;
        entry.revision += 1;
        Ok(())
    }

    /// Looks a setting up by its name or alias, in any letter case.
    pub fn find(&self, name: &[u8]) -> Option<&'static dyn AnySetting> {
        let is_wanted = |known: &str| known.as_bytes().eq_ignore_ascii_case(name);
        self.declared().find(|setting| setting.directive().names().any(is_wanted))
    }

    /// Every setting, in order of name.
    pub fn declared(&self) -> impl Iterator<Item = &'static dyn AnySetting> {
        self.entries.iter().map(|entry| entry.setting)
    }

    /// A setting's value as `CONFIG GET` shows it.
    pub fn show(&self, setting: &dyn AnySetting) -> Vec<u8> {
        setting.show(&*self.entries[self.index_of(setting)].value)
    }

    /// A setting's value as `CONFIG SET` takes it.
    pub fn text(&self, setting: &dyn AnySetting) -> Vec<u8> {
        setting.format(&*self.entries[self.index_of(setting)].value)
    }

    /// Whether a setting has another value here than in `earlier`.
    pub fn differs(&self, earlier: &Self, setting: &dyn AnySetting) -> bool {
        self.text(setting) != earlier.text(setting)
    }

    /// How often a setting has been given a value, be it the one that it had.
    pub fn revision(&self, setting: &dyn AnySetting) -> u64 {
        self.entries[self.index_of(setting)].revision
    }

    /// Where a setting's value came from.
    pub fn origin(&self, setting: &dyn AnySetting) -> &Origin {
        &self.entries[self.index_of(setting)].origin
    }

    /// An error that points at the line or flag that gave a setting its value, if any did.
    pub fn blame(&self, setting: &dyn AnySetting, message: impl Display) -> ConfigError {
        let declared = self.find(setting.directive().name.as_bytes());
        ConfigError::new(declared.map_or(&Origin::Default, |setting| self.origin(setting)), message)
    }

    /// Notes something about a line or a flag that may come as a surprise.
    pub fn warn(&mut self, origin: &Origin, message: impl Display) {
        self.warnings.push(ConfigError::new(origin, message).to_string());
    }

    /// What was [noted](Self::warn).
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A line for each setting that has no effect, and is not at its default.
    pub fn ignored(&self) -> impl Iterator<Item = String> {
        self.declared().filter_map(|setting| {
            let (name, Effect::None(reason)) = (setting.directive().name, setting.directive().effect) else {
                return None;
            };
            (!self.is_default(setting))
                .then(|| self.blame(setting, format!("{name} is ignored: {reason}")).to_string())
        })
    }

    /// Whether a setting has its default value, from whatever source.
    pub fn is_default(&self, setting: &dyn AnySetting) -> bool {
        let default = setting.parse(None, self.entries[self.index_of(setting)].default.as_bytes());
        default.is_ok_and(|default| setting.format(&*default) == self.text(setting))
    }

    /// Fails if a setting asks for a feature that is lacking.
    pub fn check_features(&self) -> Result<(), Refusal> {
        self.declared().try_for_each(|setting| match setting.directive().effect {
            Effect::Lacking(reason, harmless)
                if !harmless
                    .iter()
                    .any(|value| value.as_bytes().eq_ignore_ascii_case(&self.text(setting))) =>
            {
                let (name, value) = (setting.directive().name, harmless[0]);
                Err(Refusal {
                    setting,
                    reason: format!("can't honour {name}: {reason}, so the only value is {value:?}"),
                })
            }
            _ => Ok(()),
        })
    }

    /// The absolute path of the file that was loaded, if one was.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// Says which file is being loaded.
    pub fn set_file(&mut self, path: &Path) {
        self.file = std::path::absolute(path).ok();
    }

    /// Which groups and commands are switched off.
    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    /// Switches groups and commands. The server reads them once, as it starts.
    pub fn groups_mut(&mut self) -> &mut Groups {
        &mut self.groups
    }

    fn index_of(&self, setting: &dyn AnySetting) -> usize {
        let name = setting.directive().name;
        let found = self.entries.binary_search_by_key(&name, |entry| entry.setting.directive().name);
        found.unwrap_or_else(|_| panic!("the setting {name} is used but was not declared"))
    }
}
