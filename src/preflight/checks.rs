//! The checks of all but keys. Each asks this server's own code what it would say.

use std::collections::BTreeSet;
use std::io;

use tenon_core::command::CommandTable;
use tenon_core::config::{Effect, Settings};

use super::Preflight;
use super::source::first_figure;

/// Stock servers come with these, so they are in the way only if keys or commands use them.
const STOCK_MODULES: [&[u8]; 6] = [b"bf", b"lua", b"ReJSON", b"search", b"timeseries", b"vectorset"];

pub(super) fn settings(this: &mut Preflight) -> io::Result<()> {
    let defaults = this.trial.inspect(|cx| cx.server.settings().defaults());
    let (mut unknown, mut ignored) = (Vec::new(), BTreeSet::new());
    for (name, value) in this.source.call(&[b"CONFIG", b"GET", b"*"])?.pairs() {
        let Some(setting) = defaults.find(name) else {
            unknown.push(name.escape_ascii().to_string());
            continue;
        };
        let (mut settings, directive) = (defaults.clone(), setting.directive());
        if let Err(reason) = set(&mut settings, name, value) {
            let value = if directive.secret { "(secret)".into() } else { value.escape_ascii().to_string() };
            this.object(&format!("{} is \"{value}\": {reason}", name.escape_ascii()));
        } else if matches!(directive.effect, Effect::None(_)) && !settings.is_default(setting) {
            ignored.insert(directive.name);
        }
    }
    unknown.sort();
    if !unknown.is_empty() {
        this.note(&format!("these are unknown here, and must leave the config file: {}", unknown.join(", ")));
    }
    if !ignored.is_empty() {
        this.note(&format!("these have no effect here: {}", Vec::from_iter(ignored).join(", ")));
    }
    Ok(())
}

fn set(settings: &mut Settings, name: &[u8], value: &[u8]) -> Result<(), String> {
    settings.set(name, value).map_err(|error| error.to_string())?;
    settings.check_features().map_err(|refusal| refusal.reason)
}

pub(super) fn users(this: &mut Preflight) -> io::Result<()> {
    for line in this.source.call(&[b"ACL", b"LIST"])?.items() {
        let words: Vec<_> = line.text().split(|&byte| byte == b' ').collect();
        let [_, name, rules @ ..] = &words[..] else { continue };
        let command = [&[&b"ACL"[..], b"SETUSER", b"trial", b"reset"], rules].concat();
        if let Some(error) = this.attempt(&command) {
            this.object(&format!("the rules of '{}' are refused: {error}", name.escape_ascii()));
        }
    }
    Ok(())
}

pub(super) fn commands(this: &mut Preflight) -> io::Result<()> {
    for (label, figures) in this.source.info("commandstats", "cmdstat_")? {
        let calls = first_figure(&figures);
        // An earlier preflight may have sent that one.
        if calls > 0 && !label.eq_ignore_ascii_case("FT._LIST") && !this.has_command(label.as_bytes()) {
            this.object(&format!(
                "{} is lacking, and has been called: calls={calls}",
                label.to_uppercase().replace('|', " ")
            ));
        }
    }
    Ok(())
}

pub(super) fn functions(this: &mut Preflight) -> io::Result<()> {
    let libraries = match this.source.call(&[b"FUNCTION", b"LIST", b"WITHCODE"]) {
        // Redis 6 has none.
        Err(error) if error.to_string().starts_with("ERR unknown command") && is_before_7(this)? => {
            return Ok(());
        }
        libraries => libraries?,
    };
    for library in libraries.items() {
        let (name, code) = (library.get("library_name").escape_ascii(), library.get("library_code"));
        if let Some(error) = this.attempt(&[b"FUNCTION", b"LOAD", b"REPLACE", code]) {
            this.object(&format!("the library '{name}' does not load: {error}"));
        }
        for command in called(&String::from_utf8_lossy(code)) {
            match command {
                Some(command) if this.has_command(command.as_bytes()) => {}
                Some(command) => {
                    this.object(&format!("the library '{name}' calls {command}, which is lacking"))
                }
                None => {
                    this.note(&format!("the library '{name}' computes the name of a command that it calls"))
                }
            }
        }
    }
    Ok(())
}

fn is_before_7(this: &mut Preflight) -> io::Result<bool> {
    let version = this.source.info("server", "redis_version")?;
    Ok(version
        .iter()
        .any(|(_, version)| version.split('.').next().and_then(|major| major.parse().ok()) < Some(7)))
}

/// The commands that Lua code names as the first argument of a `call` or `pcall`, and `None` if one is not a literal.
fn called(code: &str) -> BTreeSet<Option<String>> {
    let calls = ["redis.call", "redis.pcall", "server.call", "server.pcall"];
    let name = |rest: &str| {
        let literal =
            rest.trim_start_matches(|c: char| c == '(' || c.is_whitespace()).strip_prefix(['"', '\''])?;
        let (name, after) = literal.split_once(['"', '\''])?;
        (!after.trim_start().starts_with("..")).then(|| name.to_uppercase())
    };
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("--"));
    let code = Vec::from_iter(lines).join("\n");
    calls.iter().flat_map(|call| code.split(call).skip(1)).map(name).collect()
}

pub(super) fn modules(this: &mut Preflight) -> io::Result<()> {
    for module in this.source.call(&[b"MODULE", b"LIST"])?.items() {
        let name = module.get("name");
        let is_here = |table: &dyn CommandTable| table.group().as_bytes() == name;
        if this.target.inspect(|cx| cx.registry().tables().any(is_here)) {
            continue;
        }
        // An index is no key, and may not have been searched since the counts were reset.
        let has_indexes = name == b"search" && !this.source.call(&[b"FT._LIST"])?.items().is_empty();
        if has_indexes || !STOCK_MODULES.contains(&name) {
            this.object(&format!(
                "'{}' is loaded, and Tenon loads only its own plugins",
                name.escape_ascii()
            ));
        } else if name != b"lua" {
            this.note(&format!(
                "'{}' is loaded, which matters only if keys or commands use it",
                name.escape_ascii()
            ));
        }
    }
    Ok(())
}
