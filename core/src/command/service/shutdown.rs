//! Stopping the server: first waiting for the services that ask for time, and then having each finish its work.

use std::io;
use std::task::Poll;

use super::all;
use crate::client::{Signal, Wake};
use crate::command::Context;
use crate::protocol::{Error, Result};

/// Never raised: those who wait for it are answered by the server's end, or by an error.
const STOPPED: Signal = Signal("stopped");
const NOT_STOPPED: Error = Error::fixed("ERR Errors trying to SHUTDOWN. Check logs.");

/// How a server is to stop.
#[derive(Clone, Copy, Default)]
pub struct ShutdownOptions {
    /// Overrides whether a snapshot is taken.
    pub save: Option<bool>,
    /// It stops even if the data can't be made safe.
    pub force: bool,
    /// It waits for no service.
    pub now: bool,
    /// It does not stop while it has hash slots, unless it is forced.
    pub safe: bool,
    /// It first has a replica take its hash slots.
    pub failover: bool,
}

/// Stops the server for the running client, which gets no reply unless that fails.
pub fn shut_down(cx: &mut Context<'_>, options: ShutdownOptions) -> Result {
    if !cx.server.has_event_loop {
        return Err(Error::fixed("ERR this server has no event loop to stop"));
    } else if cx.can_block() && begin_waiting(cx, options) {
        return cx.wait_for_signal(STOPPED, None);
    }
    stop(cx, options)
}

/// Carries on, if the server was waiting to stop. Returns whether it was.
pub fn abort_shutdown(cx: &mut Context<'_>) -> bool {
    let waiting = cx.server.clients.iter().filter(|client| client.awaited_signal() == Some(STOPPED));
    for id in Vec::from_iter(waiting.map(|client| client.id)) {
        cx.server.interrupt(id, Wake::Fail(NOT_STOPPED));
    }
    for service in all() {
        service.carry_on(cx);
    }
    cx.server.pending_shutdown.take().is_some()
}

/// Stops the server because something outside it has asked. `Pending` says to ask again after the long command.
pub(crate) fn shut_down_unasked(cx: &mut Context<'_>, options: ShutdownOptions) -> Poll<()> {
    if begin_waiting(cx, options) {
        return Poll::Ready(());
    }
    finish_services(cx, options).map(|outcome| match outcome {
        Ok(()) => cx.server.shut_down(),
        Err(_) => tracing::warn!("Carrying on. SHUTDOWN NOSAVE FORCE stops the server all the same."),
    })
}

/// Ends the wait, if there is one and no service prolongs it. Returns whether it did.
#[inline]
pub(crate) fn advance_shutdown(cx: &mut Context<'_>) -> bool {
    let Some(options) = cx.server.pending_shutdown else { return false };
    if is_delayed(cx, options) {
        return false;
    }
    _ = stop(cx, options);
    true
}

fn begin_waiting(cx: &mut Context<'_>, options: ShutdownOptions) -> bool {
    let must_wait = !options.now && !cx.server.is_busy() && is_delayed(cx, options);
    if must_wait {
        cx.server.pending_shutdown = Some(options);
    }
    must_wait
}

/// Every service is asked, so that all use the same time.
fn is_delayed(cx: &mut Context<'_>, options: ShutdownOptions) -> bool {
    let mut is_delayed = false;
    for service in all() {
        is_delayed |= service.delays_shutdown(cx, options);
    }
    is_delayed
}

/// Only a client that wants nothing saved can ask during a long command, so that is not waited for.
fn stop(cx: &mut Context<'_>, options: ShutdownOptions) -> Result {
    if let Poll::Ready(Err(_)) = finish_services(cx, options) {
        abort_shutdown(cx);
        return Err(NOT_STOPPED);
    }
    cx.server.pending_shutdown = None;
    cx.server.shut_down();
    Ok(())
}

fn finish_services(cx: &mut Context<'_>, options: ShutdownOptions) -> Poll<io::Result<()>> {
    for service in all() {
        match service.shut_down(cx, options) {
            Poll::Pending => return Poll::Pending,
            Poll::Ready(Err(error)) if !options.force => return Poll::Ready(Err(error)),
            Poll::Ready(_) => {}
        }
    }
    Poll::Ready(Ok(()))
}
