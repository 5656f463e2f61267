//! The manual's steps for an upgrade without downtime, run as they are written while a client keeps writing.

use std::os::unix::fs::symlink;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{env, fs, thread};

use tenon_testkit::{Client, Port, Value};

use crate::TENON;
use crate::driving::{ask, comes_true};

/// Stops the servers of the steps, which are in the background, if the test ends early.
struct Ports([Port; 2]);

impl Drop for Ports {
    fn drop(&mut self) {
        for mut client in self.0.iter().flat_map(|port| Client::connect(port.address())) {
            _ = client.call(&["SHUTDOWN", "NOSAVE", "NOW"]);
        }
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn no_write_is_lost_and_none_is_refused_by_both() {
    let (folder, ports) = (tempfile::tempdir().unwrap(), Ports([(); 2].map(|()| Port::reserve().unwrap())));
    let [old, new] = &ports.0;
    symlink(TENON, folder.path().join("tenon-server")).unwrap();
    fs::write(folder.path().join("redis.toml"), "appendonly = true\nrepl-diskless-sync-delay = 0\n").unwrap();
    let shell = |script: &str| {
        let script = script.replace("7001", "$OLD").replace("7002", "$NEW");
        let mut shell = Command::new("timeout");
        shell.args(["60", "sh", "-ec", &script]).current_dir(folder.path());
        shell.env("PATH", format!("{}:{}", folder.path().display(), env::var("PATH").unwrap()));
        let output =
            shell.env("OLD", old.number().to_string()).env("NEW", new.number().to_string()).output().unwrap();
        assert!(
            output.status.success() && !String::from_utf8_lossy(&output.stdout).contains("ERR"),
            "{script}: {output:?}"
        );
    };
    shell("tenon-server redis.toml --port 7001 --pidfile pid --daemonize yes");

    let page = include_str!("../../docs/running.md");
    let section =
        page.split("\n## ").find(|section| section.starts_with("Upgrading without downtime")).unwrap();
    let steps =
        Vec::from_iter(section.split("```sh").skip(1).map(|block| block.split("```").next().unwrap()));
    assert!(steps.len() >= 3);
    let is_done = AtomicBool::new(false);
    let count = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let (mut client, mut count) = (Client::connect(old.address()).unwrap(), 0);
            while !is_done.load(Relaxed) {
                match client.call(&["INCR", "count"]).unwrap() {
                    Value::Integer(reply) => count += i64::from(reply == count + 1),
                    refusal => {
                        assert!(refusal.as_error().unwrap().starts_with("READONLY"), "{refusal}");
                        client = Client::connect(new.address()).unwrap();
                    }
                }
            }
            count
        });
        let outcome = scope.spawn(|| steps.iter().for_each(|step| shell(step))).join();
        is_done.store(true, Relaxed);
        outcome.and(writer.join()).unwrap()
    });
    let mut client = Client::connect(new.address()).unwrap();
    assert!(count > 0 && ask(&mut client, "GET count") == format!("\"{count}\""));
    assert_eq!(client.info("role").unwrap(), "master");
    assert!(comes_true(|| Client::connect(old.address()).is_err()));
}
