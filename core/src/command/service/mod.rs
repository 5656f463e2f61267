//! The one seam for subsystems: the [`Service`] trait, and what a service can do that a handler cannot.
//!
//! ```text
//! start ─▶ advance ─▶ sleep ─▶ accept, take_connection ─▶ commands, run_input ─▶ commit ─▶ replies
//!             ▲                                                                               │
//!             └───────────────────────────────────────────────────────────────────────────────┘
//! ```
//!
//! No step is called for a command. A service that must see commands asks for its hooks, while it needs them.

mod shutdown;
mod state;
mod topology;
mod waker;

use std::io;
use std::net::TcpStream;
use std::sync::{Arc, LazyLock};
use std::task::Poll;
use std::time::Duration;

pub use shutdown::{ShutdownOptions, abort_shutdown, shut_down};
pub(crate) use shutdown::{advance_shutdown, shut_down_unasked};
pub use state::{ServiceStates, with_state};
pub use topology::{Following, Primary, announce_slots_change, deliver, follow, following, forward, serves};
pub use waker::Waker;

use crate::client::{ClientId, Endpoint, Input};
use crate::command::dispatch::{effects, hooks};
use crate::command::{CommandTable, Context, Message, Server};
use crate::config::{Count, Refusal, Setting, Settings, builtin};
use crate::disk::Disk;
use crate::keyspace::{HashSlot, Keyspace};
use crate::propagation::Propagation;
use crate::transport::{Connector, Outbound, Peer, SecureStream};

/// A module with threads, timers or sockets of its own, and steps in the turn of the event loop.
///
/// Like any module it is shared by all servers in the process, and has settings and hooks. Its group is a name in
/// parentheses, which no setting can switch off, so it has no commands: a family beside it has those. In a server without
/// an event loop only its hooks, [`before_listening`](Self::before_listening) and [`connector`](Self::connector) are
/// called.
#[allow(unused_variables)]
pub trait Service: CommandTable {
    /// Each step is taken in order of rank, lowest first.
    fn rank(&self) -> i32 {
        self.priority()
    }

    /// Adds its state to `server.services`. The settings are put into force afterwards.
    fn start(&self, server: &mut Server, resources: Resources);

    /// Whether the server may take commands. It is not asked again once all have said so.
    fn is_ready(&self, server: &Server) -> bool {
        true
    }

    /// Does a slice of the work that is due, between two turns. Returns how long the loop may sleep, if its waker and
    /// the clients stay quiet. An error stops the server.
    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        Ok(None)
    }

    /// Takes what this turn has propagated, and confirms what is safe, before any reply is sent. Unlike `advance`, it is also
    /// called in the turns that a long command lets pass.
    fn commit(&self, server: &mut Server) {}

    /// Whether it can't keep up with writes for now, so that other services must bring none.
    fn is_behind(&self, db: &Keyspace, server: &Server) -> bool {
        false
    }

    /// Learns that older data has been loaded from a file, which nothing that was propagated leads to.
    fn after_rollback(&self, cx: &mut Context<'_>) {}

    /// The settings that name its TCP ports. The loop listens on each, at every address of `bind`.
    fn ports(&self) -> Vec<&'static Setting<Count>> {
        Vec::new()
    }

    /// The port that one of those settings comes to. Zero is none.
    fn port_number(&self, setting: &Setting<Count>, settings: &Settings) -> usize {
        *settings.get(setting)
    }

    /// What logs and `INFO` call its ports, if they are for clients.
    fn client_transport(&self) -> Option<&'static str> {
        None
    }

    /// Puts into force the settings that its connections depend on, before any port is opened or closed.
    fn before_listening(&self, server: &mut Server) -> Result<(), Refusal> {
        Ok(())
    }

    /// Takes a new connection to one of its ports. The socket does not block.
    fn accept(&self, server: &mut Server, socket: TcpStream, endpoint: Endpoint) {}

    /// Gives a connection that is ready to become a client. It is asked after any waker, even during a long command.
    fn take_connection(&self, server: &mut Server) -> Option<(Box<dyn SecureStream>, Endpoint)> {
        None
    }

    /// What secures the connections that the server opens to this kind of peer, if it does that.
    fn connector(&self, server: &Server, peer: Peer) -> Option<Arc<dyn Connector>> {
        None
    }

    /// Consumes the input of a client that it has [adopted](adopt), in place of dispatch.
    fn run_input(&self, cx: &mut Context<'_>, input: &mut Input) {}

    /// Does the work of [`follow`], if replication is its job.
    fn follow(&self, cx: &mut Context<'_>, primary: Option<Primary<'_>>) {}

    /// Answers [`following`] in that case.
    fn following(&self, server: &Server) -> Option<Following> {
        None
    }

    /// Answers [`serves`], if it knows who has which hash slot.
    fn serves(&self, server: &Server, slot: HashSlot) -> bool {
        false
    }

    /// Does the work of [`forward`] in that case.
    fn forward(&self, server: &mut Server, message: Message<'_>, deliveries: usize) {}

    /// Whether a server that is to stop should wait for it. It is asked after each `advance` until it says no.
    fn delays_shutdown(&self, cx: &mut Context<'_>, options: ShutdownOptions) -> bool {
        false
    }

    /// Finishes its work, since the server is stopping. `Pending` says that a long command must end first. After an
    /// error the server carries on, unless it is forced.
    fn shut_down(&self, cx: &mut Context<'_>, options: ShutdownOptions) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Learns that the server will not stop after all.
    fn carry_on(&self, cx: &mut Context<'_>) {}
}

/// What a service is given.
pub struct Resources {
    /// Its own waker.
    pub waker: Waker,
    /// Where the server's data files are.
    pub disk: Arc<dyn Disk>,
}

/// Makes a service part of every server in the program: `inventory::submit!(ServiceRegistration::of(&Service));`
pub struct ServiceRegistration(&'static dyn Service);

impl ServiceRegistration {
    /// Registers `service`.
    pub const fn of(service: &'static dyn Service) -> Self {
        Self(service)
    }
}

inventory::collect!(ServiceRegistration);

/// The services that have registered themselves anywhere in the program, in order of rank.
#[inline]
pub fn all() -> &'static [&'static dyn Service] {
    static ALL: LazyLock<Vec<&'static dyn Service>> = LazyLock::new(|| {
        let mut all: Vec<_> = inventory::iter::<ServiceRegistration>.into_iter().map(|it| it.0).collect();
        all.sort_by_key(|service| (service.rank(), service.group()));
        all
    });
    &ALL
}

/// The settings that name TCP ports for clients, each with its transport: `port`, then those of the services.
pub fn client_ports() -> impl Iterator<Item = (&'static str, &'static Setting<Count>)> {
    let of_services = all().iter().filter_map(|service| Some((service.client_transport()?, service.ports())));
    let of_services = of_services.flat_map(|(name, ports)| ports.into_iter().map(move |port| (name, port)));
    [("tcp", &builtin::PORT)].into_iter().chain(of_services)
}

/// What secures connections to this kind of peer, unless they are to be plain.
pub fn connector(server: &Server, peer: Peer) -> Option<Arc<dyn Connector>> {
    all().iter().find_map(|service| service.connector(server, peer))
}

/// Whether any service [is behind](Service::is_behind).
pub fn is_any_behind(cx: &Context<'_>) -> bool {
    all().iter().any(|service| service.is_behind(cx.db, cx.server))
}

/// Tells every service of a [rollback](Service::after_rollback).
pub fn announce_rollback(cx: &mut Context<'_>) {
    for service in all() {
        service.after_rollback(cx);
    }
}

/// Makes a client of a connection that `owner` has opened. It has the server's own rights, and its input, which starts
/// with `unread`, goes to [`Service::run_input`].
pub fn adopt(
    cx: &mut Context<'_>,
    owner: &dyn Service,
    socket: Outbound,
    unread: Vec<u8>,
) -> io::Result<ClientId> {
    let id = cx.host.adopt(cx.server, socket)?;
    let client = cx.server.clients.get_mut(id).ok_or(io::ErrorKind::NotConnected)?;
    client.owner = all().iter().position(|service| service.group() == owner.group());
    (client.account, client.authenticated) = (cx.server.own_account.clone(), true);
    client.input = Input::of(unread);
    cx.server.clients.runnable.push(id);
    Ok(id)
}

/// Opens or closes outlets of propagation, or adds or removes holders, and has the rest of the server follow.
pub fn rewire(cx: &mut Context<'_>, change: impl FnOnce(&mut Propagation)) {
    change(&mut cx.server.propagation);
    cx.server.clients.deliveries_await = cx.server.propagation.awaited_in_passing();
    hooks::choose_key_events(cx);
}

/// Propagates and announces, as a unit of its own, what a service has done between two commands.
pub fn end_unit(cx: &mut Context<'_>) {
    effects::settle(cx, None, cx.server.propagation.rewrite_mark());
    cx.server.propagation.end_unit();
}

/// Tells the modules that want to know how long a slice of a background task took.
#[inline]
pub fn report_task(cx: &mut Context<'_>, task: &'static str, duration: Duration) {
    if cx.server.interests.wants_task(duration) {
        hooks::after_task(cx, task, duration);
    }
}
