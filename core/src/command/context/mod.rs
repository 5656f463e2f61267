//! What a handler or a hook is given.

pub(super) mod authority;
mod description;
mod interests;
mod propagation;
mod shortcut;
mod waiting;

use super::dispatch::Frame;
use crate::client::{Answering, Class, Client, ClientId, Redirects};
use crate::command::dispatch::hooks;
use crate::command::{Args, Command, Flags, Host, Info, Registry, Runtime, Server, dispatch};
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Dispatch;
use crate::protocol::{Error, Protocol, Reply};

/// The running client and the server around it. The fields are separate so that they can be borrowed at once:
/// a value read from `db` can be written straight to `reply`.
pub struct Context<'a> {
    /// The data, with the client's database selected.
    pub db: &'a mut Keyspace,
    /// Where the reply goes.
    pub reply: &'a mut Reply,
    /// The running client.
    pub client: &'a mut Client,
    /// The rest of the server.
    pub server: &'a mut Server,
    pub(crate) host: &'a mut dyn Host,
    pub(crate) registry: &'a Registry,
    pub(crate) frame: Frame<'a>,
}

impl<'a> Context<'a> {
    /// The server's commands and modules.
    pub fn registry(&self) -> &'a Registry {
        self.registry
    }

    /// Whether the running command was called by another.
    pub fn is_nested(&self) -> bool {
        self.frame.depth > 0
    }

    /// The spec of the command whose handler is running.
    #[inline]
    pub fn running(&self) -> Option<&'a Command> {
        self.frame.called.or_else(|| self.outermost())
    }

    /// The spec of the command that has called the running one, if any has.
    pub fn caller(&self) -> Option<&'a Command> {
        self.frame.caller.or_else(|| self.outermost()).filter(|_| self.is_nested())
    }

    /// Whether the running command was called by an [agent](Command::delegates_to), such as a script.
    pub fn is_delegated(&self) -> bool {
        self.caller().is_some_and(|spec| spec.delegates_to.is_some())
    }

    #[inline]
    fn outermost(&self) -> Option<&'a Command> {
        self.registry.commands().get(self.client.last_command?)
    }

    /// Whether the running command has run before, and blocked then.
    pub fn is_resumed(&self) -> bool {
        self.frame.resumed && !self.is_nested()
    }

    /// Whether the running command has just come from its client: no other has called it, and it has not waited.
    #[inline]
    pub fn is_fresh(&self) -> bool {
        !self.frame.woken && !self.is_nested()
    }

    /// The longest that the running command may make a string. A log or a primary may have had a higher limit,
    /// so replay is bounded only so far that a damaged offset does not take all memory.
    #[inline]
    pub fn max_string_len(&self) -> usize {
        self.server.max_string_len().max(if self.db.is_replaying() { u32::MAX as usize } else { 0 })
    }

    /// The flags by which one call is held back or refused: its spec's, unless the spec has
    /// [`flags_for`](Command::flags_for).
    pub fn effective_flags(&mut self, command: &Command, args: &Args<'_>) -> Flags {
        command.flags_for.map_or(command.flags, |flags_for| flags_for(self, args.at(command.name_len())))
    }

    /// All the words of a call, fit to be shown to others: its spec's [`secrets`](Command::secrets) are replaced.
    pub fn redacted<'w>(
        &self,
        command: &Command,
        args: &Args<'w>,
    ) -> impl ExactSizeIterator<Item = &'w [u8]> + use<'w> {
        let secrets =
            command.secrets.map_or(Vec::new(), |secrets| secrets(self, args.at(command.name_len())));
        let hide =
            move |(position, word)| secrets.binary_search(&position).map_or(word, |_| &b"(redacted)"[..]);
        args.at(0).enumerate().map(hide)
    }

    /// Runs a command as part of the running one, and appends its reply, error or not, to this one's.
    ///
    /// It sees the same time as the outer command, never blocks, and is propagated in the same unit.
    pub fn call(&mut self, args: Args<'_>) {
        let outer_lap = std::mem::replace(&mut self.frame.lap, self.server.clock.ticks());
        let large_from = std::mem::replace(
            &mut self.frame.large_from,
            self.server.interests.large_from(args.size_bound()),
        );
        let command = self.registry.resolve(&args);
        dispatch::nest(self, command, |cx| dispatch::run(cx, command, &args, None));
        (self.frame.lap, self.frame.large_from) = (outer_lap, large_from);
    }

    /// Runs `act` as the server itself and not as the client, yet in the same unit of propagation. What it replies
    /// is dropped.
    pub fn as_server<T>(&mut self, act: impl FnOnce(&mut Context<'_>) -> T) -> T {
        let database = self.db.selected();
        let result = Runtime::of(self).as_server(act);
        self.db.select(database);
        result
    }

    /// Runs `act` as another client, unless that is gone or running. What it replies goes to that client.
    pub fn as_client(&mut self, id: ClientId, act: impl FnOnce(&mut Context<'_>)) {
        let database = self.db.selected();
        Runtime::of(self).with_client(id, act);
        self.db.select(database);
    }

    /// Like [`call`](Self::call), but the reply goes to `sink`, in the sink's protocol.
    pub fn call_into(&mut self, sink: &mut Reply, args: Args<'_>) {
        std::mem::swap(self.reply, sink);
        self.call(args);
        std::mem::swap(self.reply, sink);
    }

    /// Lets a long command have other clients served for one turn, without waiting for any. They get `refusal`
    /// for all but the commands flagged `ALLOW_BUSY`. No key expires and no blocked client runs meanwhile.
    pub fn serve_others(&mut self, refusal: Error) {
        let outer = self.server.busy.replace(refusal);
        let database = self.db.selected();
        self.host.serve_meanwhile(self.db, self.server);
        self.server.busy = outer;
        self.db.select(database);
        self.db.set_touching(self.client.touches_keys);
    }

    /// The stopwatch's reading when the last handler returned.
    #[inline]
    pub(crate) fn last_lap(&self) -> u64 {
        self.frame.lap
    }

    /// Selects a database, whose number [`Keyspace::database`] has checked.
    pub fn select(&mut self, database: usize) {
        self.client.database = database;
        self.db.select(database);
    }

    /// Changes the client's protocol, from this reply on.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.reply.set_protocol(protocol);
        self.client.output.set_protocol(protocol);
        self.server.clients.set_mail_protocol(self.client.id, protocol);
    }

    /// Changes the client's class, and with it the limit on its replies from this one on.
    pub fn set_class(&mut self, class: Class) {
        self.client.class = class;
        self.reply.set_limit(self.server.clients.limit_of(class).hard);
    }

    /// Returns the client to the state of a new connection, in the core and in every module.
    pub fn reset_client(&mut self) {
        hooks::call_all(self, |module, cx| module.reset_client(cx));
        self.select(0);
        self.set_protocol(Protocol::Resp2);
        self.set_class(Class::Normal);
        let client = &mut *self.client;
        client.was_authenticated |= client.authenticated;
        (client.listening, client.evictable) = (false, true);
        (client.name, client.answering) = (None, Answering::On);
        (client.touches_keys, client.authenticated) = (true, !self.server.entrance.needs_login);
        client.account = self.server.default_account.clone();
        if client.redirects == Redirects::Writes {
            client.redirects = Redirects::ReadsAndWrites;
        }
    }

    /// Has every module add its part of `INFO`.
    pub fn collect_info(&mut self, info: &mut Info) {
        hooks::call_all(self, |module, cx| module.info(cx, info));
    }

    /// Zeroes the counters of the core and of every module.
    pub fn reset_stats(&mut self) {
        self.server.stats.reset();
        self.server.clients.over_output_limit = 0;
        self.db.reset_stats();
        hooks::call_all(self, |module, cx| module.reset_stats(cx));
    }
}
