//! The server as a whole: its settings, statistics, command table, databases and life.

mod command;
mod config;
mod databases;
mod debug;
mod digest;
mod foreign;
mod info;
mod keysizes;
mod memory;
mod memory_reports;
mod process;
mod statistics;

use tenon_core::command::Info;
use tenon_core::config::AnySetting;
use tenon_core::prelude::*;

const GROUP: &str = "server";
const ADMINISTRATIVE: Flags = Flags::ANYTIME.union(Flags::ADMIN).union(Flags::NOSCRIPT);

struct Server;

inventory::submit!(Registration::of(&Server));

impl CommandTable for Server {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        let specs = [
            databases::specs(),
            memory::specs(),
            process::specs(),
            config::specs(),
            command::specs(),
            debug::specs(),
            info::specs(),
        ];
        specs.into_iter().flatten().collect()
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        info.lead_with(|info| info::describe(cx, info));
    }

    fn timer(&self, cx: &mut Context) {
        keysizes::advance(cx);
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        let own: [&dyn AnySetting; _] =
            [&statistics::PERCENTILES, &debug::ENABLE_DEBUG_COMMAND, &config::ENABLE_PROTECTED_CONFIGS];
        [&own, foreign::ALL].concat()
    }
}
