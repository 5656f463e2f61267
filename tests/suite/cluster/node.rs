//! Nodes of Tenon or of a peer, and forming a cluster of them.

use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;
use tenon_testkit::{Client, Peer, Port, Server, Value, io_threads};

use crate::TENON;
use crate::driving::{await_info, call, comes_true, run};

/// Short enough for a test to wait for, and long enough for a crowded machine.
pub(crate) const NODE_TIMEOUT: Duration = Duration::from_secs(2);

/// A node, whose ports and folder outlive its process.
pub(crate) struct Node {
    pub(crate) server: Option<Server>,
    pub(crate) port: Port,
    pub(crate) bus: Port,
    pub(crate) dir: TempDir,
    flags: Vec<String>,
}

impl Node {
    /// `None` is Tenon.
    pub(crate) fn start(peer: Option<Peer>, flags: &[&str]) -> Self {
        let (port, bus, dir) =
            (Port::reserve().unwrap(), Port::reserve().unwrap(), tempfile::tempdir().unwrap());
        let common = format!(
            "--cluster-enabled yes --cluster-port {} --cluster-node-timeout {} --dir {} \
             --repl-diskless-sync-delay 0 --repl-ping-replica-period 1 --enable-debug-command yes",
            bus.number(),
            NODE_TIMEOUT.as_millis(),
            dir.path().display()
        );
        let flags = common.split(' ').chain(flags.iter().copied()).map(String::from).collect();
        let mut node = Self { server: None, port, bus, dir, flags };
        node.restart_as(peer);
        node
    }

    /// Kills the process, if there is one, and starts another in its place.
    pub(crate) fn restart_as(&mut self, peer: Option<Peer>) {
        self.kill();
        let program = peer.map_or(TENON.into(), |peer| peer.binary().unwrap());
        let threads = io_threads().into_iter().filter(|_| peer.is_none());
        let flags = Vec::from_iter(threads.chain(self.flags.iter().cloned()));
        let flags = Vec::from_iter(flags.iter().map(String::as_str));
        self.server = Some(Server::start_at(&self.port, Command::new(program), &flags).unwrap());
        await_info(&mut self.connect(), "loading", "0");
    }

    pub(crate) fn kill(&mut self) {
        self.server = None;
    }

    pub(crate) fn server(&self) -> &Server {
        self.server.as_ref().unwrap()
    }

    pub(crate) fn connect(&self) -> Client {
        self.server().connect().unwrap()
    }

    pub(crate) fn address(&self) -> String {
        self.port.address().to_string()
    }

    /// Runs a command that must not fail.
    #[track_caller]
    pub(crate) fn run(&self, command: &str) -> Value {
        run(&mut self.connect(), command)
    }

    /// Gives a command's reply as `redis-cli` prints it.
    pub(crate) fn ask(&self, command: &str) -> String {
        call(&mut self.connect(), command).to_string()
    }

    pub(crate) fn text(&self, command: &str) -> String {
        self.run(command).as_str().unwrap().into()
    }

    pub(crate) fn id(&self) -> String {
        self.text("CLUSTER MYID")
    }

    pub(crate) fn is_up(&self) -> bool {
        self.text("CLUSTER INFO").contains("cluster_state:ok")
    }

    /// What this node's `CLUSTER NODES` says of the node with this ID, or nothing.
    pub(crate) fn line_of(&self, id: &str) -> String {
        self.text("CLUSTER NODES").lines().find(|line| line.starts_with(id)).unwrap_or_default().into()
    }

    /// Waits until its line about a node has this text.
    #[track_caller]
    pub(crate) fn await_view(&self, id: &str, text: &str) {
        let has_come = comes_true(|| self.line_of(id).contains(text));
        assert!(has_come, "{:?} lacks {text:?}:\n{}", self.line_of(id), self.server().log());
    }

    #[track_caller]
    pub(crate) fn await_info(&self, field: &str, value: &str) {
        let has_come = comes_true(|| self.connect().info(field).is_ok_and(|found| found == value));
        assert!(has_come, "{field} never became {value}:\n{}", self.server().log());
    }

    /// Waits until it follows this node, and has its data.
    #[track_caller]
    pub(crate) fn await_following(&self, primary: &Self) {
        self.await_info("master_port", &primary.port.number().to_string());
        self.await_info("master_link_status", "up");
        assert!(comes_true(|| primary.connect().info("slave0").is_ok_and(|line| line.contains("online"))));
    }
}

/// Starts a cluster. The first `shards` nodes share the slots evenly, and the others follow them in turn.
pub(crate) fn cluster<const N: usize>(
    programs: [Option<Peer>; N],
    shards: usize,
    flags: &[&str],
) -> [Node; N] {
    let nodes = programs.map(|peer| Node::start(peer, flags));
    form(&nodes, shards);
    nodes
}

pub(crate) fn form(nodes: &[Node], shards: usize) {
    for (index, node) in nodes.iter().enumerate() {
        node.run(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
        if index < shards {
            node.run(&format!(
                "CLUSTER ADDSLOTSRANGE {} {}",
                index * 16384 / shards,
                (index + 1) * 16384 / shards - 1
            ));
        }
        if index > 0 {
            node.run(&format!("CLUSTER MEET 127.0.0.1 {} {}", nodes[0].port.number(), nodes[0].bus.number()));
        }
    }
    await_agreement(nodes);
    for (replica, primary) in nodes[shards..].iter().zip(nodes[..shards].iter().cycle()) {
        replica.run(&format!("CLUSTER REPLICATE {}", primary.id()));
    }
    await_agreement(nodes);
    for replica in &nodes[shards..] {
        replica.await_info("master_link_status", "up");
    }
}

/// Waits until the running nodes are up, and each sees the others' roles and slots as they do themselves.
#[track_caller]
pub(crate) fn await_agreement<'a>(nodes: impl IntoIterator<Item = &'a Node>) {
    let nodes = Vec::from_iter(nodes.into_iter().filter(|node| node.server.is_some()));
    let ids = Vec::from_iter(nodes.iter().map(|node| node.id()));
    let view = |node: &Node| {
        let text = node.text("CLUSTER NODES").replace("myself,", "");
        let summary = |id: &String| {
            let words = Vec::from_iter(text.lines().find(|line| line.starts_with(id))?.split(' '));
            let slots = words[7..].iter().filter(|word| !word.starts_with('['));
            Some(String::from_iter(words[2..4].iter().chain(slots).map(|word| format!("{word} "))))
        };
        ids.iter().map(summary).collect::<Option<Vec<_>>>().filter(|_| node.is_up())
    };
    let agree = || {
        view(nodes[0]).is_some_and(|first| nodes[1..].iter().all(|node| view(node).as_ref() == Some(&first)))
    };
    let views = || String::from_iter(nodes.iter().map(|node| node.text("CLUSTER NODES") + "\n"));
    assert!(comes_true(agree), "the nodes never agree:\n{}", views());
}

/// Runs `redis-cli --cluster` of Redis 8.8, which must succeed.
#[track_caller]
pub(crate) fn manage(arguments: &str) {
    let program = Peer::Redis88.binary().unwrap().with_file_name("redis-cli");
    let mut command = Command::new("timeout");
    command.arg("120").arg(program).args(["--cluster-yes", "--cluster"]).args(arguments.split(' '));
    let output = command.output().unwrap();
    let [printed, complaints] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{arguments} ended with {}:\n{printed}{complaints}", output.status);
}

pub(crate) fn reshard(from: &Node, to: &Node, slots: usize) {
    let (address, from, to) = (from.address(), from.id(), to.id());
    manage(&format!("reshard {address} --cluster-from {from} --cluster-to {to} --cluster-slots {slots}"));
}
