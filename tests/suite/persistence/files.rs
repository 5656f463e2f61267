//! Data files that a test writes itself, and a start that refuses them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tenon_testkit::encode;

use crate::driving::words;
use crate::launching::failed_start;

pub(super) const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";

/// A library with one function, which has its name and returns it.
pub(super) fn library(name: &str) -> String {
    format!("#!lua name={name}\nredis.register_function('{name}', function() return '{name}' end)")
}

/// Commands, whose words are separated by spaces, as a log holds them.
pub(super) fn log(commands: &[&str]) -> Vec<u8> {
    commands.iter().flat_map(|command| encode(&words(command))).collect()
}

/// A snapshot of these items, without a checksum.
pub(super) fn snapshot(items: &[u8]) -> Vec<u8> {
    [b"REDIS0010", items, b"\xff\0\0\0\0\0\0\0\0"].concat()
}

/// Writes an append-only file of these increments, and returns the path of the first.
pub(super) fn write_aof(dir: &Path, increments: &[&[u8]]) -> PathBuf {
    let (folder, mut manifest) = (dir.join("appendonlydir"), String::new());
    fs::create_dir_all(&folder).unwrap();
    for (sequence, increment) in (1..).zip(increments) {
        fs::write(folder.join(format!("appendonly.aof.{sequence}.incr.aof")), increment).unwrap();
        manifest += &format!("file appendonly.aof.{sequence}.incr.aof seq {sequence} type i\n");
    }
    fs::write(dir.join(MANIFEST), manifest).unwrap();
    folder.join("appendonly.aof.1.incr.aof")
}

/// Puts a base, whose name ends in `extension`, before the increments.
pub(super) fn add_base(dir: &Path, extension: &str, base: &[u8]) {
    let name = format!("appendonly.aof.1.base.{extension}");
    fs::write(dir.join("appendonlydir").join(&name), base).unwrap();
    let increments = fs::read_to_string(dir.join(MANIFEST)).unwrap();
    fs::write(dir.join(MANIFEST), format!("file {name} seq 1 type b\n{increments}")).unwrap();
}

/// The bytes of every file under `dir`, but for locks.
pub(super) fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        if path.is_dir() { files(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() }
    };
    paths.filter(|path| path.extension().is_none_or(|extension| extension != "lock")).flat_map(read).collect()
}

/// What Tenon says as it refuses to start on the files in `dir`, which it must leave as they are.
#[track_caller]
pub(super) fn refusal(dir: &Path, flags: &[&str]) -> String {
    let before = files(dir);
    let output = failed_start(&[&["--dir", dir.to_str().unwrap(), "--save", "1 0"], flags].concat());
    assert!(files(dir) == before, "the files were changed: {output}");
    output.lines().last().unwrap().into()
}
