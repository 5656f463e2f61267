//! Applying an append-only file or a primary's stream. A unit is applied only when it is whole.
//!
//! Bytes are passed twice. The first pass checks the framing, and finds where the last whole unit ends. The second
//! runs the commands before that point, in batches as for any client.
//!
//! The framing (`SELECT`, `MULTI`, `EXEC`, `PING`, `REPLCONF`) is read here, and all else goes through `replay`. No key
//! expires meanwhile, since the stream says when each one did. So a write on the primary removes any expired key that
//! it reads, even where a read would only hide it.

use super::replay::Failure;
use super::{pipeline, replay};
use crate::codec::Damage;
use crate::command::{Args, Context};
use crate::keyspace::admin::{Expire, Load, SwapValues};
use crate::propagation::Labels;
use crate::protocol::{Error, Parsed, Parser, RequestLimits, Span};

/// What was once accepted from a client must load, whatever the limits are now.
const LIMITS: RequestLimits = RequestLimits { max_bulk: i64::MAX as usize / 2, anonymous: false };
/// The longest line that is no command.
const MAX_ANNOTATION: usize = 64 * 1024;
/// How many places in a torn end are tried as the start of a run of whole commands.
const MAX_PROBES: usize = 256;
/// After this many failures, a skipped command is logged only each time that their number doubles.
const MAX_LOGGED: u64 = 100;

/// Which commands are skipped if they fail. One that this server lacks never is, since a write would be lost.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Skip {
    /// None is.
    #[default]
    Nothing,
    /// Only scripts are.
    Scripts,
    /// All are.
    Commands,
}

/// The unit that is being run.
#[derive(Default)]
struct Unit {
    in_transaction: bool,
    /// It ends the replay, but only after the rest of its transaction, half of which no client may see.
    failure: Option<Damage>,
}

/// The commands that are dealt with here, whichever families the server has.
#[derive(Clone, Copy, PartialEq)]
enum Framing {
    Begin,
    End,
    Select,
    Heartbeat,
    AboutLink,
}

impl Framing {
    #[inline]
    fn of(args: &mut Args<'_>) -> Option<Self> {
        args.option(&[
            ("MULTI", Self::Begin),
            ("EXEC", Self::End),
            ("SELECT", Self::Select),
            ("PING", Self::Heartbeat),
            ("REPLCONF", Self::AboutLink),
        ])
    }
}

/// Applies a stream of units, as its bytes come.
#[derive(Default)]
pub struct Replayer {
    /// Its commands come from a primary: they are counted, and propagated in their turn.
    is_live: bool,
    parser: Parser,
    /// How many of the bytes that have not been applied have been checked, and whether they leave a unit open.
    checked: usize,
    in_transaction: bool,
    /// The database that the stream has selected.
    pub database: usize,
    /// Which failures it goes on after.
    pub skip: Skip,
    /// A command has been skipped, so the data may not be that of the stream.
    pub has_skipped: bool,
    /// Where the bytes that are being applied start in the file or the stream, and [`own_faults`] before them.
    offset: u64,
    own_faults: u64,
    /// The primary has asked how far the replica has come.
    pub wants_answer: bool,
    /// The annotations since the last command.
    pub(crate) labels: Labels,
    /// Where the applied units end, if the damage is in the framing of what follows them.
    pub(crate) garbled_from: Option<u64>,
}

impl Replayer {
    /// A reader of a primary's stream, which has selected `database`.
    pub fn live(database: usize) -> Self {
        Self { is_live: true, database, ..Self::default() }
    }

    /// Applies the whole units at the start of `bytes`, and returns their length. The next call must start with the
    /// rest. `bytes` start at `offset` of the file or the stream, and that is where damage is counted from too. The
    /// units before any damage have been applied.
    pub fn apply(&mut self, cx: &mut Context<'_>, bytes: &[u8], offset: u64) -> Result<usize, Damage> {
        (self.offset, self.own_faults) = (offset, own_faults(cx));
        let mut whole = 0;
        let (is_garbled, checked) = match self.check(cx, bytes, &mut whole) {
            Ok(refusal) => (false, refusal.map_or(Ok(()), Err)),
            Err(damage) => (true, Err(damage)),
        };
        let was_replaying = cx.db.is_replaying();
        cx.db.set_replaying(true);
        cx.server.propagation.is_reloading = !self.is_live;
        let outcome = self.run(cx, &bytes[..whole]);
        cx.server.propagation.is_reloading = false;
        cx.db.set_replaying(was_replaying);
        self.checked -= whole;
        self.garbled_from = (outcome.is_ok() && is_garbled).then_some(offset + whole as u64);
        if let Err(damage) = outcome.and(checked) {
            cx.server.stats.replay_errors += 1;
            return Err(Damage { offset: offset + damage.offset, ..damage });
        }
        Ok(whole)
    }

    /// Says that no more bytes follow this `rest`. If what looks like one torn command ends in a run of whole ones,
    /// its length is damaged, and taking it for torn would drop good writes.
    pub(crate) fn finish(&self, cx: &Context<'_>, rest: &[u8]) -> Result<(), Damage> {
        let (torn, mut spans) = (&rest[self.checked..], Vec::new());
        let starts = memchr::memmem::rfind_iter(torn, b"\r\n*").map(|at| at + 2);
        let is_last_command = |start| {
            spans.clear();
            Parser::default().parse(torn, start, LIMITS, &mut spans) == Ok(Parsed::Command(torn.len()))
                && is_known(cx, &Args::new(torn, &spans))
        };
        if starts.take(MAX_PROBES).any(is_last_command) {
            return Err(damage(
                self.checked,
                "a command claims more bytes than are left, yet whole commands follow it",
            ));
        }
        Ok(())
    }

    /// Moves `whole` to where the last sound unit ends. An error is in the framing. What is given otherwise is a
    /// transaction that is well formed, and that this server can't run.
    fn check(&mut self, cx: &Context<'_>, bytes: &[u8], whole: &mut usize) -> Result<Option<Damage>, Damage> {
        let mut spans = Vec::new();
        while let Some(end) = self.parse(bytes, &mut spans)? {
            let (args, at) = (Args::new(bytes, &spans), self.checked);
            match (Framing::of(&mut args.clone()), self.in_transaction) {
                (Some(Framing::Begin), true) => {
                    return Err(damage(at, "a transaction starts inside another"));
                }
                (Some(Framing::End), false) => {
                    return Err(damage(at, "a transaction ends that never started"));
                }
                (Some(Framing::Begin | Framing::End), _) => self.in_transaction ^= true,
                // A damaged `EXEC` must be refused here, or all that follows it would pass for a torn transaction.
                (None, true) if !args.is_empty() && !replay::can_replay(cx, &args) => {
                    return Ok(Some(refusal(at, &args, &cx.registry.unknown(&args))));
                }
                // The rest of the transaction would have nowhere to go.
                (Some(Framing::Select), true) => {
                    if let Err(damage) = selected(cx, args.at(1), at) {
                        return Ok(Some(damage));
                    }
                }
                _ => {}
            }
            self.checked = end;
            if !self.in_transaction {
                *whole = end;
            }
        }
        Ok(None)
    }

    /// Parses the next command or annotation, and returns its end if it is all there.
    fn parse(&mut self, bytes: &[u8], spans: &mut Vec<Span>) -> Result<Option<usize>, Damage> {
        let start = self.checked;
        spans.clear();
        let parsed = match bytes.get(start) {
            None => return Ok(None),
            Some(b'*') => self.parser.parse(bytes, start, LIMITS, spans),
            Some(&byte) if byte == if self.is_live { b'\n' } else { b'#' } => {
                return match line_end(bytes, start) {
                    None if bytes.len() - start > MAX_ANNOTATION => {
                        Err(damage(start, "an annotation has no end"))
                    }
                    end => Ok(end),
                };
            }
            Some(byte) => {
                return Err(damage(
                    start,
                    format!("a command should start, but the byte there is {byte:#04x}"),
                ));
            }
        };
        match parsed.map_err(|error| rejection(start, "a command is malformed", &error))? {
            Parsed::Incomplete => Ok(None),
            Parsed::Command(end) if !spans.is_empty() && spans.iter().all(|span| is_framed(bytes, span)) => {
                Ok(Some(end))
            }
            Parsed::Command(_) => Err(damage(start, "a command is malformed")),
        }
    }

    fn run(&mut self, cx: &mut Context<'_>, bytes: &[u8]) -> Result<(), Damage> {
        let (mut start, mut unit) = (0, Unit::default());
        cx.select(self.database);
        while let Some(&first) = bytes.get(start) {
            if first == b'*' {
                self.labels = Labels::default();
                let run =
                    |cx: &mut Context<'_>, args: Args<'_>, at| self.run_one(cx, args, start + at, &mut unit);
                start += pipeline::visit_batch(cx, &bytes[start..], LIMITS, run)?;
            } else {
                let end = line_end(bytes, start).unwrap_or(bytes.len());
                let mut parts = bytes[start + 1..end].trim_ascii_end().splitn(2, |&byte| byte == b':');
                if let Some((name, value)) = parts.next().zip(parts.next()) {
                    self.labels.note(name, value);
                }
                start = end;
            }
        }
        Ok(())
    }

    #[inline]
    fn run_one(
        &mut self,
        cx: &mut Context<'_>,
        mut args: Args<'_>,
        at: usize,
        unit: &mut Unit,
    ) -> Result<(), Damage> {
        match Framing::of(&mut args) {
            None => {
                if let Err(failure) = replay::replay(cx, &args, self.is_live) {
                    let damage = self.skip_or_refuse(cx, &args, at, failure);
                    unit.failure = unit.failure.take().or(damage);
                }
                // A script that is logged as it was sent may have selected another.
                cx.select(self.database);
            }
            Some(Framing::Select) => {
                self.database = selected(cx, args, at)?;
                cx.select(self.database);
            }
            Some(Framing::Begin | Framing::End) => unit.in_transaction ^= true,
            Some(Framing::AboutLink) => self.wants_answer |= args.flag("GETACK"),
            Some(Framing::Heartbeat) => {}
        }
        if unit.in_transaction {
            return Ok(());
        }
        if self.is_live {
            cx.server.propagation.end_unit();
        }
        unit.failure.take().map_or(Ok(()), Err)
    }

    /// Returns the failure, unless the command is skipped.
    #[cold]
    fn skip_or_refuse(
        &mut self,
        cx: &mut Context<'_>,
        args: &Args<'_>,
        at: usize,
        failure: Failure,
    ) -> Option<Damage> {
        let (error, may_skip) = match failure {
            Failure::Script(error) => (error, self.skip != Skip::Nothing),
            Failure::Data(error) => (error, self.skip == Skip::Commands),
            Failure::Server(error) => (error, false),
        };
        let damage = refusal(at, args, &error);
        if !may_skip || own_faults(cx) != self.own_faults {
            return Some(damage);
        }
        self.has_skipped = true;
        cx.server.stats.replay_errors += 1;
        let count = cx.server.stats.replay_errors;
        if count <= MAX_LOGGED || count.is_power_of_two() {
            let source = if self.is_live { "the primary's stream" } else { "the append-only file" };
            let Damage { offset, cause } = damage;
            tracing::warn!("Skipping failure {count}, at byte {} of {source}: {cause}", self.offset + offset);
        }
        None
    }
}

/// How often this server has panicked or failed to read its swap file. A command that fails by that is sound.
fn own_faults(cx: &Context<'_>) -> u64 {
    cx.server.stats.panics + cx.db.failed_reads()
}

/// The database that the arguments of a `SELECT` name.
fn selected(cx: &Context<'_>, mut args: Args<'_>, at: usize) -> Result<usize, Damage> {
    let number = args.integer().ok().and_then(|number| u64::try_from(number).ok());
    let number = number.ok_or_else(|| damage(at, "a database's number is malformed"))?;
    cx.db.database_in_file(number).map_err(|cause| damage(at, cause))
}

fn line_end(bytes: &[u8], start: usize) -> Option<usize> {
    memchr::memchr(b'\n', &bytes[start..]).map(|len| start + len + 1)
}

/// The parser trusts a client's lengths. Here line ends are checked too, since they show most damage.
fn is_framed(bytes: &[u8], span: &Span) -> bool {
    bytes[span.start - 1] == b'\n' && bytes[span.end..].starts_with(b"\r\n")
}

fn is_known(cx: &Context<'_>, args: &Args<'_>) -> bool {
    Framing::of(&mut args.at(0)).is_some() || replay::can_replay(cx, args)
}

fn damage(offset: usize, cause: impl Into<String>) -> Damage {
    Damage { offset: offset as u64, cause: cause.into() }
}

fn refusal(offset: usize, args: &Args<'_>, error: &Error) -> Damage {
    let name = args.at(0).peek().unwrap_or_default();
    rejection(
        offset,
        &format!("the command '{}' can't be replayed", name[..name.len().min(64)].escape_ascii()),
        error,
    )
}

fn rejection(offset: usize, what: &str, error: &Error) -> Damage {
    // An unknown command's error goes on to quote its arguments, which are the user's data.
    let error = format!("{error:?}").replace("\\'", "'");
    damage(offset, format!("{what}: {}", error.split(", with args").next().unwrap_or_default()))
}
