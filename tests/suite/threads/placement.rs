//! How many threads there are, which has which client, and what the server says of that.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use tenon_testkit::{Client, Server, Value, io_threads_of};

use super::{number_in, of_each_thread};
use crate::driving::{ask, await_info, call, comes_true, expect_error, figure, run, set_limit};
use crate::launching::tenon_from;
use crate::{TENON, tenon};

fn setting(client: &mut Client) -> usize {
    run(client, "CONFIG GET io-threads").as_slice().unwrap()[1].as_str().unwrap().parse().unwrap()
}

fn thread_of(client: &mut Client) -> usize {
    number_in(run(client, "CLIENT INFO").as_str().unwrap(), "io-thread")
}

fn keep_busy(clients: &mut [Client]) {
    clients.iter_mut().for_each(|client| client.send(&["DEBUG", "SLEEP", "0.01"]).unwrap());
    clients.iter_mut().for_each(|client| assert_eq!(client.receive().unwrap(), Value::ok()));
}

#[track_caller]
fn await_clients(client: &mut Client, counts: &[usize]) {
    let is_reached = comes_true(|| of_each_thread(client, "clients") == counts);
    assert!(is_reached, "{:?}, not {counts:?}", of_each_thread(client, "clients"));
}

#[test]
fn the_default_follows_the_cores_that_the_process_may_use() {
    let cores = thread::available_parallelism().unwrap().get();
    let server = Server::start(TENON, &[]).unwrap();
    assert_eq!(setting(&mut server.connect().unwrap()), if cores < 3 { 1 } else { cores.min(16) });

    let status = fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let confined = || {
        let mut command = Command::new("taskset");
        command.args(["--cpu-list", allowed.trim().split([',', '-']).next().unwrap(), TENON]);
        command
    };
    let server = Server::start_with(confined, &[]).unwrap();
    assert_eq!((setting(&mut server.connect().unwrap()), io_threads_of(server.pid()).len()), (1, 0));

    let embedded = tenon_server::Server::start().unwrap();
    assert_eq!(setting(&mut Client::connect(embedded.address()).unwrap()), 1);
}

#[test]
fn config_get_gives_a_number_and_a_rewrite_keeps_auto() {
    for (name, text, rewritten) in [
        ("redis.conf", "io-threads 3\n", "io-threads {}\n"),
        ("redis.toml", "io-threads = 3\n", "io-threads = \"{}\"\n"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join(name);
        fs::write(&file, text).unwrap();
        let server = tenon_from(&file, &[]);
        let client = &mut server.connect().unwrap();
        for value in ["0", "257", "many", "auto:", "auto:0"] {
            expect_error(call(client, &format!("CONFIG SET io-threads {value}")), "give a number, auto");
        }
        assert_eq!(setting(client), 3);
        for value in ["auto", "auto:5"] {
            run(client, &format!("CONFIG SET io-threads {}", value.to_uppercase()));
            run(client, "CONFIG REWRITE");
            let text = fs::read_to_string(&file).unwrap();
            assert!(text.starts_with(&rewritten.replace("{}", value)), "{text}");
        }
        assert_eq!(setting(client), 5);
    }
}

#[test]
fn clients_are_spread_evenly_and_the_main_thread_has_none() {
    let server = tenon(&["--io-threads", "4"]);
    let admin = &mut server.connect().unwrap();
    await_info(admin, "connected_clients", "1");
    let mut clients = Vec::from_iter((0..11).map(|_| server.connect().unwrap()));
    clients.iter_mut().for_each(|client| assert_ne!(thread_of(client), 0));
    assert_eq!(of_each_thread(admin, "clients"), [0, 4, 4, 4]);
    for name in ["reads", "writes"] {
        assert!(matches!(of_each_thread(admin, name)[..], [0, (1..), (1..), (1..)]));
        let counts = [format!("total_{name}_processed"), format!("io_threaded_{name}_processed")];
        let [all, threaded] = counts.map(|field| figure(admin, &field));
        assert_eq!(all + 1, threaded);
    }
    assert_eq!(figure(admin, "io_threads_active"), 1);

    run(admin, "CONFIG RESETSTAT");
    assert_eq!(of_each_thread(admin, "reads").iter().sum::<usize>(), 1);
    for (count, spread) in [(7, &[0, 2, 2, 2, 2, 2, 2][..]), (3, &[0, 6, 6]), (1, &[12]), (2, &[0, 12])] {
        run(admin, &format!("CONFIG SET io-threads {count}"));
        await_clients(admin, spread);
        assert!(comes_true(|| io_threads_of(server.pid()).len() == count - 1));
        clients.iter_mut().for_each(|client| assert_eq!(thread_of(client) == 0, count == 1));
    }
}

#[test]
fn threads_that_cannot_start_are_refused_and_nothing_changes() {
    let server = tenon(&["--io-threads", "2"]);
    let client = &mut server.connect().unwrap();
    run(client, "PING");
    set_limit(&server, "nofile", "100");
    expect_error(call(client, "CONFIG SET io-threads 200"), "can't start another thread");
    await_clients(client, &[0, 1]);
    assert_eq!((setting(client), ask(&mut server.connect().unwrap(), "PING")), (2, "PONG".into()));
}

#[test]
fn auto_uses_its_threads_only_while_several_clients_keep_it_busy() {
    let server = tenon(&["--io-threads", "auto:3"]);
    let mut clients = [(); 8].map(|()| server.connect().unwrap());
    clients.iter_mut().for_each(|client| assert_eq!(thread_of(client), 0));
    thread::sleep(Duration::from_millis(300));
    (0..50).for_each(|_| _ = run(&mut clients[0], "DEBUG SLEEP 0.01"));
    assert_eq!(io_threads_of(server.pid()).len(), 0, "a lone client gains nothing");

    assert!(comes_true(|| {
        keep_busy(&mut clients);
        of_each_thread(&mut clients[0], "clients") == [0, 4, 4]
    }));
    await_clients(&mut clients[0], &[8, 0, 0]);
    assert_eq!(figure(&mut clients[0], "io_threads_active"), 0);
}

#[test]
fn auto_goes_on_with_one_thread_if_it_cannot_start_more() {
    let server = tenon(&["--io-threads", "auto:3"]);
    let mut clients = [(); 8].map(|()| server.connect().unwrap());
    clients.iter_mut().for_each(|client| _ = run(client, "PING"));
    set_limit(&server, "nofile", "20");
    assert!(comes_true(|| {
        keep_busy(&mut clients);
        server.log().contains("can't start another thread")
    }));
    keep_busy(&mut clients);
    assert_eq!(of_each_thread(&mut clients[0], "clients"), [8]);
}

#[test]
fn a_move_does_not_count_as_a_clients_activity() {
    let server = tenon(&["--timeout", "1"]);
    let [mut admin, mut idle] = [(); 2].map(|()| server.connect().unwrap());
    run(&mut idle, "PING");
    let mut counts = [4, 1, 2].iter().cycle();
    assert!(comes_true(|| {
        run(&mut admin, &format!("CONFIG SET io-threads {}", counts.next().unwrap()));
        figure(&mut admin, "connected_clients") == 1
    }));
}

#[test]
fn idle_threads_sleep() {
    let server = tenon(&["--io-threads", "4"]);
    let mut clients = [(); 6].map(|()| server.connect().unwrap());
    clients.iter_mut().for_each(|client| _ = run(client, "PING"));
    // One waits for a key, and one has more replies than its socket takes.
    clients[0].send(&["BLPOP", "queue", "0"]).unwrap();
    run(&mut clients[1], "SETRANGE large 30000000 x");
    clients[1].send(&["GET", "large"]).unwrap();
    let rests = |tasks: &[PathBuf]| {
        let time_on_cores =
            || Vec::from_iter(tasks.iter().map(|task| fs::read(task.join("schedstat")).unwrap()));
        comes_true(|| {
            let before = time_on_cores();
            thread::sleep(Duration::from_millis(1100));
            time_on_cores() == before
        })
    };
    let mut tasks = io_threads_of(server.pid());
    assert!(tasks.len() == 3 && rests(&tasks));
    clients[1].receive().unwrap();
    tasks.push(format!("/proc/{}", server.pid()).into());
    assert!(rests(&tasks));
}
