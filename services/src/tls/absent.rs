//! Stands in for TLS in a build without it. The settings are there, so that one file serves both kinds of build, and
//! those that would turn it on are refused.

mod settings;

use tenon_core::command::service::{Resources, Service, ServiceRegistration};
use tenon_core::command::{Command, CommandTable, Server};
use tenon_core::config::{AnySetting, Refusal};

struct NoTls;

inventory::submit!(ServiceRegistration::of(&NoTls));

impl Service for NoTls {
    fn start(&self, _: &mut Server, _: Resources) {}

    fn before_listening(&self, server: &mut Server) -> Result<(), Refusal> {
        let settings = server.settings();
        let setting: &dyn AnySetting = if *settings.get(&settings::PORT) != 0 {
            &settings::PORT
        } else if *settings.get(&settings::REPLICATION) {
            &settings::REPLICATION
        } else if *settings.get(&settings::CLUSTER) {
            &settings::CLUSTER
        } else {
            return Ok(());
        };
        Err(Refusal {
            setting,
            reason: "this build has no TLS; build the server with the feature tls".into(),
        })
    }
}

impl CommandTable for NoTls {
    fn group(&self) -> &'static str {
        "(tls)"
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }
}
