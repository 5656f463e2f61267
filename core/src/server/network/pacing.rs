//! Running a pipeline no faster than its client reads the replies.
//!
//! Otherwise they pile up in a buffer whose growth and copying hold up everyone. But some clients read nothing until
//! they have sent everything, so one whose socket takes nothing for a moment has its commands run all the same.

use std::time::Duration;

use super::{Connection, Network, connection_of};
use crate::client::ClientId;
use crate::command::Server;
use crate::time::Micros;

/// A pipeline pauses while this many bytes of its replies are unsent.
const HIGH_WATER: usize = 1 << 20;
const PATIENCE: Micros = 50_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Running,
    /// It waits for its socket to take something, until this time.
    Paused(Micros),
    /// That time has run out.
    NotReading,
}

impl Connection {
    /// Notes that the socket has taken something. Returns whether the pipeline was waiting for that.
    #[inline]
    pub(super) fn end_pause(&mut self) -> bool {
        matches!(std::mem::replace(&mut self.pace, Pace::Running), Pace::Paused(_))
    }
}

impl Network {
    /// Takes a client off the ready list if the rest of its pipeline should wait. Returns whether it did.
    #[inline]
    pub(super) fn pause_pipeline(&mut self, server: &Server, id: ClientId) -> bool {
        let Some(connection) = connection_of(&mut self.connections, id) else { return false };
        if !connection.has_unrun_input || connection.pace == Pace::NotReading {
            return false;
        }
        let client = server.clients.get(id);
        if !client.is_some_and(|client| client.is_runnable && client.output.unsent().len() >= HIGH_WATER) {
            return false;
        }
        if connection.pace == Pace::Running {
            let until = server.clock.fresh().steady + PATIENCE;
            connection.pace = Pace::Paused(until);
            self.paused.push_back((until, id));
        }
        connection.listed = false;
        true
    }

    /// Lists the clients whose pauses have run out. Returns how soon the next one's will have.
    #[inline]
    pub(super) fn end_overdue_pauses(&mut self, now: Micros) -> Option<Duration> {
        loop {
            let &(until, id) = self.paused.front()?;
            if let Some(connection) = connection_of(&mut self.connections, id)
                && connection.pace == Pace::Paused(until)
            {
                if until > now {
                    return Some(Duration::from_micros(until - now));
                }
                connection.pace = Pace::NotReading;
                connection.enlist(&mut self.ready);
            }
            self.paused.pop_front();
        }
    }
}
