//! Walks over every spec, so that no command can be added that the rules do not bind.

use tenon_core::command::{Access, Catalog, Command, KeyPositions};
use tenon_testkit::Client;

use super::log_in;
use crate::driving::run;
use crate::tenon;

/// The commands that log in and out.
const OPEN: [&str; 4] = ["auth", "hello", "quit", "reset"];

/// Every spec that a client can reach, with the name that refusals use.
fn specs() -> Vec<(Command, String)> {
    let registry = Catalog::registered().registry();
    let runnable = registry.commands().iter().filter(|spec| spec.subcommands.is_empty() || spec.accepts(1));
    let specs: Vec<_> =
        runnable.map(|spec| (spec.clone(), registry.public_spec(spec).label.clone())).collect();
    assert!(specs.len() > 250 && specs.iter().any(|(spec, _)| spec.label == "acl|setuser"));
    specs
}

/// A call of the spec with as few words as it takes, and `extra` more if it takes those.
fn call_of(spec: &Command, extra: usize) -> Vec<&str> {
    let mut words: Vec<_> = spec.label.split('|').collect();
    words.resize(spec.arity.unsigned_abs() as usize + if spec.arity < 0 { extra } else { 0 }, "1");
    words
}

fn assert_all_refused(client: &mut Client, error_for: impl Fn(&str) -> String) {
    for (spec, name) in specs().iter().filter(|(_, name)| !OPEN.contains(&name.as_str())) {
        assert_eq!(
            client.call(&call_of(spec, 0)).unwrap().as_error(),
            Some(&*error_for(name)),
            "{}",
            spec.label
        );
    }
}

#[test]
fn a_user_without_rights_is_refused_every_command() {
    // The second has all the keys and channels there are, and the third loses its commands by category.
    for rules in ["on nopass", "on nopass ~* &*", "on nopass ~* &* +@all -@fast -@slow"] {
        let server = tenon(&["--enable-module-command", "yes", "--user", &format!("ada {rules}")]);
        assert_all_refused(&mut log_in(&server, "ada x"), |name| {
            format!("NOPERM User ada has no permissions to run the '{name}' command")
        });
        let denied = server.connect().unwrap().info("acl_access_denied_cmd").unwrap();
        assert_eq!(denied, (specs().len() - OPEN.len()).to_string());
    }
}

#[test]
fn a_client_that_has_given_no_password_is_refused_every_command() {
    let closed: [&[&str]; 4] = [
        &["--requirepass", "secret"],
        &["--requirepass", "secret", "--commands.acl", "no"],
        &["--user", "default on >secret ~* &* +@all"],
        &["--user", "default off nopass ~* &* +@all"],
    ];
    for flags in closed {
        let server = tenon(&[flags, &["--enable-module-command", "yes"]].concat());
        let is_off = |name: &str| flags.contains(&"--commands.acl") && name.starts_with("acl|");
        assert_all_refused(&mut server.connect().unwrap(), |name| match is_off(name) {
            true => format!("ERR command '{name}' is disabled by 'acl = false' under [commands]"),
            false => "NOAUTH Authentication required.".into(),
        });
    }
}

/// Keys that only a search finds are compared with a peer's, over the calls that the transcripts make.
#[test]
fn a_user_without_keys_is_refused_every_command_that_names_one() {
    let server = tenon(&["--user", "ada on nopass &* +@all"]);
    let mut client = log_in(&server, "ada x");
    let mut specs = specs();
    specs.retain(|(spec, _)| {
        let mut keys = spec.key_specs.iter().filter(|keys| !keys.access.contains(Access::NOT_KEY));
        keys.any(|spec| matches!(spec.positions, KeyPositions::Range { .. } | KeyPositions::Counted(_)))
    });
    assert!(specs.len() > 100);
    for (spec, _) in specs {
        let reply = client.call(&call_of(&spec, 1)).unwrap();
        assert_eq!(reply.as_error(), Some("NOPERM No permissions to access a key"), "{}", spec.label);
    }
}

#[test]
#[cfg(feature = "scripting")]
fn a_script_is_refused_every_command_and_may_ask_about_any_call() {
    let server = tenon(&["--user", "ada on nopass +eval", "--user", "bob on nopass +@all"]);
    let (mut ada, mut bob) = (log_in(&server, "ada x"), log_in(&server, "bob x"));
    for (spec, _) in specs() {
        let words = call_of(&spec, 0);
        let reply =
            ada.call(&[&["EVAL", "return redis.pcall(unpack(ARGV))", "0"], &words[..]].concat()).unwrap();
        let refusals = ["ERR ACL failure in script: User ada", "ERR This Redis command is not allowed"];
        let error = reply.as_error().unwrap_or_default();
        assert!(refusals.iter().any(|start| error.starts_with(start)), "{}: {reply}", spec.label);
        for len in spec.label.split('|').count()..=words.len() {
            let question =
                [&["EVAL", "return redis.acl_check_cmd(unpack(ARGV))", "0"], &words[..len]].concat();
            assert_eq!(bob.call(&question).unwrap().as_error(), None, "{question:?}");
        }
    }
}

#[test]
#[cfg(feature = "scripting")]
fn a_refused_write_leaves_a_script_killable() {
    let server = tenon(&["--busy-reply-threshold", "1", "--user", "ada on nopass +eval"]);
    let (mut ada, mut admin) = (log_in(&server, "ada x"), server.connect().unwrap());
    ada.send(&["EVAL", "redis.pcall('SET', 'key', 1) while true do end", "0"]).unwrap();
    assert!(crate::driving::comes_true(|| super::refusal(&mut admin, "PING").starts_with("BUSY")));
    run(&mut admin, "SCRIPT KILL");
    assert!(ada.receive().unwrap().as_error().unwrap().contains("killed"));
}

#[test]
fn a_change_of_rights_binds_the_rest_of_a_pipeline() {
    let server = tenon(&["--user", "ada on nopass +get ~*"]);
    let mut client = server.connect().unwrap();
    let commands = ["SET a 1", "ACL SETUSER default -set", "SET a 2", "AUTH ada x", "GET a", "DEL a"];
    let encode = |command| tenon_testkit::encode(&crate::driving::words(command));
    client.send_raw(commands.map(encode).concat()).unwrap();
    let refused = commands.map(|_| client.receive().unwrap().as_error().is_some());
    assert_eq!(refused, [false, false, true, false, false, true]);
    assert_eq!(run(&mut client, "GET a").as_str(), Some("1"));
}
