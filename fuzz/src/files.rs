//! Data files, loaded by a server as it starts.

use std::fs;

use tenon_core::codec::{Damage, FileReader, crc64};
use tenon_core::object::Limits;
use tenon_core::server::EventLoop;
use tenon_core::structure::Seed;

use crate::bench::{Clock, catalog, settings};
use crate::{commands, seeds};

const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
const LIMITS: Limits = Limits {
    hash_max_listpack_entries: 4,
    hash_max_listpack_value: 16,
    set_max_intset_entries: 4,
    set_max_listpack_entries: 4,
    set_max_listpack_value: 16,
    zset_max_listpack_entries: 4,
    zset_max_listpack_value: 16,
    list_max_listpack_size: 4,
    list_compress_depth: 1,
    stream_node_max_bytes: 100,
    stream_node_max_entries: 4,
    seed: Seed(1, 2),
};

/// Starts a server on these files. It either becomes ready, or refuses them in words.
fn start(flags: &str, files: &[(&str, &[u8])]) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    fs::create_dir(folder.path().join("appendonlydir")).expect("room for a folder");
    files
        .iter()
        .for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).expect("room for a file"));
    // A log may hold any command, so those that connect elsewhere or may run for ever are left out.
    let catalog = catalog(|group| !matches!(group, "scripting" | "replication" | "persistence" | "server"));
    let dir = folder.path().display();
    let flags =
        format!("--port 0 --unixsocket {dir}/socket --dir {dir} --save= --proto-max-bulk-len 1mb {flags}");
    let server = EventLoop::new(&catalog, settings(&catalog, &flags), Box::new(Clock::default()));
    let server = server.expect("the settings are valid");
    let stopper = server.stopper();
    let outcome = server.run_with(|pulse| {
        if pulse.is_ready {
            stopper.stop();
        }
    });
    assert!(outcome.err().is_none_or(|error| !error.to_string().contains(char::is_control)));
}

/// Starting a server is slow, so one sees only some of the files that can be read.
pub fn rdb(input: &[u8]) {
    let read = || {
        let mut reader = FileReader::new(input, LIMITS, false)?;
        while reader.next()?.is_some() {}
        Ok::<_, Damage>(())
    };
    if read().is_ok() && crc64(0, input).is_multiple_of(8) {
        start("--rdbchecksum no", &[("dump.rdb", input)]);
    }
}

pub fn rdb_seeds() -> Vec<Vec<u8>> {
    let start =
        b"REDIS0014\xfa\x09redis-ver\x058.8.0\xf5\x03lua\xfe\x01\xfb\x01\x01\xfc\0\0\0\0\0\x02\0\0\xf8\x05";
    let file = |value: &Vec<u8>| [start, &value[..1], b"\x01k", &value[1..], b"\xff", &[0; 8]].concat();
    seeds::values().iter().map(file).collect()
}

pub fn aof(input: &[u8]) {
    start(
        "--appendonly yes --appendfsync no",
        &[(MANIFEST, b"file log seq 1 type i\n"), ("appendonlydir/log", input)],
    );
}

pub fn aof_seeds() -> Vec<Vec<u8>> {
    let mut bench = commands::bench("");
    let streams = seeds::sessions().into_iter().map(|session| commands::play(&mut bench, &session));
    let annotated = b"#TS:1900000000\r\n*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n".into();
    streams.filter(|stream| (1..2000).contains(&stream.len())).chain([annotated]).collect()
}

pub fn manifest(input: &[u8]) {
    let (base, log) = (b"REDIS0010\xff\0\0\0\0\0\0\0\0", b"*2\r\n$4\r\nINCR\r\n$1\r\nk\r\n");
    let files: [(_, &[u8]); 3] =
        [(MANIFEST, input), ("appendonlydir/base", base), ("appendonlydir/a log", log)];
    start("--appendonly yes --appendfsync no", &files);
}

pub fn manifest_seeds() -> Vec<Vec<u8>> {
    seeds::of(&[
        b"file base seq 1 type b\n",
        b"# note\nfile old seq 1 type h\nfile \"a log\" seq 2 type i\r\n",
    ])
}
