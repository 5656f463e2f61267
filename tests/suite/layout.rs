//! Guards the layout that docs/architecture.md describes.

use std::fs;
use std::path::{Path, PathBuf};

use tenon_core::command::{Catalog, service};
use tenon_server as _;
use tenon_testkit::{SYSTEM_OPENSSL, Server, cargo_build};

use crate::driving::{figure, run, run_all};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The top-level modules that a `lib.rs` declares in files of their own, in order.
fn modules(lib: &str) -> Vec<String> {
    let text = fs::read_to_string(root().join(lib)).unwrap();
    let declared = text.lines().filter_map(|line| line.split_once("mod ")?.1.strip_suffix(';'));
    declared.map(String::from).collect()
}

/// A module's files with their code, tests and comments left out.
fn sources(module: &Path) -> Vec<(PathBuf, String)> {
    if module.is_dir() {
        return fs::read_dir(module).unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect();
    }
    let path = module.with_extension("rs");
    let Ok(text) = fs::read_to_string(&path) else { return Vec::new() };
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let code: Vec<_> = code.filter(|line| !line.trim_start().starts_with("//")).collect();
    if path.ends_with("tests.rs") { Vec::new() } else { vec![(path, code.join("\n"))] }
}

#[test]
fn each_part_of_the_core_uses_only_those_above_it() {
    let parts = modules("core/src/lib.rs");
    assert!(parts.len() >= 8);
    for (index, part) in parts.iter().enumerate() {
        for (path, code) in sources(&root().join("core/src").join(part)) {
            assert!(!code.contains("crate::{"), "{path:?} hides what it uses");
            for below in &parts[index + 1..] {
                assert!(!code.contains(&format!("crate::{below}")), "{path:?} uses {below}");
            }
        }
    }
}

/// The modules of `crate_folder` reach nothing else in their crate.
fn assert_independent(crate_folder: &str) {
    let source = root().join(crate_folder).join("src");
    for module in modules(&format!("{crate_folder}/src/lib.rs")) {
        let files = sources(&source.join(&module));
        assert!(!files.is_empty(), "{module} has no files");
        for (path, code) in files {
            let depth = path.strip_prefix(&source).unwrap().iter().count();
            let to_crate_root = "super::".repeat(depth - usize::from(path.ends_with("mod.rs")));
            let escapes = code.replace(&format!("crate::{module}"), "").contains("crate::")
                || code.contains(&to_crate_root);
            assert!(!escapes, "{path:?} reaches outside {module}");
        }
    }
}

fn assert_no_dependency(crate_folder: &str, dependencies: &[&str]) {
    let manifest = fs::read_to_string(root().join(crate_folder).join("Cargo.toml")).unwrap();
    for dependency in dependencies {
        assert!(!manifest.contains(dependency), "{crate_folder} depends on {dependency}");
    }
}

/// The names of the settings that the service in this folder declares.
fn settings_of(folder: &str) -> Vec<&'static str> {
    let service = service::all().iter().find(|service| service.group() == format!("({folder})"));
    let settings = service.unwrap_or_else(|| panic!("{folder} is no service")).settings();
    assert!(!settings.is_empty(), "{folder} has no settings");
    settings.iter().flat_map(|setting| setting.directive().names()).collect()
}

#[test]
fn the_core_knows_no_family() {
    assert_no_dependency("core", &["tenon-commands"]);
    // The framing of the propagation stream, the subcommand that every container is given, and an option of scans.
    let own =
        ["SELECT", "MULTI", "EXEC", "DEL", "HDEL", "UNLINK", "RESTORE", "PING", "REPLCONF", "HELP", "TYPE"];
    let registry = Catalog::registered().registry();
    let commands = registry.commands().iter().filter(|command| !own.contains(&command.name));
    let names: Vec<_> = commands.flat_map(|command| [command.name, command.group]).collect();
    assert!(names.contains(&"GET") && names.contains(&"strings"));
    for (path, code) in sources(&root().join("core/src")) {
        let is_persistence = path.ends_with("persistence/service.rs");
        assert!(is_persistence || !code.contains("inventory::submit"), "{path:?} registers a module");
        // Redis has a class of clients with the name of a family.
        for name in names.iter().filter(|&&name| !(name == "pubsub" && path.ends_with("output_limits.rs"))) {
            assert!(!code.contains(&format!("\"{name}\"")), "{path:?} names {name}");
        }
    }
}

#[test]
fn the_core_knows_no_service() {
    assert_no_dependency("core", &["tenon-services", "tenon-config", "openssl", "toml"]);
    let core = sources(&root().join("core/src"));
    for folder in modules("services/src/lib.rs") {
        let group = format!("({folder})");
        for name in settings_of(&folder).into_iter().chain([&group[..]]) {
            for (path, code) in &core {
                assert!(!code.contains(&format!("\"{name}\"")), "{path:?} names {name}");
            }
        }
    }
}

#[test]
fn the_loop_reaches_persistence_as_any_other_service() {
    for (path, code) in sources(&root().join("core/src/server")) {
        assert!(!code.to_lowercase().contains("persistence"), "{path:?} names persistence");
    }
}

#[test]
fn no_family_imports_another() {
    assert_independent("commands");
}

#[test]
fn no_service_imports_another() {
    assert_independent("services");
    assert_no_dependency("services", &["tenon-commands"]);
}

#[test]
fn families_have_only_the_handlers_face_of_the_keyspace() {
    assert_no_dependency("commands", &["tenon-services"]);
    for (path, code) in sources(&root().join("commands/src")) {
        assert!(!code.contains("admin::"), "{path:?} uses the keyspace as a subsystem does");
    }
}

#[test]
fn one_file_reads_the_clocks() {
    let folders = ["core/src", "commands/src", "services/src", "plugins/host/src"];
    let files = folders.into_iter().flat_map(|folder| sources(&root().join(folder)));
    let reads_clock =
        |code: &str| ["Instant", "SystemTime::now", "UNIX_EPOCH.elapsed"].map(|it| code.contains(it));
    let readers = files.filter(|(_, code)| reads_clock(code).contains(&true)).map(|(path, _)| path);
    assert_eq!(Vec::from_iter(readers), [root().join("core/src/time.rs")]);
}

#[test]
fn every_family_is_a_group_of_the_server_binary() {
    for family in modules("commands/src/lib.rs").into_iter().filter(|family| super::is_built(family)) {
        assert!(Catalog::registered().tables().iter().any(|table| table.group() == family), "{family}");
        // A binary whose linker had dropped the family would refuse the flag.
        super::tenon(&[&format!("--commands.{family}"), "yes"]);
    }
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (name, path) = (entry.file_name(), entry.path());
        if !path.is_dir() {
            fs::copy(path, to.join(name)).unwrap();
        } else if name != "target" && name != ".git" {
            copy_folder(&path, &to.join(name));
        }
    }
}

/// Builds the server from a `copy` of the source, in which only these services are left.
fn build_with_services(copy: &Path, kept: &[&String]) -> PathBuf {
    let (original, source) = (root().join("services/src"), copy.join("services/src"));
    fs::remove_dir_all(&source).unwrap();
    copy_folder(&original, &source);
    let mut lib = fs::read_to_string(source.join("lib.rs")).unwrap();
    for deleted in modules("services/src/lib.rs").iter().filter(|folder| !kept.contains(folder)) {
        fs::remove_dir_all(source.join(deleted)).unwrap();
        let is_about_it =
            |line: &str| line == format!("mod {deleted};") || line.contains(&format!("\"{deleted}/"));
        lib = lib.lines().filter(|line| !is_about_it(line)).collect::<Vec<_>>().join("\n");
    }
    fs::write(source.join("lib.rs"), lib).unwrap();

    let (manifest, target) = (copy.join("Cargo.toml"), copy.with_file_name("target"));
    let quickly = ["--config", "profile.dev.opt-level=0", "--config", "profile.dev.debug=false"];
    let arguments = [
        &quickly[..],
        &SYSTEM_OPENSSL,
        &["--manifest-path", manifest.to_str().unwrap(), "--bin", "tenon-server"],
    ];
    cargo_build(&target, &arguments.concat()).unwrap_or_else(|error| panic!("with only {kept:?}: {error}"));
    target.join("debug/tenon-server")
}

#[test]
#[ignore = "builds the server several times"]
fn a_server_builds_and_runs_with_any_service_deleted() {
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join("layout/source");
    _ = fs::remove_dir_all(&copy);
    copy_folder(root(), &copy);
    let services = modules("services/src/lib.rs");
    let all_but_one = services.iter().map(|deleted| services.iter().filter(|&it| it != deleted).collect());
    for kept in all_but_one.chain([Vec::new()]) {
        let binary = build_with_services(&copy, &kept);
        let flags = ["--appendonly", "yes", "--appendfsync", "always", "--enable-debug-command", "yes"];
        let mut server = Server::start(binary, &flags).unwrap();
        let client = &mut server.connect().unwrap();
        for folder in &services {
            let known = run(client, &format!("CONFIG GET {}", settings_of(folder)[0]));
            assert_eq!(!known.as_slice().unwrap().is_empty(), kept.contains(&folder), "{folder} of {kept:?}");
        }
        run_all(client, &["SET key value EX 1000", "RPUSH list a b", "SAVE"]);
        for reload in ["DEBUG RELOAD", "DEBUG LOADAOF"] {
            run(client, reload);
            let lengths = ["STRLEN key", "LLEN list"].map(|command| run(client, command).to_string());
            assert_eq!(lengths, ["(integer) 5", "(integer) 2"]);
        }
        assert_eq!(figure(client, "command_panics"), 0);
        client.send(&["SHUTDOWN"]).unwrap();
        assert!(server.wait().unwrap().success(), "{}", server.log());
    }
}
