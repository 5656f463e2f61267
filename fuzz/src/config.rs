//! Config files, in both formats.

use std::fs;

use tenon_config::{Running, load};
use tenon_core::command::Catalog;
use tenon_core::config::{Settings, Vocabulary};

use crate::seeds;

/// A file that loads is printed as TOML that loads to the same settings.
fn round_trip(name: &str, input: &[u8]) {
    thread_local! {
        static VOCABULARY: Vocabulary = Catalog::registered().vocabulary();
        static DEFAULTS: Settings = Catalog::registered().default_settings();
    }
    // It could read any file of the machine.
    let letters = Vec::from_iter(input.iter().filter(|&&byte| byte != 0).map(u8::to_ascii_lowercase));
    if letters.windows(4).any(|four| four == b"lude") {
        return;
    }
    let folder = tempfile::tempdir().expect("a temporary folder");
    let read = |name: &str, bytes: &[u8]| {
        let (path, mut settings) = (folder.path().join(name), DEFAULTS.with(Clone::clone));
        fs::write(&path, bytes).expect("room for a file");
        VOCABULARY.with(|vocabulary| load(&mut settings, vocabulary, &[path.into()])).map(|()| settings)
    };
    let Ok(settings) = read(name, input) else { return };
    let running = Running {
        settings: &settings,
        vocabulary: VOCABULARY.with(Clone::clone),
        libraries: Default::default(),
    };
    let Ok(printed) = running.as_toml() else { return };
    let again = read("printed.toml", printed.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{printed}"));
    let texts = |settings: &Settings| {
        Vec::from_iter(settings.declared().map(|it| settings.text(it).escape_ascii().to_string()))
    };
    assert_eq!((texts(&again), again.groups()), (texts(&settings), settings.groups()), "{printed}");
}

pub fn conf(input: &[u8]) {
    round_trip("redis.conf", input);
}

pub fn conf_seeds() -> Vec<Vec<u8>> {
    let settings = Catalog::registered().default_settings();
    let line = |setting| [settings.text(setting), b"\n".into()].concat();
    let lines = settings.declared().map(|it| [it.directive().name.as_bytes(), b" ", &line(it)].concat());
    let others = seeds::of(&[
        b"\xef\xbb\xbfSAVE 1 2\r\nsave \"\"\r\n# note\nrename-command GET 'a b'\nuser ada on >\"\\x41\" (+get ~*)\n",
        b"\xff\xfep\0o\0r\0t\0 \x001\0\n\0",
        b"slaveof host 1\nmaxmemory 1GB\ncluster-enabled no\nclient-output-buffer-limit slave 1mb 2kb 3\n",
    ]);
    lines.chain(others).collect()
}

pub fn toml(input: &[u8]) {
    round_trip("redis.toml", input);
}

pub fn toml_seeds() -> Vec<Vec<u8>> {
    let shipped =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../redis.toml")).expect("the shipped file");
    let lines = shipped.lines().filter(|line| line.contains(" = ") && !line.starts_with('#'));
    lines.chain(["[commands]\nlists = false\nKEYS = \"no\"", "max_clients = \"5\""]).map(Vec::from).collect()
}
