//! RDB files of many versions, from the folder that `TENON_RDB_SAMPLES` names. See `docs/testing.md`.

use std::path::PathBuf;
use std::{env, fs};

use tempfile::TempDir;
use tenon_testkit::{Peer, Value};

use crate::contents::Contents;
use crate::driving::run;
use crate::launching::{peer_in, tenon_in};

const MODULE_VALUE: &str = "redis_40_with_module.rdb";
const MODULE_AUX: &str = "redis_60_with_module_aux.rdb";

fn folder() -> PathBuf {
    env::var_os("TENON_RDB_SAMPLES").expect("TENON_RDB_SAMPLES names the folder of RDB files").into()
}

/// A new folder whose snapshot is this sample.
fn dir_with(sample: &str) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), fs::read(folder().join(sample)).unwrap()).unwrap();
    dir
}

#[test]
#[ignore = "needs Redis 8.6 and the RDB files"]
fn each_holds_what_redis_finds_in_it_also_once_saved_again() {
    let names = ["", "newer/"].into_iter().flat_map(|prefix| {
        let entries = fs::read_dir(folder().join(prefix)).unwrap();
        entries.map(move |entry| format!("{prefix}{}", entry.unwrap().file_name().display()))
    });
    let special = [MODULE_VALUE, MODULE_AUX];
    let names: Vec<_> =
        names.filter(|name| name.ends_with(".rdb") && !special.contains(&&name[..])).collect();
    assert!(!names.is_empty());
    for name in names {
        let dir = dir_with(&name);
        let in_redis = || Contents::of(&mut peer_in(Peer::Redis8, dir.path(), &[]).1);
        let (expected, (_server, mut client)) = (in_redis(), tenon_in(dir.path(), &[]));
        Contents::of(&mut client).assert_eq(&expected, &name);
        run(&mut client, "SAVE");
        in_redis().assert_eq(&expected, &name);
    }
}

#[test]
#[ignore = "needs the RDB files"]
fn a_value_of_an_unknown_module_is_written_back_unchanged() {
    let (dir, original) = (dir_with(MODULE_VALUE), fs::read(folder().join(MODULE_VALUE)).unwrap());
    for _ in 0..2 {
        let (_server, mut client) = tenon_in(dir.path(), &[]);
        assert_eq!(run(&mut client, "GET simplekey"), Value::bulk("someval"));
        assert_eq!(run(&mut client, "TYPE foo").as_str(), Some("ReJSON-RL"));
        let Value::Bulk(payload) = run(&mut client, "DUMP foo") else { panic!("no payload") };
        let value = &payload[1..payload.len() - 10];
        assert!(original.windows(value.len()).any(|bytes| bytes == value));
        run(&mut client, "SAVE");
    }
}

#[test]
#[ignore = "needs the RDB files"]
fn auxiliary_data_of_an_unknown_module_is_written_back_unchanged() {
    // The record is the last thing before the end marker and the checksum.
    let record =
        |file: Vec<u8>| file[file.iter().position(|&byte| byte == 0xf7).unwrap()..file.len() - 8].to_vec();
    let (dir, record) = (dir_with(MODULE_AUX), record(fs::read(folder().join(MODULE_AUX)).unwrap()));
    let (_server, mut client) = tenon_in(dir.path(), &[]);
    assert_eq!(client.info("rdb_module_aux").unwrap(), "test__rdb");
    run(&mut client, "SET key value");
    run(&mut client, "SAVE");
    let saved = fs::read(dir.path().join("dump.rdb")).unwrap();
    assert!(saved[..saved.len() - 8].ends_with(&record));
}
