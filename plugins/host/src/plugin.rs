//! A plugin, as the core sees it: one more module.

use std::any::Any;
use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use tenon_core::command::{Info, Refusal};
use tenon_core::config::{AnySetting, Setting, Text};
use tenon_core::keyspace::KeyEvent;
use tenon_core::object::{Kind, ValueRef};
use tenon_core::prelude::*;
use tenon_plugin::Definition;

use crate::boundary::{self, DataType, Hooks, State};
use crate::frame::{Frame, Rights};

/// The core has room for 64 modules, its own among them.
const MAX_PLUGINS: usize = 32;
/// How long a timer is put off while the server must change no data of its own accord.
const POSTPONEMENT: Duration = Duration::from_millis(100);

/// One build of a plugin. It is never freed, since values that it made may outlive its stay in any server.
pub struct Plugin {
    pub(crate) name: &'static str,
    pub(crate) version: u32,
    /// The file that it came from, unless it is linked in.
    pub(crate) path: Option<PathBuf>,
    pub(crate) specs: Vec<Command>,
    pub(crate) types: Vec<DataType>,
    pub(crate) settings: Vec<&'static dyn AnySetting>,
    pub(crate) hooks: Hooks,
    /// Where it has come to rest. Its specs share this.
    pub(crate) home: &'static OnceLock<&'static Plugin>,
    /// Stands for all of its settings when it refuses them.
    pub(crate) all_settings: &'static Setting<Text>,
}

/// What one server keeps for each of its plugins.
#[derive(Default)]
struct Residents(Vec<Resident>);

pub(crate) struct Resident {
    plugin: &'static Plugin,
    pub(crate) state: Option<State>,
    /// Its `key_event` is running.
    hearing: bool,
}

impl Plugin {
    /// Opens a library. The error says what is wrong with it.
    pub(crate) fn load(path: &Path) -> std::result::Result<&'static Self, String> {
        let plugin = Self { path: std::path::absolute(path).ok(), ..boundary::load(path)? };
        Ok(plugin.settle())
    }

    /// Takes a plugin that is part of this program.
    pub fn link(definition: Definition) -> std::result::Result<&'static Self, String> {
        boundary::link(definition).map(Self::settle)
    }

    /// The plugins among a server's modules.
    pub fn among(
        tables: impl Iterator<Item = &'static dyn CommandTable>,
    ) -> impl Iterator<Item = &'static Self> {
        tables.filter_map(|table| (table as &dyn Any).downcast_ref())
    }

    /// Saves and loads a copy of each value that this build has in use. The error names the first key that fails.
    pub fn check_values(&'static self, cx: &mut Context<'_>) -> std::result::Result<(), String> {
        let databases = cx.db.database_stats().len();
        (0..databases).try_for_each(|database| {
            cx.db.in_database(database, |db| {
                let keys = db.keys().filter(|key| key.kind == Kind::Opaque && !key.expired);
                for key in keys.map(|key| key.key.to_vec()).collect::<Vec<_>>() {
                    if let Ok(Some(ValueRef::Opaque(value))) = db.peek_value(Key::new(&key))
                        && let Some(data_type) = self.types.iter().find(|data_type| data_type.has_made(value))
                        && let Err(error) = data_type.remake(value, &mut None)
                    {
                        return Err(format!(
                            "key \"{}\": {}",
                            key.escape_ascii(),
                            boundary::reason(error.text())
                        ));
                    }
                }
                Ok(())
            })
        })
    }

    /// Checks what the core cannot: that no type has two owners.
    pub(crate) fn fits_beside(
        &self,
        others: impl Iterator<Item = &'static Self>,
    ) -> std::result::Result<(), String> {
        for (count, other) in (1..).zip(others) {
            let is_taken = |own: &&DataType| other.types.iter().any(|known| known.name == own.name);
            if other.name == self.name {
                return Err(format!(
                    "the plugin '{}' is already loaded; MODULE RELOAD replaces it",
                    self.name
                ));
            } else if let Some(taken) = self.types.iter().find(is_taken) {
                return Err(format!("the type {} already belongs to '{}'", taken.name, other.name));
            } else if count == MAX_PLUGINS {
                return Err(format!("a server has at most {MAX_PLUGINS} plugins"));
            }
        }
        Ok(())
    }

    /// Its settings, under the names that it knows them by.
    pub(crate) fn own_settings(&self) -> impl Iterator<Item = (&'static str, &'static dyn AnySetting)> {
        self.settings.iter().map(|&setting| (&setting.directive().name[self.name.len() + 1..], setting))
    }

    pub(crate) fn resident<'c>(&'static self, cx: &'c mut Context<'_>) -> &'c mut Resident {
        let residents = &mut cx.server.states.get_mut::<Residents>().0;
        let index = residents.iter().position(|resident| std::ptr::eq(resident.plugin, self));
        let index = index.unwrap_or_else(|| {
            residents.push(Resident { plugin: self, state: None, hearing: false });
            residents.len() - 1
        });
        &mut residents[index]
    }

    /// Drops its state. None of its functions may be running.
    pub(crate) fn leave(&self, cx: &mut Context<'_>) {
        cx.server.states.get_mut::<Residents>().0.retain(|resident| !std::ptr::eq(resident.plugin, self));
    }

    fn settle(self) -> &'static Self {
        let plugin = &*Box::leak(Box::new(self));
        plugin.home.get_or_init(|| plugin)
    }

    /// The core lends a table to its hooks for less time than it lives.
    fn for_ever(&self) -> &'static Self {
        self.home.get().expect("a plugin is settled before anyone sees it")
    }

    fn log_failure(&self, hook: &str, outcome: Result) {
        if let Err(error) = outcome {
            tracing::warn!("The {hook} of the plugin '{}' failed: {error:?}", self.name);
        }
    }
}

impl Display for Plugin {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "'{}', version {}, ", self.name, self.version)?;
        match &self.path {
            Some(path) => write!(f, "from {path:?}"),
            None => f.write_str("which is linked in"),
        }
    }
}

impl CommandTable for Plugin {
    fn group(&self) -> &'static str {
        self.name
    }

    fn commands(&self) -> Vec<Command> {
        self.specs.clone()
    }

    fn version(&self) -> Option<u32> {
        Some(self.version)
    }

    fn library(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The built-in modules hear of an event before a plugin can cause the next.
    fn priority(&self) -> i32 {
        i32::MAX
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        self.settings.clone()
    }

    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        let outcome = self.hooks.configure(&mut Frame::for_hook(cx, self.for_ever(), Rights::NoKeys));
        outcome.map_err(|error| Refusal {
            setting: self.all_settings,
            reason: format!("the plugin '{}' says: {}", self.name, boundary::reason(error.text())),
        })
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        if !info.wants(self.name) {
            return;
        }
        let mut frame = Frame::for_hook(cx, self.for_ever(), Rights::NoKeys);
        self.log_failure("INFO section", self.hooks.info(&mut frame));
        for (name, value) in &frame.extras().fields {
            if let Some(info) = info.section(self.name) {
                info.field(format_args!("{}_{name}", self.name), value);
            }
        }
    }

    fn timer(&self, cx: &mut Context<'_>) {
        if cx.db.is_replaying() {
            // The loop does not sleep while it loads, so this costs nothing.
            return cx.set_timer(self.name, Some(Duration::ZERO));
        } else if cx.db.is_passive() {
            return cx.set_timer(self.name, Some(POSTPONEMENT));
        }
        self.log_failure("timer", self.hooks.timer(&mut Frame::for_hook(cx, self.for_ever(), Rights::Calls)));
    }

    fn key_event(&self, cx: &mut Context<'_>, event: KeyEvent<'_>) {
        let this = self.for_ever();
        // What the hook did about a replayed change is being replayed too.
        if cx.db.is_replaying() || event.is_load() || std::mem::replace(&mut this.resident(cx).hearing, true)
        {
            return;
        }
        let outcome = cx.as_server(|cx| {
            cx.select(event.database);
            self.hooks.key_event(&mut Frame::for_hook(cx, this, Rights::Calls), event)
        });
        this.resident(cx).hearing = false;
        self.log_failure("key event hook", outcome);
    }
}
