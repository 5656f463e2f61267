//! `CONFIG REWRITE`, with the server's real settings.

use std::fs;
use std::path::Path;

use fastrand::Rng;
use tenon_config::{Running, load};
use tenon_core::command::Catalog;
use tenon_core::config::{AnySetting, Directive, Groups, Settings};
use tenon_testkit::Value;

use crate::launching::tenon_from;

/// `redis.toml`, less what this build lacks.
fn shipped() -> String {
    let is_of_lua =
        |line: &str| ["scripting ", "busy-reply-", "lua-"].iter().any(|name| line.starts_with(name));
    let lines = include_str!("../../redis.toml").split_inclusive('\n');
    lines.filter(|line| crate::is_built("scripting") || !is_of_lua(line)).collect()
}

fn loaded(catalog: &Catalog, file: &Path) -> Settings {
    let mut settings = catalog.default_settings();
    load(&mut settings, &catalog.vocabulary(), &[file.into()]).unwrap();
    settings
}

fn values(settings: &Settings) -> (Vec<String>, &Groups) {
    let show = |setting| settings.text(setting).escape_ascii().to_string();
    let lines = settings.declared().map(|setting| format!("{} {}", setting.directive().name, show(setting)));
    (lines.collect(), settings.groups())
}

/// Text that some setting or other takes.
fn random_text(rng: &mut Rng) -> String {
    const SAMPLES: &str = "|yes|no|local|always|warning|KEA|Elg|770|64mb|3kb|0.5 99.999|1 2 3 4|db.example 6380|\
        pubsub 1mb 2kb 3|true|007|+1|1e3|1979-05-27";
    const PIECES: &str = "\"|\"\"\"|'|'''|\\|\\n|\n|\r|\r\n|\t|\0|\x0B|\x1B|\x7F|#| |=|[commands]|port = 1|é|\u{85}|\
        \u{A0}|\u{2028}|\u{FEFF}|🔑|a";
    let pick = |rng: &mut Rng, all: &'static str| rng.choice(all.split('|').collect::<Vec<_>>()).unwrap();
    match rng.u8(..4) {
        0 => (rng.i64(..) >> rng.u8(..64)).to_string(),
        1 => (0..rng.u8(..8)).map(|_| pick(rng, PIECES)).collect(),
        _ => pick(rng, SAMPLES).into(),
    }
}

#[test]
fn what_is_rewritten_loads_to_the_same_settings() {
    rewrite_random_settings(".toml", &shipped());
}

#[test]
fn what_is_rewritten_in_the_format_of_redis_loads_to_the_same_settings() {
    let line = |setting: &dyn AnySetting| match setting.directive() {
        Directive { default: "", .. } => String::new(),
        Directive { name, default, .. } if default.contains('{') => format!("{name} '{default}'\n"),
        Directive { name, default, doc, .. } => format!("# {doc}\n{name} {default}\n"),
    };
    rewrite_random_settings(".conf", &Catalog::registered().settings().map(line).collect::<String>());
}

/// Starts from none, some and all of the lines of `whole`.
fn rewrite_random_settings(extension: &str, whole: &str) {
    let (catalog, file) = (Catalog::registered(), tempfile::NamedTempFile::with_suffix(extension).unwrap());
    let vocabulary = catalog.vocabulary();
    let comments = |text: &str| {
        let comments =
            text.lines().filter(|line| line.starts_with('#') && !line.ends_with("by CONFIG REWRITE"));
        comments.collect::<String>()
    };
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let share = [0.0, 0.5, 1.0][seed as usize % 3];
        let lines = whole.split_inclusive('\n').filter(|line| line.starts_with('[') || rng.f32() < share);
        let first: String = lines.collect();
        fs::write(&file, &first).unwrap();
        let mut settings = loaded(&catalog, file.path());
        for round in 0..3 {
            // Random text names no command.
            for setting in catalog.settings().filter(|setting| setting.directive().name != "rename-command") {
                let name = setting.directive().name.as_bytes();
                _ = (0..rng.u8(..12)).any(|_| settings.set(name, random_text(&mut rng).as_bytes()).is_ok());
            }
            settings.groups_mut().switch(rng.choice(&vocabulary.groups).unwrap(), rng.bool());
            settings.groups_mut().disable(rng.choose_multiple(vocabulary.commands.iter(), round));
            let running =
                Running { settings: &settings, vocabulary: vocabulary.clone(), libraries: Vec::new() };
            running.rewrite(file.path()).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            assert_eq!(values(&loaded(&catalog, file.path())), values(&settings), "seed {seed}");
            assert_eq!(comments(&fs::read_to_string(&file).unwrap()), comments(&first), "seed {seed}");
        }
    }
}

#[test]
fn flags_and_changes_reach_the_file_and_the_next_start() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, shipped()).unwrap();
    let server = tenon_from(file.path(), &["--commands.lists", "no"]);
    let mut client = server.connect().unwrap();
    client.call(&["CONFIG", "SET", "requirepass", "a \"b\"\n"]).unwrap();
    assert_eq!(client.call(&["CONFIG", "REWRITE"]).unwrap(), Value::ok());

    let (text, before) = (fs::read_to_string(&file).unwrap(), shipped());
    let changed: Vec<_> =
        text.lines().zip(before.lines()).filter(|(new, old)| new != old).map(|(new, _)| new).collect();
    let port = format!("port = {}", server.address().port());
    assert_eq!(
        changed,
        [r#"bind = ["127.0.0.1"]"#, &port, r#"requirepass = "a \"b\"\n""#, "save = []", "lists = false"]
    );

    let server = tenon_from(file.path(), &[]);
    let mut client = server.connect().unwrap();
    assert_eq!(client.call(&["AUTH", "a \"b\"\n"]).unwrap(), Value::ok());
    assert!(client.call(&["LLEN", "list"]).unwrap().as_error().unwrap().contains("lists = false"));
}

#[test]
fn a_value_that_toml_cannot_hold_leaves_the_file_untouched() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "# Mine\n").unwrap();
    let server = tenon_from(file.path(), &[]);
    let mut client = server.connect().unwrap();
    client.call(&[&b"CONFIG"[..], b"SET", b"requirepass", b"hunter\xE9"]).unwrap();
    let reason = "the value of requirepass is not UTF-8 text, which is all that TOML can hold";
    let refusal = format!("ERR Rewriting config file: {}: {reason}", file.path().display());
    assert_eq!(client.call(&["CONFIG", "REWRITE"]).unwrap(), Value::Error(refusal));
    assert_eq!(fs::read_to_string(&file).unwrap(), "# Mine\n");
    assert!(server.log().contains(reason) && !server.log().contains("hunter"));
}
