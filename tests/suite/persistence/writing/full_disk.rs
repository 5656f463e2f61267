//! On a full disk writes are refused, reads go on, the last good files stay, and the server recovers by itself.

use tenon_testkit::{Value, encode};

use super::disk::{Action, Crash, Fate, SimulatedDisk};
use super::rig::Rig;
use crate::driving::{ask, run_all, words};

/// Checks that every way to write is refused, and that the key `safe` can be read in every way.
fn assert_read_only(rig: &mut Rig) {
    assert!(rig.ask("SET refused value").starts_with("(error) MISCONF"));
    assert!(rig.ask("PING").starts_with("(error) MISCONF"));
    assert_eq!(rig.ask("GET safe"), "\"old\"");
    let replies =
        ["MULTI", "SET refused value", "EXEC", "MULTI", "GET safe", "EXEC"].map(|command| rig.ask(command));
    assert!(replies[1].contains("MISCONF") && replies[2].contains("EXECABORT"), "{replies:?}");
    assert_eq!(replies[5], "1) \"old\"");
    if crate::is_built("scripting") {
        assert!(rig.ask("EVAL return(redis.call('SET','refused',1)) 0").contains("MISCONF"));
        assert!(rig.ask("EVAL #!lua\nreturn(1) 0").contains("MISCONF"));
        assert_eq!(rig.ask("EVAL return(redis.call('GET','safe')) 0"), "\"old\"");
    }
    assert_eq!(rig.ask("EXISTS refused"), "(integer) 0");
    rig.await_sleep();
}

#[test]
fn the_append_only_file_survives_a_failed_write_or_sync() {
    for (policy, action) in [
        ("always", Action::Append),
        ("everysec", Action::Append),
        ("no", Action::Append),
        ("always", Action::Sync),
    ] {
        let mut rig = Rig::with_aof(policy);
        run_all(&mut rig.observer, &["SET safe old", "PFADD visits a"]);
        let (mut transaction, mut subscriber) = (rig.connect(), rig.begin("SUBSCRIBE news"));
        subscriber.receive().unwrap();
        run_all(&mut transaction, &["MULTI", "SET refused value"]);
        rig.disk.single_out(action, "", Fate::Fail);
        let mut writer = rig.begin("SET pending value");
        rig.until("writes to be refused", |rig| rig.ask("PING") != "PONG");
        for _ in 0..3 {
            rig.advance(1000);
            rig.await_info("aof_rewrite_in_progress", "0");
        }
        assert_eq!(rig.info("aof_last_write_status"), "err");
        assert_read_only(&mut rig);
        // Were it to cache its result, it would have to wait for the disk.
        assert_eq!(rig.ask("PFCOUNT visits"), "(integer) 1");
        assert_eq!(rig.ask("PUBLISH news bad"), "(integer) 1");
        assert!(subscriber.receive().unwrap().to_string().contains("bad"));
        assert!(
            ask(&mut transaction, "EXEC").contains("EXECABORT Transaction discarded because of: MISCONF")
        );
        assert!(writer.is_silent().unwrap(), "a write that is not stored was acknowledged");
        assert_eq!(rig.after(Crash::Kill).ask("GET safe"), "\"old\"");
        assert_eq!(rig.disk.files().names().iter().filter(|name| name.contains("incr")).count(), 1);

        rig.disk.heal();
        assert_eq!(rig.receive_in_time(&mut writer), Value::ok());
        assert_eq!([rig.ask("SET later value"), rig.info("aof_last_write_status")], ["OK", "ok"]);
        let crash = if policy == "always" { Crash::PowerCut } else { Crash::Kill };
        rig.until("the last write to reach the kernel", |rig| rig.disk.files().mention("later"));
        assert_eq!(rig.after(crash).ask("EXISTS safe pending later"), "(integer) 3", "{policy}, {action:?}");
    }
}

#[test]
fn a_server_that_is_killed_on_a_full_disk_starts_serves_reads_and_recovers() {
    use Action::{Append, Create, Sync, SyncFolder};
    let flags = ["--appendonly", "yes", "--appendfsync", "always"];
    let mut first = Rig::new(&flags);
    first.ask("SET safe old");
    first.disk.single_out(Append, "", Fate::Fail);
    let _writer = first.begin("SET torn value");
    first.await_info("aof_last_write_status", "err");
    let files = first.disk.files().after(Crash::Kill);
    assert!(files.mention("torn") && !files.mention("value\r\n"));

    for failing in [&[Append][..], &[Create, Append], &[Append, Sync], &[Create, Append, Sync, SyncFolder]] {
        let disk = SimulatedDisk::holding(files.clone());
        disk.set_rule(|step, _| if failing.contains(&step.0) { Fate::Fail } else { Fate::Pass });
        let mut rig = Rig::on_disk(disk, first.now(), &flags);
        assert_eq!(rig.ask("KEYS *"), "1) \"safe\"", "{failing:?}");
        assert!(rig.disk.files().names().iter().all(|name| !name.contains("torn")), "{failing:?}");
        if failing.contains(&Sync) {
            assert_read_only(&mut rig);
        }

        rig.disk.heal();
        rig.until("writes to be taken", |rig| {
            rig.advance(1000);
            rig.ask("SET later value") == "OK"
        });
        assert_eq!(rig.after(Crash::PowerCut).ask("DBSIZE"), "(integer) 2", "{failing:?}");
    }
}

#[test]
fn writes_are_refused_while_the_append_only_file_cannot_be_created() {
    let mut rig = Rig::new(&[]);
    rig.ask("SET safe old");
    rig.disk.single_out(Action::Append, "", Fate::Fail);
    assert_eq!(rig.ask("CONFIG SET appendonly yes"), "OK");
    rig.await_info("aof_last_bgrewrite_status", "err");
    assert_read_only(&mut rig);
    rig.disk.heal();
    rig.advance(1000);
    rig.await_info("aof_last_bgrewrite_status", "ok");
    assert_eq!(rig.ask("SET later value"), "OK");
}

#[test]
fn a_rewrite_that_finds_no_room_for_its_manifest_gives_the_room_back() {
    let mut rig = Rig::with_aof("always");
    let mut has_base = false;
    rig.disk.set_rule(move |step, _| {
        has_base |= step.is(Action::Sync, "base");
        if has_base && step.0 == Action::Append { Fate::Fail } else { Fate::Pass }
    });
    rig.ask("BGREWRITEAOF");
    rig.await_info("aof_last_bgrewrite_status", "err");
    assert_eq!(rig.disk.files().names().iter().filter(|name| name.contains("base")).count(), 1);
}

#[test]
fn a_failed_save_stops_writes_until_one_succeeds() {
    let mut rig = Rig::new(&["--save", "3600 1"]);
    run_all(&mut rig.observer, &["SET safe old", "SAVE", "SET unsaved value"]);
    rig.disk.single_out(Action::Append, "", Fate::Fail);
    rig.ask("BGSAVE");
    rig.await_info("rdb_last_bgsave_status", "err");
    assert_read_only(&mut rig);
    assert_eq!(rig.disk.files().names(), ["dump.rdb"]);
    assert_eq!(rig.after(Crash::PowerCut).ask("KEYS *"), "1) \"safe\"");

    rig.ask("CONFIG SET stop-writes-on-bgsave-error no");
    // A transaction that has begun is finished, even if it makes writes be refused.
    let commands = ["MULTI", "INCR left", "CONFIG SET stop-writes-on-bgsave-error yes", "INCR right", "EXEC"];
    rig.observer.send_raw(commands.map(|text| encode(&words(text))).concat()).unwrap();
    let [.., reply] = commands.map(|_| rig.observer.receive().unwrap());
    assert_eq!(reply, Value::Array(vec![Value::Integer(1), Value::ok(), Value::Integer(1)]));
    assert_read_only(&mut rig);

    rig.disk.heal();
    rig.advance(5000);
    rig.await_info("rdb_last_bgsave_status", "ok");
    assert_eq!(rig.ask("SET later value"), "OK");
    assert_eq!(rig.after(Crash::PowerCut).ask("EXISTS unsaved"), "(integer) 1");
}

#[test]
fn without_save_points_a_failed_save_stops_nothing() {
    let mut rig = Rig::new(&[]);
    rig.disk.single_out(Action::Append, "", Fate::Fail);
    assert!(rig.ask("SAVE").starts_with("(error) ERR the snapshot was not saved"));
    assert_eq!(rig.ask("SET key value"), "OK");
}
