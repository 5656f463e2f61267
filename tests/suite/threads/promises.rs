//! What could go wrong only because clients share a thread and its batches.

use std::thread;
use std::time::Duration;

use tenon_testkit::{Client, Value, encode};

use super::{number_in, with_one_io_thread};
use crate::building::library;
use crate::driving::{ask, await_info, comes_true, expect_error, figure, run, send_signal};

const MEBIBYTE: usize = 1 << 20;

fn own_id(client: &mut Client) -> i64 {
    run(client, "CLIENT ID").as_integer().unwrap()
}

fn field_of(admin: &mut Client, id: i64, name: &str) -> usize {
    number_in(run(admin, &format!("CLIENT LIST ID {id}")).as_str().unwrap(), name)
}

#[test]
fn a_client_that_reads_nothing_holds_back_only_itself_and_is_counted_in_full() {
    let (server, mut admin) = with_one_io_thread(&["--unixsocket", "socket"]);
    run(&mut admin, "PING");
    // A Unix socket takes some 200 KB, and the rest of a long string stays with the thread.
    let mut slow = Client::connect_unix(server.folder().join("socket")).unwrap();
    let id = own_id(&mut slow);
    for size in [600_000, 30 * MEBIBYTE] {
        run(&mut admin, &format!("SETRANGE large {size} x"));
        slow.send(&["GET", "large"]).unwrap();
        let is_counted = |admin: &mut Client| (size - 300_000..size).contains(&field_of(admin, id, "omem"));
        assert!(comes_true(|| is_counted(&mut admin)));
        assert!(figure(&mut admin, "mem_clients_normal") > size - 300_000);
        assert_eq!(run(&mut admin, "GET large").as_str().unwrap().len(), size + 1);
        assert_eq!(slow.receive().unwrap().as_str().unwrap().len(), size + 1);
        assert!(comes_true(|| field_of(&mut admin, id, "omem") == 0));
    }

    admin.call(&["CONFIG", "SET", "client-output-buffer-limit", "normal 0 100kb 1"]).unwrap();
    slow.send(&["GETRANGE", "large", "0", "600000"]).unwrap();
    await_info(&mut admin, "client_output_buffer_limit_disconnections", "1");
}

#[test]
fn a_client_that_cannot_run_is_not_read_without_bound() {
    let (server, mut admin) = with_one_io_thread(&[]);
    let mut sender = server.connect().unwrap();
    run(&mut sender, "PING");
    admin.send(&["DEBUG", "SLEEP", "2"]).unwrap();
    thread::sleep(Duration::from_millis(100));
    sender.set_timeout(Duration::from_millis(300)).unwrap();
    let mebibyte = encode(&["SET", "key", &"v".repeat(1000)]).repeat(1000);
    let taken = (0..200).take_while(|_| sender.send_raw(&mebibyte).is_ok()).count();
    assert!(taken < 50, "{taken} MiB were taken, far more than the sockets hold");
}

#[test]
#[cfg(feature = "scripting")]
fn clients_in_the_batch_of_a_long_script_are_answered_and_can_kill_it() {
    let (server, mut runner) = with_one_io_thread(&["--busy-reply-threshold", "10"]);
    let [mut bystander, mut killer] = [(); 2].map(|()| server.connect().unwrap());
    for client in [&mut runner, &mut bystander, &mut killer] {
        run(client, "PING");
    }
    // The thread finds both clients' requests at once.
    send_signal(&server, "STOP");
    runner
        .send_raw([encode(&["EVAL", "while true do end", "0"]), encode(&["ECHO", "first"])].concat())
        .unwrap();
    bystander.send(&["GET", "key"]).unwrap();
    send_signal(&server, "CONT");
    expect_error(bystander.receive().unwrap(), "BUSY");
    runner.send(&["ECHO", "second"]).unwrap();
    (0..20).for_each(|_| expect_error(bystander.call(&["GET", "key"]).unwrap(), "BUSY"));
    assert_eq!(ask(&mut killer, "SCRIPT KILL"), "OK");
    expect_error(runner.receive().unwrap(), "killed");
    assert_eq!([(); 2].map(|()| runner.receive().unwrap()), ["first", "second"].map(Value::bulk));
}

#[test]
fn a_command_is_found_wherever_the_reads_cut_it() {
    let (_server, mut client) = with_one_io_thread(&[]);
    let value = "*1\r\n$4\r\nQUIT\r\n*2\r\n";
    let commands = [encode(&["SET", "key", value]), b"PING\r\n".into(), encode(&["GET", "key"])].concat();
    for cut in 1..commands.len() {
        // The reply shows that the first part has been read by itself.
        client.send_raw([&encode(&["DEL", "key"]), &commands[..cut]].concat()).unwrap();
        assert!(client.receive().unwrap().as_integer().is_some());
        client.send_raw(&commands[cut..]).unwrap();
        let replies = [(); 3].map(|()| client.receive().unwrap());
        assert_eq!(replies, [Value::ok(), Value::Simple("PONG".into()), Value::bulk(value)], "cut at {cut}");
    }
}

#[test]
fn a_whole_command_is_held_to_the_limits_before_a_login() {
    let (server, _) = with_one_io_thread(&["--requirepass", "secret"]);
    let large = encode(&["DEL"; 11]);
    for before in [&[][..], &[&["AUTH", "secret"][..], &["RESET"]]] {
        let mut client = server.connect().unwrap();
        client
            .send_raw(Vec::from_iter(before.iter().flat_map(|words| encode(words)).chain(large.clone())))
            .unwrap();
        before.iter().for_each(|_| assert_eq!(client.receive().unwrap().as_error(), None));
        expect_error(client.receive().unwrap(), "unauthenticated multibulk length");
    }
}

#[test]
fn a_plugins_commands_are_known_from_the_reply_to_its_loading_on() {
    let (server, mut admin) = with_one_io_thread(&["--enable-module-command", "yes"]);
    let mut client = server.connect().unwrap();
    for _ in 0..5 {
        run(&mut admin, &format!("MODULE LOAD {}", library("hello")));
        assert_eq!(ask(&mut client, "HELLO.GET key"), "(nil)");
        run(&mut admin, "MODULE UNLOAD hello");
        expect_error(client.call(&["HELLO.GET", "key"]).unwrap(), "unknown command");
    }
}

#[test]
fn a_shutdown_sends_the_replies_of_its_last_turn() {
    let (mut server, mut admin) = with_one_io_thread(&[]);
    // Together they are owed more than all the thread's batches hold.
    let mut listeners = [(); 100].map(|()| server.connect().unwrap());
    listeners.iter_mut().for_each(|listener| _ = run(listener, "SUBSCRIBE news"));
    let news = "n".repeat(50_000);
    admin.send_raw([encode(&["PUBLISH", "news", &news]), encode(&["SHUTDOWN", "NOSAVE"])].concat()).unwrap();
    assert!(server.wait().unwrap().success());
    assert_eq!(admin.receive().unwrap(), Value::Integer(100));
    for mut listener in listeners {
        assert!(listener.receive().unwrap().as_slice().unwrap()[2] == Value::bulk(&news));
        assert!(listener.is_closed().unwrap());
    }
}

#[test]
fn a_replica_keeps_its_link_while_the_threads_change() {
    let (primary, mut leader) = with_one_io_thread(&["--repl-diskless-sync-delay", "0"]);
    let (_replica, mut follower) =
        with_one_io_thread(&["--replicaof", "127.0.0.1", &primary.address().port().to_string()]);
    await_info(&mut follower, "master_link_status", "up");
    assert_eq!(number_in(&leader.info("slave0").unwrap(), "io-thread"), 1);
    for round in 0..60 {
        for client in [&mut leader, &mut follower] {
            run(client, &format!("CONFIG SET io-threads {}", 1 + round % 4));
        }
        leader.call(&["APPEND", "log", &round.to_string().repeat(100_000)]).unwrap();
    }
    assert_eq!(run(&mut leader, "WAIT 1 0"), Value::Integer(1));
    assert_eq!(run(&mut follower, "DEBUG DIGEST"), run(&mut leader, "DEBUG DIGEST"));
    assert_eq!(["sync_full", "sync_partial_ok"].map(|field| figure(&mut leader, field)), [1, 0]);
}

#[test]
fn a_shutdown_does_not_cut_short_a_reply_that_waits_for_a_thread() {
    for is_recalled in [false, true].repeat(5) {
        let (mut server, mut client) = with_one_io_thread(&[]);
        client.socket().set_recv_buffer_size(MEBIBYTE).unwrap();
        // More than a thread is given at once, and less than the socket takes.
        let value = "v".repeat(300_000);
        client.call(&["RPUSH", "list", &value]).unwrap();
        (0..3).for_each(|_| _ = run(&mut client, "LINDEX list 0"));
        // The client yields after that reply, so the next turn begins with it half sent, or with the socket on its way.
        let first =
            if is_recalled { "CONFIG SET io-threads 1\r\nDEBUG SLEEP 0.002\r\n" } else { "PING\r\nPING\r\n" };
        let last = if is_recalled { "ECHO last\r\n" } else { "LINDEX list 0\r\n" };
        client.send_raw([first, last, "SHUTDOWN NOSAVE\r\n"].concat()).unwrap();
        assert!(server.wait().unwrap().success());
        let replies = [(); 3].map(|()| client.receive().unwrap());
        assert!(replies[2] == Value::bulk(if is_recalled { "last" } else { &value }));
    }
}

#[test]
fn input_that_was_read_ahead_counts_as_the_clients() {
    let (server, mut admin) = with_one_io_thread(&[]);
    let mut sender = server.connect().unwrap();
    let id = own_id(&mut sender);
    // The thread reads on while the first command sleeps, and then each turn runs only one.
    sender.send(&["DEBUG", "SLEEP", "0.3"]).unwrap();
    sender.set_timeout(Duration::from_millis(200)).unwrap();
    _ = sender.send_raw(encode(&["DEBUG", "SLEEP", "0.002"]).repeat(30_000));
    assert!(comes_true(|| {
        let line = run(&mut admin, &format!("CLIENT LIST ID {id}"));
        let [total, input, free] =
            ["tot-mem", "qbuf", "qbuf-free"].map(|name| number_in(line.as_str().unwrap(), name));
        total > input + free + 100_000
    }));
}
