//! The server as a whole process, from its arguments to its exit code.

use std::cell::RefCell;
use std::env;
use std::error::Error;
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{self, ExitCode};
use std::rc::Rc;

use tenon_core::command::Catalog;
use tenon_core::config::builtin::{BIND, DIR, PORT, PROTECTED_MODE};
use tenon_core::config::process::DAEMONIZE;
use tenon_core::config::storage::APPENDONLY;
use tenon_core::config::{AnySetting, ConfigError, Refusal, Settings};
use tenon_core::persistence::restore_to;
use tenon_core::protocol::REDIS_VERSION;
use tenon_core::server::EventLoop;
use tenon_core::time::{SystemTime, TimeSource};
use tenon_plugin::Definition;
use tenon_plugin_host::{Plugin, assemble_over};

use crate::logging::Log;
use crate::oom_score::OomScore;
use crate::service::{ClientLimit, PidFile, Supervisor};
use crate::signals::{self, Reactions};
use crate::{catalog, daemon, inspection, preflight, usage};

/// The defaults of Redis's official image. A container is reached from outside, and only on the ports that it publishes.
static CONTAINER_DEFAULTS: [(&dyn AnySetting, &str); 2] = [(&BIND, "* -::*"), (&PROTECTED_MODE, "no")];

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
        let outcome = catalog(&self.plugins).map_err(Into::into).and_then(|catalog| {
            let mut arguments: Vec<_> = env::args_os().skip(1).collect();
            if let Some(address) = take_option(&mut arguments, "--preflight") {
                return Ok(preflight::run(catalog, &address, &arguments));
            }
            match (
                take_option(&mut arguments, "--restore-to"),
                arguments.first().and_then(|first| first.to_str()),
            ) {
                (Some(time), _) => print(&restore(catalog, &time, &arguments)?),
                (_, Some("--help" | "-h")) => print(&usage::help(&catalog)),
                (_, Some("--version" | "-v")) => print(&usage::version()),
                _ if inspection::is_asked(&arguments) => print(&inspection::run(catalog, &arguments)?),
                _ => serve(catalog, &arguments),
            }
            .map(|()| ExitCode::SUCCESS)
        });
        outcome.unwrap_or_else(|error| {
            eprintln!("tenon-server: {error}");
            ExitCode::FAILURE
        })
    }
}

/// Takes a flag that is no setting out of the arguments, and gives its value, which is empty if it is missing.
fn take_option(arguments: &mut Vec<OsString>, flag: &str) -> Option<String> {
    let words = Vec::from_iter(arguments.iter().map(|argument| argument.to_string_lossy().into_owned()));
    let at = words.iter().position(|word| word.split('=').next() == Some(flag))?;
    // As the last word and after a flag, it is that flag's value.
    if at + 1 == words.len() && words[at] == flag && at > 0 && words[at - 1].starts_with("--") {
        return None;
    }
    let attached = words[at].split_once('=').map(|(_, value)| value);
    arguments.drain(at..words.len().min(at + if attached.is_some() { 1 } else { 2 }));
    Some(attached.or(words.get(at + 1).map(String::as_str)).unwrap_or_default().into())
}

/// The plugins and the settings that the arguments and the environment ask for.
pub(crate) fn assemble(catalog: Catalog, arguments: &[OsString]) -> Result<(Catalog, Settings), ConfigError> {
    let is_in_container = env::var_os("TENON_IN_CONTAINER").is_some_and(|value| value == "yes");
    assemble_over(if is_in_container { &CONTAINER_DEFAULTS } else { &[] }, catalog, arguments)
}

fn restore(catalog: Catalog, time: &str, arguments: &[OsString]) -> Result<String, Box<dyn Error>> {
    let second = time.parse().or(Err("--restore-to takes a Unix time in seconds, as date +%s prints it"))?;
    if second > SystemTime::default().now().unix_millis() / 1000 {
        return Err(format!("{second} is in the future; --restore-to takes seconds").into());
    } else if inspection::is_asked(arguments) {
        return Err("--restore-to has no dry run, but it keeps what it takes out".into());
    }
    let (_, settings) = assemble(catalog, arguments)?;
    if !settings.get(&APPENDONLY) {
        return Err("appendonly is no, so a start would not load the append-only file".into());
    }
    let report = restore_to(&settings, second)?;
    let unchanged = format!("Nothing has changed: the append-only file has no timestamp after {second}.");
    Ok(if report.is_empty() { unchanged } else { report.join("\n") })
}

fn print(text: &str) -> Result<(), Box<dyn Error>> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn serve(catalog: Catalog, arguments: &[OsString]) -> Result<(), Box<dyn Error>> {
    let (catalog, mut settings) = assemble(catalog, arguments)?;
    let log = Log::install(&settings)?;
    let supervisor = Supervisor::find(&settings);
    let mut daemon = (*settings.get(&DAEMONIZE) && supervisor.is_none()).then(daemon::detach).transpose()?;
    announce_start();
    let mut client_limit = ClientLimit::new(&mut settings)?;

    let (reactions, oom_score) = (Reactions::default(), Rc::new(RefCell::new(OomScore::default())));
    let mut follow = {
        let (log, reactions, oom_score) = (log.clone(), reactions.clone(), oom_score.clone());
        move |settings: &Settings| {
            log.follow(settings);
            reactions.follow(settings);
            client_limit.check(settings).and_then(|()| oom_score.borrow_mut().follow(settings))
        }
    };
    follow(&settings).map_err(|Refusal { setting, reason }| settings.blame(setting, reason))?;
    // Signals are caught from before the first client can connect.
    let signals = signals::catch()?;
    let server = EventLoop::new(&catalog, settings, Box::new(SystemTime::default()));
    let mut server = server.map_err(|error| log.redact(error.to_string()))?;
    server.watch_settings(follow);
    introduce(&catalog, server.settings());
    reactions.start(signals, server.stopper())?;
    let _pid_file = PidFile::create(server.settings(), daemon.is_some());

    if let Some(supervisor) = supervisor {
        supervisor.tell_loading();
    }
    let (mut waiting, mut is_detached, mut is_replica) = (supervisor, false, false);
    let outcome = server.run_with(|pulse| {
        if std::mem::replace(&mut is_replica, pulse.is_replica) != pulse.is_replica {
            log.set_role(is_replica);
            oom_score.borrow_mut().set_role(is_replica);
        }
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
        Ok(()) => tracing::info!("Redis is now ready to exit, bye bye..."),
        // Nobody reads its standard error.
        Err(error) if is_detached => tracing::error!("Stopped: {error}"),
        Err(_) => {}
    }
    Ok(outcome.map_err(|error| log.redact(error.to_string()))?)
}

/// Tools look for Redis's words, here and in the other lines that read as its own.
fn announce_start() {
    let (bits, pid) = (usize::BITS, process::id());
    tracing::info!("oO0OoO0OoO0Oo Redis is starting oO0OoO0OoO0Oo");
    tracing::info!(
        "Redis version={REDIS_VERSION}, bits={bits}, commit=00000000, modified=0, pid={pid}, just started"
    );
    tracing::info!("This is {}, which answers as that version of Redis", usage::OWN_VERSION);
    tracing::info!("Configuration loaded");
}

fn introduce(catalog: &Catalog, settings: &Settings) {
    tracing::info!("The data folder is {:?}", settings.get(&DIR).path());
    let groups = catalog.tables().iter().map(|table| table.group());
    let (mut on, mut off): (Vec<_>, Vec<_>) = groups.partition(|group| settings.groups().is_enabled(group));
    on.sort_unstable();
    off.sort_unstable();
    let off = if off.is_empty() { String::new() } else { format!("; switched off: {}", off.join(", ")) };
    tracing::info!("The groups are {}{off}", on.join(", "));
    Plugin::among(catalog.tables().iter().copied())
        .for_each(|plugin| tracing::info!("Loaded the plugin {plugin}"));
    let is_node = settings.find(b"cluster-enabled").is_some_and(|setting| !settings.is_default(setting));
    tracing::info!(
        "Running mode={}, port={}.",
        if is_node { "cluster" } else { "standalone" },
        settings.get(&PORT)
    );
    tracing::info!("Server initialized");
}
