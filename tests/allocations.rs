//! Counts the allocations of the server's threads, from socket to socket. The allocator makes this a binary of its own.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc;

use tenon_commands as _;
use tenon_core::command::Catalog;
use tenon_core::config::{IoThreads, builtin};
use tenon_core::server::EventLoop;
use tenon_core::time::{Time, TimeSource};
use tenon_services as _;
use tenon_testkit::{Client, encode};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);
/// Whether every thread but the client counts, and not only the one that runs commands.
static COUNTS_ALL: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IS_SERVER: Cell<bool> = const { Cell::new(false) };
    static IS_CLIENT: Cell<bool> = const { Cell::new(false) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged. The default `realloc` calls `alloc`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let counts = IS_SERVER.get() || (COUNTS_ALL.load(Ordering::Relaxed) && !IS_CLIENT.get());
        ALLOCATIONS.fetch_add(counts.into(), Ordering::Relaxed);
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the contract of `dealloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// With time standing still no background work falls due, so the count is the commands' alone.
struct Frozen;

impl TimeSource for Frozen {
    fn now(&self) -> Time {
        Time::default()
    }
}

#[test]
fn common_commands_allocate_nothing() {
    IS_CLIENT.set(true);
    [1, 2].into_iter().for_each(count_with);
}

fn count_with(threads: usize) {
    COUNTS_ALL.store(threads > 1, Ordering::Relaxed);
    let folder = tempfile::tempdir().unwrap();
    let (path, (sender, started)) = (folder.path().join("socket"), mpsc::channel());
    let catalog = Catalog::registered();
    let mut settings = catalog.default_settings();
    settings.put(&builtin::PORT, 0);
    settings.put(&builtin::IO_THREADS, IoThreads::Always(threads));
    settings.put(&builtin::DIR, folder.path().to_owned().into());
    settings.put(&builtin::UNIXSOCKET, path.clone());
    let server = std::thread::spawn(move || {
        let server = EventLoop::new(&catalog, settings, Box::new(Frozen)).unwrap();
        sender.send(server.stopper()).unwrap();
        IS_SERVER.set(true);
        server.run().unwrap();
    });
    let (stopper, mut client) = (started.recv().unwrap(), Client::connect_unix(&path).unwrap());
    // On a busy machine any command can be slow, and an entry of the slow log allocates.
    assert_eq!(
        client.call(&["CONFIG", "SET", "slowlog-log-slower-than", "60000000"]).unwrap().as_error(),
        None
    );

    let mut allocations_of = |commands: &str, depth: usize| {
        let commands: Vec<_> =
            commands.split(';').map(|line| line.split_whitespace().collect::<Vec<_>>()).collect();
        let pipeline = commands.iter().flat_map(|words| encode(words)).collect::<Vec<_>>().repeat(depth);
        let mut run = |rounds| {
            for _ in 0..rounds {
                client.send_raw(&pipeline).unwrap();
                (0..commands.len() * depth)
                    .for_each(|_| assert_eq!(client.receive().unwrap().as_error(), None));
            }
            // The server tidies up after its write, so one more exchange is the proof that it has.
            client.call(&["PING"]).unwrap();
            ALLOCATIONS.load(Ordering::Relaxed)
        };
        // Each of an I/O thread's batches grows when it is first used, which for the last of them may be much later.
        let (mut before, attempts) = (run(3), if threads == 1 { 1 } else { 10 });
        let count_in_20_rounds = |_| {
            let after = run(20);
            after - std::mem::replace(&mut before, after)
        };
        (0..attempts).map(count_in_20_rounds).min().unwrap()
    };
    let long = format!("SET long {}", "x".repeat(9000));
    for commands in
        ["SET key value", "GET key", "GET absent", "MGET key absent", "SET lease v EX 9", "INCR count"]
    {
        assert_eq!(
            [allocations_of(commands, 1), allocations_of(commands, 64)],
            [0, 0],
            "{commands}, {threads} threads"
        );
    }
    assert_eq!([allocations_of(&long, 1), allocations_of("GET long", 1)], [0, 0]);
    assert_ne!(allocations_of("LCS key key", 1), 0, "the counter sees the server's thread");

    stopper.stop();
    server.join().unwrap();
}
