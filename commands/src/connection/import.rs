//! Import mode: a tool copies another server's data in, and says itself when each key has expired.

use tenon_core::client::Client;
use tenon_core::config::{Setting, Switch};
use tenon_core::prelude::*;

use super::attributes::ON_OFF;

pub(super) static IMPORT_MODE: Setting<Switch> = Setting::new("import-mode", Switch, "no")
    .doc("Has a primary neither expire nor evict keys, while a tool copies another server's data in.");

/// Among the states of the tool's clients.
pub(super) struct Source;

pub(super) fn is_on(cx: &Context) -> bool {
    *cx.server.settings().get(&IMPORT_MODE)
}

pub(super) fn is_source(client: &Client) -> bool {
    client.states.get::<Source>().is_some()
}

pub(super) fn import_source(cx: &mut Context, mut args: Args) -> Result {
    match args.choice(ON_OFF) {
        Ok(false) => _ = cx.client.states.take::<Source>(),
        _ if !is_on(cx) => return Err(Error::fixed("ERR Server is not in import mode")),
        Ok(true) => cx.client.states.put(Source),
        Err(error) => return Err(error),
    }
    cx.reply.send(OK)
}
