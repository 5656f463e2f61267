//! `--check`, `--print-config`, and reading standard input.

use std::fs;
use std::net::TcpListener;

use super::{Folder, changed, load_as, load_conf};

const HEADING: &str = "# Every setting that is not here has its default.\n";

#[test]
fn a_check_opens_no_port_and_touches_no_file() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let file = format!("port {port}\nappendonly yes\nlogfile log\nunixsocket socket\nvm-enabled yes\nhz 5");
    let folder = Folder::with(&[("a.conf", &file), ("dump.rdb", "damaged")]);
    for arguments in [["a.conf", "--check"], ["--check", "a.conf"]] {
        let (verdict, notes) = folder.run(&arguments, "");
        assert_eq!(verdict.as_deref(), Some("The configuration is valid.\n"), "{notes}");
        assert!(notes.starts_with("a.conf:6: hz is ignored") && notes.lines().count() == 1, "{notes}");
    }
    assert_eq!((fs::read_dir(folder.path("")).unwrap().count(), &*folder.read("dump.rdb")), (2, "damaged"));
}

#[test]
fn a_check_fails_as_a_start_would() {
    for file in ["prot 1", "gopher-enabled yes", "dir absent", "dir absent/too", "loadmodule absent.so"] {
        let folder = Folder::with(&[("a.conf", &format!("port 0\nunixsocket socket\n{file}"))]);
        let (verdict, error) = folder.run(&["a.conf", "--check"], "");
        assert!(verdict.is_none() && error.starts_with("tenon-server: a.conf:3: "), "{file}: {error}");
        assert_eq!(error, folder.run(&["a.conf"], "").1);
    }
}

#[test]
fn what_is_printed_loads_to_the_same_settings() {
    let file = "port 6379\nSLAVEOF a 1\nmaxmemory 2GB\nsave 9 1\nsave 1 9\nrequirepass \"a\\\"\"\ndir /elsewhere\n\
        rename-command flushall \"\"\ncommands.lists no\nhz 5";
    let printed = Folder::with(&[("a.conf", file)]).run(&["a.conf", "--print-config"], "").0.unwrap();
    let expected = r#"dir = "/elsewhere"
hz = 5
maxmemory = "2gb"
rename-command = [
  "FLUSHALL \"\"",
]
replicaof = ["a 1"]
requirepass = "a\""
save = ["9 1", "1 9"]

[commands]
lists = false
"#;
    assert_eq!(printed, [HEADING, expected].concat());
    assert_eq!(changed(&load_as("a.toml", printed).unwrap()), changed(&load_conf(file).unwrap()));
}

#[test]
fn standard_input_comes_between_the_file_and_the_flags() {
    let folder = Folder::with(&[("a.conf", "port 1\ntimeout 1\ndatabases 1")]);
    let print = |arguments: &[&str], input| {
        folder.run(&[&["--print-config"], arguments].concat(), input).0.unwrap().replace(HEADING, "")
    };
    assert_eq!(print(&["-"], "port 2"), "port = 2\n");
    assert_eq!(print(&["-", "--timeout", "3"], "port = 2"), "port = 2\ntimeout = 3\n");
    for arguments in [["a.conf", "-", "--port", "3"], ["a.conf", "--port", "3", "-"]] {
        assert_eq!(print(&arguments, "port 2\ntimeout 2"), "databases = 1\nport = 3\ntimeout = 2\n");
    }
    assert_eq!(print(&["--requirepass", "-"], ""), "requirepass = \"-\"\n");
    assert!(folder.run(&["-"], "\nport x").1.starts_with("tenon-server: (standard input):2: bad value"));
}
