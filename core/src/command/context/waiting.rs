//! Asking to wait. There is one way: the client is blocked, and its command runs again when it is woken.

use std::rc::Rc;
use std::time::Duration;

use super::Context;
use crate::client::{ClientId, Condition, Line, Signal, Threshold, Wait};
use crate::command::Verdict;
use crate::keyspace::{Key, KeyEvent};
use crate::object::Kind;
use crate::protocol::{Argv, Result};

impl Context<'_> {
    /// Whether the running command can wait. A command that another has called cannot.
    #[inline]
    pub fn can_block(&self) -> bool {
        !self.is_nested() && self.client.id != ClientId::INTERNAL
    }

    /// Ends a handler that has neither replied nor changed anything, to run it again once one of `keys` holds
    /// a value of this `kind`. Clients are served in the order in which they first blocked.
    ///
    /// If the time runs out, or the command [cannot block](Self::can_block), its spec's `on_timeout` replies.
    pub fn wait_for_keys<'k>(
        &mut self,
        keys: impl IntoIterator<Item = Key<'k>>,
        kind: Kind,
        timeout: Option<Duration>,
    ) -> Result {
        let keys = Argv::from_iter(keys);
        let lines = vec![Line::Kind(kind); keys.iter().len()];
        self.wait_for(Wait { keys, lines, ..Wait::default() }, timeout)
    }

    /// Like [`wait_for_keys`](Self::wait_for_keys), but waits until one of the keys meets `condition` with the operand
    /// that comes with it. One test serves all the clients that have the same operand.
    pub fn wait_until<'k>(
        &mut self,
        condition: &'static Condition,
        keys: impl IntoIterator<Item = (Key<'k>, impl AsRef<[u8]>)>,
        timeout: Option<Duration>,
    ) -> Result {
        let mut wait = Wait::default();
        for (key, operand) in keys {
            wait.keys.word(key);
            wait.lines.push(Line::Condition(condition, operand.as_ref().into()));
        }
        self.wait_for(wait, timeout)
    }

    /// Like [`wait_for_keys`](Self::wait_for_keys), but waits until `signal` is raised. A `before_command` hook
    /// may use it to hold back a command that [can block](Self::can_block).
    pub fn wait_for_signal(&mut self, signal: Signal, timeout: Option<Duration>) -> Result {
        self.wait_for(Wait { signal: Some(signal), ..Wait::default() }, timeout)
    }

    /// Like [`wait_for_signal`](Self::wait_for_signal), but a raise that says how far its gauges have come wakes the
    /// client only if they have reached `threshold`.
    pub fn wait_for_threshold(
        &mut self,
        signal: Signal,
        threshold: Threshold,
        timeout: Option<Duration>,
    ) -> Result {
        self.wait_for(Wait { signal: Some(signal), threshold, ..Wait::default() }, timeout)
    }

    /// Holds a command back until `signal` is raised, since the server can't keep up. Meanwhile its client is not read,
    /// so the sender has to wait too. It is for a `before_command` hook.
    pub fn throttle(&mut self, signal: Signal) -> Result<Verdict> {
        self.wait_for(Wait { signal: Some(signal), is_throttled: true, ..Wait::default() }, None)?;
        Ok(Verdict::Taken)
    }

    fn wait_for(&mut self, wait: Wait, timeout: Option<Duration>) -> Result {
        let deadline = timeout.map(|timeout| self.server.clock.deadline_in(timeout));
        self.frame.wait = Some(Box::new(Wait { deadline, ..wait }));
        Ok(())
    }

    /// Has a command that has just asked to wait run again as `command`, in which its arguments are resolved.
    pub fn resume_as(&mut self, command: Argv) {
        self.frame.wait.as_mut().expect("the command waits").resolved = Some(command);
    }

    /// The operands with which clients wait until a key meets `condition`, each once.
    pub fn awaited_operands(&self, condition: &'static Condition, key: Key<'_>) -> Vec<Rc<[u8]>> {
        let lines = self.server.waiters.lines(self.db.selected(), key.bytes());
        let operands = lines.filter_map(|(line, _)| match line {
            Line::Condition(theirs, operand) if std::ptr::eq(*theirs, condition) => Some(operand.clone()),
            _ => None,
        });
        operands.collect()
    }

    /// Has the commands that wait for a key run again, once this one has finished, though no event says so.
    pub fn retry_waiters_of(&mut self, key: Key<'_>) {
        self.server.waiters.key_changed(self.db.selected(), key.bytes(), KeyEvent::UNNAMED);
    }
}
