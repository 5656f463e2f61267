//! What `user` and `aclfile` mean in each format of the config file, before and after `CONFIG REWRITE`.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;
use tenon_testkit::Peer;

use super::storage::{AWKWARD, add_awkward_users, listing};
use super::{log_in, refusal};
use crate::driving::{ask, run, run_all};
use crate::launching::tenon_from;

/// That of `secret`.
const HASH: &str = "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b";

/// A folder of files, and the path of the first. In their text, `$DIR` stands for the folder's.
fn folder_of(files: &[(&str, &str)]) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text.replace("$DIR", folder.path().to_str().unwrap())).unwrap();
    }
    let first = folder.path().join(files[0].0);
    (folder, first)
}

#[test]
fn users_load_from_both_formats_and_come_back_after_a_rewrite() {
    let lines = [&format!("ada on #{HASH} (+get ~a*) +ping"), "bob on \">a b\" +echo", "gone on nopass"];
    let conf = lines.map(|line| format!("user {line}\n")).concat();
    let toml = format!("user = ['{}']\n", lines.join("', '"));
    for (name, text) in [("redis.conf", conf), ("redis.toml", toml)] {
        let (_folder, file) = folder_of(&[(name, &text)]);
        let server = tenon_from(&file, &[]);
        let (mut admin, mut ada) = (server.connect().unwrap(), log_in(&server, "ada secret"));
        run_all(&mut ada, &["PING", "GET a"]);
        assert!(refusal(&mut ada, "GET b").starts_with("NOPERM"), "{name}");
        assert_eq!(ada.call(&["AUTH", "bob", "a b"]).unwrap().as_error(), None, "{name}");

        run_all(&mut admin, &["ACL DELUSER gone", "ACL SETUSER default -flushall", "CONFIG REWRITE"]);
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.contains(HASH) && !text.contains("a b") && !text.contains("gone"), "{text}");
        assert_eq!(listing(&tenon_from(&file, &[])), listing(&server), "{text}");

        add_awkward_users(&mut admin, &AWKWARD);
        run(&mut admin, "CONFIG REWRITE");
        assert_eq!(listing(&tenon_from(&file, &[])), listing(&server), "{name}");
    }
}

#[test]
fn an_acl_file_keeps_the_users_out_of_both_formats() {
    for config in [("redis.conf", "aclfile $DIR/users\n"), ("redis.toml", "aclfile = '$DIR/users'\n")] {
        let (_folder, file) = folder_of(&[config, ("users", "user ada on >secret +ping\n")]);
        let server = tenon_from(&file, &[]);
        run_all(&mut server.connect().unwrap(), &["ACL SETUSER bob on >other", "ACL SAVE", "CONFIG REWRITE"]);
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.starts_with("aclfile") && !text.contains("bob"), "{text}");
        let restarted = tenon_from(&file, &[]);
        run(&mut log_in(&restarted, "ada secret"), "PING");
        log_in(&restarted, "bob other");
    }
}

#[test]
fn a_rewrite_overrides_the_users_of_an_included_file_and_fails_if_one_would_return() {
    let part = "user ada on >secret +@all\nuser zoe on >secret\n";
    let (_folder, file) = folder_of(&[("redis.conf", "user bob\ninclude $DIR/part\n"), ("part", part)]);
    let server = tenon_from(&file, &[]);
    let mut admin = server.connect().unwrap();
    run_all(&mut admin, &["ACL SETUSER ada off", "CONFIG REWRITE"]);
    assert_eq!(listing(&tenon_from(&file, &[])), listing(&server));

    let before = fs::read_to_string(&file).unwrap();
    run(&mut admin, "ACL DELUSER zoe");
    let error = refusal(&mut admin, "CONFIG REWRITE");
    assert!(error.starts_with("ERR Rewriting config file") && error.contains("user"), "{error}");
    assert_eq!(fs::read_to_string(&file).unwrap(), before);
}

#[test]
fn a_bad_user_in_a_conf_file_stops_start_up_and_a_check() {
    for (text, message) in [
        ("user ada on hunter2\n", "redis.conf:1: user 'ada': Error in rule 2"),
        ("user ada >hunter2\nuser ada\n", "'ada' is given twice"),
        ("user ada >hunter2\naclfile users\n", "both aclfile and user are set"),
        ("user ada >hunter2\ncommands.acl no\n", "user is set, but 'acl = false'"),
    ] {
        let (_folder, file) = folder_of(&[("redis.conf", text)]);
        let output = std::process::Command::new(crate::TENON).arg(&file).arg("--check").output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(message) && !said.contains("hunter"), "{said}");
    }
}

#[test]
fn rules_know_a_renamed_command_by_its_own_name() {
    let text = "rename-command GET fetch\nrename-command KEYS \"\"\nuser ada on nopass ~* +@all -get -keys\n";
    let (_folder, file) = folder_of(&[("redis.conf", text)]);
    let server = tenon_from(&file, &[]);
    assert!(refusal(&mut log_in(&server, "ada x"), "FETCH key").ends_with("run the 'get' command"));
    let mut admin = server.connect().unwrap();
    assert!(refusal(&mut admin, "ACL SETUSER ada +fetch").contains("Unknown command"));
    run(&mut admin, "CONFIG REWRITE");
    assert!(
        ask(&mut tenon_from(&file, &[]).connect().unwrap(), "ACL GETUSER ada").contains("+@all -get -keys")
    );
}

#[test]
fn a_new_requirepass_is_saved_over_an_included_default_user() {
    let files =
        [("redis.conf", "include $DIR/users.conf\n"), ("users.conf", "user default on nopass ~* &* +@all\n")];
    let (_folder, file) = folder_of(&files);
    let server = tenon_from(&file, &[]);
    run_all(&mut server.connect().unwrap(), &["CONFIG SET requirepass secret", "CONFIG REWRITE"]);
    let restarted = tenon_from(&file, &[]);
    assert!(refusal(&mut restarted.connect().unwrap(), "GET a").starts_with("NOAUTH"));
    run(&mut log_in(&restarted, "default secret"), "GET a");
}

#[test]
#[ignore = "needs the peers"]
fn the_users_that_each_peer_saves_load() {
    for peer in [Peer::Redis72, Peer::Redis8, Peer::Valkey9] {
        let (_folder, file) = folder_of(&[("users.acl", "")]);
        let flags = ["--aclfile", file.to_str().unwrap()];
        let theirs = peer.start(&flags).unwrap();
        let rules = "ACL SETUSER ada on >secret ~a* +@all -restore-asking -del (+get ~b*)";
        run_all(&mut theirs.connect().unwrap(), &[rules, "ACL SAVE"]);
        let ours = crate::tenon(&flags);
        let mut ada = log_in(&ours, "ada secret");
        run_all(&mut ada, &["SET a 1", "GET b"]);
        assert!(refusal(&mut ada, "DEL a").starts_with("NOPERM"), "{peer:?}");
    }
}
