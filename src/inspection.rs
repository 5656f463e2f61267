//! `--check` and `--print-config`: reading a configuration, and serving nothing.

use std::error::Error;
use std::ffi::OsString;

use tenon_config::Running;
use tenon_core::command::{Catalog, Engine};
use tenon_core::config::{Refusal, Settings};
use tenon_core::time::SystemTime;

use crate::logging;
use crate::program::assemble;

const CHECK: &str = "--check";
const PRINT: &str = "--print-config";

pub(crate) fn is_asked(arguments: &[OsString]) -> bool {
    arguments.iter().any(is_own)
}

fn is_own(argument: &OsString) -> bool {
    argument == CHECK || argument == PRINT
}

/// Gives what goes to standard output. What a start would log about the configuration goes to standard error.
pub(crate) fn run(catalog: Catalog, arguments: &[OsString]) -> Result<String, Box<dyn Error>> {
    let has = |flag| arguments.iter().any(|argument| argument == flag);
    let others: Vec<_> = arguments.iter().filter(|argument| !is_own(argument)).cloned().collect();
    let (catalog, settings) = assemble(catalog, &others)?;
    settings.warnings().iter().cloned().chain(settings.ignored()).for_each(|note| eprintln!("{note}"));
    settings.check_features().map_err(|Refusal { setting, reason }| settings.blame(setting, reason))?;
    let report =
        if has(PRINT) { as_toml(&catalog, &settings)? } else { "The configuration is valid.".into() };
    if has(CHECK) {
        logging::check(&settings)?;
        // An engine has no sockets and no data files, but its modules put their settings into force.
        Engine::new(&catalog, settings, Box::new(SystemTime::default()), [0; 3])?;
    }
    Ok(report)
}

fn as_toml(catalog: &Catalog, settings: &Settings) -> Result<String, Box<dyn Error>> {
    let libraries =
        catalog.tables().iter().filter_map(|table| Some((table.group(), table.library()?))).collect();
    let text = Running { settings, vocabulary: catalog.vocabulary(), libraries }.as_toml()?;
    Ok(format!("# Every setting that is not here has its default.\n{text}").trim_end().into())
}
