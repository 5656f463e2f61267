//! Sums over all clients, at a cost that grows only with those that have done something since they were last added up.

use super::{Class, Client, ClientId, Clients, Life};

/// The figures of one client, or of all together.
#[derive(Clone, Copy, Default)]
pub struct Census {
    /// The number of replicas.
    pub replicas: usize,
    /// The number of clients that listen to channels.
    pub subscribers: usize,
    /// The number of clients that are blocked.
    pub blocked: usize,
    /// The bytes that replicas take.
    pub(crate) replica_size: usize,
    /// The bytes that the others take.
    pub ordinary_size: usize,
}

impl Census {
    fn of(client: &Client) -> Self {
        if client.life == Life::Doomed {
            return Self::default();
        }
        let (blocked, size) = (client.is_blocked().into(), client.size());
        match client.class {
            Class::Replica => Self { replicas: 1, blocked, replica_size: size, ..Self::default() },
            class => {
                let subscribers = (class == Class::Subscriber).into();
                Self { subscribers, blocked, ordinary_size: size, ..Self::default() }
            }
        }
    }

    /// Replaces one of its parts.
    pub(super) fn replace(&mut self, old: Self, new: Self) {
        self.replicas = self.replicas - old.replicas + new.replicas;
        self.subscribers = self.subscribers - old.subscribers + new.subscribers;
        self.blocked = self.blocked - old.blocked + new.blocked;
        self.replica_size = self.replica_size - old.replica_size + new.replica_size;
        self.ordinary_size = self.ordinary_size - old.ordinary_size + new.ordinary_size;
    }
}

impl Clients {
    /// Adds up all the clients. `running` is the one that has been moved out.
    pub fn census(&mut self, running: &Client) -> Census {
        let (mut active, mut total) = (std::mem::take(&mut self.active), self.total);
        active.retain(|&id| {
            let Some(client) = self.get_mut(id) else { return self.class_of(id).is_some() };
            let new = Census::of(client);
            total.replace(std::mem::replace(&mut client.counted, new), new);
            client.is_active = client.input.len() + client.read_ahead + client.unsent_size() > 0;
            client.is_active
        });
        (self.active, self.total) = (active, total);
        if running.id != ClientId::INTERNAL {
            total.replace(running.counted, Census::of(running));
        }
        total
    }

    /// Some of the clients, among which are all that have input or output waiting.
    pub fn active(&self) -> impl Iterator<Item = &Client> {
        self.active.iter().filter_map(|&id| self.get(id)).filter(|client| client.life != Life::Doomed)
    }
}
