//! Building the workspace's plugins and programs from within a test or the benchmark.

use std::path::Path;
use std::process::Command;
use std::{env, io};

/// Arguments that have a build use the system's OpenSSL, as the package and the image do. That saves minutes.
pub const SYSTEM_OPENSSL: [&str; 2] = ["--config", "env.OPENSSL_NO_VENDOR='1'"];

/// Runs `cargo build ARGUMENTS` on the workspace, into the folder `target`.
pub fn cargo_build(target: &Path, arguments: &[&str]) -> io::Result<()> {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(""));
    let output = cargo.args(["build", "--locked", "--target-dir"]).arg(target).args(arguments).output()?;
    if output.status.success() {
        Ok(())
    } else {
        Err(io::Error::other(String::from_utf8_lossy(&output.stderr)))
    }
}
