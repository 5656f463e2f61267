//! `MONITOR`: a line for every command that the server runs, sent to the clients that ask for it.
//!
//! A command is shown once it has run, so `EXEC` follows its contents. One that delegates, as a script does, is
//! shown before it runs, and the commands that it calls name its agent as their source.

use std::collections::BTreeSet;
use std::time::Duration;

use tenon_core::client::{Client, ClientId, Endpoint, Profile};
use tenon_core::command::{Outcome, Verdict};
use tenon_core::prelude::*;

const GROUP: &str = "monitor";

/// Among the server's states while any client monitors it.
#[derive(Default)]
struct Audience {
    clients: BTreeSet<ClientId>,
    /// The agents that are running, the innermost last.
    agents: Vec<&'static str>,
}

/// Among the states of a client that monitors.
#[derive(Default)]
struct Monitoring;

struct Monitor;

inventory::submit!(Registration::of(&Monitor));

impl CommandTable for Monitor {
    fn group(&self) -> &'static str {
        GROUP
    }

    /// Being last, it sees only commands that will run.
    fn priority(&self) -> i32 {
        i32::MAX
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::new("MONITOR", monitor)
                .arity(1)
                .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::ANYTIME)
                .summary("Has the server send this connection a line for each command that it runs."),
        ]
    }

    fn before_command(&self, cx: &mut Context, command: &Command, args: Args) -> Result<Verdict> {
        let uses_data = Flags::READONLY | Flags::WRITE | Flags::MAY_REPLICATE;
        if is_monitoring(cx.client) && cx.effective_flags(command, &args).intersects(uses_data) {
            return Err(Error::fixed("ERR Replica can't interact with the keyspace"));
        }
        if let Some(agent) = command.delegates_to {
            show(cx, command, &args);
            cx.server.states.get_mut::<Audience>().agents.push(agent);
        }
        Ok(Verdict::Pass)
    }

    fn after_command(&self, cx: &mut Context, command: &Command, args: Args, outcome: Outcome) {
        if command.delegates_to.is_some() {
            cx.server.states.get_mut::<Audience>().agents.pop();
        } else if !outcome.resumed {
            show(cx, command, &args);
        }
    }

    fn reset_client(&self, cx: &mut Context) {
        if cx.client.states.take::<Monitoring>().is_some() {
            let audience = cx.server.states.get_mut::<Audience>();
            audience.clients.remove(&cx.client.id);
            if audience.clients.is_empty() {
                cx.server.states.take::<Audience>();
                set_hooks(cx, false);
            }
        }
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        profile.flag('O', is_monitoring(client));
    }
}

fn is_monitoring(client: &Client) -> bool {
    client.states.get::<Monitoring>().is_some()
}

fn set_hooks(cx: &mut Context, on: bool) {
    cx.intercept_all(GROUP, on);
    cx.observe_commands(GROUP, on.then_some(Duration::ZERO));
}

fn monitor(cx: &mut Context, _: Args) -> Result {
    if !cx.can_block() {
        return Err(Error::fixed("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    // As in Redis, a repeated request has no reply.
    if cx.server.states.get_mut::<Audience>().clients.insert(cx.client.id) {
        cx.client.states.get_mut::<Monitoring>();
        cx.client.listening = true;
        set_hooks(cx, true);
        cx.reply.add(OK);
    }
    Ok(())
}

/// Sends every monitor a line such as `1700000000.000123 [0 127.0.0.1:5000] "GET" "key"`.
fn show(cx: &mut Context, command: &Command, args: &Args) {
    if (command.flags | cx.registry().public_spec(command).flags).contains(Flags::ADMIN) {
        return;
    }
    let Some(audience) = cx.server.states.get::<Audience>() else { return };
    // Other clients are answered while an agent is busy, but their commands are never nested.
    let source = match (audience.agents.last().filter(|_| cx.is_nested()), &cx.client.endpoint) {
        (Some(&agent), _) => agent.into(),
        (None, Endpoint::Unix { path, .. }) => {
            format!("unix:{}", path.display()).replace(char::is_control, "_")
        }
        (None, link) => link.peer(),
    };
    let (now, database) = (cx.server.clock.fresh().unix_micros, cx.db.selected());
    let mut line = format!("+{}.{:06} [{database} {source}]", now / 1_000_000, now % 1_000_000).into_bytes();
    cx.redacted(command, args).for_each(|word| add_quoted(&mut line, word));
    line.extend(b"\r\n");
    for &id in &audience.clients {
        cx.server.clients.deliver(id, |reply| reply.encoded(&line));
    }
}

/// Appends a word in the notation that `redis-cli` reads, which is printable ASCII whatever the word.
fn add_quoted(line: &mut Vec<u8>, word: &[u8]) {
    line.extend(b" \"");
    for &byte in word {
        match byte {
            b'\'' => line.push(byte),
            0x07 => line.extend(b"\\a"),
            0x08 => line.extend(b"\\b"),
            _ => line.extend(byte.escape_ascii()),
        }
    }
    line.push(b'"');
}
