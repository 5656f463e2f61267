//! Directives that add up when a `redis.conf` or the flags repeat them, such as `save` and `user`.

use std::collections::BTreeMap;

use tenon_core::config::{AnySetting, ConfigError, Origin, Shape, join_words};
use tenon_core::protocol::{Argv, split_line};

use crate::load::{Loader, Target};

/// The text of one line or flag.
type Item = (Vec<u8>, Origin);

/// What one source has given so far, by the setting's name. Each is assigned as a whole once the source has ended.
#[derive(Default)]
pub(super) struct Repeats(BTreeMap<&'static str, (&'static dyn AnySetting, Vec<Item>)>);

impl Repeats {
    /// Like [`Loader::assign`], but a setting that adds up only has its values checked and noted.
    pub(super) fn assign(
        &mut self,
        loader: &mut Loader,
        target: Target,
        values: &[Vec<u8>],
        origin: &Origin,
    ) -> Result<(), String> {
        let split = match (target, target.shape(), values) {
            (Target::Setting(_), Shape::List(_), [only]) if matches!(origin, Origin::Flag(_)) => {
                words_of(only)
            }
            _ => None,
        };
        let values = split.as_deref().unwrap_or(values);
        let (setting, item) = match (target, target.shape(), values) {
            // A flag may give the whole line as one word.
            (Target::Setting(setting), Shape::Lines, [line]) if matches!(origin, Origin::Flag(_)) => {
                (setting, line.clone())
            }
            (Target::Setting(setting), Shape::Lines, _) => (setting, join_words(values)),
            (Target::Setting(setting), ..) if setting.directive().cumulative => (setting, values.join(&b' ')),
            _ => return loader.assign(target, values, origin),
        };
        loader.check(setting, &item)?;
        let (_, items) = self.0.entry(setting.directive().name).or_insert((setting, Vec::new()));
        if setting.directive().cumulative && item.trim_ascii().is_empty() {
            items.clear();
        }
        items.push((item, origin.clone()));
        Ok(())
    }

    pub(super) fn finish(self, loader: &mut Loader) -> Result<(), ConfigError> {
        for (setting, items) in self.0.into_values() {
            // A file may name a thing only once, but it may override a line of a file that it includes.
            let belong_together = |(_, first): &Item, (_, second): &Item| {
                setting.directive().cumulative || whole(first) == whole(second)
            };
            for run in items.chunk_by(belong_together) {
                let origin = if run.len() == 1 { run[0].1.clone() } else { whole(&run[0].1) };
                let items: Vec<_> = run.iter().map(|(item, _)| item.clone()).collect();
                let outcome = loader.assign(Target::Setting(setting), &items, &origin);
                outcome.map_err(|message| ConfigError::new(&origin, message))?;
            }
        }
        Ok(())
    }
}

/// As in Redis, a flag's list that is given as one value is split once more, so that `'""'` is an empty one.
fn words_of(value: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Argv::default();
    split_line(value, &mut words).map(|_| words.iter().map(Vec::from).collect())
}

/// The file of a line.
fn whole(origin: &Origin) -> Origin {
    match origin {
        Origin::Line(path, _) => Origin::File(path.clone()),
        other => other.clone(),
    }
}
