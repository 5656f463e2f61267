//! Plays one case against a server.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::error::Error;
use std::{io, thread};

use tenon_testkit::{Client, Peer, Server, Value};

use super::case::{Action, Case, Fault};
use super::notation::{Expectation, Word};
use super::pattern::Protocol;
use crate::swapping::{EVERY_VALUE, await_all_swapped};

type Outcome = Result<(), Box<dyn Error>>;

const LARGE_ENCODINGS: [[&str; 2]; 6] = [
    ["--hash-max-listpack-entries", "0"],
    ["--set-max-intset-entries", "0"],
    ["--set-max-listpack-entries", "0"],
    ["--zset-max-listpack-entries", "0"],
    ["--list-max-listpack-size", "1"],
    ["--list-compress-depth", "1"],
];

/// A case with one of these words would notice a connection that asks what has been swapped.
const OBSERVANT: [&str; 8] =
    ["> ACL", "> CLIENT", "> COMMANDLOG", "> INFO", "> LATENCY", "> MONITOR", "> SLOWLOG", "requirepass"];

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Tenon,
    /// Tenon, where each command finds every value swapped.
    Swapping,
    /// Tenon, where each command finds every value compressed that can be.
    Compressing,
    Peer(Peer),
}

/// Plays the case in each protocol and encoding that it allows, up to its first fault.
pub fn play(case: &Case, target: Target) -> Result<(), Fault> {
    let server =
        if matches!(target, Target::Swapping | Target::Compressing) { Target::Tenon } else { target };
    // Compression is meant to change that reply.
    let sees_compression = target == Target::Compressing
        && case.steps.iter().any(|step| step.text.contains("> MEMORY USAGE large"));
    if sees_compression || case.targets.as_ref().is_some_and(|targets| !targets.contains(&server)) {
        return Ok(());
    }
    let encodings = [("default", &[][..]), ("large", LARGE_ENCODINGS.as_flattened())];
    for (name, flags) in &encodings[..if case.default_encodings { 1 } else { 2 }] {
        for &protocol in &case.protocols {
            play_once(case, target, protocol, flags).map_err(|Fault { line, message }| Fault {
                line,
                message: format!("in {protocol:?} with {name} encodings\n{message}"),
            })?;
        }
    }
    Ok(())
}

fn play_once(case: &Case, target: Target, protocol: Protocol, flags: &[&str]) -> Result<(), Fault> {
    let server = match target {
        Target::Tenon => crate::tenon(flags),
        Target::Swapping => {
            let threads = if protocol == Protocol::Resp2 { "0" } else { "2" };
            crate::tenon(&[&EVERY_VALUE, &["--vm-max-threads", threads][..], flags].concat())
        }
        Target::Compressing => crate::tenon(&[&["--compress-values", "always"], flags].concat()),
        Target::Peer(peer) => peer.start(&[&["--enable-debug-command", "yes"], flags].concat()).unwrap(),
    };
    let is_observant = case.steps.iter().any(|step| OBSERVANT.iter().any(|word| step.text.contains(word)));
    let mut observer = (target == Target::Swapping && !is_observant).then(|| server.connect().unwrap());
    let mut stage = Stage { server, protocol, connections: HashMap::new(), variables: HashMap::new() };
    for step in &case.steps {
        let fault =
            |error| Fault { line: step.line, message: format!("{}\n--- but got\n{error}", step.text) };
        observer.iter_mut().for_each(await_all_swapped);
        stage.perform(&step.action).map_err(fault)?;
    }
    let fault = |error| Fault { line: case.steps[0].line, message: format!("after this case: {error}") };
    stage.finish(target).map_err(fault)
}

struct Connection {
    client: Client,
    protocol: Protocol,
}

struct Stage {
    server: Server,
    protocol: Protocol,
    connections: HashMap<String, Connection>,
    variables: HashMap<String, Vec<u8>>,
}

impl Stage {
    fn perform(&mut self, action: &Action) -> Outcome {
        match action {
            Action::Sleep(duration) => thread::sleep(*duration),
            Action::Close(name) => {
                self.connections.remove(name).ok_or("no open connection of that name")?;
                self.settle()?;
            }
            Action::Exchange { connection: name, command, replies } => {
                let command = command.iter().map(|word| self.spell(word)).collect::<Result<Vec<_>, _>>()?;
                let Connection { client, protocol } = self.connection(name)?;
                let protocol = *protocol;
                if !command.is_empty() {
                    client.send(&command)?;
                }
                let mut due = replies.iter().filter(|(only, _)| only.is_none_or(|only| only == protocol));
                let first = due.next().ok_or("no reply is written for this protocol")?;
                for (_, expectation) in [first].into_iter().chain(due) {
                    self.expect(name, command.first().map_or(&[], Vec::as_slice), expectation)?;
                }
            }
        }
        Ok(())
    }

    fn spell(&self, word: &Word) -> Result<Vec<u8>, String> {
        match word {
            Word::Literal(bytes) => Ok(bytes.clone()),
            Word::Variable(name) => self.variables.get(name).cloned().ok_or(format!("${name} is not set")),
        }
    }

    fn connection(&mut self, name: &str) -> io::Result<&mut Connection> {
        let vacancy = match self.connections.entry(name.into()) {
            Entry::Occupied(open) => return Ok(open.into_mut()),
            Entry::Vacant(vacancy) => vacancy,
        };
        // A server with a password refuses the greeting, and the connection then stays in RESP2.
        let mut client = self.server.connect()?;
        let greeting = if self.protocol == Protocol::Resp3 { &["HELLO", "3"][..] } else { &["PING"] };
        let protocol = match client.call(greeting)? {
            Value::Map(_) => Protocol::Resp3,
            Value::Simple(_) if self.protocol == Protocol::Resp2 => Protocol::Resp2,
            Value::Error(message) if message.starts_with("NOAUTH") => Protocol::Resp2,
            reply => return Err(io::Error::other(format!("{reply}, in reply to {greeting:?}"))),
        };
        Ok(vacancy.insert(Connection { client, protocol }))
    }

    fn expect(&mut self, name: &str, command: &[u8], expectation: &Expectation) -> Outcome {
        if let Expectation::Silence = expectation {
            self.settle()?;
        }
        let connection = self.connection(name)?;
        match expectation {
            Expectation::Silence if connection.client.is_silent()? => return Ok(()),
            Expectation::Closed if connection.client.is_closed()? => {
                self.connections.remove(name);
                return Ok(());
            }
            _ => {}
        }
        let reply = connection.client.receive()?;
        connection.follow_protocol(command, &reply);
        match (expectation, reply) {
            (Expectation::Reply(pattern), reply) if pattern.matches(&reply, connection.protocol) => {}
            (Expectation::Capture(variable), Value::Bulk(bytes)) => {
                self.variables.insert(variable.clone(), bytes);
            }
            (Expectation::Capture(variable), Value::Integer(number)) => {
                self.variables.insert(variable.clone(), number.to_string().into());
            }
            (_, reply) => return Err(reply.to_string().into()),
        }
        Ok(())
    }

    /// Returns once the server has acted on all that was sent so far.
    fn settle(&self) -> io::Result<Client> {
        let mut client = self.server.connect()?;
        tenon_testkit::settle(self.server.pid(), || client.call(&["PING"]))?;
        Ok(client)
    }

    fn finish(&mut self, target: Target) -> Outcome {
        let mut observer = self.settle()?;
        for (name, Connection { client, .. }) in &mut self.connections {
            if !client.is_silent()? {
                return Err(format!("`{name}<` has an unread reply:\n{}", client.receive()?).into());
            }
        }
        if !matches!(target, Target::Peer(_)) && observer.info("command_panics")? != "0" {
            return Err(format!("a command panicked:\n{}", self.server.log()).into());
        }
        Ok(())
    }
}

impl Connection {
    fn follow_protocol(&mut self, command: &[u8], reply: &Value) {
        match (command.to_ascii_uppercase().as_slice(), reply) {
            (b"HELLO", Value::Map(_)) => self.protocol = Protocol::Resp3,
            (b"HELLO", Value::Array(_)) | (b"RESET", Value::Simple(_)) => self.protocol = Protocol::Resp2,
            _ => {}
        }
    }
}
