//! Calling hooks. A hook that no module has asked for costs one comparison.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use crate::command::{Args, Command, CommandTable, Context, Outcome, Runtime, Verdict};
use crate::keyspace::admin::Dispatch;
use crate::keyspace::{Classes, KeyEvent};
use crate::protocol::{Error, Result};
use crate::time::Micros;

/// The reply of a command that panicked.
pub const PANICKED: Error = Error::fixed("ERR internal error: the command panicked; see the server's log");

/// Bounds on the bytes of a request and of a reply. The default is bounds that none reaches.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Sizes {
    pub request: usize,
    pub reply: usize,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { request: usize::MAX, reply: usize::MAX }
    }
}

impl Sizes {
    fn is_reached_by(self, args: &Args<'_>, outcome: Outcome) -> bool {
        outcome.reply_size >= self.reply
            || args.size_bound() >= self.request && args.encoded_size() >= self.request
    }

    fn min(self, other: Self) -> Self {
        Self { request: self.request.min(other.request), reply: self.reply.min(other.reply) }
    }
}

/// What one module has asked for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interest {
    pub(crate) commands_slower_than: Option<Duration>,
    pub(crate) commands_larger_than: Sizes,
    pub(crate) tasks_slower_than: Option<Duration>,
    pub(crate) key_events: Classes,
    pub(crate) timer: Option<Micros>,
}

impl Interest {
    fn wants_task(&self, duration: Duration) -> bool {
        self.tasks_slower_than.is_some_and(|least| duration >= least)
    }
}

/// What all modules have asked for.
#[derive(Clone)]
pub(crate) struct Interests {
    modules: Vec<Interest>,
    /// The modules that see every client's commands first, a bit for each.
    pub(crate) interceptors: u64,
    /// No module wants to hear of a command that took fewer nanoseconds.
    pub(crate) observed_from: u64,
    /// Unless it reaches one of these.
    observed_sizes: Sizes,
    pub(crate) next_timer: Option<Micros>,
}

impl Interests {
    pub(crate) fn new(modules: usize) -> Self {
        Self {
            modules: vec![Interest::default(); modules],
            interceptors: 0,
            observed_from: u64::MAX,
            observed_sizes: Sizes::default(),
            next_timer: None,
        }
    }

    /// The size of a reply from which a module may want to hear of a command, if the request has at most this size.
    #[inline]
    pub(crate) fn large_from(&self, request_size: usize) -> usize {
        if request_size >= self.observed_sizes.request { 0 } else { self.observed_sizes.reply }
    }

    pub(crate) fn make_room(&mut self, modules: usize) {
        self.modules.resize(modules, Interest::default());
    }

    pub(crate) fn wants_task(&self, duration: Duration) -> bool {
        self.modules.iter().any(|interest| interest.wants_task(duration))
    }
}

/// Withdraws all that the module has asked for on behalf of the whole server.
pub(crate) fn forget_interest(cx: &mut Context<'_>, group: &str) {
    cx.intercept_all(group, false);
    amend_interest(cx, group, |interest| *interest = Interest::default());
}

pub(crate) fn with_module(cx: &Context<'_>, modules: u64, group: &str, member: bool) -> u64 {
    let bit = cx.registry.module_number(group).map_or(0, |number| 1 << number);
    if member { modules | bit } else { modules & !bit }
}

pub(crate) fn amend_interest(cx: &mut Context<'_>, group: &str, amend: impl FnOnce(&mut Interest)) {
    let Some(number) = cx.registry.module_number(group) else { return };
    let interests = &mut cx.server.interests;
    amend(&mut interests.modules[number]);
    let modules = || interests.modules.iter();
    let observed_from = modules().filter_map(|interest| interest.commands_slower_than).min();
    interests.observed_from =
        observed_from.and_then(|span| span.as_nanos().try_into().ok()).unwrap_or(u64::MAX);
    interests.observed_sizes =
        modules().map(|interest| interest.commands_larger_than).fold(Sizes::default(), Sizes::min);
    interests.next_timer = modules().filter_map(|interest| interest.timer).min();
    choose_key_events(cx);
}

pub(crate) fn choose_key_events(cx: &mut Context<'_>) {
    let modules = cx.server.interests.modules.iter().map(|interest| interest.key_events);
    cx.db.events.wanted = modules.fold(cx.server.propagation.wanted_events(), Classes::union);
}

#[inline(always)]
pub(crate) fn interceptors(cx: &Context<'_>) -> u64 {
    cx.server.interests.interceptors | cx.client.interceptors
}

pub(crate) fn before_command(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result<Verdict> {
    let mut verdict = Verdict::Pass;
    for module in modules_among(cx, interceptors(cx)) {
        match contain(cx, |cx| module.before_command(cx, command, args.at(0)))? {
            Verdict::Pass => {}
            Verdict::Taken => return Ok(Verdict::Taken),
            instead => verdict = instead,
        }
    }
    Ok(verdict)
}

pub(crate) fn command_refused(cx: &mut Context<'_>, command: Option<&Command>, error: &mut Error) {
    for module in modules_among(cx, interceptors(cx)) {
        call_hook(cx, |cx| module.command_refused(cx, command, error));
    }
}

pub(crate) fn after_command(cx: &mut Context<'_>, command: &Command, args: &Args<'_>, mut outcome: Outcome) {
    outcome.reply_size += std::mem::take(&mut cx.frame.sent_early);
    let interests = &cx.server.interests;
    let is_large = interests.observed_sizes.is_reached_by(args, outcome);
    if !is_large && outcome.duration < Duration::from_nanos(interests.observed_from) {
        return;
    }
    call_interested(
        cx,
        |interest| {
            interest.commands_slower_than.is_some_and(|least| outcome.duration >= least)
                || is_large && interest.commands_larger_than.is_reached_by(args, outcome)
        },
        |module, cx| module.after_command(cx, command, args.at(0), outcome),
    );
    // The hooks' time is not the next command's.
    cx.frame.lap = cx.server.clock.ticks();
}

pub(crate) fn after_task(cx: &mut Context<'_>, task: &'static str, duration: Duration) {
    call_interested(
        cx,
        |interest| interest.wants_task(duration),
        |module, cx| module.after_task(cx, task, duration),
    );
}

pub(crate) fn key_event(cx: &mut Context<'_>, event: KeyEvent<'_>) {
    call_interested(
        cx,
        |interest| interest.key_events.intersects(event.class),
        |module, cx| module.key_event(cx, event),
    );
}

/// Calls a hook of every module that is switched on.
pub(crate) fn call_all(cx: &mut Context<'_>, hook: impl FnMut(&dyn CommandTable, &mut Context<'_>)) {
    call_interested(cx, |_| true, hook);
}

fn call_interested(
    cx: &mut Context<'_>,
    wants: impl Fn(&Interest) -> bool,
    mut hook: impl FnMut(&dyn CommandTable, &mut Context<'_>),
) {
    for (number, &module) in cx.registry.modules.iter().enumerate() {
        if let Some(module) = module
            && wants(&cx.server.interests.modules[number])
        {
            call_hook(cx, |cx| hook(module, cx));
        }
    }
}

fn call_hook(cx: &mut Context<'_>, hook: impl FnOnce(&mut Context<'_>)) {
    _ = contain(cx, |cx| {
        hook(cx);
        Ok(())
    });
}

/// Runs a module's code, and turns a panic in it into an error.
#[inline(always)]
pub(crate) fn contain<T>(cx: &mut Context<'_>, run: impl FnOnce(&mut Context<'_>) -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(|| run(cx))).unwrap_or_else(|_| {
        cx.server.stats.panics += 1;
        // It may have been visiting another database.
        cx.db.select(cx.client.database);
        Err(PANICKED)
    })
}

fn modules_among<'a>(
    cx: &Context<'a>,
    mut bits: u64,
) -> impl Iterator<Item = &'static dyn CommandTable> + use<'a> {
    let modules = &cx.registry.modules;
    let numbers = std::iter::from_fn(move || {
        let number = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        number
    });
    numbers.filter_map(move |number| modules[number])
}

impl Runtime<'_> {
    /// Whether a timer has fallen due since background work looked.
    pub(crate) fn has_due_timer(&self) -> bool {
        self.server.interests.next_timer.is_some_and(|due| due <= self.server.clock.fresh().steady)
    }

    /// Each timer gets a context of its own, since one may replace a module.
    pub(crate) fn run_timers(&mut self) {
        let now = self.server.clock.now().steady;
        for number in 0..self.server.interests.modules.len() {
            let is_due = self.server.interests.modules[number].timer.is_some_and(|due| due <= now);
            if let Some(module) = self.server.registry.modules[number]
                && is_due
            {
                self.on_its_own(|cx| {
                    cx.set_timer(module.group(), None);
                    call_hook(cx, |cx| module.timer(cx));
                });
            }
        }
    }
}
