//! Users and their rights, where a transcript can't show them.

mod coverage;
mod formats;
mod links;
mod plugins;
mod secrets;
mod storage;

use tenon_testkit::{Client, Server};

use crate::driving::{call, run};

/// Connects and logs in. `credentials` are the arguments of `AUTH`.
#[track_caller]
fn log_in(server: &Server, credentials: &str) -> Client {
    let mut client = server.connect().unwrap();
    run(&mut client, &format!("AUTH {credentials}"));
    client
}

/// The error that a command gets, or nothing.
#[track_caller]
fn refusal(client: &mut Client, command: &str) -> String {
    call(client, command).as_error().unwrap_or_default().into()
}
