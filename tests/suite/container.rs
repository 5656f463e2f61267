//! What the container image does, as far as that needs no engine: its entry point, its names and its environment.

use std::os::unix::fs::symlink;
use std::process::Command;
use std::{env, fs};

use tenon_testkit::Server;

use crate::TENON;
use crate::driving::{ask, run};

struct Image(tempfile::TempDir);

impl Image {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        ["tenon-server", "redis-server"]
            .iter()
            .for_each(|name| symlink(TENON, folder.path().join(name)).unwrap());
        Self(folder)
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let variable = include_str!("../../Dockerfile").lines().find_map(|line| line.strip_prefix("ENV "));
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/docker-entrypoint.sh"));
        command.env("PATH", format!("{}:{}", self.0.path().display(), env::var("PATH").unwrap()));
        command.envs(variable.unwrap().split_once('=')).args(arguments).current_dir(self.0.path());
        command
    }

    fn output(&self, arguments: &[&str]) -> String {
        String::from_utf8(self.command(arguments).output().unwrap().stdout).unwrap()
    }
}

#[test]
fn it_takes_the_arguments_of_the_official_image() {
    let image = Image::new();
    fs::write(image.0.path().join("a.conf"), "timeout 5").unwrap();
    fs::write(image.0.path().join("a.toml"), "timeout = 5").unwrap();
    for arguments in [
        &["--timeout", "5"][..],
        &["a.conf"],
        &["a.toml"],
        &["redis-server", "a.conf"],
        &["tenon-server", "--timeout 5"],
    ] {
        assert!(
            image.output(&[arguments, &["--print-config"]].concat()).ends_with("\ntimeout = 5\n"),
            "{arguments:?}"
        );
    }
    assert_eq!(image.output(&["echo", "other"]), "other\n");
}

#[test]
fn it_is_open_unless_a_file_says_otherwise_and_a_rewrite_keeps_it_closed() {
    let image = Image::new();
    assert!(!image.output(&["--bind", "*", "-::*", "--print-config"]).contains("bind"));
    assert!(image.output(&["--bind", "127.0.0.1", "-::1", "--print-config"]).contains("bind"));
    let file = image.0.path().join("a.conf");
    fs::write(&file, "").unwrap();
    for expected in ["\"no\"", "\"yes\""] {
        let server = Server::start_with(|| image.command(&[file.to_str().unwrap()]), &[]).unwrap();
        let mut client = server.connect().unwrap();
        assert!(ask(&mut client, "CONFIG GET protected-mode").ends_with(expected));
        assert_eq!(client.info("process_id").unwrap(), server.pid().to_string());
        run(&mut client, "CONFIG SET protected-mode yes");
        run(&mut client, "CONFIG REWRITE");
    }
}
