//! Idempotent producers: their options in `XADD`, their settings, and `XIDMPRECORD`.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use tenon_core::config::{Count, Setting};
use tenon_core::keyspace::KeyEvent;
use tenon_core::object::stream::{Producers, Stream, Window};
use tenon_core::prelude::*;
use xxhash_rust::xxh3::Xxh3Default;

use super::ids;

pub(super) static DURATION: Setting<Count> =
    Setting::new("stream-idmp-duration", within(Window::SECONDS), "100").doc(
        "Seconds for which a stream remembers a producer's idempotent ID, unless XCFGSET says otherwise.",
    );

pub(super) static MAX_SIZE: Setting<Count> =
    Setting::new("stream-idmp-maxsize", within(Window::TOKENS), "100").doc(
        "The most idempotent IDs that a stream remembers for each producer, unless XCFGSET says otherwise.",
    );

const fn within(range: RangeInclusive<usize>) -> Count {
    Count(*range.start(), *range.end())
}

/// The settings that a stream takes with its first producer.
pub(super) fn default_window(cx: &Context) -> Window {
    let settings = cx.server.settings();
    Window { seconds: *settings.get(&DURATION), tokens: *settings.get(&MAX_SIZE) }
}

/// `IDMP producer token` or `IDMPAUTO producer`
#[derive(Clone, Copy)]
pub(super) struct Sender<'a> {
    pub(super) producer: &'a [u8],
    token: Option<&'a [u8]>,
}

impl<'a> Sender<'a> {
    /// Reads the next option if it is one of these, and says whether it was.
    pub(super) fn read(args: &mut Args<'a>, found: &mut Option<Self>) -> Result<bool> {
        let (option, has_token) = match args.len() {
            2.. if args.flag("IDMPAUTO") => ("IDMPAUTO", false),
            3.. if args.flag("IDMP") => ("IDMP", true),
            _ => return Ok(false),
        };
        if found.is_some() {
            return Err(Error::fixed("ERR syntax error, IDMP/IDMPAUTO specified multiple times"));
        }
        let mut operand = |what| match args.bytes()? {
            b"" => Err(Error::new(format!("ERR syntax error, {option} requires a non-empty {what} ID"))),
            word => Ok(word),
        };
        let producer = operand("producer")?;
        *found = Some(Self { producer, token: has_token.then(|| operand("idempotent")).transpose()? });
        Ok(true)
    }

    pub(super) fn token(self, fields: Args<'_>) -> Cow<'a, [u8]> {
        self.token.map_or_else(|| fingerprint(fields).to_le_bytes().to_vec().into(), Cow::from)
    }
}

/// A hash of fields in any order. Files hold it, so it must be the one that Redis takes.
fn fingerprint(fields: Args<'_>) -> u128 {
    let (mut sums, mut parities) = ([0u64; 2], [0u64; 2]);
    for (name, value) in fields.pairs() {
        let mut hasher = Xxh3Default::new();
        [name, &(name.len() as u64).to_le_bytes(), value].into_iter().for_each(|part| hasher.update(part));
        let hash = hasher.digest128();
        for (index, half) in [hash as u64, (hash >> 64) as u64].into_iter().enumerate() {
            sums[index] = sums[index].wrapping_add(half);
            parities[index] ^= half;
        }
    }
    let half = |index: usize| u128::from(sums[index] ^ parities[1 - index].rotate_left(1));
    half(1) << 64 | half(0)
}

pub(super) fn xcfgset(cx: &mut Context, mut args: Args) -> Result {
    let (key, default) = (args.key()?, default_window(cx));
    let mut stream = cx.db.write::<Stream>(key, KeyEvent::UNNAMED)?.ok_or(Error::NO_SUCH_KEY)?;
    if args.is_empty() {
        return Err(Error::fixed("ERR At least one parameter must be specified"));
    }
    let (mut seconds, mut tokens) = (None, None);
    while args.len() >= 2 {
        let (found, name, range, unit) =
            match args.choice(&[("IDMP-DURATION", true), ("IDMP-MAXSIZE", false)])? {
                true => (&mut seconds, "IDMP-DURATION", Window::SECONDS, "seconds"),
                false => (&mut tokens, "IDMP-MAXSIZE", Window::TOKENS, "entries"),
            };
        if found.is_some() {
            return Err(Error::new(format!("ERR {name} specified multiple times")));
        }
        *found = args.integer()?.try_into().ok().filter(|number| range.contains(number));
        if found.is_none() {
            let (least, most) = range.into_inner();
            return Err(Error::new(format!("ERR {name} must be between {least} and {most} {unit}")));
        }
    }
    args.finish()?;
    let old = stream.producers().map_or(default, Producers::window);
    let new = Window { seconds: seconds.unwrap_or(old.seconds), tokens: tokens.unwrap_or(old.tokens) };
    if new != old {
        stream.set_window(new);
        cx.server.propagation.rewrite(|command| {
            command.word("XCFGSET").word(key).word("IDMP-DURATION").integer(new.seconds);
            command.word("IDMP-MAXSIZE").integer(new.tokens)
        });
    }
    cx.reply.send(OK)
}

pub(super) fn xidmprecord(cx: &mut Context, mut args: Args) -> Result {
    let (key, producer, token, id) = (args.key()?, args.bytes()?, args.bytes()?, ids::exact(args.bytes()?)?);
    if producer.is_empty() {
        return Err(Error::fixed("ERR producer ID must be non-empty"));
    } else if token.is_empty() {
        return Err(Error::fixed("ERR idempotent ID must be non-empty"));
    }
    let (now, is_replaying, window) = (cx.db.now(), cx.db.is_replaying(), default_window(cx));
    let mut stream = cx.db.write::<Stream>(key, KeyEvent::UNNAMED)?.ok_or(Error::NO_SUCH_KEY)?;
    if stream.log().get(id).is_none() {
        return Err(Error::fixed("ERR No such message in stream"));
    }
    match stream.producers().and_then(|producers| producers.find(producer, token, now)) {
        Some(known) if known == id => {}
        // A primary may have forgotten the token sooner.
        Some(_) if !is_replaying => {
            return Err(Error::fixed("ERR IID already exists for this producer with a different stream ID"));
        }
        _ => stream.remember(producer, token, id, window),
    }
    cx.reply.send(OK)
}
