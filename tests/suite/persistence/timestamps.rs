//! Going back to a point in time, and starting from a file whose end is garbled.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};
use std::{fs, thread};

use tempfile::tempdir;
use tenon_testkit::{Client, Peer};

use super::files::{MANIFEST, files, log, refusal, write_aof};
use crate::TENON;
use crate::driving::{ask, await_info, run, run_all};
use crate::launching::{AOF, tenon_in};

const STAMPED: [&str; 4] = [AOF[0], AOF[1], "--aof-timestamp-enabled", "yes"];

/// Waits for the end of this second, and gives it.
fn end_second() -> u64 {
    let now = UNIX_EPOCH.elapsed().unwrap();
    thread::sleep(Duration::from_secs(now.as_secs() + 1) - now);
    now.as_secs()
}

fn restore(dir: &Path, second: u64) -> Result<String, String> {
    let output = Command::new(TENON)
        .args([AOF[0], AOF[1], "--restore-to", &second.to_string(), "--dir"])
        .arg(dir)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn keys(dir: &Path) -> String {
    let (_server, mut client) = tenon_in(dir, &AOF);
    ask(&mut client, "EXISTS a b c")
}

/// Writes, rewrites, and then writes twice more and wipes all, each in a second of its own. Gives the first three.
fn live_and_err(client: &mut Client) -> [u64; 3] {
    run_all(client, &["SET a 1", "BGREWRITEAOF"]);
    await_info(client, "aof_rewrite_in_progress", "0");
    let rewritten = end_second();
    client.call(&["SET", "b", "\r\n#TS:9999999999\r\n"]).unwrap();
    let second = end_second();
    run_all(client, &["MULTI", "SET c 1", "INCR c", "EXEC"]);
    let third = end_second();
    run(client, "FLUSHALL");
    [rewritten, second, third]
}

#[test]
fn the_file_can_be_cut_back_to_any_second_since_its_last_rewrite() {
    let dir = tempdir().unwrap();
    let (server, mut client) = tenon_in(dir.path(), &STAMPED);
    let [rewritten, second, third] = live_and_err(&mut client);
    assert!(restore(dir.path(), third).unwrap_err().contains("another server is using these files"));
    drop(server);

    let before = files(dir.path());
    assert!(restore(dir.path(), rewritten - 60).unwrap_err().contains("goes back only to"));
    assert!(restore(dir.path(), third * 1000).unwrap_err().contains("is in the future"));
    assert!(restore(dir.path(), end_second()).unwrap().starts_with("Nothing has changed"));
    assert!(files(dir.path()) == before);
    for (time, count) in [(third, 3), (second, 2), (rewritten, 1)] {
        assert!(restore(dir.path(), time).unwrap().starts_with("Moved the last"));
        assert_eq!(keys(dir.path()), format!("(integer) {count}"));
    }
    let size = |files: std::collections::BTreeMap<_, Vec<u8>>| files.values().map(Vec::len).sum::<usize>();
    assert_eq!(size(files(dir.path())), size(before));
}

#[test]
fn later_files_are_emptied_and_a_file_without_timestamps_is_left_alone() {
    let dir = tempdir().unwrap();
    let stamped = |second: u64, command| [format!("#TS:{second}\r\n").into_bytes(), log(&[command])].concat();
    write_aof(
        dir.path(),
        &[&[stamped(10, "SET a 1"), stamped(20, "SET b 1")].concat(), &stamped(30, "SET c 1")],
    );
    assert_eq!(restore(dir.path(), 15).unwrap().lines().count(), 2);
    assert_eq!(keys(dir.path()), "(integer) 1");
    write_aof(dir.path(), &[&log(&["SET a 1"])]);
    assert!(restore(dir.path(), 15).unwrap_err().contains("no timestamp since its last rewrite"));
}

#[test]
#[ignore = "needs Redis 8.8"]
fn redis_s_tool_goes_by_our_timestamps_too() {
    let dir = tempdir().unwrap();
    let (server, mut client) = tenon_in(dir.path(), &STAMPED);
    let [_, second, _] = live_and_err(&mut client);
    drop(server);
    let mut tool = Command::new(Peer::Redis88.binary().unwrap().with_file_name("redis-check-aof"));
    let output =
        tool.args(["--truncate-to-timestamp", &second.to_string()]).arg(dir.path().join(MANIFEST)).output();
    assert!(output.as_ref().unwrap().status.success(), "{output:?}");
    assert_eq!(keys(dir.path()), "(integer) 2");
}

#[test]
fn a_garbled_end_is_set_aside_if_it_is_small_enough() {
    let open_transaction = [log(&["MULTI", "SET c 1"]), b"*2\r\n$x\r\n".into()].concat();
    for garbage in [&b"garbage\r\n"[..], &open_transaction] {
        let (dir, whole) = (tempdir().unwrap(), log(&["SET a 1", "SET b 1"]));
        let path = write_aof(dir.path(), &[&[&whole, garbage].concat()]);
        let [too_low, enough] = [garbage.len(), garbage.len() + 1].map(|size| size.to_string());
        let flags =
            |size| [AOF[0], AOF[1], "--aof-load-truncated", "no", "--aof-load-corrupt-tail-max-size", size];
        assert!(refusal(dir.path(), &flags(&too_low)).contains("too many for aof-load-corrupt"));
        assert_eq!(ask(&mut tenon_in(dir.path(), &flags(&enough)).1, "EXISTS a b c"), "(integer) 2");
        assert_eq!(fs::read(path).unwrap(), whole);
        assert!(files(dir.path()).values().any(|bytes| bytes == garbage));
    }
}

#[test]
fn that_covers_neither_an_earlier_file_nor_a_command_that_is_lacking() {
    for increments in [
        [&b"garbage\r\n"[..], &log(&["SET a 1"])],
        [b"", &log(&["NO.SUCH a"])],
        [b"", &log(&["MULTI", "NO.SUCH a", "EXEC"])],
        [b"", &log(&["MULTI", "SELECT 99", "EXEC"])],
    ] {
        let dir = tempdir().unwrap();
        write_aof(dir.path(), &increments);
        assert!(
            refusal(dir.path(), &[AOF[0], AOF[1], "--aof-load-corrupt-tail-max-size", "1mb"])
                .contains("can't load")
        );
    }
}
