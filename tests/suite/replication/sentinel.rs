//! Failover by stock Sentinels.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use tenon_testkit::{Client, Peer, Port, Server, Value};

use super::Node;
use crate::TENON;

/// A port and a config file, which outlive the processes that use them. Sentinels go on calling a dead server's port.
struct Home {
    port: Port,
    folder: TempDir,
}

impl Home {
    fn new(config: &str) -> Self {
        let home = Self { port: Port::reserve().unwrap(), folder: tempfile::tempdir().unwrap() };
        fs::write(home.file(), config).unwrap();
        home
    }

    fn file(&self) -> PathBuf {
        self.folder.path().join("config")
    }

    fn config(&self) -> String {
        fs::read_to_string(self.file()).unwrap()
    }

    fn start(&self, program: impl AsRef<Path>) -> Server {
        let mut command = Command::new(program.as_ref());
        command.arg(self.file());
        Server::start_at(&self.port, command, &["--dir", self.folder.path().to_str().unwrap()]).unwrap()
    }

    fn tenon(&self) -> Node {
        Node::of(self.start(TENON))
    }

    /// The line by which another server's file says that it follows this one.
    fn as_primary(&self) -> String {
        format!("replicaof = [\"127.0.0.1 {}\"]\n", self.port.number())
    }
}

/// A client that finds the primary as Sentinel's clients do: it asks a Sentinel, checks the role of the server that it
/// is sent to, and starts over after any failure.
pub(crate) struct Seeker {
    sentinels: Vec<u16>,
    primary: Option<(u16, Client)>,
}

impl Seeker {
    pub(crate) fn new(sentinels: impl IntoIterator<Item = u16>) -> Self {
        Self { sentinels: sentinels.into_iter().collect(), primary: None }
    }

    /// Returns the port of the server that answered, and its reply.
    pub(crate) fn call(&mut self, command: &[&str]) -> (u16, Value) {
        eventually("a primary answers", || {
            let (port, mut client) = self.primary.take().or_else(|| self.discover())?;
            let reply = client.call(command).ok().filter(|reply| reply.as_error().is_none())?;
            self.primary = Some((port, client));
            Some((port, reply))
        })
    }

    fn discover(&mut self) -> Option<(u16, Client)> {
        self.sentinels.rotate_left(1);
        let mut sentinel = Client::connect(("127.0.0.1", self.sentinels[0])).ok()?;
        let address = sentinel.call(&["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "tenon"]).ok()?;
        let port = address.as_slice()?[1].as_str()?.parse().ok()?;
        let mut client = Client::connect(("127.0.0.1", port)).ok()?;
        (client.call(&["ROLE"]).ok()?.as_slice()?[0] == Value::bulk("master")).then_some((port, client))
    }
}

/// Sentinels look at their servers every ten seconds, and an election that fails is held again much later.
#[track_caller]
fn eventually<T>(goal: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(outcome) = attempt() {
            return outcome;
        }
        assert!(Instant::now() < deadline, "in vain: {goal}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Sentinels close the connections of a server whose role they change, so each look needs a new one.
#[track_caller]
fn await_field(server: &Server, field: &str, value: &str) {
    let look = || server.connect().and_then(|mut client| client.info(field));
    eventually(&format!("{field}:{value}"), || look().ok().filter(|found| found == value));
}

#[test]
#[ignore = "needs the peers"]
fn sentinels_replace_a_killed_primary_and_take_it_back_as_a_replica() {
    const CONFIG: &str =
        "# Mine\nappendonly = true\nrepl-diskless-sync-delay = 0\nenable-debug-command = true\n";
    let first = Home::new(CONFIG);
    let homes = [(); 2].map(|()| Home::new(&(CONFIG.to_owned() + &first.as_primary())));
    let (primary, replicas) = (first.tenon().server, homes.each_ref().map(|home| home.tenon().server));
    replicas.iter().for_each(|replica| await_field(replica, "master_link_status", "up"));

    let watch = format!(
        "sentinel monitor tenon 127.0.0.1 {} 2\n\
         sentinel down-after-milliseconds tenon 3000\nsentinel failover-timeout tenon 10000\n",
        first.port.number()
    );
    let posts = [(); 3].map(|()| Home::new(&watch));
    let sentinels = posts.each_ref().map(|post| post.start(Peer::debian_program("redis-sentinel").unwrap()));
    let await_agreement = |primary: &Home| {
        let view = format!("name=tenon,status=ok,address={},slaves=2,sentinels=3", primary.port.address());
        sentinels.iter().for_each(|sentinel| await_field(sentinel, "master0", &view));
    };
    await_agreement(&first);

    let mut client = Seeker::new(posts.iter().map(|post| post.port.number()));
    assert_eq!(client.call(&["RPUSH", "log", "confirmed"]), (first.port.number(), Value::Integer(1)));
    assert_eq!(client.call(&["WAIT", "2", "0"]).1, Value::Integer(2));
    drop(primary);

    let (port, length) = client.call(&["RPUSH", "log", "later"]);
    assert_eq!(length, Value::Integer(2));
    let heir = homes.iter().position(|home| home.port.number() == port).unwrap();
    await_agreement(&homes[heir]);

    let returned = first.tenon().server;
    for follower in [&replicas[1 - heir], &returned] {
        await_field(follower, "master_port", &port.to_string());
        await_field(follower, "master_link_status", "up");
    }
    client.call(&["RPUSH", "log", "last"]);
    assert_eq!(client.call(&["WAIT", "2", "0"]).1, Value::Integer(2));
    let log = Value::Array(["confirmed", "later", "last"].map(Value::bulk).into());
    for server in replicas.iter().chain([&returned]) {
        assert_eq!(
            eventually("a reply", || server.connect().ok()?.call(&["LRANGE", "log", "0", "-1"]).ok()),
            log
        );
    }

    // Each would come back in its new role.
    assert!(homes[heir].config().contains("replicaof = []\n"));
    for home in [&first, &homes[1 - heir]] {
        let config = home.config();
        assert!(config.starts_with(CONFIG) && config.contains(&homes[heir].as_primary()), "{config}");
    }
}

#[test]
#[ignore = "needs the peers"]
fn sentinel_passes_over_a_replica_that_has_stopped_following() {
    let bloom = format!("[[plugins]]\npath = {:?}\n", crate::building::library("tenon_bloom"));
    let first = Home::new(&format!("repl-diskless-sync-delay = 0\n{bloom}"));
    let homes = ["replica-priority = 1\n", &bloom].map(|line| Home::new(&(first.as_primary() + line)));
    let (mut primary, mut replicas) = (first.tenon(), homes.each_ref().map(Home::tenon));
    replicas.iter_mut().for_each(|replica| replica.catch_up(&mut primary));
    let port = first.port.number();
    let post = Home::new(&format!(
        "sentinel monitor tenon 127.0.0.1 {port} 1\nsentinel down-after-milliseconds tenon 2000\n"
    ));
    let sentinel = post.start(Peer::debian_program("redis-sentinel").unwrap());
    eventually("Sentinel knows both", || (sentinel.log().matches("+slave ").count() == 2).then_some(()));

    primary.run(&["CONFIG SET repl-diskless-sync-delay 600", "BF.ADD filter item"]);
    primary.run(&["INCR count"; 1000]);
    replicas[0].await_field("master_link_error", "unknown command");
    replicas[1].await_reply("GET count", "\"1000\"");
    drop(primary);
    let answer = Seeker::new([post.port.number()]).call(&["GET", "count"]);
    assert_eq!(answer, (homes[1].port.number(), Value::bulk("1000")));
}

#[test]
fn the_transaction_by_which_sentinel_changes_a_role_is_queued_and_run() {
    let (first, second) = (Home::new("repl-diskless-sync-delay = 0"), Home::new(""));
    let (_primary, mut node) = (first.tenon(), second.tenon());
    let follow = format!("SLAVEOF 127.0.0.1 {}", first.port.number());
    for (order, line, role) in
        [(&follow[..], &first.as_primary()[..], "slave"), ("SLAVEOF NO ONE", "replicaof = []\n", "master")]
    {
        let [mut bystander, mut subscriber] = [(); 2].map(|()| node.server.connect().unwrap());
        bystander.call(&["PING"]).unwrap();
        subscriber.call(&["SUBSCRIBE", "__sentinel__:hello"]).unwrap();
        assert_eq!(node.call("MULTI"), Value::ok());
        for command in [order, "CONFIG REWRITE", "CLIENT KILL TYPE normal", "CLIENT KILL TYPE pubsub"] {
            assert_eq!(node.call(command).as_str(), Some("QUEUED"), "{command}");
        }
        let replies = node.call("EXEC");
        let [changed, rewritten, normal, subscribed] = replies.as_slice().unwrap() else {
            panic!("{replies}")
        };
        assert_eq!([changed, rewritten, subscribed], [&Value::ok(), &Value::ok(), &Value::Integer(1)]);
        assert!(
            normal.as_integer() >= Some(1)
                && bystander.is_closed().unwrap()
                && subscriber.is_closed().unwrap()
        );
        assert!(second.config().contains(line) && node.info("role") == role, "{}", second.config());

        drop(node);
        node = second.tenon();
        assert_eq!(node.info("role"), role);
    }
}
