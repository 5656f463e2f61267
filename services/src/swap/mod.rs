//! Virtual memory: when values move to and from the swap file, and who waits for them. `docs/memory.md` says
//! what it promises, and the core's `keyspace/swap` holds the file and the choice of values.
//!
//! The hook only blocks a client that needs a swapped value. Between turns, `advance` looks ahead through that
//! client's input, has the threads read all that it will need, and wakes it once they have.

mod needs;
mod service;
mod settings;
mod threads;

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tenon_core::client::{ClientId, Signal};
use tenon_core::command::service::report_task;
use tenon_core::command::{Context, Slice};
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{Address, Compact, KeepValues, MoveValues, Pace, Pin, SwapValues};
use tenon_core::persistence;
use tenon_core::time::{Micros, SECOND};

use threads::Threads;

/// Never raised: a client that waits for its values is woken alone.
const VALUES: Signal = Signal("swapped values");
/// Raised when writers may go on.
const ROOM: Signal = Signal("room in memory");

/// How long choosing values, or taking results, may keep clients waiting.
const SLICE: Duration = Duration::from_micros(250);
/// No more values leave while this many bytes are on their way.
const MAX_LEAVING: usize = 2 << 20;
/// Writers and reads wait once the data has gone this far further over the limit.
const MAX_OVERSHOOT: usize = 4 << 20;
/// The bytes of values that are fetched beyond a client's next command.
const LOOK_AHEAD: usize = 1 << 20;
/// The same for all clients together.
const TOTAL_LOOK_AHEAD: usize = 8 << 20;
/// Further clients wait for their turn while this many bytes are pinned.
const MAX_PINNED: usize = 12 << 20;
/// A job reads at most this many values, so that the threads share a long pipeline.
const FETCHES_PER_JOB: usize = 16;
/// How soon writing is tried again after the file took nothing.
const RETRY: Micros = SECOND / 4;

/// A client's values, from when they are asked for until it has run.
struct Request {
    /// That of the wait which began it.
    ticket: u64,
    pins: Vec<Pin>,
    bytes: usize,
    /// The values that have yet to arrive.
    missing: usize,
    /// The command that was blocked for it has yet to run.
    is_for_next_command: bool,
}

/// The state of a server that swaps.
struct Swapper {
    threads: Threads,
    /// Blocked clients whose values have not been asked for.
    queue: VecDeque<ClientId>,
    requests: HashMap<ClientId, Request>,
    /// The sum of their bytes.
    request_bytes: usize,
    /// The records that are being read, and for whom.
    reading: HashMap<Address, Vec<(ClientId, u64)>>,
    /// No values are chosen until then.
    resting_until: Option<Micros>,
    has_waiting_writers: bool,
    blocked_commands: u64,
}

/// Whether the data is growing faster than the disk takes it, so that writers must wait.
#[inline]
fn is_behind(db: &Keyspace) -> bool {
    db.swap_state().is_some_and(|swap| db.footprint().used > swap.ceiling)
}

/// Has the ceiling follow the data down, so what was over the limit already, as after that was lowered, holds no writer
/// back. It `may_rise` too once swapping has done all that it can.
fn move_ceiling(db: &mut Keyspace, may_rise: bool) {
    let used = db.footprint().used;
    if let Some(swap) = db.swap_state_mut() {
        let ceiling = used.max(swap.limit).saturating_add(MAX_OVERSHOOT);
        swap.ceiling = if may_rise { ceiling } else { ceiling.min(swap.ceiling) };
    }
}

impl Swapper {
    fn new(threads: Threads) -> Self {
        let (queue, requests, reading) = Default::default();
        Self {
            threads,
            queue,
            requests,
            request_bytes: 0,
            reading,
            resting_until: None,
            has_waiting_writers: false,
            blocked_commands: 0,
        }
    }

    fn advance(&mut self, cx: &mut Context<'_>) -> Option<Duration> {
        let slice = Slice::lasting(&cx.server.clock, SLICE);
        self.end_requests(cx);
        let has_results = self.take_results(cx, slice);
        let pace = self.send_out(cx, slice);
        if !is_behind(cx.db) {
            if std::mem::take(&mut self.has_waiting_writers) {
                cx.server.raise(ROOM);
            }
            while self.request_bytes < MAX_PINNED
                && let Some(id) = self.queue.pop_front()
            {
                self.begin_request(cx, id);
            }
        }
        report_task(cx, "swap-cycle", slice.elapsed());
        match pace {
            _ if has_results => Some(Duration::ZERO),
            Pace::Onward => Some(Duration::ZERO),
            Pace::Pause(delay) => Some(delay),
            Pace::Idle(delay) => delay,
        }
    }

    /// Returns whether the slice ended first.
    fn take_results(&mut self, cx: &mut Context<'_>, slice: Slice) -> bool {
        while let Some(job) = self.threads.finished() {
            let readers = job.fetches().iter().filter_map(|fetch| self.reading.remove(&fetch.address()));
            for (id, ticket) in readers.flatten() {
                let Some(request) = self.requests.get_mut(&id).filter(|request| request.ticket == ticket)
                else {
                    continue;
                };
                request.missing -= 1;
                if request.missing == 0 {
                    cx.server.retry(id, ticket);
                }
            }
            if !cx.db.finish_job(job) {
                self.resting_until = Some(cx.server.clock.now().steady + RETRY);
                move_ceiling(cx.db, true);
            }
            if slice.is_over() {
                return true;
            }
        }
        false
    }

    /// Sends values to the threads, and moves the ceiling.
    fn send_out(&mut self, cx: &mut Context<'_>, slice: Slice) -> Pace {
        let has_new_room = cx.db.swap_state().is_some_and(|swap| swap.evicted_bytes > 0);
        let now = cx.server.clock.now().steady;
        if let Some(until) = self.resting_until
            && now < until
            && !has_new_room
            && !is_behind(cx.db)
        {
            return Pace::Pause(Duration::from_micros(until - now));
        }
        self.resting_until = None;
        loop {
            // A value that leaves during a snapshot is copied to that too. Either disk wakes the loop when it has room.
            if cx.db.swap_state().is_some_and(|swap| swap.leaving >= MAX_LEAVING)
                || persistence::is_behind(cx.server)
            {
                move_ceiling(cx.db, false);
                return Pace::Idle(None);
            }
            let (job, pace) = cx.db.write_job();
            if let Some(job) = job {
                self.threads.send(job);
            }
            if let Pace::Pause(delay) = pace {
                self.resting_until = Some(cx.server.clock.deadline_in(delay));
            }
            if pace != Pace::Onward || slice.is_over() {
                move_ceiling(cx.db, pace != Pace::Onward);
                return pace;
            }
        }
    }

    /// Pins the keys that a blocked client is about to use, and asks for the values that are swapped.
    fn begin_request(&mut self, cx: &mut Context<'_>, id: ClientId) {
        let registry = cx.registry();
        let Some(client) = cx.server.clients.get(id) else { return };
        let Some(ticket) = client.ticket() else { return };
        let mut request =
            Request { ticket, pins: Vec::new(), bytes: 0, missing: 0, is_for_next_command: true };
        let mut fetches = Vec::new();
        let allowance = LOOK_AHEAD.min(TOTAL_LOOK_AHEAD.saturating_sub(self.request_bytes));
        needs::of_client(registry, client, cx.db, |db, key, is_next| {
            let fetch = db.plan_fetch(key);
            let size = fetch.as_ref().map_or_else(|| db.resident_size(key), |fetch| fetch.address().len);
            if !is_next && request.bytes + size > allowance {
                return false;
            }
            request.bytes += size;
            request.pins.push(db.pin(key));
            if let Some(fetch) = fetch {
                let readers = self.reading.entry(fetch.address()).or_default();
                fetches.extend(readers.is_empty().then_some(fetch));
                readers.push((id, ticket));
                request.missing += 1;
            } else {
                db.note_used_again(key);
            }
            true
        });
        if request.missing == 0 {
            cx.server.retry(id, ticket);
        }
        self.request_bytes += request.bytes;
        self.requests.insert(id, request);
        let mut fetches = fetches.into_iter().peekable();
        while fetches.peek().is_some() {
            self.threads.send(cx.db.read_job(fetches.by_ref().take(FETCHES_PER_JOB).collect()));
        }
    }

    /// Unpins the keys of the clients that have run all their input, have come to wait for something else, or are gone.
    fn end_requests(&mut self, cx: &mut Context<'_>) {
        let clients = &cx.server.clients;
        let is_over = |id: &ClientId, request: &mut Request| {
            clients.get(*id).is_none_or(|client| match client.ticket() {
                Some(ticket) => ticket != request.ticket && client.awaited_signal() != Some(ROOM),
                None => !client.is_runnable(),
            })
        };
        for (_, request) in self.requests.extract_if(is_over) {
            self.request_bytes -= request.bytes;
            request.pins.into_iter().for_each(|pin| cx.db.unpin(pin));
        }
    }
}
