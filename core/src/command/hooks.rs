//! Asking for hooks, and calling them. A hook that no module has asked for costs one comparison.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::{Args, Command, CommandTable, Context, Outcome, Runtime, Verdict};
use crate::keyspace::admin::Dispatch;
use crate::keyspace::{Classes, KeyEvent};
use crate::protocol::{Error, Result};
use crate::time::Micros;

/// The reply of a command that panicked.
pub const PANICKED: Error = Error::fixed("ERR internal error: the command panicked; see the server's log");

/// What one module has asked for.
#[derive(Clone, Copy, Default)]
struct Interest {
    commands_slower_than: Option<Duration>,
    chores_slower_than: Option<Duration>,
    key_events: Classes,
    timer: Option<Micros>,
}

impl Interest {
    fn wants_chore(&self, duration: Duration) -> bool {
        self.chores_slower_than.is_some_and(|least| duration >= least)
    }
}

/// What all modules have asked for.
#[derive(Clone)]
pub(super) struct Interests {
    modules: Vec<Interest>,
    /// The modules that see every client's commands first, a bit for each.
    pub(super) interceptors: u64,
    /// No module wants to hear of a command that took fewer nanoseconds.
    pub(super) observed_from: u64,
    pub(super) next_timer: Option<Micros>,
}

impl Interests {
    pub(super) fn new(modules: usize) -> Self {
        Self {
            modules: vec![Interest::default(); modules],
            interceptors: 0,
            observed_from: u64::MAX,
            next_timer: None,
        }
    }

    pub(super) fn make_room(&mut self, modules: usize) {
        self.modules.resize(modules, Interest::default());
    }

    pub(super) fn wants_chore(&self, duration: Duration) -> bool {
        self.modules.iter().any(|interest| interest.wants_chore(duration))
    }
}

/// Each request names the module that makes it by its `group`, and replaces its last request of that sort.
impl Context<'_> {
    /// Says whether the module's `before_command` sees this client's commands.
    pub fn intercept(&mut self, group: &str, on: bool) {
        self.client.interceptors = self.with_module(self.client.interceptors, group, on);
    }

    /// Says whether the module's `before_command` sees every client's commands.
    pub fn intercept_all(&mut self, group: &str, on: bool) {
        self.server.interests.interceptors = self.with_module(self.server.interests.interceptors, group, on);
    }

    /// Has the module's `after_command` called for commands that took at least this long, or for none.
    pub fn observe_commands(&mut self, group: &str, slower_than: Option<Duration>) {
        self.amend_interest(group, |interest| interest.commands_slower_than = slower_than);
    }

    /// Has the module's `after_chore` called for chores that took at least this long, or for none.
    pub fn observe_chores(&mut self, group: &str, slower_than: Option<Duration>) {
        self.amend_interest(group, |interest| interest.chores_slower_than = slower_than);
    }

    /// Has the module's `key_event` called for events of these classes.
    pub fn observe_keys(&mut self, group: &str, classes: Classes) {
        self.amend_interest(group, |interest| interest.key_events = classes);
    }

    /// Has the module's `timer` called once, after `delay`, or not at all.
    pub fn set_timer(&mut self, group: &str, delay: Option<Duration>) {
        let due = delay.map(|delay| self.server.clock.deadline_in(delay));
        self.amend_interest(group, |interest| interest.timer = due);
    }

    /// Withdraws all that the module has asked for on behalf of the whole server.
    pub(super) fn forget_interest(&mut self, group: &str) {
        self.intercept_all(group, false);
        self.amend_interest(group, |interest| *interest = Interest::default());
    }

    fn with_module(&self, modules: u64, group: &str, member: bool) -> u64 {
        let bit = self.registry.module_number(group).map_or(0, |number| 1 << number);
        if member { modules | bit } else { modules & !bit }
    }

    fn amend_interest(&mut self, group: &str, amend: impl FnOnce(&mut Interest)) {
        let Some(number) = self.registry.module_number(group) else { return };
        let interests = &mut self.server.interests;
        amend(&mut interests.modules[number]);
        let modules = || interests.modules.iter();
        let observed_from = modules().filter_map(|interest| interest.commands_slower_than).min();
        interests.observed_from =
            observed_from.and_then(|span| span.as_nanos().try_into().ok()).unwrap_or(u64::MAX);
        interests.next_timer = modules().filter_map(|interest| interest.timer).min();
        self.choose_key_events();
    }

    pub(super) fn choose_key_events(&mut self) {
        let modules = self.server.interests.modules.iter().map(|interest| interest.key_events);
        self.db.events.wanted = modules.fold(self.server.journal.wanted_events(), Classes::union);
    }

    #[inline(always)]
    pub(super) fn interceptors(&self) -> u64 {
        self.server.interests.interceptors | self.client.interceptors
    }

    pub(super) fn before_command(&mut self, command: &Command, args: &Args<'_>) -> Result<Verdict> {
        let mut verdict = Verdict::Pass;
        for module in self.modules_among(self.interceptors()) {
            match self.contain(|cx| module.before_command(cx, command, args.at(0)))? {
                Verdict::Pass => {}
                Verdict::Taken => return Ok(Verdict::Taken),
                instead => verdict = instead,
            }
        }
        Ok(verdict)
    }

    pub(super) fn command_refused(&mut self, command: Option<&Command>, error: &mut Error) {
        for module in self.modules_among(self.interceptors()) {
            self.call_hook(|cx| module.command_refused(cx, command, error));
        }
    }

    pub(super) fn after_command(&mut self, command: &Command, args: &Args<'_>, outcome: Outcome) {
        self.call_interested(
            |interest| interest.commands_slower_than.is_some_and(|least| outcome.duration >= least),
            |module, cx| module.after_command(cx, command, args.at(0), outcome),
        );
        // The hooks' time is not the next command's.
        self.lap = self.server.clock.ticks();
    }

    pub(super) fn after_chore(&mut self, chore: &'static str, duration: Duration) {
        self.call_interested(
            |interest| interest.wants_chore(duration),
            |module, cx| module.after_chore(cx, chore, duration),
        );
    }

    pub(super) fn key_event(&mut self, event: KeyEvent<'_>) {
        self.call_interested(
            |interest| interest.key_events.intersects(event.class),
            |module, cx| module.key_event(cx, event),
        );
    }

    /// Calls a hook of every module that is switched on.
    pub(super) fn call_all(&mut self, hook: impl FnMut(&dyn CommandTable, &mut Self)) {
        self.call_interested(|_| true, hook);
    }

    fn call_interested(
        &mut self,
        wants: impl Fn(&Interest) -> bool,
        mut hook: impl FnMut(&dyn CommandTable, &mut Self),
    ) {
        for (number, module) in self.registry.modules.iter().enumerate() {
            if let Some(module) = module.filter(|_| wants(&self.server.interests.modules[number])) {
                self.call_hook(|cx| hook(module, cx));
            }
        }
    }

    fn call_hook(&mut self, hook: impl FnOnce(&mut Self)) {
        _ = self.contain(|cx| {
            hook(cx);
            Ok(())
        });
    }

    /// Runs a module's code, and turns a panic in it into an error.
    #[inline(always)]
    pub(super) fn contain<T>(&mut self, run: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(|| run(self))).unwrap_or_else(|_| {
            self.server.stats.panics += 1;
            // It may have been visiting another database.
            self.db.select(self.client.database);
            Err(PANICKED)
        })
    }
}

impl<'a> Context<'a> {
    fn modules_among(&self, mut bits: u64) -> impl Iterator<Item = &'static dyn CommandTable> + use<'a> {
        let modules = &self.registry.modules;
        let numbers = std::iter::from_fn(move || {
            let number = (bits != 0).then(|| bits.trailing_zeros() as usize);
            bits &= bits.wrapping_sub(1);
            number
        });
        numbers.filter_map(move |number| modules[number])
    }
}

impl Runtime<'_> {
    /// Whether a timer has fallen due since housekeeping looked.
    pub(crate) fn has_due_timer(&self) -> bool {
        self.server.interests.next_timer.is_some_and(|due| due <= self.server.clock.fresh().steady)
    }

    /// Each timer gets a context of its own, since one may replace a module.
    pub(super) fn run_timers(&mut self) {
        let now = self.server.clock.now().steady;
        for number in 0..self.server.interests.modules.len() {
            let is_due = self.server.interests.modules[number].timer.is_some_and(|due| due <= now);
            if let Some(module) = self.server.registry.modules[number].filter(|_| is_due) {
                self.on_its_own(|cx| {
                    cx.set_timer(module.group(), None);
                    cx.call_hook(|cx| module.timer(cx));
                });
            }
        }
    }
}
