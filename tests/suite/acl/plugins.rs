//! The rules bind the commands of plugins, and what those call.

use std::fs;

use super::{log_in, refusal};
use crate::building::library;
use crate::driving::{ask, run, run_all};
use crate::launching::tenon_from;
use crate::tenon;

#[test]
fn categories_and_key_patterns_cover_a_plugin_that_is_loaded_later() {
    let users = "reader on nopass ~* +@all -@write\nwriter on nopass ~mine +@write\nnamed on nopass ~* +get";
    let server = tenon(&["--enable-module-command", "yes", "--user", users]);
    let [mut reader, mut writer, mut named] =
        ["reader x", "writer x", "named x"].map(|user| log_in(&server, user));
    let mut admin = server.connect().unwrap();
    run(&mut admin, &format!("MODULE LOAD {}", library("ledger_v1")));

    run(&mut writer, "LEDGER.ADD mine 5");
    assert_eq!(refusal(&mut writer, "LEDGER.ADD yours 5"), "NOPERM No permissions to access a key");
    assert!(refusal(&mut writer, "LEDGER.SUM mine").ends_with("run the 'ledger.sum' command"));
    assert_eq!(ask(&mut reader, "LEDGER.SUM mine"), "(integer) 5");
    assert!(refusal(&mut reader, "LEDGER.ADD mine 5").ends_with("run the 'ledger.add' command"));
    assert!(refusal(&mut named, "LEDGER FEE").ends_with("run the 'ledger|fee' command"));
    assert!(ask(&mut admin, "ACL CAT write").contains("\"ledger.add\""));
}

#[test]
fn a_rule_on_a_plugins_command_outlasts_the_plugin_but_is_not_saved_without_it() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("redis.toml");
    fs::write(&file, "enable-module-command = true\n").unwrap();
    let server = tenon_from(&file, &[]);
    let (mut admin, load) = (server.connect().unwrap(), format!("MODULE LOAD {}", library("ledger_v1")));
    run_all(&mut admin, &[&*load, "ACL SETUSER ada on nopass ~* +@all -ledger.add -del", "CONFIG REWRITE"]);
    let restarted = tenon_from(&file, &[]);
    assert!(refusal(&mut log_in(&restarted, "ada x"), "LEDGER.ADD key 1").starts_with("NOPERM"));

    run_all(&mut admin, &["MODULE UNLOAD ledger", "CONFIG REWRITE", &load]);
    assert!(refusal(&mut log_in(&server, "ada x"), "LEDGER.ADD key 1").starts_with("NOPERM"));
    assert!(server.log().contains("saved without its rule on 'ledger.add'"), "{}", server.log());
    let restarted = tenon_from(&file, &[]);
    assert!(ask(&mut restarted.connect().unwrap(), "ACL GETUSER ada").contains("\"+@all -del\""));
}

#[test]
fn a_refused_config_set_leaves_the_default_users_passwords() {
    let server = tenon(&["--loadmodule", &library("ledger_v1"), "--user", "default on >secret +@all"]);
    let mut admin = log_in(&server, "secret");
    assert!(
        refusal(&mut admin, "CONFIG SET requirepass new ledger.strict yes ledger.fee -1")
            .contains("no rebates")
    );
    let mut stranger = server.connect().unwrap();
    assert!(refusal(&mut stranger, "PING").starts_with("NOAUTH"));
    assert!(refusal(&mut stranger, "AUTH new").starts_with("WRONGPASS"));
    run(&mut stranger, "AUTH secret");
}
