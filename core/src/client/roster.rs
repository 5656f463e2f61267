//! All of a server's clients.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::spares::Spares;
use super::{Account, Census, Class, Client, ClientId, Endpoint, Life};
use crate::config::OutputLimit;
use crate::protocol::{Protocol, Reply};
use crate::structure::cpu;
use crate::time::Micros;

enum Entry {
    Vacant,
    Waiting(Box<Client>),
    /// The client has been moved out to run. What is sent to it meanwhile follows the running command's reply.
    Running(ClientId, Class, Reply),
}

/// The connected clients. The one that is running is absent; it is in the context.
#[derive(Default)]
pub struct Clients {
    entries: Vec<Entry>,
    vacant: Vec<u32>,
    by_number: BTreeMap<u64, ClientId>,
    last_number: u64,
    spares: Spares,
    pub(crate) output_limits: [OutputLimit; 4],
    /// Clients closed for breaking their output limit.
    pub over_output_limit: u64,
    /// The bytes that a module keeps for clients as a whole, and that they can make grow.
    pub shared_size: usize,
    /// The time of the current turn.
    pub(crate) now: Micros,
    /// The unit of propagation that a delivery waits for.
    pub(crate) deliveries_await: u64,
    /// Whether something may have been sent to a running client.
    pub(crate) has_mail: bool,
    /// Clients with replies to send, or to be closed.
    pub(crate) unflushed: Vec<ClientId>,
    /// Clients with input that can run without another read.
    pub(crate) runnable: Vec<ClientId>,
    /// The last census, and the clients that may have changed since.
    pub(super) total: Census,
    pub(super) active: Vec<ClientId>,
    /// Whether background tasks are having their slices.
    pub(crate) is_in_background: bool,
    /// The clients that those may wait for, each with the time when it last took some bytes.
    pub(super) backed_up: BTreeMap<ClientId, Micros>,
}

impl Clients {
    /// The number of clients, the running one included.
    pub fn count(&self) -> usize {
        self.by_number.len()
    }

    /// The id with this number.
    pub fn find(&self, number: u64) -> Option<ClientId> {
        self.by_number.get(&number).copied()
    }

    /// A client, unless it is gone or running.
    pub fn get(&self, id: ClientId) -> Option<&Client> {
        match self.entries.get(id.index())? {
            Entry::Waiting(client) if client.id == id => Some(client),
            _ => None,
        }
    }

    /// A client, unless it is gone or running.
    #[inline]
    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        match self.entries.get_mut(id.index())? {
            Entry::Waiting(client) if client.id == id => Some(client),
            _ => None,
        }
    }

    /// Starts loading whichever client has this one's place.
    #[inline]
    pub(crate) fn prefetch(&self, id: ClientId) {
        if let Some(Entry::Waiting(client)) = self.entries.get(id.index()) {
            cpu::prefetch_whole::<Client>(client);
        }
    }

    /// The class of a client, running or not, unless a delivery would no longer reach it.
    pub fn class_of(&self, id: ClientId) -> Option<Class> {
        match self.entries.get(id.index())? {
            Entry::Waiting(client) if client.id == id && client.life == Life::Open => Some(client.class),
            Entry::Running(running, class, _) if *running == id => Some(*class),
            _ => None,
        }
    }

    /// The clients that are neither running nor about to be dropped, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.by_number.values().filter_map(|&id| self.get(id)).filter(|client| client.life != Life::Doomed)
    }

    /// Sends a client something that it did not ask for. The running client gets it after its reply.
    #[inline]
    pub fn deliver(&mut self, id: ClientId, write: impl FnOnce(&mut Reply)) {
        self.deliver_after(self.deliveries_await, id, write);
    }

    /// The same for what tells only of writes that have been released, and so need not wait at the gate.
    #[inline]
    pub fn deliver_released(&mut self, id: ClientId, write: impl FnOnce(&mut Reply)) {
        self.deliver_after(0, id, write);
    }

    #[inline]
    fn deliver_after(&mut self, unit: u64, id: ClientId, write: impl FnOnce(&mut Reply)) {
        match self.entries.get_mut(id.index()) {
            Some(Entry::Waiting(client)) if client.id == id && client.life == Life::Open => {
                if client.output.capacity() == 0 {
                    client.output.swap_memory(self.spares.take());
                }
                client.output.set_limit(self.output_limits[client.class as usize].hard);
                write(&mut client.output);
                client.awaited_unit = client.awaited_unit.max(unit);
                let class = client.class;
                self.review(id);
                self.note_delivery(id, class);
            }
            Some(Entry::Running(running, _, mail)) if *running == id => {
                write(mail);
                self.has_mail = true;
            }
            _ => {}
        }
    }

    /// Closes a client that is not running, without sending it anything more.
    pub fn close(&mut self, id: ClientId) {
        if let Some(client) = self.get_mut(id) {
            client.close_now();
        }
        self.review(id);
    }

    /// The bytes of emptied output buffers that are kept for reuse.
    pub(crate) fn spare_size(&self) -> usize {
        self.spares.size()
    }

    /// Frees the emptied output buffers that are kept for reuse.
    pub fn free_spare_buffers(&mut self) {
        self.spares = Spares::default();
    }

    pub(crate) fn add(&mut self, endpoint: Endpoint, account: Rc<Account>, authenticated: bool) -> ClientId {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(Entry::Vacant);
            self.entries.len() as u32 - 1
        });
        self.last_number += 1;
        let id = ClientId { number: self.last_number, index };
        self.entries[id.index()] =
            Entry::Waiting(Box::new(Client::new(id, endpoint, account, authenticated, self.now)));
        self.by_number.insert(id.number, id);
        self.review(id);
        id
    }

    pub(crate) fn remove(&mut self, id: ClientId) {
        if let Some(counted) = self.get(id).map(|client| client.counted) {
            self.total.replace(counted, Census::default());
        }
        if self.by_number.remove(&id.number).is_some() {
            self.backed_up.remove(&id);
            self.entries[id.index()] = Entry::Vacant;
            self.vacant.push(id.index);
        }
    }

    /// Moves a client out to run, with an output buffer.
    #[inline]
    pub(crate) fn check_out(&mut self, id: ClientId) -> Option<Box<Client>> {
        let (class, mail) =
            self.get(id).map(|client| (client.class, Reply::new(client.output.protocol())))?;
        let Entry::Waiting(mut client) =
            std::mem::replace(&mut self.entries[id.index()], Entry::Running(id, class, mail))
        else {
            return None;
        };
        if client.output.capacity() == 0 {
            client.output.swap_memory(self.spares.take());
        }
        client.output.set_limit(self.limit_of(client.class).hard);
        Some(client)
    }

    #[inline]
    pub(crate) fn check_in(&mut self, mut client: Box<Client>) {
        let id = client.id;
        self.collect_mail(id, &mut client.output);
        self.entries[id.index()] = Entry::Waiting(client);
        self.review(id);
    }

    /// Appends to `output` what was delivered to a running client.
    #[inline]
    pub(crate) fn collect_mail(&mut self, id: ClientId, output: &mut Reply) {
        if let Some(Entry::Running(_, _, mail)) = self.entries.get_mut(id.index())
            && !mail.unsent().is_empty()
        {
            output.take_from(mail);
            self.has_mail = false;
        }
    }

    /// Says how many bytes are kept for a client outside its output, and holds it to its limit.
    pub fn set_withheld(&mut self, id: ClientId, bytes: usize) {
        if let Some(client) = self.get_mut(id) {
            client.withheld = bytes;
            let class = client.class;
            self.review(id);
            self.note_delivery(id, class);
        }
    }

    pub(crate) fn set_mail_protocol(&mut self, id: ClientId, protocol: Protocol) {
        if let Some(Entry::Running(_, _, mail)) = self.entries.get_mut(id.index()) {
            mail.set_protocol(protocol);
        }
    }

    #[inline]
    pub(crate) fn limit_of(&self, class: Class) -> OutputLimit {
        self.output_limits[class as usize]
    }

    /// The output limit of a class, to adjust it after the settings have been put into force.
    pub fn limit_mut(&mut self, class: Class) -> &mut OutputLimit {
        &mut self.output_limits[class as usize]
    }

    /// Holds a client to its output limit, and lists it for the census, and for flushing or else takes back its buffer.
    #[inline]
    pub fn review(&mut self, id: ClientId) {
        let Some(Entry::Waiting(client)) = self.entries.get_mut(id.index()) else { return };
        if !client.is_active {
            client.is_active = true;
            self.active.push(id);
        }
        if client.life != Life::Doomed
            && client.breaks_limit(self.output_limits[client.class as usize], self.now)
        {
            tracing::warn!(
                "Closing client {} at {}: its replies broke its output limit",
                id.number,
                client.endpoint.peer()
            );
            self.over_output_limit += 1;
            client.close_now();
        }
        if client.life == Life::Open && client.output.unsent().is_empty() {
            self.reclaim_buffer(id);
        } else if !std::mem::replace(&mut client.unflushed, true) {
            self.unflushed.push(id);
        }
    }

    /// A client from the list of those to be flushed, which it thereby leaves. One that is running, and has
    /// called back into the loop, is listed again.
    #[inline]
    pub(crate) fn start_flush(&mut self, id: ClientId) -> Option<&mut Client> {
        if matches!(self.entries.get(id.index()), Some(Entry::Running(running, ..)) if *running == id) {
            self.unflushed.push(id);
        }
        let client = self.get_mut(id)?;
        client.unflushed = false;
        Some(client)
    }

    /// Frees the large buffers that no client is using.
    pub(crate) fn free_large_spares(&mut self) {
        self.spares.free_large();
    }

    #[inline]
    fn reclaim_buffer(&mut self, id: ClientId) {
        if let Some(buffer) = self.get_mut(id).map(|client| client.output.swap_memory(Vec::new())) {
            self.spares.keep(buffer);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_that_is_running_when_its_flush_comes_up_is_flushed_later() {
        let mut clients = Clients::default();
        let id = clients.add(Endpoint::Internal, Account::new(Account::DEFAULT_NAME), true);
        clients.deliver(id, |reply| _ = reply.add("owed"));
        let running = clients.check_out(id).unwrap();
        assert_eq!(std::mem::take(&mut clients.unflushed), [id]);
        assert!(clients.start_flush(id).is_none());
        clients.check_in(running);
        assert_eq!(clients.unflushed, [id]);
    }
}
