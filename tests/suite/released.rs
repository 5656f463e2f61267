//! What a release wrote, or was built against, must work for good. `tests/released` has a folder for each version, which
//! `record` filled and nothing may change.

use std::process::Command;

use tempfile::{TempDir, tempdir};
use tenon_core::command::Catalog;
use tenon_testkit::Client;

use crate::driving::run;
use crate::launching::AOF;
use crate::plugins::{compile, expect, tenon_with};

const VERSIONS: [&str; 1] = ["0.1.0"];

/// What the databases 0 and 1 each hold.
const CONTENTS: &[(&str, &str)] = &[
    ("DBSIZE", "(integer) 14"),
    ("GET string", r#""a\x00b""#),
    ("PEXPIRETIME string", "(integer) 9000000000000000"),
    ("GET number", "\"-42\""),
    ("GETRANGE long 9998 -1", r#""\x00x""#),
    ("LRANGE list 0 -1", "1) \"a\"\n2) \"7\"\n3) \"\""),
    ("HGETALL hash", "1) \"field\"\n2) \"value\""),
    ("SORT integers", "1) \"1\"\n2) \"2\"\n3) \"3\""),
    ("SMEMBERS set", "1) \"a\""),
    ("ZRANGE zset 0 -1 WITHSCORES", "1) \"a\"\n2) \"-inf\"\n3) \"b\"\n4) \"0.1\""),
    ("GEOHASH places Palermo", "1) \"sqc8b49rny0\""),
    ("PFADD visits a b c", "(integer) 0"),
    ("PFCOUNT visits", "(integer) 3"),
    ("BF.INFO layered FILTERS", "1) (integer) 3"),
    ("BF.CARD layered", "(integer) 8"),
    (
        "BF.MEXISTS layered a d an-item-of-more-than-two-blocks absent",
        "1) (integer) 1\n2) (integer) 1\n3) (integer) 1\n4) (integer) 0",
    ),
    ("BF.MEXISTS large a absent", "1) (integer) 1\n2) (integer) 0"),
];

fn released(version: &str, name: &str) -> String {
    format!("{}/tests/released/{version}/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn copy_of(version: &str, name: &str) -> TempDir {
    let dir = tempdir().unwrap();
    assert!(
        Command::new("cp")
            .arg("-rT")
            .arg(released(version, name))
            .arg(dir.path())
            .status()
            .unwrap()
            .success()
    );
    dir
}

/// The strings and numbers of a reply, however they are nested.
fn leaves(client: &mut Client, command: &str) -> String {
    let text = run(client, command).to_string();
    Vec::from_iter(text.lines().map(|line| line.rsplit(' ').next().unwrap().trim_matches('"'))).join(" ")
}

#[test]
fn each_kind_of_data_file_opens_whole() {
    let kinds: &[(_, &[_])] = &[
        ("snapshot", &[]),
        ("snapshot-base", &AOF),
        // A build without Lua refuses a log that holds `FUNCTION LOAD`.
        #[cfg(feature = "scripting")]
        ("command-base", &AOF),
    ];
    for (version, (name, flags)) in
        VERSIONS.into_iter().flat_map(|version| kinds.iter().map(move |&kind| (version, kind)))
    {
        let dir = copy_of(version, name);
        let (_server, client) = &mut tenon_with(dir.path(), &["tenon_bloom", "tenon_throttle"], flags);
        assert_ne!(client.info("master_repl_offset").unwrap(), "0", "{version} {name} has a position");
        for database in ["SELECT 0", "SELECT 1"] {
            run(client, database);
            expect(client, CONTENTS);
            assert_eq!(leaves(client, "XPENDING stream group"), "1 1-1 1-1 reader 1");
            assert_eq!(
                leaves(client, "XREADGROUP GROUP group other STREAMS stream >"),
                "stream 2-1 field two"
            );
            // The bucket is empty for a hundred years.
            assert!(leaves(client, "CL.THROTTLE bucket 0 1 3153600000").starts_with("1 1 0 "));
        }
        expect(client, &[("SELECT 2", "OK"), ("GET key:2", "\"value:2\"")]);
        if crate::is_built("scripting") {
            expect(client, &[("FCALL greet 0", "\"hello\"")]);
        }
    }
}

#[test]
#[cfg(all(feature = "scripting", feature = "tls"))]
fn a_config_file_with_every_setting_is_accepted() {
    for version in VERSIONS {
        let output =
            Command::new(crate::TENON).arg(released(version, "redis.toml")).arg("--check").output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn a_plugin_that_was_built_against_the_first_header_works() {
    let dir = tempdir().unwrap();
    let library = compile(&released(VERSIONS[0], "plugin.c"), dir.path(), &[]);
    let flags = ["--loadmodule", &library, "--notes.title", "Draft"];
    expect(
        &mut tenon_with(dir.path(), &[], &flags).1,
        &[
            ("NOTES.PUT a first b second", "OK"),
            ("COMMAND GETKEYS NOTES.PUT a first b second", "1) \"a\"\n2) \"b\""),
            ("DEBUG RELOAD", "OK"),
            ("TYPE a", "note-one-"),
            ("NOTES.GET b", "1) \"Draft\"\n2) \"second\""),
        ],
    );
}

#[test]
fn nothing_built_in_has_a_name_that_is_left_to_plugins() {
    let registry = Catalog::registered().registry();
    for command in registry.commands() {
        assert!(!command.name.split(' ').next().unwrap().contains('.'), "{}", command.name);
    }
    registry.tables().for_each(|table| assert!(!table.group().contains('-'), "{}", table.group()));
}

/// One more private field could take these traits from a type that users keep in a `static`.
const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(tenon_server::Server, tenon_server::Builder, tenon_server::Program)>();
    is_shareable::<(tenon_plugin::Definition, tenon_plugin::Value, tenon_plugin::Error)>();
};
