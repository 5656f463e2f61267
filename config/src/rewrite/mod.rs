//! Writing the running settings back to the file. What must change is worked out here; a format only edits its text.

use std::fmt::Display;
use std::io;
use std::path::Path;

use tenon_core::config::builtin::DIR;
use tenon_core::config::{ConfigError, Origin, RENAME_COMMAND, Settings, Vocabulary, command_name};

use crate::conf_lines::{self, Line};
use crate::conf_update::{Draft, Place};
use crate::decode::Encoding;
use crate::document::{Document, MAX_FILE_BYTES, read_bounded, text_of};
use crate::load::{Loader, Target, is_same_file};
use crate::replace::Original;
use crate::toml_update;

#[cfg(test)]
mod tests;

/// A server as its file should describe it.
pub struct Running<'a> {
    /// Its settings, and what it has switched off.
    pub settings: &'a Settings,
    /// Its groups and commands.
    pub vocabulary: Vocabulary,
    /// The groups that libraries have brought, each with its library's path.
    pub libraries: Vec<(&'a str, &'a Path)>,
}

/// A value that the file lacks. Only a list has other than one item.
pub(super) struct Change<'a> {
    pub(super) target: Target<'a>,
    pub(super) items: Vec<Vec<u8>>,
}

impl Running<'_> {
    /// Makes the file at `path` load to these settings. An error leaves it whole, and if it is about a value or a
    /// line, untouched.
    pub fn rewrite(&self, path: &Path) -> Result<(), ConfigError> {
        let fail = |error: io::Error| whole_file(path, error);
        let original = Original::find(path).map_err(fail)?;
        let bytes = if original.exists() {
            original.open().and_then(read_bounded).map_err(fail)?
        } else {
            Vec::new()
        };
        let before = text_of(path, &bytes)?;
        let after = self.update(path, &before)?;
        if after == before && original.exists() {
            return Ok(());
        }
        let bytes = Encoding::of(&bytes).encode(&after);
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(whole_file(path, "it would be over 16 MB, too large to be a config file"));
        }
        original.replace(&bytes).map_err(fail)
    }

    /// The shortest `redis.toml` that loads to these settings.
    pub fn as_toml(&self) -> Result<String, ConfigError> {
        let text = self.update(Path::new("redis.toml"), b"")?;
        Ok(String::from_utf8_lossy(&text).into())
    }

    fn update(&self, path: &Path, text: &[u8]) -> Result<Vec<u8>, ConfigError> {
        let mut defaults = self.settings.defaults();
        let loader = Loader::new(&mut defaults, &self.vocabulary, &[]);
        let (text, hint) = match Document::parse(path, text)? {
            Document::Toml(_, text) => (self.update_toml(&loader, path, &text)?.into_bytes(), ""),
            Document::Conf(lines) => (
                self.update_conf(&loader, path, text, &lines)?,
                "; no included file is changed, so edit that",
            ),
        };
        match self.changes(&Document::parse(path, &text)?)?.first() {
            None => Ok(text),
            Some(lost) => Err(whole_file(
                path,
                format!("the value of {} would not load again{hint}", lost.target.name()),
            )),
        }
    }

    fn update_toml(&self, loader: &Loader, path: &Path, text: &str) -> Result<String, ConfigError> {
        let text = toml_update::align(self, loader, path, text)?;
        toml_update::change(self, path, &text, &self.changes(&Document::Toml(path.into(), text.clone()))?)
    }

    /// A change that does not hold in its place is overridden by a later line, most likely an included one.
    fn update_conf(
        &self,
        loader: &Loader,
        path: &Path,
        text: &[u8],
        lines: &[Line],
    ) -> Result<Vec<u8>, ConfigError> {
        let aligned = Draft::new(path, text, lines).align(self, loader)?;
        [Place::Same, Place::Last].into_iter().try_fold(aligned, |text, place| {
            let read = || conf_lines::read(path, &text);
            let changes = self.changes(&Document::Conf(read()?))?;
            Ok(Draft::new(path, &text, &read()?).change(loader, &changes, place))
        })
    }

    /// The group of the library at `path`, if that is loaded.
    pub(super) fn group_of(&self, path: &Path) -> Option<&str> {
        self.libraries.iter().find(|(_, loaded)| is_same_file(loaded, path)).map(|&(group, _)| group)
    }

    /// Where a server started from `document` would differ from this one.
    fn changes(&self, document: &Document) -> Result<Vec<Change<'_>>, ConfigError> {
        let (mut running, stored) = (self.settings.clone(), self.load(document)?);
        let exists = |name: &&str| self.vocabulary.commands.iter().any(|known| command_name(known) == *name);
        let renames = self.settings.get(&RENAME_COMMAND).iter().filter(|rename| exists(&&*rename.command));
        running.put(&RENAME_COMMAND, renames.cloned().collect());
        let settings = running.declared().filter(|&setting| running.differs(&stored, setting));
        let mut changes: Vec<_> = settings
            .map(|setting| Change { target: Target::Setting(setting), items: vec![running.text(setting)] })
            .collect();
        for group in &self.vocabulary.groups {
            let is_on = running.groups().is_enabled(group);
            if is_on != stored.groups().is_enabled(group) {
                let items = vec![if is_on { "yes" } else { "no" }.into()];
                changes.push(Change { target: Target::Group(group), items });
            }
        }
        let disabled = || running.groups().disabled_commands().filter(exists);
        if !disabled().eq(stored.groups().disabled_commands()) {
            changes.push(Change {
                target: Target::DisabledCommands,
                items: disabled().map(Vec::from).collect(),
            });
        }
        Ok(changes)
    }

    fn load(&self, document: &Document) -> Result<Settings, ConfigError> {
        let mut vocabulary = self.vocabulary.clone();
        // These may have left with their library since the file was read.
        vocabulary.commands.extend(self.settings.groups().disabled_commands().map(String::from));
        vocabulary
            .commands
            .extend(self.settings.get(&RENAME_COMMAND).iter().map(|rename| rename.command.clone()));
        let named = document.libraries()?;
        let groups: Vec<_> =
            named.iter().filter_map(|named| self.group_of(&named.path)).map(String::from).collect();
        let mut settings = self.settings.defaults();
        document.apply(&mut Loader::new(&mut settings, &vocabulary, &groups))?;
        // A server makes its folder absolute, which is no reason to pin the file to one place.
        if settings.get(&DIR).open().is_ok_and(|dir| dir.path() == self.settings.get(&DIR).path()) {
            settings.put(&DIR, self.settings.get(&DIR).clone());
        }
        Ok(settings)
    }
}

pub(super) fn whole_file(path: &Path, message: impl Display) -> ConfigError {
    ConfigError::new(&Origin::File(path.into()), message)
}

pub(super) fn note_comment(path: &Path, line: usize) {
    tracing::warn!("{}:{line} names nothing that this server has, and becomes a comment", path.display());
}
