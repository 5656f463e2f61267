//! Guards the layout that docs/architecture.md describes.

use std::fs;
use std::path::{Path, PathBuf};

use tenon_core::command::Catalog;
use tenon_server as _;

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

#[test]
fn the_core_knows_no_family() {
    assert!(!fs::read_to_string(root().join("core/Cargo.toml")).unwrap().contains("tenon-commands"));
    // The stream's framing, the subcommand that every container is given, an option of scans, and what a replica
    // says to its primary.
    let own = [
        "SELECT", "MULTI", "EXEC", "DEL", "UNLINK", "RESTORE", "PING", "HELP", "TYPE", "AUTH", "REPLCONF",
        "PSYNC", "FAILOVER",
    ];
    let registry = Catalog::registered().registry();
    let commands = registry.commands().iter().filter(|command| !own.contains(&command.name));
    let names: Vec<_> = commands.flat_map(|command| [command.name, command.group]).collect();
    assert!(names.contains(&"GET") && names.contains(&"strings"));
    for (path, code) in sources(&root().join("core/src")) {
        assert!(!code.contains("inventory::submit"), "{path:?} registers a module");
        // Redis has a class of clients with the name of a family.
        for name in names.iter().filter(|&&name| !(name == "pubsub" && path.ends_with("output_limits.rs"))) {
            assert!(!code.contains(&format!("\"{name}\"")), "{path:?} names {name}");
        }
    }
}

#[test]
fn no_family_imports_another() {
    for family in modules("commands/src/lib.rs") {
        let files = sources(&root().join("commands/src").join(&family));
        assert!(!files.is_empty(), "{family} has no files");
        for (path, code) in files {
            let depth = path.strip_prefix(root().join("commands/src")).unwrap().iter().count();
            let to_crate_root = "super::".repeat(depth - usize::from(path.ends_with("mod.rs")));
            let escapes = code.replace(&format!("crate::{family}"), "").contains("crate::")
                || code.contains(&to_crate_root);
            assert!(!escapes, "{path:?} reaches outside its family");
        }
    }
}

#[test]
fn every_family_is_a_group_of_the_server_binary() {
    for family in modules("commands/src/lib.rs").into_iter().filter(|family| super::is_built(family)) {
        assert!(Catalog::registered().tables().iter().any(|table| table.group() == family), "{family}");
        // A binary whose linker had dropped the family would refuse the flag.
        super::tenon(&[&format!("--commands.{family}"), "yes"]);
    }
}
