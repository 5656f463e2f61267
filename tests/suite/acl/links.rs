//! Users and replication.

use tenon_testkit::{Client, Server};

use super::log_in;
use crate::driving::{ask, await_info, await_log, comes_true, run, run_all};
use crate::launching::tenon_in;
use crate::tenon;

/// A primary that is closed to the default user, and a replica that has logged in to it.
fn pair(replica_flags: &[&str]) -> (Server, Client, Server) {
    let users =
        ["default off", "admin on >root ~* &* +@all", "mirror on >copy +psync +replconf +ping"].join("\n");
    let primary = tenon(&["--repl-diskless-sync-delay", "0", "--user", &users]);
    let port = primary.address().port().to_string();
    let link = ["--replicaof", "127.0.0.1", &port, "--masteruser", "mirror", "--masterauth", "copy"];
    let (replica, mut admin) = (tenon(&[&link, replica_flags].concat()), log_in(&primary, "admin root"));
    assert!(comes_true(|| ask(&mut admin, "WAIT 1 10") == "(integer) 1"), "{}", replica.log());
    (primary, admin, replica)
}

#[test]
fn a_replica_logs_in_as_masteruser_and_its_own_rules_do_not_bind_its_primary() {
    let (_primary, mut admin, replica) =
        pair(&["--user", "default off", "--user", "local on nopass ~* +@all"]);
    assert!(ask(&mut admin, "CLIENT LIST TYPE replica").contains("user=mirror"));
    run_all(&mut admin, &["SET key value", "ACL SETUSER later"]);
    assert_eq!(ask(&mut admin, "WAIT 1 0"), "(integer) 1");

    let mut local = log_in(&replica, "local x");
    assert_eq!(run(&mut local, "GET key").as_str(), Some("value"));
    assert_eq!(ask(&mut local, "ACL USERS"), "1) \"default\"\n2) \"local\"");
    assert!(ask(&mut local, "CLIENT LIST TYPE master").contains("user=(superuser)"));
    assert_eq!(ask(&mut local, "CLIENT KILL USER default"), "(integer) 0");
}

#[test]
fn a_replica_whose_user_loses_its_rights_is_dropped_and_resumes_once_they_are_back() {
    let (primary, mut admin, replica) = pair(&[]);
    run(&mut admin, "ACL SETUSER mirror -@all");
    await_log(&primary, "its user may not run REPLCONF");
    let mut local = replica.connect().unwrap();
    assert!(comes_true(|| local.info("master_link_error").is_ok_and(|error| error.contains("NOPERM"))));
    run_all(&mut admin, &["SET key value", "ACL SETUSER mirror +psync +replconf"]);
    await_info(&mut local, "master_link_status", "up");
    assert!(comes_true(|| ask(&mut local, "GET key") == "\"value\""));
    assert_eq!(admin.info("sync_full").unwrap(), "1");
}

#[test]
fn the_append_only_file_replays_whatever_the_rules_are_now() {
    let folder = tempfile::tempdir().unwrap();
    let (server, mut client) = tenon_in(folder.path(), &["--appendonly", "yes"]);
    run_all(&mut client, &["MULTI", "SET a 1", "RPUSH b 2", "EXEC"]);
    drop(server);
    let flags = ["--appendonly", "yes", "--user", "default on nopass +info +dbsize"];
    let (_server, mut client) = tenon_in(folder.path(), &flags);
    assert_eq!(ask(&mut client, "DBSIZE"), "(integer) 2");
}
