//! `CLIENT PAUSE`: for a while, commands are blocked before they run and no key expires, so the data stands still.

use std::time::Duration;

use tenon_core::client::{Class, Signal};
use tenon_core::command::Verdict;
use tenon_core::prelude::*;
use tenon_core::time::Micros;

use super::GROUP;

const UNPAUSED: Signal = Signal("unpaused");

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Scope {
    #[default]
    Writes,
    Everything,
}

/// Among the server's states while it is paused. Overlapping pauses take the wider scope and the later end.
#[derive(Default)]
struct Pause {
    scope: Scope,
    until: Micros,
}

pub(super) fn pause(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(2)?;
    let mut timeout = args.split_off(1)?;
    let scope = args.option(&[("WRITE", Scope::Writes), ("ALL", Scope::Everything)]);
    args.finish().map_err(|_| Error::fixed("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
    let micros = timeout.timeout_millis(cx.db.now())?.unwrap_or_default().as_micros();

    let now = cx.server.clock.now().steady;
    let pause = cx.server.states.get_mut::<Pause>();
    pause.scope = pause.scope.max(scope.unwrap_or(Scope::Everything));
    pause.until = pause.until.max(now.saturating_add(micros.try_into().unwrap_or(Micros::MAX)));
    let left = Duration::from_micros(pause.until - now);
    cx.set_timer(GROUP, Some(left));
    super::choose_hooks(cx);
    cx.db.pause_writes(GROUP, true);
    cx.reply.send(OK)
}

pub(super) fn is_on(cx: &Context) -> bool {
    cx.server.states.get::<Pause>().is_some()
}

pub(super) fn unpause(cx: &mut Context, _: Args) -> Result {
    end(cx);
    cx.reply.send(OK)
}

pub(super) fn end(cx: &mut Context) {
    cx.server.states.take::<Pause>();
    cx.set_timer(GROUP, None);
    super::choose_hooks(cx);
    cx.db.pause_writes(GROUP, false);
    cx.server.raise(UNPAUSED);
}

/// Replicas are never held, since a pause is usually there to let them catch up.
pub(super) fn hold_back(cx: &mut Context, command: &Command, args: &Args) -> Result<Verdict> {
    if !cx.can_block() || cx.client.class == Class::Replica {
        return Ok(Verdict::Pass);
    }
    let covered = cx.server.states.get::<Pause>().map(|pause| pause.scope).is_some_and(|scope| {
        scope == Scope::Everything
            || cx.effective_flags(command, args).intersects(Flags::WRITE | Flags::MAY_REPLICATE)
    });
    if !covered {
        return Ok(Verdict::Pass);
    }
    cx.wait_for_signal(UNPAUSED, None)?;
    Ok(Verdict::Taken)
}
