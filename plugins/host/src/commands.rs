//! `MODULE`: listing, loading, unloading and replacing plugins.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use tenon_core::client::Permission;
use tenon_core::command::Info;
use tenon_core::config::{AnySetting, Choice, Setting};
use tenon_core::prelude::*;

use crate::Plugin;
use crate::changes::{self, Change};

pub(crate) const GROUP: &str = "modules";

static ENABLE_MODULE_COMMAND: Setting<Choice<Permission>> =
    Setting::new("enable-module-command", Permission::SYNTAX, "no")
        .immutable()
        .doc("Lets MODULE load plugins, which are native code: true, false, or \"local\" for local clients.");

struct Modules;

inventory::submit!(Registration::of(&Modules));

impl CommandTable for Modules {
    fn group(&self) -> &'static str {
        GROUP
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let administrative = Flags::ADMIN | Flags::NOSCRIPT;
        let change = |name, handler| {
            Command::new(name, handler).arity(-3).flags(administrative | Flags::NO_MULTI).guard(check_permission)
                .secrets(|_, args| (args.position() + 1..args.at(0).len()).collect())
                .on_timeout(|_, _| Err(Error::fixed("ERR the wait was cut short, but the change goes on")))
        };
        vec![
            Command::container("MODULE").summary("Lists and changes the plugins."),
            Command::new("MODULE LIST", list).arity(2).flags(administrative).tips(Tips::UNORDERED)
                .summary("Gives each plugin's name, version, path and settings."),
            change("MODULE LOAD", |cx, args| changes::make(cx, |_| load(args)))
                .syntax("path [name value [name value ...]]").summary("Loads a plugin, with these settings."),
            change("MODULE LOADEX", |cx, args| changes::make(cx, |_| loadex(args)))
                .syntax("path [CONFIG name value [CONFIG name value ...]] [ARGS name value [name value ...]]")
                .summary("Loads a plugin, as MODULE LOAD does."),
            change("MODULE RELOAD", |cx, args| changes::make(cx, |cx| reload(cx, args)))
                .syntax("plugin [path [name value [name value ...]]]")
                .summary("Replaces a plugin with a new build, and keeps its data, settings and clients."),
            change("MODULE UNLOAD", |cx, args| changes::make(cx, |cx| unload(cx, args))).arity(3)
                .syntax("plugin").summary("Removes a plugin's commands. Its values stay."),
        ]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&ENABLE_MODULE_COMMAND]
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        if let Some(info) = info.section("Modules") {
            for plugin in Plugin::among(cx.registry().tables()) {
                info.field("module", format_args!("name={},ver={}", plugin.name, plugin.version));
            }
        }
    }

    fn timer(&self, cx: &mut Context<'_>) {
        changes::advance(cx);
    }
}

fn check_permission(cx: &Context) -> Result {
    const REFUSAL: Error = Error::fixed(
        "ERR MODULE command not allowed. Start the server with enable-module-command set to yes, or to local and \
         connect from the same machine.",
    );
    if cx.server.settings().get(&ENABLE_MODULE_COMMAND).covers(cx.client) { Ok(()) } else { Err(REFUSAL) }
}

fn list(cx: &mut Context, _: Args) -> Result {
    let plugins: Vec<_> = Plugin::among(cx.registry().tables()).collect();
    cx.reply.array(plugins.len());
    for plugin in plugins {
        let path = plugin.path.as_ref().map_or(&[][..], |path| path.as_os_str().as_bytes());
        cx.reply.map(4).add("name").add(plugin.name).add("ver").add(plugin.version).add("path").add(path);
        cx.reply.add("args").array(2 * plugin.settings.len());
        for (name, setting) in plugin.own_settings() {
            cx.reply.add(name).add(cx.server.settings().text(setting));
        }
    }
    Ok(())
}

fn load(mut args: Args) -> Result<Change> {
    open(path(args.bytes()?), pairs(args)?)
}

fn loadex(mut args: Args) -> Result<Change> {
    let (path, mut settings) = (path(args.bytes()?), Vec::new());
    while args.flag("CONFIG") {
        settings.push((args.bytes()?, args.bytes()?));
    }
    if !args.flag("ARGS") {
        args.finish()?;
    }
    settings.extend(pairs(args)?);
    open(path, settings)
}

fn reload(cx: &Context, mut args: Args) -> Result<Change> {
    let old = named(cx, args.bytes()?)?;
    let path = args.next().map(path).or(old.path.as_deref());
    let path = path.ok_or(Error::fixed("ERR the plugin is linked in, so give the path of a new build"))?;
    let change = open(path, pairs(args)?)?;
    match change.new.filter(|new| new.name != old.name) {
        Some(new) => {
            Err(Error::new(format!("ERR {path:?} holds the plugin '{}', not '{}'", new.name, old.name)))
        }
        None => Ok(Change { old: Some(old.name), ..change }),
    }
}

fn unload(cx: &Context, mut args: Args) -> Result<Change> {
    Ok(Change { old: Some(named(cx, args.bytes()?)?.name), new: None, settings: Vec::new() })
}

fn open(path: &Path, settings: Vec<(&[u8], &[u8])>) -> Result<Change> {
    let new =
        Plugin::load(path).map_err(|reason| Error::new(format!("ERR can't load {path:?}: {reason}")))?;
    let qualify = |(name, value): (&[u8], &[u8])| {
        let name = tenon_config::fold(&String::from_utf8_lossy(name));
        (if name.contains('.') { name } else { format!("{}.{name}", new.name) }, value.to_vec())
    };
    Ok(Change { old: None, new: Some(new), settings: settings.into_iter().map(qualify).collect() })
}

fn named(cx: &Context, name: &[u8]) -> Result<&'static Plugin> {
    let found = Plugin::among(cx.registry().tables()).find(|plugin| plugin.name.as_bytes() == name);
    found.ok_or(changes::NO_SUCH_PLUGIN)
}

fn path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

fn pairs(args: Args<'_>) -> Result<Vec<(&[u8], &[u8])>> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::fixed("ERR the path is followed by a name and a value for each setting"));
    }
    Ok(args.pairs().collect())
}
