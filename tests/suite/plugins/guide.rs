//! Follows the tutorial of `docs/plugins.md`, in a folder outside the workspace and against a release server.
//!
//! | Block | What is done with it |
//! |---|---|
//! | `sh` | Its lines are run. `cd` lasts, and `tenon-server` is left running. |
//! | `rust`, `toml` | It is written to the file that its first line names, or appended if that says so. |
//! | `diff` | Each hunk is applied to `src/lib.rs`. |
//! | `console` | Each `redis-cli` is run, and must print what follows it. |

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tenon_testkit::Server;

use crate::building::release_server;

struct Reader {
    folder: PathBuf,
    binary: PathBuf,
    server: Option<Server>,
}

impl Reader {
    fn shell(&self, line: &str) -> String {
        let mut shell = Command::new("sh");
        shell.args(["-c", line]).current_dir(&self.folder).env("TENON", env!("CARGO_MANIFEST_DIR"));
        let output = shell.env_remove("CARGO_TARGET_DIR").output().unwrap();
        let [printed, errors] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(output.status.success(), "{line}\n{printed}{errors}");
        printed.into()
    }

    fn run(&mut self, line: &str) {
        if let Some(folder) = line.strip_prefix("cd ") {
            self.folder.push(folder);
        } else if let Some(flags) = line.strip_prefix("tenon-server ") {
            let flags = self.shell(&format!("printf '%s\\n' {flags}"));
            self.server = Some(Server::start(&self.binary, &Vec::from_iter(flags.lines())).unwrap());
        } else {
            let printed = self.shell(line);
            assert!(!line.starts_with("cargo test") || printed.contains("ok. 1 passed"), "{printed}");
        }
    }

    fn write(&self, block: &str) {
        let title = block.lines().next().unwrap();
        let path = self.folder.join(title.rsplit(' ').next().unwrap());
        let start =
            if title.contains("At the end of") { fs::read_to_string(&path).unwrap() } else { String::new() };
        fs::write(path, start + block).unwrap();
    }

    fn patch(&self, hunk: &str) {
        let side = |other| hunk.split_inclusive('\n').filter(move |line| !line.starts_with(other));
        let [old, new] = ['+', '-']
            .map(|other| String::from_iter(side(other).map(|line| &line[usize::from(line != "\n")..])));
        let path = self.folder.join("src/lib.rs");
        let code = fs::read_to_string(&path).unwrap();
        assert_eq!(code.matches(&old).count(), 1, "{old}");
        fs::write(path, code.replace(&old, &new)).unwrap();
    }

    fn converse(&self, exchange: &str) {
        let (words, expected) = exchange.split_once('\n').unwrap();
        let port = self.server.as_ref().unwrap().address().port();
        assert_eq!(self.shell(&format!("redis-cli --no-raw -p {port} {words}")), expected, "{words}");
    }
}

#[test]
#[ignore = "needs redis-cli and the registry, and builds a release server"]
fn the_tutorial_works_as_written() {
    let outside = tempfile::tempdir().unwrap();
    let mut reader = Reader { folder: outside.path().into(), binary: release_server(), server: None };

    let page = fs::read_to_string("docs/plugins.md").unwrap();
    let tutorial = page.split("\n## ").find(|section| section.starts_with("Tutorial")).unwrap();
    for block in tutorial.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sh", lines) => lines.lines().for_each(|line| reader.run(line)),
            ("rust" | "toml", file) => reader.write(file),
            ("diff", hunks) => hunks.split("@@\n").for_each(|hunk| reader.patch(hunk)),
            ("console", session) => {
                session.split("$ redis-cli ").skip(1).for_each(|each| reader.converse(each))
            }
            (kind, _) => panic!("a block of {kind:?} can't be followed"),
        }
    }
    let mut client = reader.server.as_ref().unwrap().connect().unwrap();
    assert_eq!(client.info("module").unwrap(), "name=poll,ver=2");
}

#[test]
#[ignore = "needs the registry"]
fn the_two_guides_give_one_sdk_and_a_reference() {
    let outside = tempfile::tempdir().unwrap();
    let mut reader = Reader { folder: outside.path().into(), binary: PathBuf::new(), server: None };
    ["cargo new --lib both", "cd both"].into_iter().for_each(|line| reader.run(line));
    let pages = ["docs/plugins.md", "docs/running.md"].map(|page| fs::read_to_string(page).unwrap()).concat();
    pages.lines().filter(|line| line.starts_with("cargo add")).for_each(|line| reader.run(line));
    let lock = fs::read_to_string(reader.folder.join("Cargo.lock")).unwrap();
    assert_eq!(
        ["tenon-plugin", "tenon-server"].map(|name| lock.matches(&format!("name = \"{name}\"")).count()),
        [1, 1]
    );

    let commands = Vec::from_iter(pages.split('`').filter(|code| code.starts_with("cargo doc")));
    assert_eq!(commands.len(), 2);
    for command in commands {
        // It is stopped once cargo has worked out what to build.
        let line = format!("RUSTC_WRAPPER=./refuse {command} --target-dir target 2>&1 || true");
        reader.write("# refuse\ncase $* in *--emit=*) exit 1 ;; esac\nexec \"$@\"\n");
        reader.run("sed -i '1i #!/bin/sh' refuse && chmod +x refuse");
        let printed = reader.shell(&line.replace("./refuse", "$PWD/refuse"));
        assert!(printed.contains("could not compile") && !printed.contains("panicked"), "{printed}");
    }
}
