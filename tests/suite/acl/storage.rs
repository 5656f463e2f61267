//! Users in the config file, in flags and in an ACL file.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use tempfile::TempDir;
use tenon_testkit::{Client, Peer, Server};

use super::{log_in, refusal};
use crate::driving::{ask, run, run_all};
use crate::launching::{failed_start, tenon_from};
use crate::tenon;

fn file_of(text: &str) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("users");
    fs::write(&path, text).unwrap();
    (folder, path)
}

fn tenon_on(aclfile: &Path, flags: &[&str]) -> Server {
    tenon(&[&["--aclfile", aclfile.to_str().unwrap()], flags].concat())
}

pub(super) fn listing(server: &Server) -> String {
    ask(&mut server.connect().unwrap(), "ACL LIST")
}

/// Adds users whose names and patterns are made of what files give a meaning to.
pub(super) fn add_awkward_users(client: &mut Client, pieces: &[&[u8]]) {
    let mut rng = Rng::with_seed(1);
    let word =
        |rng: &mut Rng| (0..rng.u8(1..4)).flat_map(|_| *rng.choice(pieces).unwrap()).copied().collect();
    let with_word = ["~", "%R~", "%W~", "&", ">", "+echo|", "(~", "(+echo|", "&x)"];
    let alone = ["on", "nopass", "+@read", "-get", "+config|get", "allchannels", "(", ")", "(+@all)"];
    let mut added = 0;
    while added < 200 {
        let mut command: Vec<Vec<u8>> = vec![b"ACL".into(), b"SETUSER".into(), word(&mut rng)];
        for _ in 0..rng.u8(..6) {
            command.push(match rng.bool() {
                true => [rng.choice(with_word).unwrap().into(), word(&mut rng)].concat(),
                false => rng.choice(alone).unwrap().into(),
            });
        }
        added += usize::from(client.call(&command).unwrap().as_error().is_none());
    }
}

pub(super) const AWKWARD: [&[u8]; 14] = [
    b"a",
    b"b*",
    b"\"",
    b"'",
    b"\\",
    b"#",
    b"(",
    b")",
    b" ",
    b"\n",
    b"\x01",
    b"\xFF",
    b"\xC3\xA9",
    b"\xC2\x85",
];

#[test]
fn flags_add_to_the_users_of_the_file_and_replace_those_they_name() {
    let (_folder, file) = file_of("user = [\n  'ada on \">a b\" +ping',\n  'bob on >old +ping',\n]\n");
    let server = tenon_from(&file, &["--user", "bob", "on", ">c d", "(+get ~*)", "--user", "eve on nopass"]);
    let mut client = server.connect().unwrap();
    assert_eq!(run(&mut client, "ACL USERS").as_slice().unwrap().len(), 4);
    for (name, password, is_right) in [("ada", "a b", true), ("bob", "old", false), ("bob", "c d", true)] {
        assert_eq!(
            client.call(&["AUTH", name, password]).unwrap().as_error().is_none(),
            is_right,
            "{password}"
        );
    }
    run(&mut client, "GET key");
    assert!(refusal(&mut client, "PING").starts_with("NOPERM"));
}

#[test]
fn a_rewrite_keeps_the_users_as_they_are_now_with_hashes_for_passwords() {
    let (_folder, file) = file_of("# Our users\nuser = ['ada on >secret +ping', 'gone']\n");
    let server = tenon_from(&file, &[]);
    let mut client = server.connect().unwrap();
    run_all(&mut client, &["ACL DELUSER gone", "ACL SETUSER default -flushall", "CONFIG REWRITE"]);
    let text = fs::read_to_string(&file).unwrap();
    let expected = r#"# Our users
user = [
  "ada on sanitize-payload #2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b resetchannels -@all +ping",
  "default on nopass sanitize-payload ~* &* +@all -flushall",
]
"#;
    assert!(text.starts_with(expected), "{text}");

    add_awkward_users(&mut client, &AWKWARD);
    run_all(&mut client, &["CONFIG SET acl-pubsub-default allchannels", "CONFIG REWRITE"]);
    assert_eq!(listing(&tenon_from(&file, &[])), listing(&server));
}

#[test]
fn a_rewrite_leaves_the_default_user_to_requirepass_while_that_says_all() {
    let (_folder, file) = file_of("");
    let server = tenon_from(&file, &[]);
    run_all(&mut server.connect().unwrap(), &["CONFIG SET requirepass first", "CONFIG REWRITE"]);
    assert!(!fs::read_to_string(&file).unwrap().contains("user"));
    log_in(&tenon_from(&file, &["--requirepass", "second"]), "second");

    run_all(&mut log_in(&server, "first"), &["ACL SETUSER default resetpass >third", "CONFIG REWRITE"]);
    let restarted = tenon_from(&file, &[]);
    assert!(refusal(&mut log_in(&restarted, "third"), "AUTH first").starts_with("WRONGPASS"));
    assert!(restarted.log().contains("requirepass is not in force"), "{}", restarted.log());
}

#[test]
fn bad_users_stop_start_up_and_no_password_is_quoted() {
    let (_folder, file) = file_of("user ada on >hunter1\nuser bob on hunter2\n>hunter3\n");
    let file = file.to_str().unwrap();
    let cases: [(&[&str], &str); 10] = [
        (&["--user", "ada on hunter2"], "--user: user 'ada': Error in rule 2: Syntax error"),
        (
            &["--user", "ada >hunter2 -flushal"],
            "user 'ada': Error in applying operation '-flushal': Unknown command",
        ),
        (&["--user", "ada (>hunter2"], "Error in rule 1: Unmatched parenthesis"),
        (&["--user", "ada \">hunter2"], "bad value for user: a quote is left open"),
        (&["--user", "ada >hunter2", "--user", "ada"], "'ada' is given twice"),
        (&["--user", "ada", "--aclfile", file], "both aclfile and user are set"),
        (&["--aclfile", file], "users:2: user 'bob': Error in rule 2: Syntax error"),
        (&["--aclfile", file], "users:3: a line should start with user"),
        (&["--aclfile", "missing"], "--aclfile: Error loading ACLs, opening file"),
        (&["--aclfile", "."], "it is not a regular file"),
    ];
    for (flags, message) in cases {
        let said = failed_start(flags);
        assert!(said.contains(message) && !said.contains("hunter"), "{flags:?}: {said}");
    }
}

#[test]
fn switching_the_group_off_never_opens_a_server() {
    let (_folder, file) = file_of("user default off\n");
    for (name, value) in [("user", "default off"), ("aclfile", file.to_str().unwrap())] {
        let said = failed_start(&[&format!("--{name}"), value, "--commands.acl", "no"]);
        assert!(said.contains(&format!("--{name}: {name} is set, but 'acl = false'")), "{said}");
    }
    let server = tenon(&["--requirepass", "secret", "--commands.acl", "no"]);
    let mut client = log_in(&server, "default secret");
    assert!(refusal(&mut client, "AUTH ada secret").starts_with("WRONGPASS"));
    assert_eq!(refusal(&mut client, "CLIENT KILL USER ada"), "ERR No such user 'ada'");
    run_all(&mut client, &["CONFIG SET requirepass other", "RESET"]);
    assert!(refusal(&mut client, "PING").starts_with("NOAUTH"));
    assert!(refusal(&mut client, "AUTH secret").starts_with("WRONGPASS"));
    run(&mut client, "AUTH other");
}

#[test]
fn requirepass_holds_unless_the_acl_file_names_the_default_user() {
    let (_folder, file) = file_of("# No default user\r\n\r\n  user  ada on >secret +ping\r\n");
    let server = tenon_on(&file, &["--requirepass", "root"]);
    run(&mut log_in(&server, "ada secret"), "PING");
    run(&mut log_in(&server, "root"), "ACL LOAD");
    assert!(refusal(&mut server.connect().unwrap(), "PING").starts_with("NOAUTH"));
}

#[test]
fn a_load_replaces_all_users_or_none() {
    let (_folder, file) = file_of("user ada on nopass +ping\nuser bob on nopass\n");
    let server = tenon_on(&file, &[]);
    let (mut admin, mut listener) = (server.connect().unwrap(), server.connect().unwrap());
    let (mut ada, mut bob, before) = (log_in(&server, "ada x"), log_in(&server, "bob x"), listing(&server));
    run(&mut listener, "SUBSCRIBE news");
    for (text, problem) in [
        (
            "user default off\nuser eve +nosuch\n",
            "users:2: user 'eve': Error in applying operation '+nosuch'",
        ),
        ("user eve\nuser eve\n", "users:2: Duplicate user 'eve' found"),
        ("user\n", "users:1: Usernames can't be empty"),
    ] {
        fs::write(&file, text).unwrap();
        let error = refusal(&mut admin, "ACL LOAD");
        assert!(error.contains(problem) && error.ends_with("was performed"), "{error}");
        assert_eq!(listing(&server), before);
        run(&mut ada, "PING");
    }

    fs::write(&file, "user ada on nopass +echo\nuser default on nopass +@all\n").unwrap();
    run(&mut admin, "ACL LOAD");
    assert!(bob.is_closed().unwrap() && listener.is_closed().unwrap());
    run(&mut ada, "ECHO stayed");
    assert_eq!(ask(&mut admin, "ACL USERS"), "1) \"ada\"\n2) \"default\"");
    assert!(refusal(&mut admin, "GET key").starts_with("NOPERM"));
    assert!(refusal(&mut ada, "PING").starts_with("NOPERM"));
}

#[test]
fn a_save_replaces_the_file_whole_and_loads_again() {
    let (folder, file) = file_of("user ada\n");
    fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
    let witness = folder.path().join("witness");
    fs::hard_link(&file, &witness).unwrap();
    let (_elsewhere, config) = file_of("enable-protected-configs = true\naclfile = 'users'\n");
    let server = tenon_from(&config, &["--dir", folder.path().to_str().unwrap()]);
    let mut client = server.connect().unwrap();
    add_awkward_users(&mut client, &AWKWARD);
    run_all(
        &mut client,
        &["CONFIG REWRITE", &format!("CONFIG SET dir {}", server.folder().display()), "ACL SAVE"],
    );

    assert_eq!(fs::read_to_string(witness).unwrap(), "user ada\n");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(listing(&tenon_on(&file, &["--acl-pubsub-default", "allchannels"])), listing(&server));
    assert!(!fs::read_to_string(config).unwrap().contains("ada"));

    drop(folder);
    assert!(refusal(&mut client, "ACL SAVE").starts_with("ERR There was an error trying to save the ACLs"));
    assert!(server.log().contains("ACL SAVE could not write"));
}

#[test]
#[ignore = "needs Redis 7.2"]
fn acl_files_cross_to_redis_and_back() {
    let (_folder, file) = file_of("");
    let ours = tenon_on(&file, &[]);
    let mut client = ours.connect().unwrap();
    // Redis reads quotes and backslashes within a selector, though it does not write them.
    add_awkward_users(&mut client, &[b"a", b"b*", b"#", b"(", b")", b" ", b"\xFF", b"\xC3\xA9"]);
    run(&mut client, "ACL SAVE");
    let (before, theirs) =
        (listing(&ours), Peer::Redis72.start(&["--aclfile", file.to_str().unwrap()]).unwrap());
    assert_eq!(listing(&theirs), before);
    run(&mut theirs.connect().unwrap(), "ACL SAVE");
    run(&mut client, "ACL LOAD");
    assert_eq!(listing(&ours), before);
}
