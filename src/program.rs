//! The server as a whole process, from its arguments to its exit code.

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{self, ExitCode};
use std::{env, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use tenon_core::command::Catalog;
use tenon_core::config::Settings;
use tenon_core::config::builtin::DIR;
use tenon_core::config::process::DAEMONIZE;
use tenon_core::server::{EventLoop, Stopper};
use tenon_core::time::SystemTime;
use tenon_plugin::Definition;
use tenon_plugin_host::{Plugin, assemble};

use crate::service::{ClientLimit, PidFile, Supervisor};
use crate::{catalog, daemon, inspection, logging, usage};

/// All that `tenon-server` does. A server of your own is this, with plugins linked in.
///
/// It takes over the process: its arguments, its signals, its logger and its panic hook. `daemonize` is refused if
/// another thread is running by then.
#[derive(Default)]
#[must_use]
pub struct Program {
    plugins: Vec<Definition>,
}

impl Program {
    /// Adds a plugin, which then needs no loading.
    pub fn plugin(mut self, plugin: impl Into<Definition>) -> Self {
        self.plugins.push(plugin.into());
        self
    }

    /// Does what the process's arguments ask, which is usually to serve until it is stopped.
    pub fn run(self) -> ExitCode {
        let arguments: Vec<_> = env::args_os().skip(1).collect();
        let outcome = catalog(&self.plugins).map_err(Into::into).and_then(|catalog| {
            match arguments.first().and_then(|first| first.to_str()) {
                Some("--help" | "-h") => print(&usage::help(&catalog)),
                Some("--version" | "-v") => print(&usage::version()),
                _ if inspection::is_asked(&arguments) => print(&inspection::run(catalog, &arguments)?),
                _ => serve(catalog, &arguments),
            }
        });
        outcome.map_or_else(
            |error| {
                eprintln!("tenon-server: {error}");
                ExitCode::FAILURE
            },
            |()| ExitCode::SUCCESS,
        )
    }
}

fn print(text: &str) -> Result<(), Box<dyn Error>> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn serve(catalog: Catalog, arguments: &[OsString]) -> Result<(), Box<dyn Error>> {
    let (catalog, mut settings) = assemble(catalog, arguments)?;
    let follow_loglevel = logging::install(&settings)?;
    let supervisor = Supervisor::find(&settings);
    let mut daemon = (*settings.get(&DAEMONIZE) && supervisor.is_none()).then(daemon::detach).transpose()?;
    tracing::info!("Starting {} as process {}", usage::version(), process::id());
    let mut client_limit = ClientLimit::new(&mut settings)?;

    // Signals are caught from before the first client can connect.
    let signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])?;
    let mut server = EventLoop::new(&catalog, settings, Box::new(SystemTime::default()))?;
    server.watch_settings(move |settings| {
        follow_loglevel(settings);
        client_limit.check(settings)
    });
    introduce(&catalog, server.settings());
    let stopper = server.stopper();
    thread::Builder::new().name("signals".into()).spawn(move || await_signals(signals, &stopper))?;
    let _pid_file = PidFile::create(server.settings(), daemon.is_some());

    if let Some(supervisor) = supervisor {
        supervisor.tell_loading();
    }
    let (mut waiting, mut is_detached) = (supervisor, false);
    let outcome = server.run_with(|pulse| {
        if !pulse.is_ready {
            return;
        }
        if let Some(supervisor) = waiting.take() {
            supervisor.tell_ready();
        }
        if let Some(daemon) = daemon.take() {
            daemon.let_go();
            is_detached = true;
        }
    });
    if let Some(supervisor) = supervisor {
        supervisor.tell_stopping();
    }
    match &outcome {
        Ok(()) => tracing::info!("Stopped"),
        // Nobody reads its standard error.
        Err(error) if is_detached => tracing::error!("Stopped: {error}"),
        Err(_) => {}
    }
    Ok(outcome?)
}

fn introduce(catalog: &Catalog, settings: &Settings) {
    tracing::info!("The data folder is {:?}", settings.get(&DIR));
    let groups = catalog.tables().iter().map(|table| table.group());
    let (mut on, mut off): (Vec<_>, Vec<_>) = groups.partition(|group| settings.groups().is_enabled(group));
    on.sort_unstable();
    off.sort_unstable();
    let off = if off.is_empty() { String::new() } else { format!("; switched off: {}", off.join(", ")) };
    tracing::info!("The groups are {}{off}", on.join(", "));
    Plugin::among(catalog.tables().iter().copied())
        .for_each(|plugin| tracing::info!("Loaded the plugin {plugin}"));
}

/// SIGTERM and SIGINT ask the server to stop. A further SIGINT ends the process, in case a command never returns.
/// A further SIGTERM doesn't, because supervisors often send it to both the process and its group.
fn await_signals(mut signals: Signals, stopper: &Stopper) {
    // Once SIGXFSZ is caught, a write past the limit on a file's size fails as on a full disk.
    for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
        if signal == SIGHUP {
            tracing::info!("Ignoring SIGHUP");
        } else if signal == SIGINT && stopper.is_stopping() {
            tracing::warn!("Received SIGINT while stopping; exiting at once");
            process::exit(1);
        } else {
            tracing::info!("Received {}", if signal == SIGINT { "SIGINT" } else { "SIGTERM" });
            stopper.stop();
        }
    }
}
