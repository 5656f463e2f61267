//! What an operator can keep from clients: groups, single commands, `DEBUG` and protected settings.

use std::collections::BTreeSet;

use tenon_core::command::Catalog;
use tenon_server as _;
use tenon_testkit::{Client, Server, Value};

use crate::launching::tenon_with_file;
use crate::{TENON, tenon};

fn listed(client: &mut Client) -> BTreeSet<String> {
    let reply = client.call(&["COMMAND", "LIST"]).unwrap();
    reply.as_slice().unwrap().iter().map(|name| name.as_str().unwrap().into()).collect()
}

fn error(client: &mut Client, command: &[&str]) -> String {
    client.call(command).unwrap().as_error().unwrap_or_default().into()
}

#[test]
fn each_group_can_be_switched_off_alone() {
    let catalog = Catalog::registered();
    let registry = catalog.registry();
    let everything = listed(&mut tenon(&[]).connect().unwrap());
    for group in catalog.vocabulary().groups {
        let server = tenon_with_file(format!("[commands]\n{group} = false"), &[]);
        let mut client = server.connect().unwrap();
        let mut remaining = everything.clone();
        for command in registry.commands().iter().filter(|command| command.group == group) {
            let refusal = error(&mut client, &command.label.split('|').collect::<Vec<_>>());
            assert!(
                refusal.contains(&format!("disabled by '{group} = false'")),
                "{}: {refusal}",
                command.label
            );
            remaining.remove(&command.label);
        }
        assert!(remaining.len() < everything.len(), "the program lacks the group {group}");
        if group != "server" {
            assert_eq!(listed(&mut client), remaining, "{group}");
        }
        let probes =
            [("strings", ["APPEND", "a", "x"]), ("lists", ["RPUSH", "b", "x"]), ("sets", ["SADD", "c", "x"])];
        for (_, probe) in probes.iter().filter(|(owner, _)| *owner != group) {
            assert_eq!(client.call(probe).unwrap(), Value::Integer(1), "{probe:?} without {group}");
        }
    }
}

#[test]
fn disabled_commands_are_hidden_and_say_why() {
    let server = tenon_with_file("[commands]\ndisable = ['FLUSHALL', 'config set', 'MEMORY']", &[]);
    let mut client = server.connect().unwrap();
    client.call(&["SET", "a", "1"]).unwrap();
    for command in [&["flushall"][..], &["CONFIG", "SET", "timeout", "1"], &["MEMORY", "USAGE", "a"]] {
        assert!(
            error(&mut client, command).ends_with("is disabled by 'disable' under [commands]"),
            "{command:?}"
        );
    }
    assert_eq!(client.call(&["GET", "a"]).unwrap(), Value::bulk("1"));

    let hidden = ["flushall", "config|set", "memory|usage"];
    let names = listed(&mut client);
    assert!(names.contains("config|get") && !hidden.iter().any(|name| names.contains(*name)));
    for command in [&["COMMAND"][..], &["COMMAND", "DOCS"], &["COMMAND", "INFO", "flushall", "config"]] {
        let reply = client.call(command).unwrap().to_string();
        assert!(
            reply.contains("config|get") && !hidden.iter().any(|name| reply.contains(name)),
            "{command:?}"
        );
    }
    assert_eq!(
        error(&mut client, &["COMMAND", "GETKEYS", "MEMORY", "USAGE", "a"]),
        "ERR Invalid command specified"
    );
}

#[test]
fn flags_override_the_commands_table() {
    let flags = ["--commands.lists", "yes", "--commands.sets", "no", "--commands.disable", "TIME"];
    let server = tenon_with_file("[commands]\nlists = false\ndisable = ['GET']", &flags);
    let names = listed(&mut server.connect().unwrap());
    assert_eq!(["lpush", "get", "sadd", "time"].map(|name| names.contains(name)), [true, true, false, false]);
}

#[test]
fn debug_and_protected_settings_are_closed_until_enabled() {
    let (debug, set_dir) = (["DEBUG", "SLEEP", "0"], ["CONFIG", "SET", "dir", "."]);
    let server = Server::start(TENON, &[]).unwrap();
    let mut client = server.connect().unwrap();
    assert!(error(&mut client, &debug).starts_with("ERR DEBUG command not allowed"));
    assert!(error(&mut client, &set_dir).ends_with("can't set protected config"));
    assert!(
        error(&mut client, &["CONFIG", "SET", "enable-debug-command", "yes"]).ends_with("immutable config")
    );

    for who in ["yes", "local"] {
        let server = tenon(&["--enable-debug-command", who, "--enable-protected-configs", who]);
        let mut client = server.connect().unwrap();
        assert_eq!(
            [client.call(&debug).unwrap(), client.call(&set_dir).unwrap()],
            [Value::ok(), Value::ok()]
        );
    }
}
