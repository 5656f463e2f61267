//! The arguments of a server: its files, and the flags over them.

use std::ffi::OsString;
use std::io;
use std::path::Path;

use tenon_core::config::{ConfigError, Settings, Vocabulary};

use crate::conf_lines;
use crate::document::Document;
use crate::flags;
use crate::load::{Library, Loader, is_same_file};

/// The arguments `[CONFIG-FILE] [-] [--name value ...]`, with the files read.
///
/// Libraries bring settings and groups of their own, so they are found first, and all else is applied once they
/// have been opened.
pub struct Sources<'a> {
    file: Option<&'a Path>,
    /// The file, standard input, and what `--include` names. Each overrides those before it.
    documents: Vec<Document>,
    flags: &'a [OsString],
}

impl<'a> Sources<'a> {
    /// Reads the file that the arguments start with, and standard input if there is a `-` before or after the flags.
    pub fn read(arguments: &'a [OsString]) -> Result<Self, ConfigError> {
        let (file, rest) = match arguments {
            [path, rest @ ..] if !path.as_encoded_bytes().starts_with(b"-") => (Some(Path::new(path)), rest),
            _ => (None, arguments),
        };
        let (has_input, flags) = match rest {
            [dash, flags @ ..] if dash == "-" => (true, flags),
            [flags @ .., dash] if dash == "-" && !flags::ends_in_a_name(flags) => (true, flags),
            flags => (false, flags),
        };
        let mut documents = Vec::from_iter(file.map(Document::read).transpose()?);
        if has_input {
            documents.push(Document::from_reader("(standard input)".as_ref(), Ok(io::stdin()))?);
        }
        documents.push(Document::Conf(conf_lines::included(flags::paths(flags, conf_lines::INCLUDE))?));
        Ok(Self { file, documents, flags })
    }

    /// The libraries that the files name, then those that only the flags do. A rewrite puts a flag's in the file.
    pub fn libraries(&self) -> Result<Vec<Library>, ConfigError> {
        let mut libraries = Vec::<Library>::new();
        for mut named in self.libraries_by_source()? {
            named.retain(|new| !libraries.iter().any(|known| is_same_file(&known.path, &new.path)));
            libraries.extend(named);
        }
        Ok(libraries)
    }

    fn libraries_by_source(&self) -> Result<Vec<Vec<Library>>, ConfigError> {
        self.documents.iter().map(Document::libraries).chain([Ok(flags::libraries(self.flags))]).collect()
    }

    /// Applies the files, then the flags over them.
    pub fn apply(&self, settings: &mut Settings, vocabulary: &Vocabulary) -> Result<(), ConfigError> {
        let opened: Vec<_> = self.libraries()?.into_iter().zip(&vocabulary.libraries).collect();
        let group_of =
            |named: Library| opened.iter().find(|(known, _)| is_same_file(&known.path, &named.path));
        let named = self.libraries_by_source()?.into_iter().flatten();
        let groups: Vec<_> = named.filter_map(group_of).map(|&(_, group)| group.clone()).collect();
        if let Some(path) = self.file {
            settings.set_file(path);
        }
        let mut loader = Loader::new(settings, vocabulary, &groups);
        let mut before_last = None;
        for document in &self.documents {
            before_last = Some(loader.settings.clone());
            document.apply(&mut loader)?;
        }
        let before = before_last.expect("the last document is what --include names");
        let is_included = |&setting: &_| loader.settings.revision(setting) != before.revision(setting);
        let included: Vec<_> = before.declared().filter(is_included).map(|it| it.directive().name).collect();
        flags::apply(&mut loader, self.flags, &included)
    }
}

/// Applies arguments that name no library.
pub fn load(
    settings: &mut Settings,
    vocabulary: &Vocabulary,
    arguments: &[OsString],
) -> Result<(), ConfigError> {
    Sources::read(arguments)?.apply(settings, vocabulary)
}
