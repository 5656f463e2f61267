//! Redis's own config format: reading it, rewriting it, and the directives of the peers.

mod foreign;
mod honoured;
mod includes;
mod inspection;
mod peers;
mod reading;
mod renames;
mod rewriting;

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;
use tenon_config::load;
use tenon_core::command::Catalog;
use tenon_core::config::Settings;

use crate::TENON;
use crate::driving::comes_true;

/// A folder of config files. In their text, in arguments and in messages, `$DIR` stands for its path.
struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, folder.expand(text)));
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn expand(&self, text: &str) -> String {
        text.replace("$DIR", self.0.path().to_str().unwrap())
    }

    fn contract(&self, text: &str) -> String {
        text.replace(self.0.path().to_str().unwrap(), "$DIR")
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        self.contract(&fs::read_to_string(self.path(name)).unwrap())
    }

    fn load(&self, arguments: &[&str]) -> Result<Settings, String> {
        let arguments: Vec<OsString> = arguments.iter().map(|word| self.expand(word).into()).collect();
        let catalog = Catalog::registered();
        let mut settings = catalog.default_settings();
        let outcome = load(&mut settings, &catalog.vocabulary(), &arguments);
        outcome.map(|()| settings).map_err(|error| self.contract(&error.to_string()))
    }

    /// Runs the program here, to its end. Gives its standard output if it succeeded, and its standard error.
    fn run(&self, arguments: &[&str], input: &str) -> (Option<String>, String) {
        let mut command = Command::new(TENON);
        command.args(arguments.iter().map(|word| self.expand(word))).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        _ = comes_true(|| child.try_wait().unwrap().is_some());
        // A server that started after all must fail the test, not hang it.
        child.kill().unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
        let text = |bytes| self.contract(&String::from_utf8(bytes).unwrap());
        (output.status.success().then(|| text(output.stdout)), text(output.stderr))
    }
}

/// Loads a file of this name and these bytes.
fn load_as(name: &str, bytes: impl AsRef<[u8]>) -> Result<Settings, String> {
    let folder = Folder::with(&[]);
    folder.write(name, bytes);
    folder.load(&[&format!("$DIR/{name}")]).map_err(|error| error.replace("$DIR/", ""))
}

fn load_conf(bytes: impl AsRef<[u8]>) -> Result<Settings, String> {
    load_as("redis.conf", bytes)
}

/// Each setting that is not at its default, as its name and its value.
fn changed(settings: &Settings) -> Vec<String> {
    let defaults = Catalog::registered().default_settings();
    let changed = settings.declared().filter(|&setting| settings.differs(&defaults, setting));
    changed
        .map(|setting| format!("{} {}", setting.directive().name, settings.text(setting).escape_ascii()))
        .collect()
}
