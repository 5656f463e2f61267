//! The thread that turns signals into requests to stop.

use std::sync::{Arc, Mutex, PoisonError};
use std::{io, process, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use tenon_core::command::service::ShutdownOptions;
use tenon_core::config::Settings;
use tenon_core::config::process::{SHUTDOWN_ON_SIGINT, SHUTDOWN_ON_SIGTERM};
use tenon_core::server::Stopper;

/// Catches the signals from now on.
pub(crate) fn catch() -> io::Result<Signals> {
    Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])
}

/// How SIGINT and SIGTERM stop the server.
#[derive(Clone, Default)]
pub(crate) struct Reactions(Arc<Mutex<[ShutdownOptions; 2]>>);

impl Reactions {
    pub(crate) fn follow(&self, settings: &Settings) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = [&SHUTDOWN_ON_SIGINT, &SHUTDOWN_ON_SIGTERM]
            .map(|setting| {
                let [save, nosave, now, force, safe, failover] =
                    ["save", "nosave", "now", "force", "safe", "failover"]
                        .map(|word| settings.get(setting).contains(&word));
                ShutdownOptions { save: (save || nosave).then_some(save), force, now, safe, failover }
            });
    }

    pub(crate) fn start(self, signals: Signals, stopper: Stopper) -> io::Result<()> {
        thread::Builder::new().name("signals".into()).spawn(move || self.run(signals, &stopper)).map(drop)
    }

    /// A further SIGINT ends the process, in case a command never returns. A further SIGTERM doesn't, because
    /// supervisors often send it to both the process and its group.
    fn run(&self, mut signals: Signals, stopper: &Stopper) {
        // Once SIGXFSZ is caught, a write past the limit on a file's size fails as on a full disk.
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            if signal == SIGHUP {
                tracing::info!("Ignoring SIGHUP");
            } else if signal == SIGINT && stopper.is_stopping() {
                tracing::warn!("Received SIGINT while stopping; exiting at once");
                process::exit(1);
            } else {
                let [on_int, on_term] = *self.0.lock().unwrap_or_else(PoisonError::into_inner);
                let (name, options) =
                    if signal == SIGINT { ("SIGINT", on_int) } else { ("SIGTERM", on_term) };
                tracing::info!("Received {name} scheduling shutdown...");
                stopper.stop_with(options);
            }
        }
    }
}
