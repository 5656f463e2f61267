//! Sends `tracing` events and panics to `logfile`, at `loglevel`.

use std::backtrace::Backtrace;
use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::panic;
use std::path::{Path, PathBuf};

use tenon_core::config::builtin::DIR;
use tenon_core::config::process::{LOGFILE, LOGLEVEL};
use tenon_core::config::{ConfigError, Settings};
use tracing::field::Field;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::reload;

/// Starts the process's log. Returns a function that puts a later `loglevel` into force.
pub(crate) fn install(settings: &Settings) -> Result<impl Fn(&Settings) + use<>, ConfigError> {
    let (filter, level) = reload::Layer::new(*settings.get(&LOGLEVEL));
    let entries = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false)
        .fmt_fields(debug_fn(write_field))
        .with_writer(destination(settings)?);
    tracing_subscriber::registry().with(filter).with(entries).init();
    panic::set_hook(Box::new(|panic| tracing::error!("{panic}\n{}", Backtrace::force_capture())));
    // Reloading fails only once the subscriber is gone, and it lasts as long as the process.
    Ok(move |settings: &Settings| _ = level.reload(*settings.get(&LOGLEVEL)))
}

/// Whether the log file has a folder to be in. It makes no file, which would belong to whoever checks.
pub(crate) fn check(settings: &Settings) -> Result<(), ConfigError> {
    let Some(path) = file(settings) else { return Ok(()) };
    match path.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
        Some(folder) => {
            Err(settings.blame(&LOGFILE, format!("there is no folder {folder:?} for the log file")))
        }
        None => Ok(()),
    }
}

/// The log file, unless the log goes to standard output.
fn file(settings: &Settings) -> Option<PathBuf> {
    let name = settings.get(&LOGFILE);
    (!name.as_os_str().is_empty()).then(|| settings.get(&DIR).join(name))
}

fn destination(settings: &Settings) -> Result<BoxMakeWriter, ConfigError> {
    let Some(path) = file(settings) else { return Ok(BoxMakeWriter::new(io::stdout)) };
    append_to(&path).map_err(|error| {
        let fix = "create its folder, or choose another logfile or dir";
        settings.blame(&LOGFILE, format!("can't open the log file {path:?}: {error}; {fix}"))
    })?;
    // Opening the file for each entry lets it be rotated with no signal.
    Ok(BoxMakeWriter::new(move || -> Box<dyn Write> {
        match append_to(&path) {
            Ok(file) => Box::new(file),
            Err(_) => Box::new(io::stderr()),
        }
    }))
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

/// Marks an entry's further lines and escapes what a terminal would act on, so no text can pass for an entry.
fn write_field(line: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    if field.name() != "message" {
        write!(line, " {field}=")?;
    }
    format!("{value:?}").trim_end_matches('\n').chars().try_for_each(|character| match character {
        '\n' => line.write_str("\n  | "),
        '"' | '\'' | '\\' => line.write_char(character),
        _ => write!(line, "{}", character.escape_debug()),
    })
}
