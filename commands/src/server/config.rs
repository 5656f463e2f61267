//! `CONFIG`: reading, changing and saving settings while the server runs.

use std::collections::BTreeMap;

use tenon_config::Running;
use tenon_core::client::Permission;
use tenon_core::command::Refusal;
use tenon_core::config::{AnySetting, Choice, Setting, Shape};
use tenon_core::prelude::*;
use tenon_core::text::glob_matches_ignoring_case;

use super::ADMINISTRATIVE;

pub(super) static ENABLE_PROTECTED_CONFIGS: Setting<Choice<Permission>> =
    Setting::new("enable-protected-configs", Permission::SYNTAX, "no")
        .immutable()
        .doc("Lets CONFIG SET change protected settings: true, false, or \"local\" for local clients.");

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::container("CONFIG")
            .summary("Reads and changes settings."),
        Command::new("CONFIG GET", get).arity(-3).flags(ADMINISTRATIVE)
            .syntax("parameter [parameter ...]")
            .summary("Gives the settings whose names match any of the patterns."),
        Command::new("CONFIG SET", set).arity(-4).flags(ADMINISTRATIVE).secrets(secret_values)
            .tips(Tips::SETS_NODES)
            .syntax("parameter value [parameter value ...]")
            .summary("Changes settings: all of them, or none."),
        Command::new("CONFIG REWRITE", rewrite).arity(2).flags(ADMINISTRATIVE).tips(Tips::SETS_NODES)
            .summary("Writes the settings in force to the config file."),
        Command::new("CONFIG RESETSTAT", resetstat).arity(2).flags(ADMINISTRATIVE).tips(Tips::SETS_NODES)
            .summary("Zeroes the counters that INFO reports."),
    ]
}

fn get(cx: &mut Context, args: Args) -> Result {
    let settings = cx.server.settings();
    let mut found = BTreeMap::new();
    for pattern in args {
        for setting in settings.declared().filter(|setting| setting.shape() != Shape::Lines) {
            for name in setting.directive().names().map(str::as_bytes) {
                // A name that was given in full comes back in the client's own spelling.
                if name.eq_ignore_ascii_case(pattern) {
                    found.entry(name).or_insert_with(|| (pattern, settings.show(setting)));
                } else if !setting.directive().hidden && glob_matches_ignoring_case(pattern, name) {
                    found.entry(name).or_insert_with(|| (name, settings.show(setting)));
                }
            }
        }
    }
    cx.reply.map(found.len());
    for (name, value) in found.into_values() {
        cx.reply.add(name).add(value);
    }
    Ok(())
}

fn set(cx: &mut Context, args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let named = changes(cx, args)?;
    let mut settings = cx.server.settings().clone();
    for &(setting, text) in &named {
        settings
            .set(setting.directive().name.as_bytes(), text)
            .map_err(|error| failure(setting.directive().name.as_bytes(), &error.to_string()))?;
    }
    cx.change_settings(settings)
        .map_err(|Refusal { setting, reason }| failure(setting.directive().name.as_bytes(), &reason))?;
    for (setting, _) in named {
        let directive = setting.directive();
        let value = if directive.secret { "(secret)".into() } else { cx.server.settings().text(setting) };
        tracing::debug!("CONFIG SET {} {}", directive.name, value.escape_ascii());
    }
    cx.reply.send(OK)
}

/// The settings that `args` names and their values, provided that this client may change each, and names each once.
fn changes<'a>(cx: &Context, args: Args<'a>) -> Result<Vec<(&'static dyn AnySetting, &'a [u8])>> {
    let settings = cx.server.settings();
    let mut named: Vec<(&dyn AnySetting, _)> = Vec::new();
    for (name, text) in args.pairs() {
        let unknown =
            || Error::quoting("ERR Unknown option or number of arguments for CONFIG SET - '", name, "'");
        let setting = settings.find(name).ok_or_else(unknown)?;
        let directive = setting.directive();
        if directive.immutable {
            return Err(failure(name, "can't set immutable config"));
        }
        if directive.protected && !settings.get(&ENABLE_PROTECTED_CONFIGS).covers(cx.client) {
            return Err(failure(name, "can't set protected config"));
        }
        if named.iter().any(|(earlier, _)| earlier.directive().name == directive.name) {
            return Err(failure(name, "duplicate parameter"));
        }
        named.push((setting, text));
    }
    Ok(named)
}

fn secret_values(cx: &Context, args: Args) -> Vec<usize> {
    let is_secret = |name| cx.server.settings().find(name).is_some_and(|setting| setting.directive().secret);
    let values = (args.position() + 1..).step_by(2).zip(args.pairs());
    values.filter(|&(_, (name, _))| is_secret(name)).map(|(position, _)| position).collect()
}

fn failure(name: &[u8], reason: &str) -> Error {
    Error::quoting("ERR CONFIG SET failed (possibly related to argument '", name, &format!("') - {reason}"))
}

fn rewrite(cx: &mut Context, _: Args) -> Result {
    let (settings, registry) = (&cx.settings_to_save(), cx.registry());
    let path = settings.file().ok_or(Error::fixed("ERR The server is running without a config file"))?;
    let libraries = registry.tables().filter_map(|table| Some((table.group(), table.library()?))).collect();
    if let Err(error) = (Running { settings, vocabulary: registry.vocabulary(), libraries }).rewrite(path) {
        tracing::warn!("CONFIG REWRITE failed: {error}");
        return Err(Error::new(format!("ERR Rewriting config file: {error}")));
    }
    tracing::info!("CONFIG REWRITE executed with success, on {path:?}");
    cx.reply.send(OK)
}

fn resetstat(cx: &mut Context, _: Args) -> Result {
    cx.reset_stats();
    cx.reply.send(OK)
}
