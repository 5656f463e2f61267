//! Plugins that are built here and loaded into a real process. `plugins/test/tests` covers the SDK in process.

mod guide;
mod hooks;
mod loading;
mod rewrite;
mod shipped;
mod upgrades;
mod values;

use std::path::Path;
use std::process::Command;

use tenon_testkit::{Client, Server};

use crate::building::library;
use crate::driving::ask;
use crate::launching::tenon_in;

/// Compiles a plugin in C into `folder`.
pub(crate) fn compile(source: &str, folder: &Path, flags: &[&str]) -> String {
    let library = format!("{}/libc_plugin.so", folder.display());
    let arguments = ["-shared", "-fPIC", "-I", "plugins/abi/include", source, "-o", &library];
    let output = Command::new("cc").args(arguments).args(flags).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    library
}

/// Starts Tenon on the files in `dir`, with `MODULE` enabled and these plugins.
pub(crate) fn tenon_with(dir: &Path, plugins: &[&str], flags: &[&str]) -> (Server, Client) {
    let paths: Vec<_> = plugins.iter().map(|name| library(name)).collect();
    let loads = paths.iter().flat_map(|path| ["--loadmodule", path]);
    tenon_in(
        dir,
        &Vec::from_iter(loads.chain(["--enable-module-command", "yes"]).chain(flags.iter().copied())),
    )
}

/// Sends each line, and expects its reply as `redis-cli` prints it.
#[track_caller]
pub(crate) fn expect(client: &mut Client, exchanges: &[(&str, &str)]) {
    for (line, reply) in exchanges {
        assert_eq!(ask(client, line).trim_end(), *reply, "{line}");
    }
}
