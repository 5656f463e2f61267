//! A script that runs for long: other clients are told `BUSY`, and may have it killed.

use std::ffi::c_int;
use std::mem;

use tenon_core::prelude::*;
use tenon_core::protocol::Argv;
use tenon_core::time::Micros;

use super::BUSY_REPLY_THRESHOLD;
use super::machine::{Flow, Stack};
use super::run::{Kind, Run};
use super::to_lua::raise;

/// How long the body of a library may run.
const LOAD_TIMEOUT: Micros = 500_000;
/// The same for a stored library. It has met that limit once, and a loaded machine must not keep the server down.
const RELOAD_TIMEOUT: Micros = 60_000_000;
/// How often a busy script lets other clients be served.
const SERVICE_INTERVAL: Micros = 500;

/// A run's account of its time.
pub(super) struct Watch {
    started: Micros,
    /// When the hook last ran.
    lap: Micros,
    /// When other clients were last served, once the run is busy.
    served: Option<Micros>,
    /// Why the run must stop. It is never cleared.
    pub(super) stop: Option<&'static str>,
    /// It has called a command that writes, so stopping it would leave half of its work behind.
    pub(super) has_written: bool,
}

impl Watch {
    #[inline]
    pub(super) fn new(cx: &Context, kind: Kind) -> Self {
        // The cached time is that of the outermost command, which may have been at work for long.
        let (clock, is_first) = (&cx.server.clock, kind != Kind::Library && !cx.is_nested());
        let started = if is_first { clock.now() } else { clock.fresh() }.steady;
        Self { started, lap: started, served: None, stop: None, has_written: false }
    }

    #[inline]
    pub(super) fn end(&self, cx: &mut Context) {
        if self.served.is_some() {
            cx.server.states.take::<Busy>();
        }
    }
}

/// Among the server's states while a run is busy: what other clients can learn of it and do to it.
#[derive(Default)]
pub(super) struct Busy {
    is_function: bool,
    name: String,
    command: Argv,
    started: Micros,
    has_written: bool,
    killed: bool,
}

impl Run<'_, '_> {
    /// Raises an error if the run must stop.
    #[inline]
    pub(super) fn check_stop(&self, stack: &mut Stack) -> Flow {
        self.watch.stop.map_or(Ok(0), |reason| raise(stack, reason))
    }

    /// Has the run stop for good.
    pub(super) fn abort(&mut self, stack: &mut Stack, reason: &'static str) -> Flow {
        self.watch.stop = Some(reason);
        self.check_stop(stack)
    }

    /// Serves other clients if that is due, and raises an error if the run must stop.
    pub(super) fn check_time(&mut self, stack: &mut Stack) -> Flow {
        self.check_at(self.cx.server.clock.fresh().steady, stack)
    }

    /// Like [`check_time`](Self::check_time), for the hook. Returns the microseconds since that last ran.
    pub(super) fn end_lap(&mut self, stack: &mut Stack) -> Flow {
        let now = self.cx.server.clock.fresh().steady;
        let micros = now.saturating_sub(mem::replace(&mut self.watch.lap, now));
        self.check_at(now, stack).map(|_| micros.try_into().unwrap_or(c_int::MAX))
    }

    fn check_at(&mut self, now: Micros, stack: &mut Stack) -> Flow {
        self.watch.stop = self.watch.stop.or_else(|| self.reason_to_stop(now));
        self.check_stop(stack)
    }

    fn reason_to_stop(&mut self, now: Micros) -> Option<&'static str> {
        if let Some(session) = &mut self.request.debugger {
            return session.reason_to_abort(self.cx, now);
        }
        let elapsed = now.saturating_sub(self.watch.started);
        if self.request.kind == Kind::Library {
            let timeout = if self.cx.db.is_replaying() { RELOAD_TIMEOUT } else { LOAD_TIMEOUT };
            return (elapsed > timeout).then_some("ERR FUNCTION LOAD timeout");
        }
        match self.watch.served {
            Some(served) if now - served < SERVICE_INTERVAL => return None,
            Some(_) => {}
            None => {
                let threshold = *self.cx.server.settings().get(&BUSY_REPLY_THRESHOLD) as Micros;
                if threshold == 0 || elapsed / 1000 < threshold {
                    return None;
                }
                self.become_busy(elapsed);
            }
        }
        self.watch.served = Some(now);
        self.cx.server.states.get_mut::<Busy>().has_written = self.watch.has_written;
        self.cx.serve_others(refusal(self.request.kind == Kind::Function));
        if self.cx.server.is_stopping() {
            return Some("ERR Script stopped because the server is shutting down.");
        }
        self.cx
            .server
            .states
            .get_mut::<Busy>()
            .killed
            .then_some("ERR Script killed by user with SCRIPT KILL...")
    }

    fn become_busy(&mut self, elapsed: Micros) {
        let (name, is_function) = (self.request.program.name.clone(), self.request.kind == Kind::Function);
        let (millis, container) = (elapsed / 1000, if is_function { "FUNCTION" } else { "SCRIPT" });
        tracing::warn!(
            "The script {name} has run for {millis} ms. Until it writes, {container} KILL can stop it."
        );
        let command = self.request.arguments.at(0).collect();
        *self.cx.server.states.get_mut() =
            Busy { is_function, name, command, started: self.watch.started, ..Busy::default() };
    }
}

fn refusal(is_function: bool) -> Error {
    Error::fixed(if is_function {
        "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
    } else {
        "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
    })
}

/// `SCRIPT KILL` and `FUNCTION KILL`, each of which stops only its own kind.
pub(super) fn kill(cx: &mut Context, kind: Kind) -> Result {
    let busy =
        cx.server.states.get::<Busy>().ok_or(Error::fixed("NOTBUSY No scripts in execution right now."))?;
    if busy.has_written {
        return Err(Error::fixed(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either \
             wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
        ));
    }
    if busy.is_function != (kind == Kind::Function) {
        return Err(refusal(busy.is_function));
    }
    cx.server.states.get_mut::<Busy>().killed = true;
    cx.reply.send(OK)
}

/// Replies with the function that is running, or null.
pub(super) fn describe_function(cx: &mut Context) -> Result {
    let Some(busy) = cx.server.states.get::<Busy>() else { return cx.reply.send(Null) };
    if !busy.is_function {
        return Err(refusal(false));
    }
    cx.reply.map(3).add("name").add(&busy.name).add("command").send_all(busy.command.iter())?;
    cx.reply.add("duration_ms").send((cx.server.clock.fresh().steady - busy.started) / 1000)
}
