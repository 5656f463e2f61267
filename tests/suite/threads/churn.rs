//! Seeded clients connect, pipeline, block, listen and leave while the number of threads changes. `TENON_SEEDS` says
//! how many runs there are.

use std::collections::VecDeque;
use std::env;
use std::net::Shutdown;

use fastrand::Rng;
use tenon_testkit::{Client, Server, Value, encode, io_threads_of};

use super::of_each_thread;
use crate::driving::{comes_true, figure, run};
use crate::tenon;

const STEPS: usize = 2500;
const SEATS: usize = 12;
const THREADS: [&str; 7] = ["1", "2", "3", "4", "4", "7", "auto:3"];
/// It is sent straight from the keyspace.
const LONG_STRING: usize = 100_000;

/// A client, and all that it is owed.
struct Guest {
    client: Client,
    id: i64,
    /// The end of its last pipeline, which it has kept back.
    unsent: Vec<u8>,
    replies: VecDeque<Value>,
    count: i64,
    /// The elements that its `BLPOP`s wait for, and that nobody has pushed yet.
    unpushed: VecDeque<String>,
    messages_published: u64,
    messages_heard: u64,
}

impl Guest {
    fn arrive(server: &Server, rng: &mut Rng) -> Self {
        let path = server.folder().join("socket");
        let mut client = if rng.bool() { server.connect() } else { Client::connect_unix(path) }.unwrap();
        client.socket().set_recv_buffer_size(64 << 10).unwrap();
        run(&mut client, "HELLO 3");
        let id = run(&mut client, "CLIENT ID").as_integer().unwrap();
        run(&mut client, &format!("SUBSCRIBE channel:{id}"));
        let (unsent, replies, unpushed) = Default::default();
        Self { client, id, unsent, replies, count: 0, unpushed, messages_published: 0, messages_heard: 0 }
    }

    /// Sends what it had kept back, and new commands up to some byte.
    fn pipeline(&mut self, rng: &mut Rng) {
        for _ in 0..1 + (rng.usize(..300) >> rng.u8(..9)) {
            let (request, reply) = self.choose_command(rng);
            self.unsent.extend(request);
            self.replies.push_back(reply);
        }
        let kept = if rng.bool() { 0 } else { rng.usize(..self.unsent.len()) >> rng.u8(..12) };
        self.send(self.unsent.len() - kept);
    }

    fn choose_command(&mut self, rng: &mut Rng) -> (Vec<u8>, Value) {
        let mark = rng.u64(..).to_string();
        match rng.u16(..400) {
            0..4 => (encode(&["GET", "long"]), Value::bulk("x".repeat(LONG_STRING))),
            4..12 => (format!("ECHO {mark}\r\n").into(), Value::bulk(mark)),
            12..16 => {
                let queue = format!("queue:{}", self.id);
                self.unpushed.push_back(mark.clone());
                (encode(&["BLPOP", &queue, "0"]), Value::Array(vec![Value::bulk(queue), Value::bulk(mark)]))
            }
            16..40 => {
                // What it holds looks like commands, to a thread that has lost its place.
                let text = mark + &"*1\r\n$4\r\nQUIT\r\n".repeat(rng.usize(..50_000) >> rng.u8(..24));
                (encode(&["ECHO", &text]), Value::bulk(text))
            }
            _ => {
                self.count += 1;
                (encode(&["INCR", &format!("count:{}", self.id)]), Value::Integer(self.count))
            }
        }
    }

    fn send(&mut self, len: usize) {
        self.client.send_raw(self.unsent.drain(..len)).unwrap();
    }

    fn be_unblocked(&mut self, admin: &mut Client) {
        for element in self.unpushed.drain(..) {
            run(admin, &format!("RPUSH queue:{} {element}", self.id));
        }
    }

    fn be_told(&mut self, admin: &mut Client) {
        self.messages_published += 1;
        run(admin, &format!("PUBLISH channel:{} {}", self.id, self.messages_published));
    }

    /// Checks the next reply or message. Returns whether there was one before the connection's end.
    fn hear(&mut self) -> bool {
        match self.client.receive() {
            Ok(Value::Push(message)) => {
                self.messages_heard += 1;
                assert_eq!(message[2], Value::bulk(self.messages_heard.to_string()));
            }
            Ok(reply) => {
                assert!(Some(reply) == self.replies.pop_front(), "client {} got a wrong reply", self.id)
            }
            Err(error) => {
                assert_ne!(error.kind(), std::io::ErrorKind::TimedOut, "client {} waits in vain", self.id);
                return false;
            }
        }
        true
    }

    /// Reads until only `left` replies are owed.
    fn catch_up(&mut self, admin: &mut Client, left: usize) {
        self.send(self.unsent.len());
        self.be_unblocked(admin);
        while self.replies.len() > left {
            assert!(self.hear(), "client {} was closed", self.id);
        }
    }

    /// One that quits or stops sending gets all that it is owed, and one that is killed gets the start of that.
    fn leave(mut self, admin: &mut Client, rng: &mut Rng) {
        let is_killed = rng.u8(..3) == 0;
        if is_killed {
            assert_eq!(run(admin, &format!("CLIENT KILL ID {}", self.id)), Value::Integer(1));
        } else {
            self.be_unblocked(admin);
            self.send(self.unsent.len());
            if rng.bool() {
                self.client.send(&["QUIT"]).unwrap();
                self.replies.push_back(Value::ok());
            } else {
                self.client.socket().shutdown(Shutdown::Write).unwrap();
            }
        }
        while self.hear() {}
        if !is_killed {
            assert_eq!(
                (self.replies.len(), self.messages_heard),
                (0, self.messages_published),
                "client {}",
                self.id
            );
        }
    }
}

fn play(seed: u64, flags: &[&str]) {
    println!("seed {seed}, {flags:?}");
    let server = tenon(&[&["--io-threads", "4", "--unixsocket", "socket"], flags].concat());
    let (admin, rng) = (&mut server.connect().unwrap(), &mut Rng::with_seed(seed));
    admin.call(&["CONFIG", "SET", "client-output-buffer-limit", "pubsub 0 0 0"]).unwrap();
    admin.call(&["SET", "long", &"x".repeat(LONG_STRING)]).unwrap();
    let mut seats: [Option<Guest>; SEATS] = Default::default();
    for _ in 0..STEPS {
        let seat = &mut seats[rng.usize(..SEATS)];
        let guest = seat.get_or_insert_with(|| Guest::arrive(&server, rng));
        match rng.u8(..100) {
            0..45 => guest.pipeline(rng),
            45..55 => guest.be_unblocked(admin),
            55..65 => guest.be_told(admin),
            65..85 => guest.catch_up(admin, rng.usize(..=guest.replies.len()) >> rng.u8(..8)),
            85..90 => seat.take().unwrap().leave(admin, rng),
            _ => _ = run(admin, &format!("CONFIG SET io-threads {}", rng.choice(THREADS).unwrap())),
        }
    }
    seats.into_iter().flatten().for_each(|guest| guest.leave(admin, rng));

    assert!(figure(admin, "io_threaded_total_prefetch_entries") > STEPS);
    assert_eq!(figure(admin, "command_panics"), 0);
    run(admin, "CONFIG SET io-threads 1");
    assert!(comes_true(|| of_each_thread(admin, "clients") == [1] && io_threads_of(server.pid()).is_empty()));
}

#[test]
fn no_reply_is_lost_or_reordered_while_the_number_of_threads_changes() {
    let gated = ["--appendonly", "yes", "--appendfsync", "always"];
    for seed in 0..env::var("TENON_SEEDS").map_or(2, |text| text.parse().unwrap()) {
        play(seed, if seed % 2 == 0 { &[] } else { &gated });
    }
}
