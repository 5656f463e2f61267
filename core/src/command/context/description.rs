//! What the core knows of a client, as `CLIENT LIST` and `ACL LOG` show it.

use crate::client::{Class, Client, Endpoint, Life, Profile, Redirects};
use crate::command::{Args, Context};
use crate::protocol::Reply;
use crate::time::SECOND;

/// The order in which Redis prints flags. Any others follow these.
const FLAG_ORDER: &str = "OSMPxbtRBdcuAUreTI";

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
        add_traffic(&mut profile, client, output);
        self.registry.modules().for_each(|module| module.describe_client(client, &mut profile));

        let mut flags = profile.flags().to_vec();
        flags.sort_by_key(|&flag| FLAG_ORDER.find(flag).unwrap_or(FLAG_ORDER.len()));
        profile.set("flags", if flags.is_empty() { "N".into() } else { String::from_iter(flags) });
        profile
    }

    /// The whole seconds since a client connected.
    pub fn age_of(&self, client: &Client) -> u64 {
        self.server.clock.now().steady.saturating_sub(client.connected_at) / SECOND
    }

    /// The whole seconds since it last sent or took bytes.
    pub fn idle_time_of(&self, client: &Client) -> u64 {
        let idle = self.server.clock.now().steady.saturating_sub(client.active_at) / SECOND;
        if client.id == self.client.id { 0 } else { idle }
    }
}

/// Libraries expect every field of Redis's, so those that modules own start at their idle values.
fn add_identity(profile: &mut Profile, cx: &Context, client: &Client) {
    let descriptor = match client.endpoint {
        Endpoint::Tcp { descriptor, .. } | Endpoint::Unix { descriptor, .. } => descriptor,
        Endpoint::Internal => -1,
    };
    profile.set("id", client.id.number());
    profile.set("addr", client.endpoint.peer()).set("laddr", client.endpoint.local()).set("fd", descriptor);
    profile.set("name", client.name.as_deref().unwrap_or_default());
    profile.set("age", cx.age_of(client)).set("idle", cx.idle_time_of(client));
    profile.set("flags", "").set("db", client.database());
    profile.set("sub", 0).set("psub", 0).set("ssub", 0).set("multi", -1).set("watch", 0);
}

/// Redis has a fixed reply buffer and a list of further blocks. Here one buffer holds all unsent replies and
/// is given up once empty, so the list is empty and the other figures all describe that buffer.
fn add_buffers(profile: &mut Profile, client: &Client, output: &Reply, argument_bytes: usize) {
    let ((input, input_capacity), unsent) = (client.input_size(), output.unsent().len() + client.backlog);
    profile.set("qbuf", input).set("qbuf-free", input_capacity - input);
    profile.set("argv-mem", argument_bytes).set("multi-mem", 0);
    profile.set("rbs", output.capacity()).set("rbp", unsent);
    profile.set("obl", unsent).set("oll", 0).set("omem", unsent + client.withheld);
    profile.set("tot-mem", client.size() - client.output().size() + output.size());
    profile.set("events", if client.unsent_size() == 0 { "r" } else { "rw" });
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

/// Redis 8.6 ends at `tot-cmds`. What 8.8 and Valkey have in the middle comes last here, so each field of 8.6 keeps
/// its place.
fn add_traffic(profile: &mut Profile, client: &Client, output: &Reply) {
    let traffic = client.traffic;
    profile.set("io-thread", client.io_thread());
    profile.set("tot-net-in", traffic.bytes_in).set("tot-net-out", traffic.bytes_out);
    profile.set("tot-cmds", traffic.commands).set("read-events", traffic.reads);
    profile
        .set("avg-pipeline-len-sum", traffic.batched_commands)
        .set("avg-pipeline-len-cnt", traffic.batches);
    profile.set("omem-shared", client.withheld).set("omem-unshared", output.unsent().len() + client.backlog);
    profile.set("capa", if client.redirects == Redirects::Never { "" } else { "r" });
}

fn add_flags(profile: &mut Profile, client: &Client) {
    profile.flag('S', client.class == Class::Replica);
    profile.flag('M', client.class == Class::Primary);
    profile.flag('P', client.class == Class::Subscriber);
    profile.flag('b', client.is_blocked());
    profile.flag('c', client.life() == Life::Draining);
    profile.flag('U', matches!(client.endpoint, Endpoint::Unix { .. }));
    profile.flag('r', client.redirects == Redirects::Writes);
    profile.flag('e', !client.evictable);
    profile.flag('T', !client.touches_keys);
}
