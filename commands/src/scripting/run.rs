//! One run of a script, from pushing its arguments to its reply or its error.

use std::ffi::{CStr, c_int};

use tenon_core::keyspace::{HashSlot, hash_slot};
use tenon_core::prelude::*;
use tenon_core::propagation::Targets;
use tenon_core::protocol::{Argv, Protocol};

use super::busy::Watch;
use super::debugger::Session;
use super::flags::ScriptFlags;
use super::from_lua;
use super::interpreter::Program;
use super::machine::{Flow, Stack, Value};
use super::sandbox::Sandbox;
use super::to_lua::COUNTED;

/// Buffers that have grown past this are not kept for the next run.
const KEPT_BUFFER: usize = 64 << 10;
/// How many calls out from an error the script's own code is looked for.
const SEARCHED_FRAMES: u8 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Script,
    Function,
    /// The body of a library, which registers its functions.
    Library,
}

impl Kind {
    pub(super) fn chunk_name(self) -> &'static CStr {
        if self == Self::Script { c"@user_script" } else { c"@user_function" }
    }
}

/// What a client asked to have run.
pub(super) struct Request<'a> {
    pub(super) kind: Kind,
    pub(super) program: &'a Program,
    /// It came by one of the `_RO` commands.
    pub(super) read_only: bool,
    pub(super) keys: Args<'a>,
    pub(super) arguments: Args<'a>,
    pub(super) debugger: Option<&'a mut Session>,
}

/// Splits off the keys, of which there are said to be `count`.
#[inline]
pub(super) fn split_keys<'a>(args: &mut Args<'a>, count: i64) -> Result<Args<'a>> {
    let count = usize::try_from(count).or(Err(Error::fixed("ERR Number of keys can't be negative")))?;
    args.split_off(count).or(Err(Error::fixed("ERR Number of keys can't be greater than number of args")))
}

/// Where the commands that a script calls are spelt and answered.
#[derive(Default)]
pub(super) struct Buffers {
    pub(super) words: Argv,
    /// Its protocol is the one that the script has chosen.
    pub(super) answer: Reply,
}

pub(super) struct Failure {
    pub(super) error: Error,
    /// It is the error of a command that the script called, and so already in the statistics.
    pub(super) counted: bool,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, counted: false }
    }
}

/// All that native functions can reach.
pub(super) struct Run<'a, 'c> {
    pub(super) cx: &'a mut Context<'c>,
    pub(super) request: Request<'a>,
    pub(super) sandbox: &'a Sandbox,
    pub(super) buffers: &'a mut Buffers,
    pub(super) watch: Watch,
    pub(super) may_write: bool,
    /// Present if it must keep to one hash slot. That is its keys', or else that of the first key that it uses.
    pub(super) slot: Option<Option<HashSlot>>,
    /// The most bytes that the script's reply, or a command that it calls, may take.
    pub(super) limit: usize,
    pub(super) failure: Option<Failure>,
    /// The client's database, to which it returns whatever the script selects.
    database: usize,
}

impl<'a, 'c> Run<'a, 'c> {
    #[inline]
    pub(super) fn new(
        cx: &'a mut Context<'c>,
        request: Request<'a>,
        sandbox: &'a Sandbox,
        buffers: &'a mut Buffers,
        limit: usize,
    ) -> Self {
        buffers.answer.set_protocol(Protocol::Resp2);
        buffers.answer.set_limit(limit);
        let no_writes = request.program.flags.is_some_and(|flags| flags.contains(ScriptFlags::NO_WRITES));
        let (watch, database) = (Watch::new(cx, request.kind), cx.client.database());
        let may_write = !request.read_only && !no_writes;
        let is_confined = |flags: ScriptFlags| !flags.contains(ScriptFlags::ALLOW_CROSS_SLOT_KEYS);
        let slot = (cx.db.has_hash_slots() && request.program.flags.is_some_and(is_confined))
            .then(|| request.keys.peek().map(hash_slot));
        Self { cx, request, sandbox, buffers, watch, may_write, slot, limit, failure: None, database }
    }

    /// Pushes the function to call and its arguments, and returns how many values those are.
    #[inline]
    pub(super) fn begin(&mut self, stack: &mut Stack) -> Flow {
        let lists = [("KEYS", &self.request.keys), ("ARGV", &self.request.arguments)];
        stack.push_kept(&self.request.program.function);
        match self.request.kind {
            Kind::Script => {
                stack.push_kept(&self.sandbox.globals);
                for (name, words) in lists {
                    stack.push_string(name.as_bytes());
                    stack.push_strings(words.clone());
                    stack.set(2);
                }
                stack.truncate(1);
                Ok(1)
            }
            Kind::Function => {
                for (_, words) in lists {
                    stack.push_strings(words.clone());
                }
                Ok(3)
            }
            Kind::Library => Ok(1),
        }
    }

    /// Replies with the value that the script returned.
    #[inline]
    pub(super) fn finish(&mut self, stack: &mut Stack) -> Flow {
        self.check_stop(stack)?;
        if self.request.kind != Kind::Library {
            from_lua::reply(stack, self)?;
        }
        Ok(0)
    }

    /// Notes the error on top, which nothing caught, while the calls that led to it can still be seen.
    #[cold]
    pub(super) fn fail(&mut self, stack: &mut Stack) -> Flow {
        let place = stack.height();
        let mut counted = false;
        if matches!(stack.get(place), Value::Table) {
            counted = matches!(stack.push_field(place, COUNTED), Value::Boolean(true));
            stack.push_field(place, "err");
            if stack.text(-1).is_none() {
                stack.push_string(b"ERR unknown error");
            }
        } else {
            stack.push_string(b"ERR ");
            match stack.get(place) {
                Value::String(_) | Value::Number(_) => stack.push_copy(place),
                Value::Boolean(truth) => stack.push_string(if truth { b"true" } else { b"false" }),
                Value::Nil => stack.push_string(b"nil"),
                _ => stack.push_string(b"unknown error"),
            }
            stack.concatenate();
        }
        let mut text = from_lua::error_line(stack.text(-1).unwrap_or_default()).to_vec();
        let chunk = self.request.kind.chunk_name().to_str().unwrap_or_default();
        let line_at =
            |level| stack.frame(level).filter(|frame| frame.0 == chunk.as_bytes()).map(|frame| frame.1);
        if let Some(line) =
            (1..SEARCHED_FRAMES).find_map(line_at).filter(|_| self.request.kind != Kind::Library)
        {
            text.extend(format!(" script: {}, on {chunk}:{line}.", self.request.program.name).bytes());
        }
        self.failure = Some(Failure { error: Error::new(text), counted });
        Ok(1)
    }

    /// Undoes what lasts only as long as the run.
    #[inline]
    pub(super) fn end(self, status: c_int) -> Result<(), Failure> {
        self.cx.select(self.database);
        self.cx.server.propagation.set_muted(Targets::empty());
        self.watch.end(self.cx);
        if self.buffers.words.heap_size() + self.buffers.answer.capacity() > KEPT_BUFFER {
            *self.buffers = Buffers::default();
        }
        match (self.failure, status) {
            (None, mlua::ffi::LUA_OK) => Ok(()),
            (_, mlua::ffi::LUA_ERRMEM) => {
                Err(Error::fixed("ERR not enough memory within lua-memory-limit").into())
            }
            (Some(failure), _) => Err(failure),
            (None, _) => Err(Error::fixed("ERR error in error handling").into()),
        }
    }
}
