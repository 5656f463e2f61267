//! The other end of a link, played by the test.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::Duration;

use tenon_testkit::{Value, encode};

use super::Node;
use crate::driving::words;

/// The name of a mock primary's stream, and the mark that ends its snapshots.
pub(super) const ID: &str = "0123456789abcdef0123456789abcdef01234567";
pub(super) const MARK: &str = "markmarkmarkmarkmarkmarkmarkmarkmarkmark";

/// Commands, each with spaces between its words, as they are in a stream.
pub(super) fn stream(commands: &[&str]) -> Vec<u8> {
    commands.iter().flat_map(|command| encode(&words(command))).collect()
}

/// A snapshot of what these commands make.
pub(super) fn snapshot_of(commands: &[&str]) -> Vec<u8> {
    let mut node = Node::tenon(&[]);
    node.run(&[commands, &["SAVE"]].concat());
    std::fs::read(node.server.folder().join("dump.rdb")).unwrap()
}

pub(super) struct Wire(BufReader<TcpStream>);

impl Wire {
    fn over(socket: TcpStream) -> Self {
        socket.set_nonblocking(false).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        Self(BufReader::new(socket))
    }

    pub(super) fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    pub(super) fn say(&mut self, command: &str) {
        self.send(stream(&[command]));
    }

    /// Sends as much as the other end takes before it stops reading, and returns how much that is.
    pub(super) fn flood(&mut self, bytes: &[u8]) -> usize {
        self.0.get_ref().set_write_timeout(Some(Duration::from_millis(300))).unwrap();
        let mut sent = 0;
        while let Ok(count @ 1..) = self.0.get_mut().write(&bytes[sent..]) {
            sent += count;
        }
        self.0.get_ref().set_write_timeout(Some(Duration::from_secs(20))).unwrap();
        sent
    }

    pub(super) fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// The next line that is not empty.
    pub(super) fn line(&mut self) -> String {
        let mut lines = self.0.by_ref().lines().map(Result::unwrap);
        lines.find(|line| !line.is_empty()).expect("the link is open")
    }

    /// The next command, with spaces between its words.
    pub(super) fn command(&mut self) -> String {
        let words = Value::read(&mut self.0).unwrap();
        words.as_slice().unwrap().iter().map(|word| word.as_str().unwrap()).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub(super) fn expect(&mut self, commands: &[&str]) {
        assert_eq!(commands.iter().map(|_| self.command()).collect::<Vec<_>>(), commands);
    }

    pub(super) fn is_silent(&mut self) -> bool {
        self.0.get_ref().set_nonblocking(true).unwrap();
        let is_silent = self.0.fill_buf().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        self.0.get_ref().set_nonblocking(false).unwrap();
        is_silent
    }

    /// Reads on until the other end closes the link.
    #[track_caller]
    pub(super) fn await_end(&mut self) {
        // A link that stays open has heartbeats, so the number of reads is what bounds the wait.
        for _ in 0..30 {
            match self.0.get_mut().read(&mut vec![0; 16 << 20]) {
                Ok(0) => return,
                Ok(_) => {}
                Err(error) => return assert_eq!(error.kind(), ErrorKind::ConnectionReset),
            }
        }
        panic!("the link stays open");
    }
}

/// As a replica.
impl Wire {
    /// Connects, gives `REPLCONF` these options if there are any, and sends `request`.
    pub(super) fn request(primary: &Node, options: &str, request: &str) -> Self {
        let mut wire = Self::over(TcpStream::connect(primary.server.address()).unwrap());
        wire.say(format!("REPLCONF {options}").trim_end());
        assert_eq!(wire.line(), "+OK");
        wire.say(request);
        wire
    }

    /// Has taken a snapshot and acknowledged it. It claims to listen on `port`.
    pub(super) fn replica_of(primary: &mut Node, port: u16) -> Self {
        let mut wire = Self::request(primary, &format!("listening-port {port} capa eof"), "PSYNC ? -1");
        let (_, offset) = wire.position();
        wire.marked_snapshot();
        wire.acknowledge(offset);
        let online = format!("port={port},state=online");
        primary.until(&online, |primary| primary.ask("INFO replication").contains(&online));
        wire
    }

    /// Reads where the stream will go on after the snapshot.
    pub(super) fn position(&mut self) -> (String, u64) {
        match self.line().split(' ').collect::<Vec<_>>()[..] {
            ["+FULLRESYNC", id, offset] => (id.into(), offset.parse().unwrap()),
            ref other => panic!("the primary answered {other:?}"),
        }
    }

    pub(super) fn sized_snapshot(&mut self) -> Vec<u8> {
        let size = self.line().strip_prefix('$').unwrap().parse().unwrap();
        self.bytes(size)
    }

    /// Like Redis, it sees the mark only if nothing follows.
    pub(super) fn marked_snapshot(&mut self) -> Vec<u8> {
        let (header, mut bytes) = (self.line(), Vec::new());
        let mark = header.strip_prefix("$EOF:").unwrap().as_bytes();
        while !bytes.ends_with(mark) {
            let len = self.0.fill_buf().unwrap().len();
            assert!(len > 0, "the snapshot broke off");
            bytes.extend(self.bytes(len));
        }
        bytes.truncate(bytes.len() - mark.len());
        bytes
    }

    pub(super) fn acknowledge(&mut self, offset: u64) {
        self.say(&format!("REPLCONF ACK {offset}"));
    }
}

/// As a primary.
impl Wire {
    /// Agrees to all that a replica says of itself, and returns its request for the stream.
    pub(super) fn welcome(&mut self) -> String {
        loop {
            match self.command() {
                request if request.starts_with("PSYNC") => return request,
                _ => self.send("+OK\r\n"),
            }
        }
    }

    /// Sends a snapshot with its size, as of offset 0.
    pub(super) fn resync(&mut self, snapshot: &[u8]) {
        self.send([format!("+FULLRESYNC {ID} 0\r\n${}\r\n", snapshot.len()).as_bytes(), snapshot].concat());
    }

    /// Waits for the replica to acknowledge exactly this offset.
    #[track_caller]
    pub(super) fn await_acknowledgement(&mut self, offset: usize) {
        let expected = format!("REPLCONF ACK {offset}");
        assert!((0..20).any(|_| self.command() == expected), "no {expected}");
    }
}

impl Drop for Wire {
    /// A process that another thread is spawning may hold a copy of the descriptor.
    fn drop(&mut self) {
        _ = self.0.get_ref().shutdown(Shutdown::Both);
    }
}

/// Where a mock primary listens.
pub(super) struct Listener(TcpListener);

impl Listener {
    pub(super) fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    /// A new one, which `replica` has been told to follow.
    pub(super) fn followed_by(replica: &mut Node) -> Self {
        let listener = Self::new();
        replica.run(&[&format!("REPLICAOF 127.0.0.1 {}", listener.port())]);
        listener
    }

    pub(super) fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    pub(super) fn try_accept(&self) -> Option<Wire> {
        self.0.accept().ok().map(|(socket, _)| Wire::over(socket))
    }

    pub(super) fn accept(&self, replica: &mut Node) -> Wire {
        let mut wire = None;
        replica.until("a connection", |_| {
            wire = self.try_accept();
            wire.is_some()
        });
        wire.unwrap()
    }

    /// Takes the replica's next connection through a full resync.
    pub(super) fn lead(&self, replica: &mut Node, snapshot: &[u8]) -> Wire {
        let mut wire = self.accept(replica);
        wire.welcome();
        wire.resync(snapshot);
        replica.await_field("master_link_status", "up");
        wire
    }
}
