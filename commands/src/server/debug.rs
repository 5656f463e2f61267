//! `DEBUG`: tools for tests. Subcommands of Redis's that expose an internal we lack are left out.

use std::thread;
use std::time::Duration;

use tenon_core::client::Permission;
use tenon_core::config::{Choice, Memory, Setting, Syntax};
use tenon_core::keyspace::{Keyspace, Ttl};
use tenon_core::object::{Usage, ValueRef};
use tenon_core::prelude::*;
use tenon_core::protocol::{Boolean, Protocol, Verbatim};
use tenon_core::time::SECOND;

use super::{ADMINISTRATIVE, digest};

pub(super) static ENABLE_DEBUG_COMMAND: Setting<Choice<Permission>> =
    Setting::new("enable-debug-command", Permission::SYNTAX, "no")
        .immutable()
        .doc("Allows DEBUG: true, false, or \"local\" for local clients.");

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler| Command::new(name, handler).flags(ADMINISTRATIVE);
    vec![
        Command::container("DEBUG").flags(ADMINISTRATIVE | Flags::OPAQUE).guard(check_permission)
            .summary("Holds tools for tests. It needs enable-debug-command."),
        spec("DEBUG DIGEST", digest::digest).arity(2)
            .summary("Gives a fingerprint of all the data."),
        spec("DEBUG DIGEST-VALUE", digest::digest_value)
            .syntax("[key [key ...]]").summary("Gives a fingerprint of each key's value."),
        spec("DEBUG ERROR", error).arity(3)
            .syntax("text").summary("Replies with this error."),
        spec("DEBUG LOG", log).arity(3)
            .syntax("message").summary("Writes a warning to the log."),
        spec("DEBUG OBJECT", object).arity(3)
            .syntax("key").summary("Describes how a value is stored."),
        spec("DEBUG PANIC", panic).arity(2)
            .summary("Panics, which stops this command and not the server."),
        spec("DEBUG PAUSE-CRON", pause_cron).arity(3)
            .syntax("<0 | 1>")
            .summary("Stops or resumes the periodic tasks: resizing, sampling rates and closing idle clients."),
        spec("DEBUG POPULATE", populate).arity(-3).flags(Flags::WRITE | Flags::DENYOOM)
            .syntax("count [prefix [size]]").summary("Adds numbered string keys."),
        spec("DEBUG PROTOCOL", protocol).arity(3)
            .syntax("type").summary("Replies with a sample of a RESP3 type."),
        spec("DEBUG QUICKLIST-PACKED-THRESHOLD", quicklist_packed_threshold).arity(3)
            .syntax("size").summary("Has no effect, since lists have one kind of node for elements of any size."),
        spec("DEBUG SET-ACTIVE-EXPIRE", set_active_expire).arity(3)
            .syntax("<0 | 1>").summary("Says whether keys expire without being looked up."),
        spec("DEBUG SLEEP", sleep).arity(3)
            .syntax("seconds").summary("Holds up the whole server."),
    ]
}

fn check_permission(cx: &Context) -> Result {
    const REFUSAL: Error = Error::fixed(
        "ERR DEBUG command not allowed. Start the server with enable-debug-command set to yes, or to local and \
         connect from the same machine.",
    );
    if cx.server.settings().get(&ENABLE_DEBUG_COMMAND).covers(cx.client) { Ok(()) } else { Err(REFUSAL) }
}

fn error(_: &mut Context, mut args: Args) -> Result {
    Err(Error::new(args.bytes()?))
}

fn log(cx: &mut Context, mut args: Args) -> Result {
    let message = String::from_utf8_lossy(args.bytes()?);
    tracing::warn!("DEBUG LOG: {message}");
    cx.reply.send(OK)
}

fn object(cx: &mut Context, mut args: Args) -> Result {
    /// Redis shows the time of last use as seconds on a 24-bit clock.
    const CLOCK_MASK: i64 = (1 << 24) - 1;
    let key = args.key()?;
    let (encoding, info, place) =
        cx.db.including_expired(|db| (db.encoding(key), db.peek(key), place_of(db, key)));
    let (encoding, info) = encoding?.zip(info).ok_or(Error::NO_SUCH_KEY)?;
    let (size, idle) = (info.size, if let Usage::Idle(seconds) = info.usage { seconds as i64 } else { 0 });
    let used_at = ((cx.server.clock.now().steady / SECOND) as i64 - idle) & CLOCK_MASK;
    let mut text = format!(
        "Value{place} refcount:1 encoding:{encoding} size:{size} lru:{used_at} lru_seconds_idle:{idle}"
    );
    if encoding == "quicklist" {
        // A list has no limits of its own. It follows the settings whenever it is changed.
        let (fill, depth) = (cx.db.limits().list_max_listpack_size, cx.db.limits().list_compress_depth);
        text += &format!(" ql_listpack_max:{fill} ql_compressed:{}", u8::from(depth > 0));
    }
    cx.reply.send(Status(text))
}

/// A small collection is unpacked for each reader, so only a string has an address worth showing.
fn place_of(db: &mut Keyspace, key: Key) -> String {
    match db.peek_value(key) {
        Ok(Some(ValueRef::String(bytes))) => format!(" at:{:p}", bytes.as_ptr()),
        _ => String::new(),
    }
}

fn panic(_: &mut Context, _: Args) -> Result {
    panic!("a client sent DEBUG PANIC")
}

fn pause_cron(cx: &mut Context, mut args: Args) -> Result {
    cx.server.are_ticks_paused = args.integer()? != 0;
    cx.reply.send(OK)
}

fn populate(cx: &mut Context, mut args: Args) -> Result {
    let count = args.count_from(0, Error::NOT_POSITIVE)?;
    let prefix = args.next().unwrap_or(b"key");
    let size = if args.is_empty() { 0 } else { args.count_from(0, Error::NOT_POSITIVE)? };
    args.finish()?;
    if size > cx.server.max_string_len() {
        return Err(Error::STRING_TOO_LONG);
    }
    for number in 0..count {
        let name = [prefix, format!(":{number}").as_bytes()].concat();
        if cx.db.peek(Key::new(&name)).is_none() {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(if size == 0 { value.len() } else { size }, 0);
            cx.db.set_string(Key::new(&name), &value, Ttl::Clear, "set");
        }
    }
    cx.reply.send(OK)
}

/// The samples are Redis's, since the tests of client libraries expect them.
fn protocol(cx: &mut Context, mut args: Args) -> Result {
    const BIG: &str = "1234567999999999999999999999999999999";
    const UNKNOWN: Error = Error::fixed(
        "ERR Wrong protocol type name. Please use one of the following: \
         string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
    );
    let reply = &mut *cx.reply;
    let resp3 = reply.protocol() == Protocol::Resp3;
    match &*args.bytes()?.to_ascii_lowercase() {
        b"string" => reply.send("Hello World"),
        b"integer" => reply.send(12345),
        b"double" => reply.send(3141.0 / 1000.0),
        b"bignum" if resp3 => {
            reply.encoded(format!("({BIG}\r\n").as_bytes());
            Ok(())
        }
        b"bignum" => reply.send(BIG),
        b"null" => reply.send(Null),
        b"array" => reply.send_all(0..3),
        b"set" => reply.set(3).add(0).add(1).send(2),
        b"map" => {
            reply.map(3).add(0).add(Boolean(false)).add(1).add(Boolean(true)).add(2).send(Boolean(false))
        }
        b"attrib" => {
            if resp3 {
                reply.encoded(b"|1\r\n");
                reply.add("key-popularity").array(2).add("key:123").add(90);
            }
            reply.send("Some real reply following the attribute")
        }
        b"push" if resp3 => {
            reply.add("Some real reply following the push reply").push(2).add("server-cpu-usage").send(42)
        }
        b"push" => Err(Error::fixed("ERR RESP2 is not supported by this command")),
        b"verbatim" => reply.send(Verbatim("This is a verbatim\nstring")),
        b"true" => reply.send(Boolean(true)),
        b"false" => reply.send(Boolean(false)),
        _ => Err(UNKNOWN),
    }
}

fn quicklist_packed_threshold(cx: &mut Context, mut args: Args) -> Result {
    let size = Memory(0, u32::MAX as usize).parse(args.bytes()?);
    size.or(Err(Error::fixed("ERR argument must be a memory value bigger than 1 and smaller than 4gb")))?;
    cx.reply.send(OK)
}

fn set_active_expire(cx: &mut Context, mut args: Args) -> Result {
    cx.db.set_active_expiry(args.integer()? != 0);
    cx.reply.send(OK)
}

fn sleep(cx: &mut Context, mut args: Args) -> Result {
    thread::sleep(Duration::try_from_secs_f64(args.double()?).or(Err(Error::NOT_POSITIVE))?);
    cx.reply.send(OK)
}
