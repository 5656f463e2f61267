//! The trait that a plugin implements.

use crate::{AnySetting, Command, Context, Info, KeyEvent, Result, Type};

/// A plugin: a group of commands, with whatever types, settings and hooks it needs.
///
/// The table itself is shared by all servers in the process, so it holds no state; that goes in
/// [`Context::states`]. While its group is switched off, its hooks are not called.
#[allow(unused_variables)]
pub trait CommandTable: Sync + 'static {
    /// The plugin's name: a lower-case letter, and then letters, digits and dashes. `commands`, `disable`, `path` and
    /// `plugins` are reserved.
    fn group(&self) -> &'static str;

    /// One spec for each command.
    fn commands(&self) -> Vec<Command>;

    /// The number that `MODULE LIST` shows.
    fn version(&self) -> u32 {
        1
    }

    /// The data types that its commands use.
    fn types(&self) -> Vec<Type> {
        Vec::new()
    }

    /// The settings that it declares.
    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        Vec::new()
    }

    /// Runs on loading, and after every `CONFIG SET`. An error refuses the plugin or the new settings, and in the
    /// second case it is called again with the settings as they were. It can use no keys and call no commands.
    fn configure(&self, cx: &mut Context<'_>) -> Result {
        Ok(())
    }

    /// Adds fields to its section of `INFO`. It can use no keys and call no commands.
    fn info(&self, cx: &mut Context<'_>, info: &mut Info<'_>) {}

    /// Runs when its timer is due. See [`Context::set_timer`]. An error is logged.
    ///
    /// It can read keys, and change them only through [`Context::call`], with the server's own rights. Like expiry, it
    /// waits while the server is loading, is paused, or is a replica.
    fn timer(&self, cx: &mut Context<'_>) -> Result {
        Ok(())
    }

    /// Learns of a change to a key, unless this hook made it, or it comes from a file or a primary. See
    /// [`Context::observe_keys`]. It can do what [`timer`](Self::timer) can. An error is logged.
    fn key_event(&self, cx: &mut Context<'_>, event: KeyEvent<'_>) -> Result {
        Ok(())
    }
}
