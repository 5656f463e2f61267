//! What carries a connection's bytes: TLS, and the connections that a server opens to others.

mod descriptors;
mod outbound;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;

pub use descriptors::check_descriptor;
pub use outbound::Outbound;
pub use tls::Connector;
pub(crate) use tls::{Acceptor, Secured};

use crate::config::{self, Refusal, Setting, Settings, Switch};

/// A server's certificates and its rules for TLS, ready for use.
#[derive(Default)]
pub struct Security {
    current: Loaded,
    /// What comes back if the last change is undone. Its files may be gone by then.
    previous: Loaded,
}

#[derive(Default)]
struct Loaded {
    /// The revision of the settings that it was made from.
    revision: Option<u64>,
    acceptor: Option<Acceptor>,
    replication: Option<Connector>,
    migration: Option<Connector>,
}

impl Security {
    /// Reads the files again if any setting of TLS has been set, even to the value that it had.
    pub(crate) fn configure(&mut self, settings: &Settings) -> Result<(), Refusal> {
        let revision = Some(config::tls::ALL.iter().map(|&setting| settings.revision(setting)).sum());
        if revision == self.previous.revision {
            self.current = std::mem::take(&mut self.previous);
        } else if revision != self.current.revision {
            let connector =
                |switch: &Setting<Switch>| settings.get(switch).then(|| Connector::new(settings)).transpose();
            let listens = *settings.get(&config::tls::PORT) != 0;
            let loaded = Loaded {
                revision,
                acceptor: listens.then(|| Acceptor::new(settings)).transpose()?,
                replication: connector(&config::tls::REPLICATION)?,
                migration: connector(&config::tls::CLUSTER)?,
            };
            self.previous = std::mem::replace(&mut self.current, loaded);
        }
        Ok(())
    }

    /// What secures the connections to `tls-port`, if there is one.
    pub(crate) fn acceptor(&self) -> Option<&Acceptor> {
        self.current.acceptor.as_ref()
    }

    /// What secures the link to a primary, unless that is to be plain.
    pub(crate) fn for_replication(&self) -> Option<&Connector> {
        self.current.replication.as_ref()
    }

    /// What secures a link over which keys are moved, unless that is to be plain.
    pub fn for_migration(&self) -> Option<&Connector> {
        self.current.migration.as_ref()
    }
}
