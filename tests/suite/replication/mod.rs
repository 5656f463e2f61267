//! Primaries and replicas, as real processes.

mod bridge;
mod chains;
mod confirmations;
mod following;
mod handover;
mod healing;
mod leading;
mod mock;
mod peers;
mod redirects;
mod relay;
pub(crate) mod sentinel;
mod serving;

use tenon_testkit::{Client, Server, Value};

use crate::driving::{await_info, call, comes_true, run_all, words};
use crate::launching::once_loaded;

const READONLY: &str = "(error) READONLY You can't write against a read only replica.";

/// A server and a connection to it.
struct Node {
    server: Server,
    client: Client,
}

impl Node {
    /// Starts Tenon, with no wait for replicas to share a snapshot.
    fn tenon(flags: &[&str]) -> Self {
        Self::of(super::tenon(&[&["--repl-diskless-sync-delay", "0"], flags].concat()))
    }

    fn of(server: Server) -> Self {
        let (server, client) = once_loaded(server);
        Self { server, client }
    }

    /// Sends words that have spaces between them.
    fn call(&mut self, command: &str) -> Value {
        call(&mut self.client, command)
    }

    fn info(&mut self, field: &str) -> String {
        self.client.info(field).unwrap()
    }

    /// Follows `primary`, and waits for the link.
    fn follow(&mut self, primary: &Self) {
        assert_eq!(
            self.call(&format!("REPLICAOF 127.0.0.1 {}", primary.server.address().port())),
            Value::ok()
        );
        await_info(&mut self.client, "master_link_status", "up");
    }

    /// Waits until it has all that `primary` has written so far.
    fn catch_up(&mut self, primary: &mut Self) {
        let mark = fastrand::u64(..).to_string();
        primary.call(&format!("SET caught-up {mark}"));
        let has_mark = comes_true(|| self.call("GET caught-up") == Value::bulk(&mark));
        assert!(has_mark, "the replica never caught up:\n{}\n{}", self.server.log(), primary.server.log());
    }

    fn port(&self) -> u16 {
        self.server.address().port()
    }

    /// Sends commands that must not fail.
    #[track_caller]
    fn run(&mut self, commands: &[&str]) {
        run_all(&mut self.client, commands);
    }

    /// Sends a command, and gives its reply as `redis-cli` prints it.
    fn ask(&mut self, command: &str) -> String {
        self.call(command).to_string()
    }

    /// Sends a command on a connection of its own, and waits until it is blocked.
    fn block(&mut self, command: &str) -> Client {
        let mut client = self.server.connect().unwrap();
        self.block_on(&mut client, command);
        client
    }

    fn block_on(&mut self, client: &mut Client, command: &str) {
        let id = client.call(&["CLIENT", "ID"]).unwrap().as_integer().unwrap();
        client.send(&words(command)).unwrap();
        self.until(command, |node| node.ask(&format!("CLIENT LIST ID {id}")).contains("flags=b"));
    }

    #[track_caller]
    fn until(&mut self, goal: &str, mut is_reached: impl FnMut(&mut Self) -> bool) {
        assert!(comes_true(|| is_reached(self)), "in vain: {goal}\n{}", self.server.log());
    }

    /// Waits until a field of `INFO` is there and has this text in it.
    #[track_caller]
    fn await_field(&mut self, field: &str, text: &str) {
        self.until(&format!("{field}:{text}"), |node| {
            node.client.info(field).is_ok_and(|value| value.contains(text))
        });
    }

    #[track_caller]
    fn await_reply(&mut self, command: &str, reply: &str) {
        self.until(&format!("{command}: {reply}"), |node| node.ask(command) == reply);
    }

    fn offset(&mut self) -> u64 {
        self.info("master_repl_offset").parse().unwrap()
    }

    /// How many replicas it has sent a snapshot, and how many it has let resume.
    fn resyncs(&mut self) -> [u32; 2] {
        ["sync_full", "sync_partial_ok"].map(|field| self.info(field).parse().unwrap())
    }

    /// Stops it cleanly.
    fn shut_down(&mut self, command: &str) {
        assert!(self.client.call(&words(command)).is_err(), "{}", self.server.log());
        assert!(self.server.wait().unwrap().success());
    }
}

/// A primary and a replica that is in step with it.
fn pair(primary: &[&str], replica: &[&str]) -> (Node, Node) {
    let (mut primary, mut replica) = (Node::tenon(primary), Node::tenon(replica));
    replica.follow(&primary);
    primary.await_reply("WAIT 1 10", "(integer) 1");
    (primary, replica)
}
