//! The `tenon-server` program.

mod allocator;

use std::process::ExitCode;

fn main() -> ExitCode {
    tenon_server::Program::default().run()
}
