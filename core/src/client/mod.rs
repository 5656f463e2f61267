//! Clients: their state, their buffers and how they wait.

mod account;
mod backpressure;
mod blocking;
mod census;
mod input;
mod key_queue;
mod permission;
mod profile;
mod roster;
mod spares;
mod states;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::rc::Rc;

pub use account::Account;
pub use backpressure::Backpressure;
pub(crate) use blocking::{Blocked, Wait, Waiters};
pub use blocking::{Signal, Threshold, Wake};
pub use census::Census;
pub use input::Input;
pub use key_queue::Condition;
pub(crate) use key_queue::Line;
pub use permission::Permission;
pub use profile::Profile;
pub use roster::Clients;
pub use states::States;

use crate::config::OutputLimit;
use crate::propagation::Written;
use crate::protocol::{Argv, Protocol, Reply};
use crate::time::{Micros, SECOND};

/// Names a client. An id is never reused, so a stale one simply finds nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId {
    number: u64,
    index: u32,
}

impl ClientId {
    /// The id of the client that timers and other work of the server's own run as.
    pub(crate) const INTERNAL: Self = Self { number: 0, index: u32::MAX };

    /// The number that `CLIENT ID` gives.
    pub fn number(self) -> u64 {
        self.number
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.index as usize
    }
}

/// How a client is connected.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Endpoint {
    Tcp {
        peer: SocketAddr,
        local: SocketAddr,
        descriptor: i32,
    },
    Unix {
        path: PathBuf,
        descriptor: i32,
    },
    /// The client lives in this process.
    Internal,
}

impl Endpoint {
    /// Whether the client is on this machine.
    pub(crate) fn is_local(&self) -> bool {
        match self {
            Self::Tcp { peer, .. } => peer.ip().to_canonical().is_loopback(),
            Self::Unix { .. } | Self::Internal => true,
        }
    }

    /// The client's address, as `CLIENT LIST` spells it.
    pub fn peer(&self) -> String {
        match self {
            Self::Tcp { peer, .. } => peer.to_string(),
            Self::Unix { path, .. } => format!("{}:0", path.display()),
            Self::Internal => String::new(),
        }
    }

    /// The server's address, as `CLIENT LIST` spells it.
    pub fn local(&self) -> String {
        if let Self::Tcp { local, .. } = self { local.to_string() } else { self.peer() }
    }
}

/// Which output limit applies to a client. Only a normal client is closed for being idle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Class {
    Normal,
    Replica,
    Subscriber,
    /// The server that this one follows. It has no limit.
    Primary,
}

/// Which of a client's commands are answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answering {
    /// All.
    On,
    /// None.
    Off,
    /// Neither the running command nor the next.
    SkipNext,
    /// Not the running command.
    SkipThis,
}

/// How far a client is from being closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Life {
    /// It is being served.
    Open,
    /// It runs no more commands, and is closed once its replies have been sent.
    Draining,
    /// It is closed at the end of this turn, with its replies unsent.
    Doomed,
}

/// Which of a client's commands a replica answers with the address of its primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Redirects {
    /// The client has not said that it can follow one.
    Never,
    ReadsAndWrites,
    Writes,
}

/// What a client has done since it connected.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) reads: u64,
    /// Commands that finished, nested ones too.
    pub(crate) commands: u64,
    /// The batches that were parsed from its input, and the commands in them.
    pub(crate) batches: u64,
    pub(crate) batched_commands: u64,
}

/// One connection's state.
pub struct Client {
    /// Its id.
    pub id: ClientId,
    /// How it is connected.
    pub endpoint: Endpoint,
    /// The name it gave itself.
    pub name: Option<String>,
    /// Its user.
    pub account: Rc<Account>,
    /// Whether it has logged in, or connected while there was no need to.
    pub authenticated: bool,
    /// Which output limit applies.
    pub class: Class,
    /// Which commands are answered.
    pub answering: Answering,
    /// Whether its commands count as a use of their keys.
    pub touches_keys: bool,
    /// Whether it waits for what the server may send unasked, so that its silence is not idleness.
    pub listening: bool,
    /// Whether it may be closed for the memory that it takes.
    pub evictable: bool,
    /// Which of its commands a replica sends on to its primary.
    pub redirects: Redirects,
    /// The database that the commands which it has in store will leave selected, if they select any.
    pub next_database: Option<usize>,
    /// Whether its commands are being put in store, to be run later as one.
    pub is_queueing: bool,
    pub(crate) traffic: Traffic,
    /// What its blocked command has taken so far. It is counted once that has finished.
    pub(crate) unfinished_nanos: u64,
    /// The bytes that modules keep for it and that it can make grow.
    pub kept_size: usize,
    /// When it connected.
    pub(crate) connected_at: Micros,
    /// When it last sent or took bytes.
    pub(crate) active_at: Micros,
    /// What modules keep for it.
    pub states: States,
    /// Whether it was authenticated before some reset, and so may still be owed large replies.
    pub(crate) was_authenticated: bool,
    pub(crate) database: usize,
    pub(crate) life: Life,
    pub(crate) last_command: Option<usize>,
    pub(crate) input: Input,
    /// The index of the service that consumes its input, if that is not commands.
    pub(crate) owner: Option<usize>,
    /// Moved out while the client runs.
    pub(crate) output: Reply,
    pub(crate) blocked: Option<Box<Blocked>>,
    /// The modules that see each of this client's commands first, a bit for each.
    pub(crate) interceptors: u64,
    /// The last unit of propagation that its newest replies depend on.
    pub(crate) awaited_unit: u64,
    pub(crate) written: Written,
    /// Bytes that wait for it in a buffer that it shares with others. They count against its output limit.
    pub withheld: usize,
    /// The number of the thread that has its socket. The main thread's is zero.
    pub(crate) io_thread: u16,
    /// Bytes of its replies that its I/O thread holds, since the socket is full.
    pub(crate) backlog: usize,
    /// The bytes allocated for what that thread has read while it could not run.
    pub(crate) read_ahead: usize,
    /// When it last sent bytes.
    pub heard_at: Micros,
    /// Its input can't run for now, so no more of it is read.
    pub is_stalled: bool,
    pub(crate) is_runnable: bool,
    over_soft_limit_since: Option<Micros>,
    /// Whether it is on the list of clients to be flushed.
    unflushed: bool,
    /// What it added to the last census, and whether it is on the list for the next.
    counted: Census,
    is_active: bool,
}

impl Client {
    pub(crate) fn new(
        id: ClientId,
        endpoint: Endpoint,
        account: Rc<Account>,
        authenticated: bool,
        now: Micros,
    ) -> Self {
        Self {
            id,
            endpoint,
            name: None,
            account,
            authenticated,
            class: Class::Normal,
            answering: Answering::On,
            touches_keys: true,
            listening: false,
            evictable: true,
            redirects: Redirects::Never,
            next_database: None,
            is_queueing: false,
            traffic: Traffic::default(),
            unfinished_nanos: 0,
            kept_size: 0,
            connected_at: now,
            active_at: now,
            states: States::default(),
            was_authenticated: false,
            database: 0,
            life: Life::Open,
            last_command: None,
            input: Input::default(),
            owner: None,
            output: Reply::default(),
            blocked: None,
            interceptors: 0,
            awaited_unit: 0,
            written: Written::default(),
            withheld: 0,
            io_thread: 0,
            backlog: 0,
            read_ahead: 0,
            heard_at: now,
            is_stalled: false,
            is_runnable: false,
            over_soft_limit_since: None,
            unflushed: false,
            counted: Census::default(),
            is_active: false,
        }
    }

    /// Its selected database.
    pub fn database(&self) -> usize {
        self.database
    }

    /// The protocol of its connection. A nested call may be replying in the other.
    pub fn protocol(&self) -> Protocol {
        self.output.protocol()
    }

    /// How far it is from being closed.
    pub fn life(&self) -> Life {
        self.life
    }

    /// The id of the last command that it ran.
    pub(crate) fn last_command(&self) -> Option<usize> {
        self.last_command
    }

    /// Its unsent replies. The running client's are in its context instead.
    pub fn output(&self) -> &Reply {
        &self.output
    }

    /// The bytes of its replies that its socket has yet to take, wherever they wait.
    #[inline]
    pub fn unsent_size(&self) -> usize {
        self.output.unsent().len() + self.backlog
    }

    /// The number of the thread that has its socket. The main thread's is zero.
    #[inline]
    pub fn io_thread(&self) -> usize {
        self.io_thread.into()
    }

    /// The bytes of input that wait to be run, and the bytes allocated for input.
    pub fn input_size(&self) -> (usize, usize) {
        self.input.size()
    }

    /// The bytes that it takes, but for its output while it runs.
    pub fn size(&self) -> usize {
        let buffers = self.input.size().1 + self.output.size() + self.backlog + self.read_ahead;
        size_of::<Self>() + buffers + self.blocked_size() + self.kept_size
    }

    /// Whether it is blocked.
    pub fn is_blocked(&self) -> bool {
        self.blocked.is_some()
    }

    /// The bytes in the words of its blocked command.
    pub(crate) fn blocked_size(&self) -> usize {
        self.blocked.as_ref().map_or(0, |blocked| blocked.argv.iter().map(<[u8]>::len).sum())
    }

    /// Its blocked command.
    pub fn blocked_command(&self) -> Option<&Argv> {
        Some(&self.blocked.as_ref()?.argv)
    }

    /// What tells its present wait from any other.
    pub fn ticket(&self) -> Option<u64> {
        Some(self.blocked.as_ref()?.ticket)
    }

    /// The input that waits to be run.
    pub fn unrun_input(&self) -> &[u8] {
        self.input.bytes()
    }

    /// Whether it has input that can run, and awaits its turn.
    pub fn is_runnable(&self) -> bool {
        self.is_runnable
    }

    /// Where the propagation stream stood after its last write.
    pub fn written(&self) -> Written {
        self.written
    }

    /// The signal that it is blocked on, if any.
    pub fn awaited_signal(&self) -> Option<Signal> {
        self.blocked.as_ref()?.wait.signal
    }

    /// Runs none of its further commands, and closes it once its replies have been sent.
    pub fn close_after_reply(&mut self) {
        self.life = self.life.max(Life::Draining);
    }

    /// Closes it without sending anything more.
    pub fn close_now(&mut self) {
        self.life = Life::Doomed;
    }

    /// Whether its unsent replies break `limit`.
    fn breaks_limit(&mut self, limit: OutputLimit, now: Micros) -> bool {
        let unread = self.unsent_size() + self.withheld;
        let reaches = |bound| bound > 0 && unread >= bound;
        self.over_soft_limit_since = reaches(limit.soft).then(|| self.over_soft_limit_since.unwrap_or(now));
        let lingers =
            self.over_soft_limit_since.is_some_and(|since| now - since > limit.soft_seconds * SECOND);
        lingers || reaches(limit.hard) || self.output.has_overflowed()
    }
}
