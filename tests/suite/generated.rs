//! Keeps the files that are generated from settings and specs true. `UPDATE_GENERATED=1` rewrites them.

use std::fmt::Write;
use std::{env, fs};

use tenon_config::default_as_toml;
use tenon_core::command::{Catalog, Command};
use tenon_core::config::AnySetting;
use tenon_server as _;
use tenon_testkit::Server;

use crate::TENON;
use crate::launching::tenon_with_file;

fn assert_current(path: &str, expected: &str) {
    if env::var_os("UPDATE_GENERATED").is_some() {
        fs::write(path, expected).unwrap();
    }
    let is_current = fs::read_to_string(path).is_ok_and(|found| found == expected);
    assert!(
        is_current,
        "{path} is out of date; run UPDATE_GENERATED=1 cargo test --workspace --test suite generated"
    );
}

fn config_file(catalog: &Catalog) -> String {
    let settings: String = catalog.settings().map(setting_entry).collect();
    let groups: String = catalog.tables().iter().map(|table| format!("{} = true\n", table.group())).collect();
    format!(
        r#"# Every setting of Tenon, at its default. docs/configuration.md explains the format.
# CONFIG SET can change any that is not marked (fixed); one marked (protected) needs enable-protected-configs.
{settings}
[commands]
# Whether clients may run each group of commands. docs/commands.md lists the groups' commands.
{groups}
# Single commands to switch off, as in ["FLUSHALL", "CONFIG SET"].
disable = []

# A table like this loads a plugin, with its settings. docs/plugins.md explains them.
# [[plugins]]
# path = "libtenon_bloom.so"
# capacity = 1000
"#
    )
}

fn setting_entry(setting: &dyn AnySetting) -> String {
    let directive = setting.directive();
    assert!(directive.doc.ends_with('.'), "{} needs a description", directive.name);
    let mark = match (directive.immutable, directive.protected) {
        (true, _) => " (fixed)",
        (_, true) => " (protected)",
        _ => "",
    };
    format!("\n# {}{mark}\n{} = {}\n", directive.doc, directive.name, default_as_toml(setting))
}

fn command_reference(catalog: &Catalog) -> String {
    let registry = catalog.registry();
    let mut page = String::from(
        "# Commands\n\n\
         Commands take the arguments and give the replies of Redis 8.6. Each heading is a group, which can be\n\
         [switched off](configuration.md#switching-commands-off). This page is generated from the commands' specs by\n\
         `UPDATE_GENERATED=1 cargo test --workspace --test suite generated`.\n",
    );
    for group in catalog.tables().iter().map(|table| table.group()) {
        let mut commands: Vec<_> =
            registry.commands().iter().filter(|command| command.group == group).collect();
        commands.sort_by_key(|command| command.label.replace('|', " "));
        let rows: String = commands.into_iter().map(command_entry).collect();
        write!(page, "\n## {group}\n\n| Command | What it does |\n|---|---|\n{rows}").unwrap();
    }
    page
}

fn command_entry(command: &Command) -> String {
    let usage = format!("{} {}", command.label.to_ascii_uppercase().replace('|', " "), command.syntax);
    format!("| `{}` | {} |\n", usage.trim_end().replace('|', "\\|"), command.summary)
}

#[test]
#[cfg_attr(not(feature = "scripting"), ignore = "the file describes a build with Lua")]
fn redis_toml_shows_every_setting() {
    assert_current("redis.toml", &config_file(&Catalog::registered()));
}

#[test]
fn redis_toml_changes_no_default() {
    let settings = |server: Server| {
        let reply = server.connect().unwrap().call(&["CONFIG", "GET", "*"]).unwrap();
        let pairs = reply.as_slice().unwrap().chunks(2).map(<[_]>::to_vec);
        pairs.filter(|pair| !matches!(pair[0].as_str(), Some("port" | "dir"))).collect::<Vec<_>>()
    };
    let with_file = tenon_with_file(config_file(&Catalog::registered()), &[]);
    assert_eq!(settings(with_file), settings(Server::start(TENON, &[]).unwrap()));
}

#[test]
#[cfg_attr(not(feature = "scripting"), ignore = "the page describes a build with Lua")]
fn the_command_reference_shows_every_command() {
    assert_current("docs/commands.md", &command_reference(&Catalog::registered()));
}

#[test]
fn the_readme_shows_the_smallest_plugin_as_it_is() {
    let (readme, source) = (include_str!("../../README.md"), include_str!("../../examples/plugins/hello.rs"));
    assert!(readme.contains(source.split_once("\n\n").unwrap().1));
}
