//! Asking for hooks.

use std::time::Duration;

use super::Context;
use crate::command::dispatch::hooks::{self, Sizes};
use crate::keyspace::Classes;

/// Each request names the module that makes it by its `group`, and replaces its last request of that sort.
impl Context<'_> {
    /// Says whether the module's `before_command` sees this client's commands.
    pub fn intercept(&mut self, group: &str, on: bool) {
        self.client.interceptors = hooks::with_module(self, self.client.interceptors, group, on);
    }

    /// Says whether the module's `before_command` sees every client's commands.
    pub fn intercept_all(&mut self, group: &str, on: bool) {
        self.server.interests.interceptors =
            hooks::with_module(self, self.server.interests.interceptors, group, on);
    }

    /// Has the module's `after_command` called for commands that took at least this long, or for none.
    pub fn observe_commands(&mut self, group: &str, slower_than: Option<Duration>) {
        hooks::amend_interest(self, group, |interest| interest.commands_slower_than = slower_than);
    }

    /// Has it also called for commands whose request or reply has at least this size.
    pub fn observe_large_commands(&mut self, group: &str, larger_than: Sizes) {
        hooks::amend_interest(self, group, |interest| interest.commands_larger_than = larger_than);
    }

    /// Has the module's `after_task` called for background tasks that took at least this long, or for none.
    pub fn observe_tasks(&mut self, group: &str, slower_than: Option<Duration>) {
        hooks::amend_interest(self, group, |interest| interest.tasks_slower_than = slower_than);
    }

    /// Has the module's `key_event` called for events of these classes.
    pub fn observe_keys(&mut self, group: &str, classes: Classes) {
        hooks::amend_interest(self, group, |interest| interest.key_events = classes);
    }

    /// Has the module's `timer` called once, after `delay`, or not at all.
    pub fn set_timer(&mut self, group: &str, delay: Option<Duration>) {
        let due = delay.map(|delay| self.server.clock.deadline_in(delay));
        hooks::amend_interest(self, group, |interest| interest.timer = due);
    }
}
