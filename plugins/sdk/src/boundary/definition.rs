//! A [`CommandTable`] in the terms of the ABI.

use std::any::TypeId;
use std::ffi::c_void;
use std::ptr;
use std::sync::OnceLock;

use super::link::{Link, text};
use super::panics::{catch, install_hook, status_of};
use super::values::Writer;
use super::{Db, States, states};
use crate::abi::{self, Bytes, Status};
use crate::setting::Declaration;
use crate::{Args, Command, CommandTable, Context, Handler, Info, KeyEvent, Reply, Result};

/// A plugin, ready to be given to a server that it is linked into.
///
/// Like a library, it is never freed. Make one and copy it to start many servers.
#[derive(Clone, Copy)]
pub struct Definition(&'static abi::Plugin);

// SAFETY: all that it points to is immutable, and the table and its settings are `Sync`.
unsafe impl Send for Definition {}
// SAFETY: as above.
unsafe impl Sync for Definition {}

/// The `data` of a plugin.
struct Shared {
    table: &'static dyn CommandTable,
    types: Vec<TypeId>,
}

/// The `data` of a command.
struct Spec {
    command: Command,
    shared: &'static Shared,
}

impl Definition {
    /// Describes `table`.
    pub fn new(table: &'static dyn CommandTable) -> Self {
        let (ids, types): (_, Vec<_>) =
            table.types().into_iter().map(|item| (item.id, item.functions)).unzip();
        let shared = &*Box::leak(Box::new(Shared { table, types: ids }));
        let specs =
            Vec::from_iter(table.commands().into_iter().map(|command| Spec { command, shared })).leak();
        let commands = Vec::from_iter(specs.iter().map(describe_command)).leak();
        let settings = table.settings().into_iter().map(|setting| describe_setting(setting.declaration()));
        let (types, settings) = (types.leak(), Vec::from_iter(settings).leak());
        Self(Box::leak(Box::new(abi::Plugin {
            abi_version: abi::TENON_ABI_VERSION,
            size: size_of::<abi::Plugin>(),
            host_size: size_of::<abi::Host>(),
            name: text(table.group()),
            version: table.version(),
            commands: commands.as_ptr(),
            command_count: commands.len(),
            types: types.as_ptr(),
            type_count: types.len(),
            settings: settings.as_ptr(),
            setting_count: settings.len(),
            data: ptr::from_ref(shared).cast(),
            create_state: Some(states::create),
            destroy_state: Some(states::destroy),
            configure: Some(configure),
            info: Some(info),
            timer: Some(timer),
            key_event: Some(key_event),
        })))
    }

    /// The body of a library's entry. The result is null if the table panicked.
    #[doc(hidden)]
    pub fn export(table: fn() -> &'static dyn CommandTable) -> *const c_void {
        static HOOK: OnceLock<()> = OnceLock::new();
        HOOK.get_or_init(install_hook);
        catch(|| Self::new(table()).as_abi()).map_or(ptr::null(), |plugin| ptr::from_ref(plugin).cast())
    }

    #[doc(hidden)]
    pub fn as_abi(self) -> &'static abi::Plugin {
        self.0
    }
}

impl<T: CommandTable> From<&'static T> for Definition {
    fn from(table: &'static T) -> Self {
        Self::new(table)
    }
}

fn describe_command(spec: &'static Spec) -> abi::Command {
    let command = &spec.command;
    abi::Command {
        size: size_of::<abi::Command>(),
        name: text(command.name),
        arity: command.arity,
        flags: command.flags,
        keys: command.keys.as_ptr(),
        key_count: command.keys.len(),
        syntax: text(command.syntax),
        summary: text(command.summary),
        data: ptr::from_ref(spec).cast(),
        run: Some(handle::<false>),
        on_timeout: command.on_timeout.and(Some(handle::<true>)),
    }
}

fn describe_setting(setting: &'static Declaration) -> abi::Setting {
    abi::Setting {
        size: size_of::<abi::Setting>(),
        name: text(setting.name),
        initial: text(setting.default),
        doc: text(setting.doc),
        data: ptr::from_ref(setting).cast(),
        check: Some(check),
    }
}

/// # Safety
/// `cx` must be what the server has passed to the calling function.
#[inline(always)]
unsafe fn enter(
    cx: *mut abi::Context,
    shared: &Shared,
    run: impl FnOnce(&mut Context<'_>) -> Result,
) -> Status {
    // SAFETY: the caller's promise. `run` can't keep the link, for it must accept any lifetime.
    let link = unsafe { Link::new(cx) };
    let mut cx = Context { db: Db { link, types: &shared.types }, reply: Reply(link), states: States(link) };
    status_of(|| run(&mut cx), |text| link.fail(text))
}

/// # Safety
/// `cx` and `data` must be what the server has passed to one of the plugin's own functions.
unsafe fn hook(
    cx: *mut abi::Context,
    data: *const c_void,
    run: impl FnOnce(&dyn CommandTable, &mut Context<'_>) -> Result,
) -> Status {
    // SAFETY: the caller's promise.
    unsafe {
        let shared = &*data.cast::<Shared>();
        enter(cx, shared, |cx| run(shared.table, cx))
    }
}

unsafe extern "C" fn handle<const TIMED_OUT: bool>(
    cx: *mut abi::Context,
    data: *const c_void,
    args: *const Bytes,
    count: usize,
) -> Status {
    // SAFETY: the server passes the spec's `data`, and lends the arguments until we return. A word is its bytes.
    unsafe {
        let Spec { command, shared } = &*data.cast();
        let handler: Handler = command.on_timeout.filter(|_| TIMED_OUT).unwrap_or(command.handler);
        enter(cx, shared, |cx| handler(cx, Args(abi::slice(args.cast(), count))))
    }
}

unsafe extern "C" fn configure(cx: *mut abi::Context, data: *const c_void) -> Status {
    // SAFETY: they come from the server.
    unsafe { hook(cx, data, |table, cx| table.configure(cx)) }
}

unsafe extern "C" fn info(cx: *mut abi::Context, data: *const c_void) -> Status {
    let describe = |table: &dyn CommandTable, cx: &mut Context<'_>| {
        table.info(cx, &mut Info(cx.reply.0));
        Ok(())
    };
    // SAFETY: they come from the server.
    unsafe { hook(cx, data, describe) }
}

unsafe extern "C" fn timer(cx: *mut abi::Context, data: *const c_void) -> Status {
    // SAFETY: they come from the server.
    unsafe { hook(cx, data, |table, cx| table.timer(cx)) }
}

unsafe extern "C" fn key_event(
    cx: *mut abi::Context,
    data: *const c_void,
    event: *const abi::KeyEvent,
) -> Status {
    // SAFETY: they come from the server, which lends the event until we return.
    unsafe {
        let abi::KeyEvent { database, key, name, .. } = *event;
        let event =
            KeyEvent { database, key: key.get(), name: str::from_utf8(name.get()).unwrap_or_default() };
        hook(cx, data, |table, cx| table.key_event(cx, event))
    }
}

unsafe extern "C" fn check(data: *const c_void, text: Bytes, error: *mut abi::Sink) -> Status {
    // SAFETY: the server passes the setting's `data`, and lends the text until we return.
    let (setting, text) = unsafe { (&*data.cast::<Declaration>(), text.get()) };
    status_of(|| (setting.check)(text), |text| _ = Writer(error).put(text))
}
