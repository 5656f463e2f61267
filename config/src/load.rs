//! What the names and values of files and flags mean. Each format only finds them.

use std::path::{Path, PathBuf};
use std::slice;

use tenon_core::config::{
    AnySetting, Origin, RENAME_COMMAND, Rename, Renames, Settings, Shape, Switch, Syntax, Vocabulary,
    command_name,
};

use crate::conf_lines::INCLUDE;

/// The directive and flag that takes a library's path, and then its settings as names and values.
pub(super) const LOAD: &str = "loadmodule";

/// No name is this long. A message quotes no more, and the search for a near one takes time by the length.
const MAX_NAME_CHARS: usize = 100;

/// A shared library that `[[plugins]]` or `loadmodule` names.
pub struct Library {
    /// As it is written.
    pub path: PathBuf,
    /// The line or flag that names it.
    pub origin: Origin,
}

/// Whether two paths are spellings of one, which need not exist any more.
pub(super) fn is_same_file(first: &Path, second: &Path) -> bool {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    resolve(first).is_some_and(|first| Some(first) == resolve(second))
}

/// What a name stands for.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Setting(&'static dyn AnySetting),
    Group(&'a str),
    DisabledCommands,
}

impl<'a> Target<'a> {
    pub(super) fn name(self) -> &'a str {
        match self {
            Self::Setting(setting) => setting.directive().name,
            Self::Group(group) => group,
            Self::DisabledCommands => "disable",
        }
    }

    /// Its name outside a table.
    pub(super) fn dotted_name(self) -> String {
        match self {
            Self::Group(_) | Self::DisabledCommands => format!("commands.{}", self.name()),
            Self::Setting(_) => self.name().into(),
        }
    }

    pub(super) fn is(self, other: Target) -> bool {
        self.dotted_name() == other.dotted_name()
    }

    pub(super) fn shape(self) -> Shape {
        match self {
            Self::Setting(setting) => setting.shape(),
            Self::Group(_) => Shape::Keyword,
            Self::DisabledCommands => Shape::List(1),
        }
    }
}

pub(super) struct Loader<'a> {
    pub(super) settings: &'a mut Settings,
    vocabulary: &'a Vocabulary,
    libraries: slice::Iter<'a, String>,
}

impl<'a> Loader<'a> {
    /// `libraries` are the groups of the libraries that will be named, in their order.
    pub(super) fn new(
        settings: &'a mut Settings,
        vocabulary: &'a Vocabulary,
        libraries: &'a [String],
    ) -> Self {
        Self { settings, vocabulary, libraries: libraries.iter() }
    }

    /// The group of the library whose turn has come.
    pub(super) fn next_library(&mut self) -> Result<&'a str, String> {
        self.libraries.next().map(String::as_str).ok_or("this program loads no libraries".into())
    }

    /// Whether a table may have this name: `commands`, or a group whose settings start with its name.
    pub(super) fn is_table(&self, written: &str) -> bool {
        let prefix = fold(written) + ".";
        prefix == "commands."
            || self.settings.declared().any(|setting| setting.directive().name.starts_with(&prefix))
    }

    /// Resolves the name of a setting, or `commands.` and a key of that table.
    pub(super) fn resolve(&self, written: &str) -> Result<Target<'a>, String> {
        let name = fold(written);
        if let Some(key) = name.strip_prefix("commands.") {
            return self.commands_key(key).ok_or_else(|| self.unknown_group(key));
        }
        self.settings.find(name.as_bytes()).map(Target::Setting).ok_or_else(|| {
            let written: String = written.chars().take(MAX_NAME_CHARS).collect();
            format!("unknown setting '{}'; {}", written.escape_debug(), self.unknown_setting_fix(&name))
        })
    }

    fn unknown_setting_fix(&self, name: &str) -> String {
        match name {
            INCLUDE => "only a file in Redis's format can include another".into(),
            LOAD => "in TOML, write [[plugins]] on a line of its own, and path = \"...\" under it".into(),
            "sentinel" => "Tenon is no Sentinel, but redis-sentinel can watch it".into(),
            _ if self.commands_key(name).is_some() => {
                format!("it belongs under [commands], and is commands.{name} in a flag or a redis.conf")
            }
            _ => {
                let own = self.settings.declared().flat_map(|setting| setting.directive().names());
                let names = own.chain([INCLUDE, LOAD]);
                suggestion(name, names).unwrap_or("`tenon-server --help` lists the settings".into())
            }
        }
    }

    fn commands_key(&self, key: &str) -> Option<Target<'a>> {
        let group = self.vocabulary.groups.iter().find(|group| fold(group) == key);
        group.map(|group| Target::Group(group)).or((key == "disable").then_some(Target::DisabledCommands))
    }

    fn unknown_group(&self, key: &str) -> String {
        if self.settings.find(key.as_bytes()).is_some() {
            return format!("'{key}' is a setting, not a group; move it above [commands]");
        }
        let groups = &self.vocabulary.groups;
        let fix = suggestion(key, groups.iter().map(String::as_str).chain(["disable"]));
        let fix = fix.unwrap_or_else(|| format!("the groups are {}", groups.join(", ")));
        format!("unknown group '{}'; {fix}", key.escape_debug())
    }

    /// Gives a target its value. Only lists and lines have other than one item.
    pub(super) fn assign(
        &mut self,
        target: Target,
        items: &[Vec<u8>],
        origin: &Origin,
    ) -> Result<(), String> {
        let separator = if target.shape() == Shape::Lines { b'\n' } else { b' ' };
        let text = normalize(target.shape(), items.join(&separator));
        match target {
            Target::Setting(setting) => self
                .check_commands(setting, &text)
                .and_then(|()| self.settings.assign(setting, &text, origin.clone())),
            Target::Group(group) => {
                Switch.parse(&text).map(|on| self.settings.groups_mut().switch(group, on))
            }
            Target::DisabledCommands => return self.disable(items),
        }
        .map_err(|reason| bad_value(target, &text, &reason))
    }

    /// Whether a setting would take this text, were it all that it is given.
    pub(super) fn check(&self, setting: &'static dyn AnySetting, text: &[u8]) -> Result<(), String> {
        let outcome = setting.parse(None, text).and_then(|_| self.check_commands(setting, text));
        outcome.map_err(|reason| bad_value(Target::Setting(setting), text, &reason))
    }

    /// The part of a check that a syntax can't make, since it knows no commands.
    fn check_commands(&self, setting: &dyn AnySetting, text: &[u8]) -> Result<(), String> {
        if setting.directive().name != RENAME_COMMAND.directive().name {
            return Ok(());
        }
        Renames.parse(text)?.iter().try_for_each(|rename| check_rename(rename, &self.vocabulary.commands))
    }

    /// Applies the words after `loadmodule`.
    pub(super) fn assign_library(&mut self, words: &[Vec<u8>], origin: &Origin) -> Result<(), String> {
        let Some((pairs, [])) = words.get(1..).map(<[_]>::as_chunks) else {
            let subject = if matches!(origin, Origin::Flag(_)) { "flag" } else { "directive" };
            return Err(format!("this {subject} takes a path, and then a name and a value for each setting"));
        };
        let group = self.next_library()?;
        pairs.iter().try_for_each(|[name, value]| {
            let target = self.resolve(&format!("{group}.{}", String::from_utf8_lossy(name)))?;
            self.assign(target, slice::from_ref(value), origin)
        })
    }

    fn disable(&mut self, items: &[Vec<u8>]) -> Result<(), String> {
        let known: Vec<_> = self.vocabulary.commands.iter().map(|name| command_name(name)).collect();
        let names = items.iter().map(|item| command_name(&String::from_utf8_lossy(item)));
        let names: Vec<_> = names.filter(|name| !name.is_empty()).collect();
        if let Some(unknown) = names.iter().find(|name| !known.contains(name)) {
            let fix = suggestion(unknown, known.iter().map(String::as_str));
            let fix = fix.unwrap_or(
                r#"give one command in each item, as in ["COMMAND1", "COMMAND2 SUBCOMMAND"]"#.into(),
            );
            return Err(format!("can't disable the unknown command '{}'; {fix}", unknown.escape_debug()));
        }
        self.settings.groups_mut().disable(names);
        Ok(())
    }
}

/// Whether a command among `known` can be renamed so. A log holds both kinds of name, and they must not meet.
fn check_rename(rename: &Rename, known: &[String]) -> Result<(), String> {
    let known: Vec<_> = known.iter().map(|name| command_name(name)).collect();
    let commands = || known.iter().map(String::as_str).filter(|name| !name.contains(' '));
    let command = rename.command.escape_debug();
    if !commands().any(|name| name == rename.command) {
        let fix = suggestion(&rename.command, commands());
        let fix = fix.unwrap_or("only a whole command can be renamed, not a subcommand".into());
        return Err(format!("there is no command '{command}'; {fix}"));
    }
    match commands().any(|name| name != rename.command && name.as_bytes().eq_ignore_ascii_case(&rename.to)) {
        true => Err(format!("the new name of {command} is another command's own; choose one that none has")),
        false => Ok(()),
    }
}

fn bad_value(target: Target, text: &[u8], reason: &str) -> String {
    match target {
        Target::Setting(setting) if setting.directive().secret => {
            format!("bad value for {}: {reason}", target.name())
        }
        _ => format!(
            "bad value '{}' for {}: {reason}",
            String::from_utf8_lossy(text).escape_debug(),
            target.name()
        ),
    }
}

/// Names match in any letter case, and with `_` for `-`.
pub fn fold(name: &str) -> String {
    name.trim().to_ascii_lowercase().replace('_', "-")
}

/// Turns the spellings that files and flags allow into the one that `CONFIG SET` takes.
fn normalize(shape: Shape, text: Vec<u8>) -> Vec<u8> {
    match (shape, text.trim_ascii()) {
        (Shape::Text | Shape::Scalar, _) => text,
        (Shape::Keyword, word) if word.eq_ignore_ascii_case(b"true") => b"yes".into(),
        (Shape::Keyword, word) if word.eq_ignore_ascii_case(b"false") => b"no".into(),
        (Shape::Number, number) => close_up(number),
        (_, trimmed) => trimmed.into(),
    }
}

/// Spells `1 GB` as `1GB`.
fn close_up(number: &[u8]) -> Vec<u8> {
    let (digits, rest) = number.split_at(number.iter().take_while(|byte| byte.is_ascii_digit()).count());
    match rest.trim_ascii_start() {
        unit @ [b'%' | b'A'..=b'Z' | b'a'..=b'z', ..] => [digits, unit].concat(),
        _ => number.into(),
    }
}

/// Proposes the known name that is nearest to a misspelt one, if any is near.
fn suggestion<'a>(written: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let written: String = written.chars().take(MAX_NAME_CHARS).collect();
    let (distance, nearest) = known.map(|name| (strsim::osa_distance(&written, name), name)).min()?;
    (distance <= nearest.len().div_ceil(3)).then(|| format!("did you mean '{nearest}'?"))
}
