//! Moving keys to another server. Nothing else runs meanwhile, so no client sees a key in both places.

use std::time::Duration;

use tenon_core::codec::Dialect;
use tenon_core::command::{KeyPositions, service};
use tenon_core::config::storage::RDB_DIALECT;
use tenon_core::prelude::*;
use tenon_core::transport::{Peer, Route};

use super::GROUP;
use super::connection::{Address, Connection, Connections};

/// The target's answers are read after about this many bytes, so neither side buffers a whole migration.
const BATCH_BYTES: usize = 64 << 10;
const DEFAULT_TIMEOUT_MILLIS: u64 = 1000;
const UNKNOWN_VERSION: &[u8] = b"DUMP payload version or checksum are wrong";
const KEY_POSITION: usize = 3;
const FIRST_OPTION: usize = 6;
/// The options that log in, and how many words each takes.
const CREDENTIALS: [(&str, usize); 2] = [("AUTH", 1), ("AUTH2", 2)];

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::write("MIGRATE", migrate).arity(-6).secrets(secrets)
            .keys_at(KeyPositions::Found(find_keys)).access(Access::RW | Access::ACCESS | Access::DELETE).usual_key(3)
            .categories(Categories::KEYSPACE | Categories::DANGEROUS).tips(Tips::VARIES)
            .syntax("host port key destination-db timeout [COPY] [REPLACE] \
                     [AUTH password | AUTH2 username password] [KEYS key [key ...]]")
            .summary("Sends keys to another server, and removes those that it accepts."),
    ]
}

struct Options<'a> {
    copy: bool,
    replace: bool,
    /// The arguments of `AUTH`.
    credentials: Option<Args<'a>>,
    keys: Args<'a>,
}

impl<'a> Options<'a> {
    fn parse(command: &Args<'a>) -> Result<Self> {
        let (mut args, keys) = (command.at(FIRST_OPTION), command.at(KEY_POSITION).split_off(1)?);
        let mut options = Self { copy: false, replace: false, credentials: None, keys };
        while !args.is_empty() {
            if args.flag("COPY") {
                options.copy = true;
            } else if args.flag("REPLACE") {
                options.replace = true;
            } else if let Some(words) = args.option(&CREDENTIALS) {
                options.credentials = Some(args.split_off(words)?);
            } else if !args.flag("KEYS") {
                return Err(Error::SYNTAX);
            } else if options.keys.peek() == Some(b"") {
                return Ok(Self { keys: args, ..options });
            } else {
                return Err(Error::fixed(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
        }
        Ok(options)
    }
}

fn find_keys(command: Args) -> Vec<usize> {
    let positions = |keys: Args| (keys.position()..).take(keys.len()).collect();
    Options::parse(&command).map(|options| positions(options.keys)).unwrap_or_default()
}

/// Unlike the parser, it reads on past a fault: a mistyped command holds a real password too.
fn secrets(_: &Context, command: Args) -> Vec<usize> {
    let (mut args, mut positions) = (command.at(FIRST_OPTION), Vec::new());
    while !args.is_empty() && !args.flag("KEYS") {
        match args.option(&CREDENTIALS) {
            Some(words) => {
                positions.extend((args.position()..).zip(args.by_ref().take(words)).map(|(at, _)| at))
            }
            None => _ = args.next(),
        }
    }
    positions
}

fn migrate(cx: &mut Context, mut args: Args) -> Result {
    let options = Options::parse(&args)?;
    let (address, _key): (Address, _) = ([args.bytes()?, args.bytes()?], args.bytes()?);
    let (database, timeout) = (args.integer()?, args.integer()?);
    let timeout = Duration::from_millis(if timeout > 0 { timeout as u64 } else { DEFAULT_TIMEOUT_MILLIS });
    let keys: Vec<_> = options.keys.clone().keys().filter(|&key| cx.db.inspect(key).is_some()).collect();
    if keys.is_empty() {
        return cx.reply.send(Status("NOKEY"));
    }

    let (route, connector) = (Route::of(cx.server.settings()), service::connector(cx.server, Peer::Node));
    let connection = cx.server.states.get_mut::<Connections>().take(address, &route, connector, timeout)?;
    let mut transfer =
        Transfer { connection, outgoing: Reply::default(), accepted: Vec::new(), refusal: None };
    let outcome = transfer.run(cx, database, &keys, &options);
    let Transfer { connection, mut accepted, refusal, .. } = transfer;
    if outcome.is_ok() {
        let now = cx.server.clock.fresh();
        cx.server.states.get_mut::<Connections>().keep(connection, now);
        close_idle_connections(cx);
    }

    accepted.retain(|&key| !options.copy && cx.db.remove(key));
    if !accepted.is_empty() {
        cx.server.propagation.rewrite(|command| command.word("DEL").words(&accepted));
    }
    refusal.map_or(outcome, Err)?;
    cx.reply.send(OK)
}

pub(super) fn close_idle_connections(cx: &mut Context) {
    let now = cx.server.clock.fresh();
    let next = cx.server.states.get_mut::<Connections>().close_idle(now);
    cx.set_timer(GROUP, next);
}

/// One conversation with a target. Its methods fail only if the connection does, or a value can't be read or saved.
struct Transfer<'a> {
    connection: Connection,
    outgoing: Reply,
    accepted: Vec<Key<'a>>,
    /// The first error that the target answered with.
    refusal: Option<Error>,
}

impl<'a> Transfer<'a> {
    fn run(&mut self, cx: &mut Context, database: i64, keys: &[Key<'a>], options: &Options) -> Result {
        self.greet(database, options.credentials.clone())?;
        if self.refusal.is_some() {
            return Ok(());
        }
        // Both forks read most values in one form. For the rest, only trying tells which fork the target is.
        let dialect = *cx.server.settings().get(&RDB_DIALECT);
        let unread = self.send(cx, keys, options, dialect)?;
        let other = if dialect == Dialect::Redis { Dialect::Valkey } else { Dialect::Redis };
        let (keys, refusals): (Vec<_>, Vec<_>) = unread.into_iter().unzip();
        if !self.send(cx, &keys, options, other)?.is_empty() {
            self.refusal = self.refusal.take().or(refusals.into_iter().next());
        }
        Ok(())
    }

    /// Returns the keys whose form the target does not know, each with its refusal.
    fn send(
        &mut self,
        cx: &mut Context,
        mut keys: &[Key<'a>],
        options: &Options,
        dialect: Dialect,
    ) -> Result<Vec<(Key<'a>, Error)>> {
        let mut unread = Vec::new();
        while !keys.is_empty() {
            let mut count = 0;
            while count < keys.len() && self.outgoing.unsent().len() < BATCH_BYTES {
                self.add_restore(cx, keys[count], options.replace, dialect)?;
                count += 1;
            }
            let (batch, rest) = keys.split_at(count);
            self.connection.send(&mut self.outgoing)?;
            for &key in batch {
                match self.connection.answer()? {
                    Ok(()) => self.accepted.push(key),
                    Err(refusal) if refusal.text().ends_with(UNKNOWN_VERSION) => unread.push((key, refusal)),
                    Err(refusal) => _ = self.refusal.get_or_insert(refusal),
                }
            }
            keys = rest;
        }
        Ok(unread)
    }

    /// No key is sent until this has succeeded: it would land in whichever database was selected before.
    fn greet(&mut self, database: i64, credentials: Option<Args>) -> Result {
        let (authenticates, selects) = (credentials.is_some(), self.connection.database != Some(database));
        if let Some(words) = credentials {
            let command = self.outgoing.array(1 + words.len()).add("AUTH");
            for word in words {
                command.add(word);
            }
        }
        if selects {
            self.outgoing.array(2).add("SELECT").add(database.to_string().as_str());
        }
        self.connection.send(&mut self.outgoing)?;
        if authenticates {
            self.is_accepted()?;
        }
        if selects {
            self.connection.database = self.is_accepted()?.then_some(database);
        }
        Ok(())
    }

    fn add_restore(&mut self, cx: &mut Context, key: Key, replace: bool, dialect: Dialect) -> Result {
        let deadline = cx.db.peek(key).and_then(|info| info.deadline);
        let ttl = deadline.map_or(0, |deadline| (deadline - cx.db.now()).max(1)).to_string();
        let value = cx.db.peek_value(key)?.expect("no key expires during a command");
        let payload = super::dump::payload(cx.server, key, value, dialect)?;
        let name = if cx.db.has_hash_slots() { "RESTORE-ASKING" } else { "RESTORE" };
        let words = [name.as_bytes(), key.bytes(), ttl.as_bytes(), &payload, b"REPLACE"];
        self.outgoing.send_all(words[..4 + usize::from(replace)].iter().copied())
    }

    fn is_accepted(&mut self) -> Result<bool> {
        let answer = self.connection.answer()?;
        Ok(answer.map_err(|refusal| self.refusal.get_or_insert(refusal)).is_ok())
    }
}
