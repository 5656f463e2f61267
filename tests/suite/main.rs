//! End-to-end tests, over sockets, with a module per topic. They share one binary to keep linking quick.
//!
//! Tests that need a peer are ignored by default; `.ci/run` installs the peers and runs them.

mod acl;
mod blocking;
mod building;
mod clients;
mod cluster;
mod command_table;
mod compression;
mod conf;
mod container;
mod contents;
mod driving;
mod dump;
mod effects;
mod fairness;
mod field_expiry;
mod footprint;
mod generated;
mod groups;
mod hardship;
mod instructions;
mod introspection;
mod keysizes;
mod launching;
mod layout;
mod limits;
mod logging;
mod memory;
mod metrics;
mod migrate;
mod network;
mod notifications;
mod observers;
mod oracle;
mod persistence;
mod plugins;
mod preflight;
mod protocol;
mod pubsub;
mod released;
mod replication;
mod rewrite;
mod scan;
#[cfg(feature = "scripting")]
mod scripting;
mod service;
mod setups;
mod startup;
mod streams;
mod swapping;
mod threads;
#[cfg(feature = "tls")]
mod tls;
mod tracking;
mod transactions;
mod transcript;
mod upgrade;
mod workload;

use tenon_testkit::{Server, io_threads};

/// The server under test.
const TENON: &str = env!("CARGO_BIN_EXE_tenon-server");

/// Whether a family is part of this build.
fn is_built(family: &str) -> bool {
    family != "scripting" || cfg!(feature = "scripting")
}

/// Starts Tenon with `DEBUG` enabled and these further flags.
fn tenon(flags: &[&str]) -> Server {
    let [name, threads] = &io_threads();
    Server::start(TENON, &[&["--enable-debug-command", "yes", name, threads], flags].concat())
        .expect("Tenon starts")
}
