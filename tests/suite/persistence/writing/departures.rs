//! Clients that give up on a disk do not keep out the operator.

use std::net::Shutdown;

use tenon_testkit::Value;

use super::disk::{Action, Fate};
use super::rig::Rig;
use crate::driving::ask;

fn with_20_places() -> Rig {
    Rig::new(&["--appendonly", "yes", "--appendfsync", "always", "--maxclients", "20"])
}

#[test]
fn clients_that_hang_up_on_a_file_that_cannot_grow_are_closed() {
    let mut rig = with_20_places();
    rig.disk.single_out(Action::Append, "", Fate::Fail);
    drop(rig.begin("SET pending value"));
    rig.await_info("aof_last_write_status", "err");
    for _ in 0..22 {
        assert!(rig.begin("GET pending").is_silent().unwrap());
    }
    rig.await_info("connected_clients", "1");
}

#[test]
fn clients_that_hang_up_on_a_disk_that_hangs_make_room_for_others() {
    let mut rig = with_20_places();
    rig.disk.single_out(Action::Sync, "", Fate::Hold);
    for _ in 0..22 {
        assert!(rig.begin("INCR pending").is_silent().unwrap());
        rig.settle();
    }
    assert_eq!(ask(&mut rig.connect(), "ECHO in"), "\"in\"");
}

#[test]
fn a_client_that_has_only_finished_sending_gets_its_reply_from_a_slow_disk() {
    let mut rig = with_20_places();
    rig.disk.single_out(Action::Sync, "", Fate::Hold);
    let mut client = rig.begin("SET pending value");
    client.socket().shutdown(Shutdown::Write).unwrap();
    rig.settle();
    rig.advance(60_000);
    rig.disk.heal();
    assert_eq!(rig.receive_in_time(&mut client), Value::ok());
}

#[test]
fn writers_that_hang_up_while_they_are_held_back_make_room_after_a_second() {
    let mut rig = Rig::new(&["--maxclients", "3", "--rdbcompression", "no"]);
    rig.ask("DEBUG POPULATE 2000 key 10000");
    rig.disk.single_out(Action::Append, "", Fate::Hold);
    rig.ask("BGSAVE");
    // The snapshot is owed all that this removes, which is more than it may queue.
    rig.ask(&format!("DEL {}", Vec::from_iter((0..2000).map(|key| format!("key:{key}"))).join(" ")));
    let writers = [(); 2].map(|()| rig.begin("SET held back"));
    rig.await_info("blocked_clients", "2");
    drop(writers);
    rig.settle();
    assert!(rig.connect().receive().unwrap().to_string().contains("max number of clients"));
    rig.advance(1000);
    assert_eq!(ask(&mut rig.connect(), "ECHO in"), "\"in\"");
}
