//! The trait behind which every command family sits.

use std::any::Any;
use std::io;
use std::path::Path;
use std::time::Duration;

use crate::client::{Client, Profile};
use crate::codec::Record;
use crate::command::{Args, Categories, Command, Context, Handler, Info, Naming, Piece, Rewriter};
use crate::config::{AnySetting, Refusal};
use crate::keyspace::KeyEvent;
use crate::protocol::{Error, Result};

/// A module: a group of commands, with whatever settings and hooks it needs.
///
/// The table itself is shared by all servers in the process, so it holds no state; that goes in the `states`
/// of the server or of a client. A group that is switched off has only its hooks on saved data called. Those on
/// the hot path are called only while the module has asked for them, through the [`Context`] method that each names.
#[allow(unused_variables)]
pub trait CommandTable: Any + Sync {
    /// The name that switches the module on and off under `[commands]`.
    fn group(&self) -> &'static str;

    /// One spec for each command.
    fn commands(&self) -> Vec<Command>;

    /// The ACL categories that all of its commands are in.
    fn categories(&self) -> Categories {
        Categories::empty()
    }

    /// Hooks are called in order of priority, lowest first, and then of group name.
    fn priority(&self) -> i32 {
        0
    }

    /// The settings that it declares.
    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        Vec::new()
    }

    /// Its own version, unless it is part of the server. `HELLO` lists the modules that have one.
    fn version(&self) -> Option<u32> {
        None
    }

    /// The shared library that it came from, which a rewritten config file must name.
    fn library(&self) -> Option<&Path> {
        None
    }

    /// Puts the settings into force, at start-up and after each change. After a refusal by any module, it is
    /// called again with the settings as they were.
    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        Ok(())
    }

    /// Adds fields and sections to `INFO`.
    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {}

    /// Adds flags and fields to the line that describes a client, or replaces those that are there.
    fn describe_client(&self, client: &Client, profile: &mut Profile) {}

    /// The channels that a client listens to, which its user must stay allowed to use.
    fn subscriptions<'c>(&self, client: &'c Client) -> Vec<(&'c [u8], Naming)> {
        Vec::new()
    }

    /// Zeroes its counters.
    fn reset_stats(&self, cx: &mut Context<'_>) {}

    /// Lets a command pass, refuses it with an error, or takes it over. `args` starts at the command's name.
    /// See [`Context::intercept`] and [`Context::intercept_all`].
    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        Ok(Verdict::Pass)
    }

    /// Learns that a command was refused before it ran, and may reword the error. `command` is `None` if the
    /// name was unknown. It is called for the same clients as `before_command`.
    fn command_refused(&self, cx: &mut Context<'_>, command: Option<&Command>, error: &mut Error) {}

    /// Learns that a handler has returned. See [`Context::observe_commands`] and
    /// [`Context::observe_large_commands`].
    fn after_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>, outcome: Outcome) {}

    /// Learns how long a slice of background work, such as `expire-cycle`, kept clients waiting.
    /// See [`Context::observe_tasks`].
    fn after_task(&self, cx: &mut Context<'_>, task: &'static str, duration: Duration) {}

    /// Learns what happened to a key, in the context that caused it. See [`Context::observe_keys`].
    fn key_event(&self, cx: &mut Context<'_>, event: KeyEvent<'_>) {}

    /// Takes a message that was published on another node of the cluster.
    fn deliver(&self, cx: &mut Context<'_>, message: Message<'_>) {}

    /// Learns that the node may no longer [serve](crate::command::service::serves) some hash slots. No command is running.
    fn after_slots_change(&self, cx: &mut Context<'_>) {}

    /// Gives the data that it keeps besides keys, for a snapshot that begins now. Like the next two hooks, it is
    /// called even if the group is switched off.
    fn save_records(&self, cx: &mut Context<'_>) -> Vec<Record> {
        Vec::new()
    }

    /// Takes a record of a snapshot that is being loaded, and says whether it was its own. A record that no module
    /// claims is kept, and written back. One that clashes with what the module has is an error, unless it is to
    /// `replace` that.
    fn load_record(&self, cx: &mut Context<'_>, record: &Record, replace: bool) -> Result<bool> {
        Ok(false)
    }

    /// Drops the data that `save_records` gives, since a snapshot is about to replace it.
    fn clear_records(&self, cx: &mut Context<'_>) {}

    /// Writes the commands that rebuild a piece of the data, if the piece is its own. It runs on a snapshot's thread,
    /// even if the group is switched off.
    fn rewrite_aof(&self, piece: Piece<'_>, out: &mut Rewriter<'_>) -> Option<io::Result<()>> {
        None
    }

    /// Forgets the state of the context's client, which is being reset or closed.
    fn reset_client(&self, cx: &mut Context<'_>) {}

    /// Runs when its timer is due. See [`Context::set_timer`].
    fn timer(&self, cx: &mut Context<'_>) {}
}

/// What a module decides about a command that is about to run.
#[derive(Clone, Copy)]
pub enum Verdict {
    /// It goes on to the next module, and then to its handler.
    Pass,
    /// It goes on to the next module, and then to this handler in place of its own.
    Instead(Handler),
    /// The module has replied to it, or blocked the client.
    Taken,
}

/// What has been published to a channel.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Message<'a> {
    pub channel: &'a [u8],
    pub payload: &'a [u8],
    pub is_sharded: bool,
}

/// How one run of a handler went.
#[derive(Clone, Copy)]
pub struct Outcome {
    /// How long the handler took.
    pub duration: Duration,
    /// It blocked its client, and will run again.
    pub blocked: bool,
    /// It has run before, and blocked then.
    pub resumed: bool,
    /// The bytes of its reply.
    pub reply_size: usize,
}

/// Makes a module part of every server in the program: `inventory::submit!(Registration::of(&Module));`
pub struct Registration(pub(crate) &'static dyn CommandTable);

impl Registration {
    /// Registers `table`.
    pub const fn of(table: &'static dyn CommandTable) -> Self {
        Self(table)
    }
}

inventory::collect!(Registration);
