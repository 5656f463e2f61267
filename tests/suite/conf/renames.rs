//! `rename-command`.

use super::{Folder, load_conf};
use crate::driving::{ask, await_info, run, run_all};
use crate::launching::{tenon_from, tenon_in};
use crate::tenon;

const UNKNOWN: &str = "(error) ERR unknown command";

#[test]
fn a_command_answers_only_to_its_new_name() {
    let file = "rename-command CONFIG b840fc02\nrename-command get \"Read it\"\nrename-command FLUSHALL \"\"";
    let folder = Folder::with(&[("a.conf", file)]);
    let server = tenon_from(&folder.path("a.conf"), &["--rename-command", "SLOWLOG", ""]);
    let mut client = server.connect().unwrap();
    run(&mut client, "SET a 1");
    for command in ["CONFIG GET port", "GET a", "FLUSHALL", "SLOWLOG LEN", " a"] {
        assert!(ask(&mut client, command).starts_with(UNKNOWN), "{command}");
    }
    assert_eq!(client.call(&["READ IT", "a"]).unwrap().as_str(), Some("1"));
    run_all(&mut client, &["MULTI", "B840FC02 SET timeout 500", "EXEC", "b840fc02 HELP"]);
    assert!(ask(&mut client, "b840fc02 GET timeout").contains("500"));

    let listed = ask(&mut client, "COMMAND LIST");
    assert!(listed.contains("\"get\"") && !listed.contains("flushall") && !listed.contains("slowlog"));
    let shown = [listed, ask(&mut client, "COMMAND"), ask(&mut client, "INFO everything"), server.log()];
    assert!(!shown.concat().contains("b840fc02"));
}

#[test]
#[cfg(feature = "scripting")]
fn a_script_knows_only_the_new_name_too() {
    let server = tenon(&["--rename-command", "SET", "put"]);
    let mut client = server.connect().unwrap();
    assert!(ask(&mut client, "EVAL return(redis.call('SET','a',1)) 0").contains("Unknown Redis command"));
    assert_eq!(ask(&mut client, "EVAL return(redis.call('PUT','a',1)) 0").trim_end(), "OK");
}

/// The server itself logs `SET`, `PEXPIREAT` and `DEL` here, and no client may send those.
#[test]
fn the_log_and_a_replica_take_both_names() {
    let renames =
        ["SET put", "PEXPIREAT ''", "DEL drop", "FLUSHALL ''"].map(|line| ["--rename-command", line]);
    let flags =
        [renames.as_flattened(), &["--appendonly", "yes", "--repl-diskless-sync-delay", "0"]].concat();
    let folder = Folder::with(&[]);
    let (mut primary, mut client) = tenon_in(&folder.path(""), &flags);
    let replica =
        tenon(&[&flags[..], &["--replicaof", "127.0.0.1", &primary.address().port().to_string()]].concat());
    let mut on_replica = replica.connect().unwrap();
    await_info(&mut on_replica, "master_link_status", "up");
    let writes = ["put a 1", "put b 2 EX 1000", "put c 3", "EXPIRE a 1000", "GETDEL c", "put d 4", "drop d"];
    run_all(&mut client, &writes);
    assert_eq!(run(&mut client, "WAIT 1 20000").as_integer(), Some(1));
    client.send(&["SHUTDOWN"]).unwrap();
    primary.wait().unwrap();

    let (_restarted, client) = tenon_in(&folder.path(""), &flags);
    for mut client in [client, on_replica] {
        assert!(client.info("db0").unwrap().starts_with("keys=2,expires=2"));
    }
}

#[test]
fn a_rename_that_can_not_work_is_refused() {
    for (file, message) in [
        (
            "rename-command FLUSHAL ''",
            "redis.conf:1: bad value for rename-command: there is no command 'FLUSHAL'; did",
        ),
        ("rename-command 'CONFIG SET' x", "there is no command 'CONFIG SET'"),
        ("rename-command KEYS", "give a command and its new name"),
        ("rename-command KEYS get", "the new name of KEYS is another command's own"),
        ("rename-command KEYS a\nrename-command keys b", "'KEYS' is given twice"),
        ("rename-command KEYS a\nrename-command GET A", "the new name of GET is already another's"),
    ] {
        let error = load_conf(file).err().unwrap();
        assert!(error.contains(message), "{file}: {error}");
    }
}
