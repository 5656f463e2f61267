//! The spec that describes a command. Arity errors, `COMMAND`, permissions and prefetching derive from it.

use crate::{Args, Context, Result, abi};

/// Runs a command. `Args` starts after the command's name, or after the subcommand's.
pub type Handler = fn(&mut Context<'_>, Args<'_>) -> Result;

/// One command, or one subcommand such as `STATS RESET`.
pub struct Command {
    pub(crate) name: &'static str,
    pub(crate) arity: i32,
    pub(crate) flags: u32,
    pub(crate) keys: Vec<abi::KeyRange>,
    pub(crate) syntax: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) handler: Handler,
    pub(crate) on_timeout: Option<Handler>,
}

impl Command {
    /// A command that reaches keys only by [calling](Context::call) commands that do not write. `name` is of
    /// `A-Z0-9._-`, and a subcommand's is two words.
    pub fn new(name: &'static str, handler: Handler) -> Self {
        let arity = -(name.split(' ').count() as i32);
        Self { name, arity, flags: 0, keys: Vec::new(), syntax: "", summary: "", handler, on_timeout: None }
    }

    /// A command that reads data. Any attempt to change some is refused.
    pub fn read(name: &'static str, handler: Handler) -> Self {
        Self::new(name, handler).flag(abi::TENON_READ)
    }

    /// A command that may change data.
    pub fn write(name: &'static str, handler: Handler) -> Self {
        Self::new(name, handler).flag(abi::TENON_WRITE)
    }

    /// The number of words, the name included. A negative number is a minimum. By default any number will do.
    pub fn arity(self, arity: i32) -> Self {
        Self { arity, ..self }
    }

    /// It takes constant or logarithmic time.
    pub fn fast(self) -> Self {
        self.flag(abi::TENON_FAST)
    }

    /// It may add data, so it is refused when the server is out of memory.
    pub fn grows(self) -> Self {
        self.flag(abi::TENON_GROWS)
    }

    /// It may [wait for keys](Context::wait_for_keys).
    pub fn blocking(self) -> Self {
        self.flag(abi::TENON_BLOCKING)
    }

    /// It is for administrators, and scripts may not call it.
    pub fn admin(self) -> Self {
        self.flag(abi::TENON_ADMIN)
    }

    /// The word at `position` is a key. The command's name is word 0.
    pub fn key(self, position: i32) -> Self {
        self.keys(position, position, 1)
    }

    /// Every `step`th word from `first` to `last` is a key. A negative `last` counts from the end.
    pub fn keys(mut self, first: i32, last: i32, step: i32) -> Self {
        let [first, last, step] = [first, last, step].map(i64::from);
        self.keys.push(abi::KeyRange { size: size_of::<abi::KeyRange>(), first, last, step });
        self
    }

    /// The arguments, for hints: `key [NX | XX] score member [score member ...]`.
    pub fn syntax(self, syntax: &'static str) -> Self {
        Self { syntax, ..self }
    }

    /// What it does, in one sentence.
    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// Replies when its wait times out, or when it cannot wait. The default reply is a null array.
    pub fn on_timeout(self, on_timeout: Handler) -> Self {
        Self { on_timeout: Some(on_timeout), ..self }
    }

    fn flag(self, flag: u32) -> Self {
        Self { flags: self.flags | flag, ..self }
    }
}
