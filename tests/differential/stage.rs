//! Plays an episode on one server, and notes all that its clients are sent and the data that it leaves.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::mem;

use tenon_testkit::{Client, Server, Value, encode};

use crate::episode::{CAST, Episode, Role, Step, quote};
use crate::grammar::{Feature, Grammar};
use crate::hazards::{has, upper};
use crate::likeness;
use crate::words::{Command, THRESHOLDS, Word, with_key};

pub const FLAGS: [&str; 8] = [
    "--databases",
    "3",
    "--proto-max-bulk-len",
    "1mb",
    "--notify-keyspace-events",
    "EAn",
    "--sanitize-dump-payload",
    "yes",
];

/// A command and the comparable part of its reply. What a client is sent unasked has no command.
#[derive(Clone, PartialEq)]
pub struct Exchange {
    pub client: &'static str,
    pub command: Command,
    pub reply: Value,
}

impl Exchange {
    /// The command, and the options that it was seen to work with.
    pub fn reached(&self, grammar: &Grammar) -> Vec<Feature> {
        let named = |len| grammar.find(&upper(&self.command.get(..len)?.join(&b' ')));
        let Some(form) = named(1).or_else(|| named(2)) else { return Vec::new() };
        let options = form
            .options
            .iter()
            .filter(|option| self.reply.as_error().is_none() && has(&self.command, option));
        options.cloned().chain([String::new()]).map(|option| (form.name.clone(), option)).collect()
    }
}

pub struct Stage {
    pub server: Server,
    control: Client,
    /// Puts the thresholds back.
    defaults: Command,
}

struct Actor {
    name: &'static str,
    role: Role,
    /// There is none once the server has closed it.
    connection: Option<Client>,
    unanswered: VecDeque<Command>,
    queued: Vec<Command>,
    unasked: Vec<Value>,
}

impl Stage {
    pub fn new(server: Server) -> Self {
        let mut control = server.connect().unwrap();
        let request = Vec::from_iter(["CONFIG", "GET"].into_iter().chain(THRESHOLDS.split('|')));
        let defaults = [vec!["CONFIG".into(), "SET".into()], bulks(control.call(&request).unwrap())].concat();
        Self { server, control, defaults }
    }

    pub fn play(&mut self, episode: &Episode) -> Vec<Exchange> {
        self.clear();
        let mut actors = CAST.map(|(name, role)| {
            let mut connection = self.server.connect().unwrap();
            connection.call(&["PING"]).unwrap();
            let (unanswered, queued, unasked) = Default::default();
            Actor { name, role, connection: Some(connection), unanswered, queued, unasked }
        });
        let mut trace = Vec::new();
        for steps in episode.steps.chunk_by(|a, b| a.client == b.client && CAST[a.client].1 == Role::Worker) {
            actors[steps[0].client].send(steps, &mut trace);
            self.settle();
            actors.iter_mut().for_each(|actor| actor.drain(&mut trace));
        }
        self.read_data(&mut trace);
        trace
    }

    fn settle(&mut self) {
        tenon_testkit::settle(self.server.pid(), || self.control.call(&["PING"]))
            .expect("the server is running");
    }

    fn clear(&mut self) {
        self.settle();
        let mut users = bulks(self.control.call(&["ACL", "USERS"]).unwrap());
        users.retain(|user| user != b"default");
        let fixed = ["FLUSHALL", "FUNCTION FLUSH", "SCRIPT FLUSH", "ACL LOG RESET"];
        let fixed = fixed.map(|line| line.split(' ').map(Word::from).collect());
        let dismissal = [vec!["ACL".into(), "DELUSER".into(), "nobody".into()], users].concat();
        for command in fixed.iter().chain([&dismissal, &self.defaults]) {
            assert_eq!(self.control.call(command).unwrap().as_error(), None);
        }
    }

    fn read_data(&mut self, trace: &mut Vec<Exchange>) {
        const READS: [&str; 8] = [
            "PEXPIRETIME key",
            "GET key",
            "LRANGE key 0 -1",
            "SMEMBERS key",
            "HGETALL key",
            "HPEXPIRETIME key FIELDS 4 a b c 1",
            "ZRANGE key 0 -1 WITHSCORES",
            "XINFO STREAM key FULL COUNT 0",
        ];
        for database in ["2", "1", "0"] {
            self.control.call(&["SELECT", database]).unwrap();
            let mut keys = bulks(self.control.call(&["KEYS", "*"]).unwrap());
            keys.sort();
            let reads = Vec::from_iter(keys.iter().flat_map(|key| READS.map(|read| with_key(read, key))));
            self.control.send_raw(Vec::from_iter(reads.iter().flat_map(|read| encode(read)))).unwrap();
            let reply = Value::Array(keys.into_iter().map(Value::Bulk).collect());
            trace.push(Exchange { client: "", command: vec!["KEYS".into(), "*".into()], reply });
            for command in reads {
                let reply = likeness::of_reply(&command, self.control.receive().unwrap(), None);
                trace.push(Exchange { client: "", command, reply });
            }
        }
    }
}

fn bulks(reply: Value) -> Vec<Word> {
    let bytes = |item: &Value| if let Value::Bulk(bytes) = item { bytes.clone() } else { panic!("{reply}") };
    reply.as_slice().unwrap().iter().map(bytes).collect()
}

impl Actor {
    /// A client that is blocked sends nothing, since servers differ in when they would get to it.
    fn send(&mut self, steps: &[Step], trace: &mut Vec<Exchange>) {
        let Some(connection) = self.connection.as_mut().filter(|_| self.unanswered.is_empty()) else {
            return;
        };
        let commands = steps.iter().flat_map(|step| &step.commands);
        connection.send_raw(Vec::from_iter(commands.clone().flat_map(|command| encode(command)))).unwrap();
        if self.role == Role::Listener {
            trace.extend(commands.map(|command| Exchange {
                client: self.name,
                command: command.clone(),
                reply: Value::Null,
            }));
            return;
        }
        self.unanswered.extend(commands.cloned());
        while self.role == Role::Worker && !self.unanswered.is_empty() && self.connection.is_some() {
            self.receive(trace);
        }
    }

    fn drain(&mut self, trace: &mut Vec<Exchange>) {
        while self.connection.as_mut().is_some_and(|connection| !connection.is_silent().unwrap()) {
            self.receive(trace);
        }
        if !self.unasked.is_empty() {
            let reply = likeness::of_pushes(mem::take(&mut self.unasked));
            trace.push(Exchange { client: self.name, command: Vec::new(), reply });
        }
    }

    fn receive(&mut self, trace: &mut Vec<Exchange>) {
        let outcome = self.connection.as_mut().map(Client::receive);
        let is_stuck = matches!(&outcome, Some(Err(error)) if error.kind() == ErrorKind::TimedOut);
        assert!(
            !is_stuck,
            "no reply to {:?}",
            Vec::from_iter(self.queued.iter().chain(self.unanswered.front()).map(|command| quote(command)))
        );
        let Some(Ok(reply)) = outcome else {
            self.connection = None;
            return self.unasked.push(Value::Simple("(closed)".into()));
        };
        let Some(command) = self.unanswered.pop_front_if(|_| !matches!(reply, Value::Push(_))) else {
            return self.unasked.push(reply);
        };
        let mut note = |command: Command, reply| {
            let reply = likeness::of_reply(&command, reply, trace.last().map(|last| &last.reply));
            trace.push(Exchange { client: self.name, command, reply });
        };
        match (&upper(&command[0])[..], reply) {
            (_, Value::Simple(text)) if text == "QUEUED" => self.queued.push(command),
            ("EXEC", Value::Array(replies)) => {
                note(command, Value::Integer(replies.len() as i64));
                self.queued.drain(..).zip(replies).for_each(|(command, reply)| note(command, reply));
            }
            (name, reply) => {
                if name == "MULTI" && reply == Value::ok() {
                    self.queued.clear();
                }
                note(command, reply);
            }
        }
    }
}
