//! Slowing a background task to the pace of the clients that it sends to.
//!
//! Expiry can raise events far faster than a healthy subscriber or replica reads them, and would have it closed at its
//! output limit. So a task waits while a client that the server writes to unasked has a part of that limit unread. It
//! does not wait for a client that has stopped reading, nor for long in all.

use std::time::Duration;

use super::{Class, Client, ClientId, Clients, Life};
use crate::config::OutputLimit;
use crate::time::{Micros, SECOND};

/// A client is backed up once this part of its lower limit is unread.
const LIMIT_PARTS: usize = 4;
/// A client that has taken nothing for this long is stuck. A full socket takes nothing until megabytes have been read.
const STUCK_AFTER: Micros = 5 * SECOND;
/// A task stops waiting this long after it first did.
const MAX_DELAY: Micros = 60 * SECOND;

/// One task's state.
#[derive(Clone, Copy, Default)]
pub struct Backpressure {
    first_waited_at: Option<Micros>,
}

impl Backpressure {
    /// How soon a task that waits should look again. A socket that takes more wakes the loop sooner.
    pub const RECHECK: Duration = Duration::from_millis(10);

    /// Whether the task should leave its next step for later.
    #[inline]
    pub fn must_wait(&mut self, clients: &mut Clients) -> bool {
        !clients.backed_up.is_empty()
            && clients.has_slow_reader()
            && clients.now - *self.first_waited_at.get_or_insert(clients.now) < MAX_DELAY
    }

    /// Says that the task has no work left, so that it may wait again when it has.
    pub fn reset(&mut self) {
        self.first_waited_at = None;
    }
}

fn is_backed_up(client: &Client, limit: OutputLimit) -> bool {
    let unread = client.unsent_size() + client.withheld;
    client.life == Life::Open
        && [limit.soft, limit.hard].iter().any(|&it| it > 0 && unread > it / LIMIT_PARTS)
}

impl Clients {
    /// Looks at a client that has been sent something. Replicas hear of all that any task does, if only later.
    #[inline]
    pub(super) fn note_delivery(&mut self, id: ClientId, class: Class) {
        if (self.is_in_background || class == Class::Replica)
            && self.get(id).is_some_and(|client| is_backed_up(client, self.limit_of(class)))
        {
            self.backed_up.entry(id).or_insert(self.now);
        }
    }

    /// Notes that a client's socket has taken some bytes.
    #[inline]
    pub(crate) fn note_progress(&mut self, id: ClientId) {
        if let Some(progress_at) = self.backed_up.get_mut(&id) {
            *progress_at = self.now;
        }
    }

    fn has_slow_reader(&mut self) -> bool {
        let mut backed_up = std::mem::take(&mut self.backed_up);
        backed_up.retain(|&id, _| self.get(id).is_some_and(|it| is_backed_up(it, self.limit_of(it.class))));
        self.backed_up = backed_up;
        self.backed_up.values().any(|&progress_at| self.now - progress_at < STUCK_AFTER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::{Account, Endpoint};

    /// Clients of which one has been sent half of its limit.
    fn sent_much(is_in_background: bool) -> (Clients, ClientId) {
        let mut clients = Clients::default();
        clients.output_limits[Class::Normal as usize].hard = 1000;
        clients.is_in_background = is_in_background;
        let id = clients.add(Endpoint::Internal, Account::new(Account::DEFAULT_NAME), true);
        clients.deliver(id, |output| output.encoded(&[0; 500]));
        (clients, id)
    }

    #[test]
    fn a_reader_that_never_catches_up_is_waited_for_only_so_long() {
        let ((mut clients, id), mut task) = (sent_much(true), Backpressure::default());
        while task.must_wait(&mut clients) && clients.now < 2 * MAX_DELAY {
            clients.now += SECOND;
            clients.note_progress(id);
        }
        assert_eq!(clients.now, MAX_DELAY);
    }

    #[test]
    fn a_client_that_only_commands_send_to_holds_no_task_back() {
        assert!(!Backpressure::default().must_wait(&mut sent_much(false).0));
    }
}
