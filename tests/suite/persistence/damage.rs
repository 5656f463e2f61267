//! Files that a crash has torn, which load, and files that are damaged, which stop the start.

use std::fs;
use std::path::Path;

use tenon_testkit::Value;

use super::files::{MANIFEST, add_base, files, log, refusal, snapshot, write_aof};
use crate::driving::{figure, run};
use crate::launching::{AOF, tenon_in};

#[track_caller]
fn assert_refused(dir: &Path, flags: &[&str], file: &str, offset: usize, cause: &str) {
    let message = refusal(dir, flags);
    assert!(
        message.contains(&format!("{file}\": at byte {offset}, ")) && message.contains(cause),
        "{message}"
    );
}

#[test]
fn a_log_that_is_cut_anywhere_keeps_its_whole_units_and_sets_the_rest_aside() {
    let units = [
        log(&["INCR n"]),
        b"#TS:1\r\n".into(),
        log(&["MULTI", "INCR n", "INCR n", "EXEC"]),
        log(&["INCR n"]),
    ];
    let (whole, counts) = (units.concat(), [0, 1, 1, 3, 4]);
    for (cut, zeros) in (0..=whole.len()).flat_map(|cut| [(cut, 0), (cut, 70_000)]) {
        let kept = (0..=units.len()).rfind(|&count| units[..count].concat().len() <= cut).unwrap();
        let (dir, file) = (tempfile::tempdir().unwrap(), [&whole[..cut], &vec![0; zeros]].concat());
        let (path, end) = (write_aof(dir.path(), &[&file]), units[..kept].concat().len());

        let (server, mut client) = tenon_in(dir.path(), &AOF);
        assert_eq!(run(&mut client, "INCR n"), Value::Integer(counts[kept] + 1), "cut at {cut}");
        assert_eq!(fs::read(path).unwrap(), [&whole[..end], &log(&["SELECT 0", "INCR n"])].concat());
        let aside = files(dir.path()).into_iter().find(|(path, _)| path.to_string_lossy().contains(".torn-"));
        assert_eq!(aside.is_some(), server.log().contains(&format!("was torn at byte {end}")));
        assert!(aside.unwrap_or_default().1 == file[end..], "cut at {cut}");
    }
}

#[test]
fn a_torn_end_may_precede_an_empty_increment_or_follow_a_preamble() {
    let torn = [&log(&["INCR n"])[..], b"*2\r\n$4\r\nIN"].concat();
    let (folder, single) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    write_aof(folder.path(), &[&torn, b""]);
    fs::write(single.path().join("appendonly.aof"), [snapshot(b"\0\x01n\x010"), torn].concat()).unwrap();
    for dir in [folder, single] {
        for count in [2, 3] {
            assert_eq!(run(&mut tenon_in(dir.path(), &AOF).1, "INCR n"), Value::Integer(count));
        }
    }
}

#[test]
fn a_torn_end_stops_the_start_if_it_may_not_be_set_aside() {
    let (dir, whole) = (tempfile::tempdir().unwrap(), log(&["INCR n"]));
    write_aof(dir.path(), &[&[&whole[..], b"*2"].concat()]);
    let flags = [AOF, ["--aof-load-truncated", "no"]].concat();
    assert_refused(dir.path(), &flags, "1.incr.aof", whole.len(), "aof-load-truncated");
    write_aof(dir.path(), &[&[&whole[..], b"*2"].concat(), &whole]);
    assert_refused(dir.path(), &AOF, "1.incr.aof", whole.len(), "later files follow it");
}

#[test]
fn damage_within_a_log_stops_the_start() {
    let (good, open) = (log(&["SET k v"]), log(&["MULTI", "SET k v"]));
    let cases: [(&[u8], &[u8], _); _] = [
        (&good, b"\0\0\0\0", "the byte there is 0x00"),
        (&good, b"SET k v\r\n", "the byte there is 0x53"),
        (&good, b"*0\r\n", "a command is malformed"),
        (&good, b"*2\r\n$3\r\nDEL\r\n$1\r\nkkk", "a command is malformed"),
        (&good, b"*2\r\n$3\r\nDEL\r\n$-1\r\n", "invalid bulk length"),
        (&good, b"*2\r\n$3\r\nDEL\r\n$999999999999999\r\nk\r\n", "claims more bytes than are left"),
        (&good, b"*2000000000\r\n$3\r\nDEL\r\n", "a command is malformed"),
        (&good, &log(&["NOSUCH secret"]), "unknown command 'NOSUCH'"),
        (&good, &log(&["SET k"]), "wrong number of arguments"),
        (&good, &log(&["RESTORE j 0 payload"]), "payload version or checksum"),
        (&good, &log(&["SETRANGE k 99999999999 v"]), "proto-max-bulk-len"),
        (&good, &log(&["SETBIT k 999999999999 1"]), "out of range"),
        (&good, &log(&["HSETEX h FIELDS 2 f v"]), "wrong number of arguments"),
        (&good, &log(&["HPEXPIREAT h 1 SOON FIELDS 1 f"]), "unknown argument: SOON"),
        (&good, &log(&["SELECT 16"]), "raise the setting databases"),
        (&good, &log(&["EXEC"]), "never started"),
        (&open, &log(&["MULTI"]), "inside another"),
        (&open, &log(&["EXEX"]), "unknown command 'EXEX'"),
    ];
    for (before, damage, cause) in cases {
        let dir = tempfile::tempdir().unwrap();
        write_aof(dir.path(), &[&[before, damage, &good].concat()]);
        assert_refused(dir.path(), &AOF, "1.incr.aof", before.len(), cause);
    }
}

#[test]
fn a_logged_command_that_fails_is_skipped_unless_the_server_is_set_to_panic() {
    let (dir, good) = (tempfile::tempdir().unwrap(), log(&["SET k v"]));
    let failing =
        log(&["RENAME secret m", "MULTI", "INCR n", "LPUSH k v", "INCR n", "EXEC", "INCR k", "INCR n"]);
    write_aof(dir.path(), &[&[&good[..], &failing].concat()]);
    let flags = |behavior| [AOF, ["--propagation-error-behavior", behavior]].concat();
    for flags in [AOF.into(), flags("panic-on-replicas")] {
        let (server, mut client) = tenon_in(dir.path(), &flags);
        assert_eq!(run(&mut client, "MGET k n"), Value::Array(["v", "3"].map(Value::bulk).into()));
        assert_eq!(figure(&mut client, "unexpected_error_replies"), 3);
        let log = server.log();
        assert!(
            log.contains("'RENAME' can't be replayed: ERR no such key") && !log.contains("secret"),
            "{log}"
        );
    }
    assert_refused(dir.path(), &flags("panic"), "1.incr.aof", good.len(), "no such key");
}

#[test]
fn a_base_is_never_taken_for_torn() {
    let commands = log(&["SET k v"]);
    let cases: [(_, &[u8], _, _); _] = [
        ("rdb", b"", 0, "ends too soon"),
        ("rdb", &[0; 100], 0, "not an RDB file"),
        ("rdb", b"REDIS0010\0\x01k\x05v", 12, "ends too soon"),
        ("aof", &[0; 100], 0, "it breaks off"),
        ("aof", &[&commands[..], b"*3"].concat(), commands.len(), "it breaks off"),
    ];
    for (extension, base, offset, cause) in cases {
        let dir = tempfile::tempdir().unwrap();
        write_aof(dir.path(), &[b""]);
        add_base(dir.path(), extension, base);
        assert_refused(dir.path(), &AOF, &format!("base.{extension}"), offset, cause);
    }
}

#[test]
fn a_snapshot_does_not_stand_in_for_a_folder_that_lacks_a_file() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), snapshot(b"")).unwrap();
    fs::remove_file(write_aof(dir.path(), &[b"", b""])).unwrap();
    assert_refused(dir.path(), &AOF, "1.incr.aof", 0, "it is missing");
    fs::write(dir.path().join(MANIFEST), "# note\nfile appendonly.aof.2.incr.aof seq").unwrap();
    assert_refused(dir.path(), &AOF, "manifest", 7, "a line lacks");
    fs::remove_file(dir.path().join(MANIFEST)).unwrap();
    assert_refused(dir.path(), &AOF, "manifest", 0, "it is missing");
}

#[test]
fn damage_within_a_snapshot_stops_the_start() {
    // It follows the header and a key of five bytes. The lengths claim 2^60.
    let cases: [(&[u8], _, _); _] = [
        (b"\0\x01k\x01v", 14, "key \"k\": it appears a second time"),
        (b"\xfe\x10", 14, "raise the setting databases"),
        (b"\x63\x01j", 17, "key \"j\": type 99 is unknown"),
        (b"\x02\x01j\x02\x01a\x01a", 17, "key \"j\": a member appears twice"),
        (b"\0\x01j\x81\x10\0\0\0\0\0\0\0", 17, "key \"j\": the data ends too soon"),
        (b"\x04\x01j\x81\x10\0\0\0\0\0\0\0", 17, "key \"j\": the data ends too soon"),
        (b"\0\x01j\xc3\x02\x81\x10\0\0\0\0\0\0\0\0v", 17, "a compressed string is damaged"),
    ];
    let dir = tempfile::tempdir().unwrap();
    for (damage, offset, cause) in cases {
        fs::write(dir.path().join("dump.rdb"), snapshot(&[b"\0\x01k\x01v", damage].concat())).unwrap();
        assert_refused(dir.path(), &[], "dump.rdb", offset, cause);
        assert_refused(dir.path(), &AOF, "dump.rdb", offset, cause);
    }
}

#[test]
fn a_snapshot_that_is_cut_or_changed_anywhere_stops_the_start() {
    let (source, dir) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (_server, mut client) = tenon_in(source.path(), &[]);
    ["SET k v EX 9000", "ZADD z 1 a", "SAVE"].into_iter().for_each(|command| _ = run(&mut client, command));
    let whole = fs::read(source.path().join("dump.rdb")).unwrap();
    for at in 0..whole.len() {
        let mut changed = whole.clone();
        changed[at] ^= 0x10;
        for file in [&whole[..at], &changed] {
            fs::write(dir.path().join("dump.rdb"), file).unwrap();
            assert!(refusal(dir.path(), &[]).contains("dump.rdb\": at byte "));
        }
    }
}

#[test]
fn a_forged_size_hint_reserves_no_more_than_the_file_could_hold() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), snapshot(b"\xfb\x80\x7f\0\0\0\0\0\x01k\x01v")).unwrap();
    let (_server, mut client) = tenon_in(dir.path(), &[]);
    assert_eq!(run(&mut client, "GET k"), Value::bulk("v"));
    assert!(figure(&mut client, "used_memory") < 16 << 20);
}
