//! A script under the debugger: when it stops, and what it reports as it runs.

use std::io::{self, ErrorKind};

use tenon_core::prelude::*;
use tenon_core::protocol::Argv;
use tenon_core::server::Dialogue;
use tenon_core::time::Micros;

use super::log::Log;
use super::show::Text;
use super::source::Source;
use super::{prompt, variables};
use crate::scripting::BUSY_REPLY_THRESHOLD;
use crate::scripting::machine::{Flow, Stack};
use crate::scripting::run::{Buffers, Run};

/// How long a script runs without a stop, if `busy-reply-threshold` does not say.
const DEFAULT_PATIENCE: Micros = 5_000_000;
/// How much longer it may take to come to a line.
const GRACE: Micros = 1_000_000;
/// How often a running script looks for a client that has left, or a server that must stop.
const LOOK_INTERVAL: Micros = 100_000;
const INTERRUPTED: &str = "ERR script aborted, since its client has left or the server is shutting down";

/// Whether the script stops at its next line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Stepping,
    /// Only if that has a breakpoint.
    Running,
    /// It has called `redis.breakpoint`.
    Breaking,
    /// It is stopped already, and the client's own code is running.
    Evaluating,
}

pub(crate) struct Session {
    dialogue: Dialogue,
    pub(super) log: Log,
    pub(super) source: Source,
    pub(super) mode: Mode,
    /// When the client last spoke.
    heard_at: Micros,
    looked_at: Micros,
    patience: Micros,
}

impl Session {
    pub(super) fn new(cx: &Context, dialogue: Dialogue, text: &[u8]) -> Self {
        let now = cx.server.clock.fresh().steady;
        let patience = match *cx.server.settings().get(&BUSY_REPLY_THRESHOLD) as Micros {
            0 => DEFAULT_PATIENCE,
            millis => millis.saturating_mul(1000),
        };
        let (log, source) = (Log::new(), Source::new(text));
        Self { dialogue, log, source, mode: Mode::Stepping, heard_at: now, looked_at: now, patience }
    }

    /// Sends the log, and waits for the next command. An error is why the script must be aborted.
    pub(super) fn ask(&mut self, cx: &mut Context) -> Result<Argv, &'static str> {
        let explain = |error: io::Error| match error.kind() {
            ErrorKind::InvalidData => {
                "ERR script aborted for a debugger command that is malformed or too long"
            }
            _ => INTERRUPTED,
        };
        self.dialogue.send(cx, &self.log.take()).map_err(explain)?;
        let request = self.dialogue.receive(cx).map_err(explain)?;
        self.heard_at = cx.server.clock.fresh().steady;
        Ok(request)
    }

    pub(super) fn end(mut self, cx: &mut Context) {
        self.log.insist("<endsession>");
        _ = self.dialogue.send(cx, &self.log.take());
    }

    /// A script that runs for long stops at its next line. This is for the code that never comes to one.
    #[cold]
    pub(crate) fn reason_to_abort(&mut self, cx: &mut Context, now: Micros) -> Option<&'static str> {
        if now.saturating_sub(self.looked_at) < LOOK_INTERVAL {
            return None;
        }
        self.looked_at = now;
        if self.dialogue.is_over(cx) {
            return Some(INTERRUPTED);
        }
        let is_stuck = now.saturating_sub(self.heard_at).saturating_sub(GRACE) > self.patience;
        is_stuck.then_some("ERR script aborted, since it ran for too long where the debugger can't stop it")
    }

    fn reason_to_pause(&self, now: Micros) -> Option<&'static str> {
        match self.mode {
            Mode::Evaluating => None,
            Mode::Breaking => Some("redis.breakpoint() called"),
            _ if self.source.is_at_breakpoint() => Some("break point"),
            Mode::Stepping => Some("step over"),
            Mode::Running if now.saturating_sub(self.heard_at) > self.patience => {
                Some("timeout reached, infinite loop?")
            }
            Mode::Running => None,
        }
    }

    /// Shows a command that has run, and its reply, unless the script is running freely.
    #[cold]
    pub(crate) fn report_command(&mut self, buffers: &Buffers) {
        if matches!(self.mode, Mode::Running | Mode::Breaking) {
            return;
        }
        let [mut command, mut reply] = [(); 2].map(|()| Text::new(self.log.room()));
        for word in buffers.words.iter() {
            command.add(" ");
            command.add(word);
        }
        self.log.add_cut("<redis>", &command.bytes);
        match buffers.answer.unsent() {
            _ if buffers.answer.has_overflowed() => {
                self.log.add("<error> The reply is over lua-memory-limit.")
            }
            [b'-', error @ ..] => self.log.add_cut("<error> ", error.trim_ascii_end()),
            mut resp => {
                reply.add_reply(&mut resp);
                self.log.add_cut("<reply> ", &reply.bytes);
            }
        }
    }
}

/// Runs before each line, and ends as [`prompt::serve`] does.
pub(crate) fn at_line(stack: &mut Stack, run: &mut Run) -> Flow {
    let line = variables::script_line(stack, 0);
    let session = run.request.debugger.as_deref_mut().filter(|session| session.mode != Mode::Evaluating);
    let (Some(session), Some(line)) = (session, line) else { return run.check_time(stack) };
    session.source.current = line;
    let Some(reason) = session.reason_to_pause(run.cx.server.clock.fresh().steady) else {
        return run.check_time(stack);
    };
    if run.watch.stop.is_none() {
        session.log.insist(format!("* Stopped at {line}, stop reason = {reason}"));
        session.log.insist(session.source.line(line));
    }
    prompt::serve(stack, run)
}

/// `redis.breakpoint`.
pub(crate) fn breakpoint(stack: &mut Stack, run: &mut Run) -> Flow {
    let session = run.request.debugger.as_deref_mut().filter(|session| session.mode != Mode::Evaluating);
    stack.push_boolean(session.is_some());
    if let Some(session) = session {
        session.mode = Mode::Breaking;
    }
    Ok(1)
}

/// `redis.debug`.
pub(crate) fn debug(stack: &mut Stack, run: &mut Run) -> Flow {
    let Some(session) = &mut run.request.debugger else { return Ok(0) };
    let mut text = Text::new(session.log.room());
    for place in 1..=stack.height() {
        text.add(if place > 1 { ", " } else { "" });
        text.add_value(stack, place);
    }
    session.log.add_cut(&format!("<debug> line {}: ", session.source.current), &text.bytes);
    Ok(0)
}
