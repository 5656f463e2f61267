//! The programs and plugins that tests build for themselves.

use std::path::{Path, PathBuf};
use std::sync::Once;

use tenon_testkit::{SYSTEM_OPENSSL, cargo_build};

const PLUGINS: [&str; 4] = ["tenon-bloom", "tenon-throttle", "tenon-example-plugins", "tenon-test-plugins"];

fn target_folder() -> &'static Path {
    Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap()
}

fn build(target: &Path, arguments: &[&str]) {
    cargo_build(target, arguments).unwrap_or_else(|error| panic!("{error}"));
}

/// Builds the server as the package has it.
pub(crate) fn release_server() -> PathBuf {
    build(target_folder(), &[&["--release", "--bin", "tenon-server"][..], &SYSTEM_OPENSSL].concat());
    target_folder().join("release/tenon-server")
}

/// Builds the example that has the shipped plugins linked in.
pub(crate) fn custom_server() -> PathBuf {
    build(target_folder(), &["--workspace", "--example", "custom_server"]);
    target_folder().join("debug/examples/custom_server")
}

/// The path of a shipped plugin, an example or one of `tests/plugins`. The first call builds them all.
pub(crate) fn library(name: &str) -> String {
    static BUILT: Once = Once::new();
    let target = target_folder().join("tmp/plugins");
    let arguments = [&PLUGINS.map(|package| ["-p", package]).concat()[..], &["--lib", "--examples"]].concat();
    BUILT.call_once(|| build(&target, &arguments));
    let folder = if name.starts_with("tenon_") { "debug" } else { "debug/examples" };
    format!("{}/{folder}/lib{name}.so", target.display())
}
