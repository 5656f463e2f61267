//! Sends `tracing` events and panics to `logfile` and the system's logger, at `loglevel`.

mod layout;
mod syslog;

use std::backtrace::Backtrace;
use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::{self, Write};
use std::panic;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use layout::Layout;
use tenon_core::config::builtin::DIR;
use tenon_core::config::process::{LOGFILE, LOGLEVEL, SYSLOG_ENABLED};
use tenon_core::config::{ConfigError, Dir, Settings};
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

/// The process's log.
#[derive(Clone)]
pub(crate) struct Log {
    level: reload::Handle<LevelFilter, Registry>,
    layout: Arc<Mutex<Layout>>,
}

impl Log {
    pub(crate) fn install(settings: &Settings) -> Result<Self, ConfigError> {
        let (filter, level) = reload::Layer::new(*settings.get(&LOGLEVEL));
        let log = Self { level, layout: Arc::new(Layout::new(settings, false).into()) };
        let to_syslog = *settings.get(&SYSLOG_ENABLED);
        if to_syslog {
            syslog::open(settings);
        }
        let writer = Writer { log: log.clone(), file: open(settings)?, to_syslog };
        tracing_subscriber::registry().with(filter).with(writer).init();
        panic::set_hook(Box::new(|panic| {
            tracing::error!("{panic}");
            tracing::error!("Its backtrace:\n{}", Backtrace::force_capture());
        }));
        Ok(log)
    }

    /// Puts changed settings into force.
    pub(crate) fn follow(&self, settings: &Settings) {
        // Reloading fails only once the subscriber is gone, and it lasts as long as the process.
        _ = self.level.reload(*settings.get(&LOGLEVEL));
        let mut layout = self.layout();
        *layout = Layout::new(settings, layout.is_replica);
    }

    pub(crate) fn set_role(&self, is_replica: bool) {
        self.layout().is_replica = is_replica;
    }

    /// A message, less what the settings keep out of the log.
    pub(crate) fn redact(&self, message: String) -> String {
        self.layout().redact(message)
    }

    fn layout(&self) -> MutexGuard<'_, Layout> {
        self.layout.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Writer {
    log: Log,
    /// The log file's folder and its name there, unless the log goes to standard output.
    file: Option<(Dir, PathBuf)>,
    to_syslog: bool,
}

impl<S: Subscriber> Layer<S> for Writer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(message, " {name}={value:?}"),
            };
        });
        let (layout, level) = (*self.log.layout(), *event.metadata().level());
        let message = layout.redact(message);
        if self.to_syslog {
            syslog::send(level, &layout::escape(&message, " | "));
        }
        let entry = layout.entry(level, &message);
        // Opening the file for each entry lets it be rotated with no signal.
        _ = match self.file.as_ref().map(|(dir, name)| append_to(&dir.join(name))) {
            None => io::stdout().write_all(entry.as_bytes()),
            Some(Ok(mut file)) => file.write_all(entry.as_bytes()),
            Some(Err(_)) => io::stderr().write_all(entry.as_bytes()),
        };
    }
}

/// Whether the log file has a folder to be in. It makes no file, which would belong to whoever checks.
pub(crate) fn check(settings: &Settings) -> Result<(), ConfigError> {
    let Some(path) = file(settings).map(|(dir, name)| dir.join(name)) else { return Ok(()) };
    match path.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
        Some(folder) => {
            Err(settings.blame(&LOGFILE, format!("there is no folder {folder:?} for the log file")))
        }
        None => Ok(()),
    }
}

fn file(settings: &Settings) -> Option<(Dir, PathBuf)> {
    let (dir, name) = (settings.get(&DIR), settings.get(&LOGFILE));
    // A folder that can't be opened stops the start a little later.
    (!name.as_os_str().is_empty()).then(|| (dir.open().unwrap_or_else(|_| dir.clone()), name.clone()))
}

fn open(settings: &Settings) -> Result<Option<(Dir, PathBuf)>, ConfigError> {
    let file = file(settings);
    if let Some(path) = file.as_ref().map(|(dir, name)| dir.join(name)) {
        append_to(&path).map_err(|error| {
            let fix = "create its folder, or choose another logfile or dir";
            settings.blame(&LOGFILE, format!("can't open the log file {path:?}: {error}; {fix}"))
        })?;
    }
    Ok(file)
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}
