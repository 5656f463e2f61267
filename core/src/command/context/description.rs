//! What the core knows of a client, as `CLIENT LIST` and `ACL LOG` show it.

use crate::client::{Class, Client, Endpoint, Life, Profile};
use crate::command::{Args, Context};
use crate::protocol::Reply;
use crate::time::SECOND;

/// The order in which Redis prints flags. Any others follow these.
const FLAG_ORDER: &str = "OSMPxbtRBdcuAUreT";

impl Context<'_> {
    /// Describes a client, with all that the modules add. `running` is the command that asks, if it is at hand.
    pub fn describe_client(&self, client: &Client, running: Option<&Args<'_>>) -> Profile {
        let (output, argument_bytes) = if client.id == self.client.id {
            (&*self.reply, running.map_or(0, |args| args.at(0).map(<[u8]>::len).sum()))
        } else {
            (client.output(), client.blocked_size())
        };
        let mut profile = Profile::default();
        add_identity(&mut profile, self, client);
        add_buffers(&mut profile, client, output, argument_bytes);
        add_session(&mut profile, self, client);
        add_flags(&mut profile, client);
        self.registry.modules().for_each(|module| module.describe_client(client, &mut profile));

        let mut flags = profile.flags().to_vec();
        flags.sort_by_key(|&flag| FLAG_ORDER.find(flag).unwrap_or(FLAG_ORDER.len()));
        profile.set("flags", if flags.is_empty() { "N".into() } else { String::from_iter(flags) });
        profile
    }
}

/// Libraries expect every field of Redis's, so those that modules own start at their idle values.
fn add_identity(profile: &mut Profile, cx: &Context, client: &Client) {
    let seconds_since = |moment| cx.server.clock.now().steady.saturating_sub(moment) / SECOND;
    let descriptor = match client.endpoint {
        Endpoint::Tcp { descriptor, .. } | Endpoint::Unix { descriptor, .. } => descriptor,
        Endpoint::Internal => -1,
    };
    profile.set("id", client.id.number());
    profile.set("addr", client.endpoint.peer()).set("laddr", client.endpoint.local()).set("fd", descriptor);
    profile.set("name", client.name.as_deref().unwrap_or_default());
    profile.set("age", seconds_since(client.connected_at)).set("idle", seconds_since(client.active_at));
    profile.set("flags", "").set("db", client.database());
    profile.set("sub", 0).set("psub", 0).set("ssub", 0).set("multi", -1);
}

/// Redis has a fixed reply buffer and a list of further blocks. Here one buffer holds all unsent replies and
/// is given up once empty, so the list is empty and the other figures all describe that buffer.
fn add_buffers(profile: &mut Profile, client: &Client, output: &Reply, argument_bytes: usize) {
    let ((input, input_capacity), unsent) = (client.input_size(), output.unsent().len());
    profile.set("qbuf", input).set("qbuf-free", input_capacity - input);
    profile.set("argv-mem", argument_bytes).set("multi-mem", 0);
    profile.set("rbs", output.capacity()).set("rbp", unsent);
    profile.set("obl", unsent).set("oll", 0).set("omem", unsent + client.withheld);
    profile.set("tot-mem", client.size() - client.output().size() + output.size());
    profile.set("events", if client.output().unsent().is_empty() { "r" } else { "rw" });
}

fn add_session(profile: &mut Profile, cx: &Context, client: &Client) {
    let registry = cx.registry();
    let command = client.last_command().map(|id| registry.public_spec(&registry.commands()[id]));
    profile.set("cmd", command.map_or("NULL", |command| &command.label));
    profile
        .set("user", String::from_utf8_lossy(client.user_name()))
        .set("redir", -1)
        .set("resp", client.protocol() as u8);
    profile.set("lib-name", "").set("lib-ver", "");
}

fn add_flags(profile: &mut Profile, client: &Client) {
    profile.flag('S', client.class == Class::Replica);
    profile.flag('M', client.class == Class::Primary);
    profile.flag('P', client.class == Class::Subscriber);
    profile.flag('b', client.is_blocked());
    profile.flag('c', client.life() == Life::Draining);
    profile.flag('U', matches!(client.endpoint, Endpoint::Unix { .. }));
    profile.flag('e', !client.evictable);
    profile.flag('T', !client.touches_keys);
}
