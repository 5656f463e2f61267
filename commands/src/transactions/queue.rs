//! From `MULTI` to `EXEC`. The module intercepts a client's commands for just that long.

use tenon_core::client::{Client, Profile};
use tenon_core::command::Verdict;
use tenon_core::config::builtin::CLIENT_QUERY_BUFFER_LIMIT;
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

use super::{GROUP, watch};

/// These steer the transaction or end the session, so they run at once.
const NEVER_QUEUED: [&str; 6] = ["EXEC", "DISCARD", "MULTI", "WATCH", "QUIT", "RESET"];
/// A client goes by these to send a transaction elsewhere or again, so it must find them where it expects them.
const ROUTING_CODES: [&str; 6] = ["REDIRECT", "MOVED", "ASK", "TRYAGAIN", "CROSSSLOT", "CLUSTERDOWN"];

/// A transaction has each of these flags if any of its commands does.
const FLAGS_OF_ANY: Flags =
    Flags::WRITE.union(Flags::READONLY).union(Flags::DENYOOM).union(Flags::MAY_REPLICATE);
/// It has each of these only if all of its commands do.
const FLAGS_OF_ALL: Flags = Flags::LOADING.union(Flags::STALE);
/// What it takes to remember where a word lies.
const WORD_OVERHEAD: usize = 3 * size_of::<usize>();
const MAX_SPARE_SIZE: usize = 1 << 16;

/// Commands, end to end. An emptied one is kept among the server's states, for the next transaction.
#[derive(Default)]
struct Queue {
    words: Argv,
    /// The number of words in each command.
    lengths: Vec<usize>,
}

/// Among a client's states from `MULTI` until the transaction has ended.
#[derive(Default)]
struct Transaction {
    queue: Queue,
    /// The number of commands queued and their bytes. These still hold while `EXEC` has the queue.
    len: usize,
    size: usize,
    /// The flags that some command has, and those that some command lacks.
    had: Flags,
    lacked: Flags,
    /// A command was refused, so none will run.
    spoiled: bool,
}

pub(super) fn multi(cx: &mut Context, _: Args) -> Result {
    if cx.client.is_queueing {
        return Err(Error::fixed("ERR MULTI calls can not be nested"));
    }
    cx.client.states.get_mut::<Transaction>().queue = std::mem::take(cx.server.states.get_mut());
    cx.intercept(GROUP, true);
    cx.client.is_queueing = true;
    cx.reply.send(OK)
}

/// Queues a command in place of running it.
pub(super) fn take(cx: &mut Context, command: &Command, args: Args) -> Result<Verdict> {
    if NEVER_QUEUED.contains(&command.name) {
        return Ok(Verdict::Pass);
    }
    if command.flags.contains(Flags::NO_MULTI) {
        return Err(Error::fixed("ERR Command not allowed inside a transaction"));
    }
    // Queueing takes memory, whatever the command would do.
    if cx.server.is_out_of_memory() {
        return Err(Error::OUT_OF_MEMORY);
    }
    let flags = cx.effective_flags(command, &args);
    let transaction = cx.client.states.get_mut::<Transaction>();
    if !transaction.spoiled {
        let size = args.clone().map(|word| word.len() + WORD_OVERHEAD).sum::<usize>();
        transaction.size += size;
        cx.client.kept_size += size;
        if transaction.size > *cx.server.settings().get(&CLIENT_QUERY_BUFFER_LIMIT) {
            close_for_size(cx);
            return Ok(Verdict::Taken);
        }
        transaction.len += 1;
        transaction.had |= flags;
        transaction.lacked |= !flags;
        if command.selects_database {
            let database = args.at(1).integer().and_then(|number| cx.db.database(number));
            cx.client.next_database = database.ok().or(cx.client.next_database);
        }
        transaction.queue.lengths.push(args.len());
        transaction.queue.words.words(args);
    }
    cx.reply.add(Status("QUEUED"));
    Ok(Verdict::Taken)
}

/// Queued commands are input that has yet to run, so they have the same bound.
fn close_for_size(cx: &mut Context) {
    let (number, peer) = (cx.client.id.number(), cx.client.endpoint.peer());
    tracing::warn!("Closing client {number} at {peer}: its transaction broke client-query-buffer-limit");
    cx.server.stats.over_input_limit += 1;
    cx.client.close_now();
}

/// A refused command spoils the transaction. A refused `EXEC` also ends it, and says so.
pub(super) fn refused(cx: &mut Context, command: Option<&Command>, error: &mut Error) {
    if command.is_some_and(|command| command.name == "EXEC") {
        end(cx);
        if ROUTING_CODES.iter().any(|code| error.code() == code.as_bytes()) {
            return;
        }
        let reason = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
        *error = Error::quoting("EXECABORT Transaction discarded because of: ", reason, "");
    } else {
        cx.client.states.get_mut::<Transaction>().spoiled = true;
    }
}

pub(super) fn exec_flags(cx: &mut Context, _: Args) -> Flags {
    let transaction = cx.client.states.get::<Transaction>();
    let (had, lacked) = transaction.map(|open| (open.had, open.lacked)).unwrap_or_default();
    Flags::NOSCRIPT | Flags::WRAPPER | (FLAGS_OF_ANY & had) | (FLAGS_OF_ALL - lacked)
}

pub(super) fn visit(client: &Client, visit: &mut dyn FnMut(Args)) {
    let Some(Transaction { queue, spoiled: false, .. }) = client.states.get() else { return };
    let mut words = Args::from(&queue.words);
    queue.lengths.iter().flat_map(|&len| words.split_off(len)).for_each(|args| visit(args.rest_as_command()));
}

pub(super) fn exec(cx: &mut Context, _: Args) -> Result {
    let transaction = cx.client.states.get::<Transaction>().ok_or(Error::fixed("ERR EXEC without MULTI"))?;
    let result = if transaction.spoiled {
        Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."))
    } else if let Some(key) = watch::changed_key(cx) {
        cx.reveal(&key);
        cx.reply.send(NullArray)
    } else {
        run(cx)
    };
    end(cx);
    result
}

fn run(cx: &mut Context) -> Result {
    cx.intercept(GROUP, false);
    // The transaction's own writes need not be reported to its watches.
    watch::clear(cx);
    let queue = std::mem::take(&mut cx.client.states.get_mut::<Transaction>().queue);
    let mut words = Args::from(&queue.words);
    cx.reply.array(queue.lengths.len());
    for &len in &queue.lengths {
        cx.call(words.split_off(len)?.rest_as_command());
    }
    cx.client.states.get_mut::<Transaction>().queue = queue;
    Ok(())
}

pub(super) fn discard(cx: &mut Context, _: Args) -> Result {
    if !cx.client.is_queueing {
        return Err(Error::fixed("ERR DISCARD without MULTI"));
    }
    end(cx);
    cx.reply.send(OK)
}

/// Drops the client's transaction and watches, if it has any.
pub(super) fn end(cx: &mut Context) {
    watch::clear(cx);
    let Some(Transaction { mut queue, size, .. }) = cx.client.states.take() else { return };
    cx.intercept(GROUP, false);
    cx.client.kept_size -= size;
    (cx.client.next_database, cx.client.is_queueing) = (None, false);
    if queue.words.heap_size() <= MAX_SPARE_SIZE {
        queue.words.clear();
        queue.lengths.clear();
        *cx.server.states.get_mut() = queue;
    }
}

pub(super) fn describe(client: &Client, profile: &mut Profile) {
    if let Some(transaction) = client.states.get::<Transaction>() {
        profile.flag('x', true).set("multi", transaction.len).set("multi-mem", transaction.size);
    }
}
