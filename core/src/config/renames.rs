//! The setting `rename-command`.

use std::collections::HashSet;

use super::lines::Lines;
use super::setting::Setting;
use super::syntax::{Shape, Syntax};

/// The commands that answer to another name.
pub static RENAME_COMMAND: Setting<Renames> = Setting::new("rename-command", Renames, "")
    .immutable()
    .secret()
    .doc(r#"Commands that answer to another name or to none, as in ["CONFIG b840fc02", "FLUSHALL ''"]."#);

/// Lines of a command's name and the name that it answers to instead, which is empty if it answers to none.
pub struct Renames;

/// One command's new name. That is a secret, so no message shows it.
#[derive(Clone)]
pub struct Rename {
    /// In upper case.
    pub command: String,
    /// Empty if it answers to none.
    pub to: Vec<u8>,
}

impl Syntax for Renames {
    type Value = Vec<Rename>;

    fn parse(&self, text: &[u8]) -> Result<Vec<Rename>, String> {
        self.amend(&Vec::new(), text)
    }

    fn amend(&self, current: &Vec<Rename>, text: &[u8]) -> Result<Vec<Rename>, String> {
        let mut given = Vec::new();
        for line in Lines.parse(text)? {
            let [command, to] =
                line.try_into().or(Err("give a command and its new name, or \"\" for none"))?;
            given.push(Rename { command: String::from_utf8_lossy(&command).to_ascii_uppercase(), to });
        }
        let named: HashSet<_> = given.iter().map(|rename| &rename.command).collect();
        let kept = current.iter().filter(|rename| !named.contains(&rename.command));
        let all: Vec<_> = kept.chain(&given).cloned().collect();

        let (mut commands, mut new_names) = (HashSet::new(), HashSet::new());
        for Rename { command, to } in &all {
            if !commands.insert(command) {
                return Err(format!("'{}' is given twice; keep one of the two", command.escape_debug()));
            } else if !to.is_empty() && !new_names.insert(to.to_ascii_lowercase()) {
                return Err(format!("the new name of {} is already another's", command.escape_debug()));
            }
        }
        Ok(all)
    }

    fn format(&self, renames: &Vec<Rename>) -> Vec<u8> {
        Lines
            .format(&renames.iter().cloned().map(|Rename { command, to }| vec![command.into(), to]).collect())
    }

    fn shape(&self) -> Shape {
        Shape::Lines
    }
}
