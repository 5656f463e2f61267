//! The functions that a plugin calls, but for those on keys.
//!
//! None of these touches a value, so they leave alone whatever is on loan, except for `call`.

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use tenon_core::keyspace::Classes;
use tenon_core::prelude::{Error, Null, NullArray, Reply, Result};
use tenon_core::protocol::{self, Argv, Boolean, Protocol, Verbatim};
use tenon_plugin_abi::{self as abi, Bytes, Status};

use super::keys;
use crate::frame::Frame;

pub(crate) static HOST: abi::Host = abi::Host {
    size: size_of::<abi::Host>(),
    reply_bytes,
    reply_number,
    reply_double,
    protocol,
    fail,
    error,
    string: keys::string,
    set_string: keys::set_string,
    inspect: keys::inspect,
    set_deadline: keys::set_deadline,
    remove: keys::remove,
    read: keys::read,
    write: keys::write,
    changed: keys::changed,
    store: keys::store,
    call,
    propagate,
    wait,
    now,
    state,
    setting,
    set_timer,
    observe_keys,
    info_field,
    log,
};

/// Defines functions of [`abi::Host`]. Each body gets the frame, and may dereference its arguments, which the ABI has
/// the plugin keep valid. One that returns a [`Status`] gives whether the key was there, or an error.
macro_rules! functions {
    ($(fn $name:ident($frame:ident $(, $argument:ident: $type:ty)*) $(-> $result:ty)? $body:block)+) => {$(
        #[allow(unused_unsafe, clippy::macro_metavars_in_unsafe)]
        pub(super) unsafe extern "C" fn $name(cx: *mut abi::Context $(, $argument: $type)*) $(-> $result)? {
            // SAFETY: the plugin passes the context that it was given, which heads a frame that nobody else is using.
            let $frame = unsafe { &mut *cx.cast::<Frame<'_, '_>>() };
            // SAFETY: see above.
            unsafe { $body }
        }
    )+};
}
pub(super) use functions;

/// Runs what may fail, or even panic, on a plugin's behalf.
#[inline(always)]
pub(super) fn attempt<'f, 'c>(
    frame: &mut Frame<'f, 'c>,
    run: impl FnOnce(&mut Frame<'f, 'c>) -> Result<bool>,
) -> Status {
    match catch_unwind(AssertUnwindSafe(|| run(frame))) {
        Ok(Ok(true)) => abi::TENON_OK,
        Ok(Ok(false)) => abi::TENON_MISSING,
        Ok(Err(error)) => set_error(frame, error),
        Err(_) => {
            let error = frame.count_panic(b"met a panic in the server");
            set_error(frame, error)
        }
    }
}

#[cold]
fn set_error(frame: &mut Frame<'_, '_>, error: Error) -> Status {
    frame.extras().error = Some(error);
    abi::TENON_ERROR
}

functions! {
    fn reply_bytes(frame, shape: abi::Shape, bytes: Bytes) {
        let Some(reply) = frame.reply(0) else { return };
        if shape == abi::TENON_REPLY_BULK {
            reply.add(bytes.get());
        } else if !write_text(reply, shape, bytes.get()) {
            frame.spoil_reply();
        }
    }

    fn reply_number(frame, shape: abi::Shape, number: i64) {
        let children = match shape {
            abi::TENON_REPLY_ARRAY | abi::TENON_REPLY_SET => number,
            abi::TENON_REPLY_MAP => number.saturating_mul(2),
            _ => 0,
        };
        let Some(reply) = frame.reply(children) else { return };
        match shape {
            abi::TENON_REPLY_INTEGER => reply.add(number),
            abi::TENON_REPLY_BOOLEAN => reply.add(Boolean(number != 0)),
            abi::TENON_REPLY_NULL => reply.add(Null),
            abi::TENON_REPLY_NULL_ARRAY => reply.add(NullArray),
            abi::TENON_REPLY_ARRAY => reply.array(number as usize),
            abi::TENON_REPLY_SET => reply.set(number as usize),
            abi::TENON_REPLY_MAP => reply.map(number as usize),
            _ => return frame.spoil_reply(),
        };
    }

    fn reply_double(frame, number: f64) {
        if let Some(reply) = frame.reply(0) {
reply.add(number);
}
    }

    fn protocol(frame) -> u32 {
        frame.is_unrepeatable = true;
        frame.cx.reply.protocol() as u32
    }

    fn fail(frame, text: Bytes) -> Status {
        set_error(frame, Error::new(text.get()))
    }

    fn error(frame) -> Bytes {
        Bytes::new(frame.extras().error.as_ref().map_or(&[], Error::text))
    }

    fn call(frame, words: *const Bytes, count: usize, reply: *mut Bytes) -> Status {
        // The words may be on loan from a key that the command changes, so they are copied.
        let words = Argv::from_iter(each(words, count));
        attempt(frame, |frame| frame.call(&words).map(|answer| reply.write(Bytes::new(answer))).map(|()| true))
    }

    fn propagate(frame, words: *const Bytes, count: usize) -> Status {
        attempt(frame, |frame| frame.propagate(each(words, count)).map(|()| true))
    }

    fn wait(frame, awaited: *const Bytes, count: usize, kind: abi::Kind, timeout: i64) -> Status {
        attempt(frame, |frame| {
            if !frame.may_wait {
                return Err(Error::fixed("ERR only the handler of a blocking command can wait"));
            }
            let kind = keys::KINDS.iter().find(|known| known.0 == kind).ok_or(Error::fixed("ERR no such kind"))?.1;
            frame.extras().wait = Some((each(awaited, count).collect(), kind, span(timeout)));
            Ok(true)
        })
    }

    fn now(frame) -> i64 {
        frame.is_unrepeatable = true;
        frame.cx.db.now()
    }

    fn state(frame) -> *mut c_void {
        let plugin = frame.plugin;
        plugin.resident(frame.cx).state.get_or_insert_with(|| plugin.hooks.create_state()).pointer
    }

    fn setting(frame, name: Bytes, text: *mut Bytes) -> Status {
        attempt(frame, |frame| {
            let (plugin, name) = (frame.plugin, name.get());
            let unknown = || Error::quoting("ERR the plugin does not declare the setting '", name, "'");
            let (_, setting) = plugin.own_settings().find(|known| known.0.as_bytes() == name).ok_or_else(unknown)?;
            frame.is_unrepeatable = true;
            frame.extras().setting = frame.cx.server.settings().text(setting);
            text.write(Bytes::new(&frame.extras().setting));
            Ok(true)
        })
    }

    fn set_timer(frame, delay: i64) {
        frame.cx.set_timer(frame.plugin.name, span(delay));
    }

    fn observe_keys(frame, on: bool) {
        frame.cx.observe_keys(frame.plugin.name, if on { Classes::MODIFICATIONS } else { Classes::empty() });
    }

    fn info_field(frame, name: Bytes, value: Bytes) {
        let [name, value] = [name, value].map(|text| String::from_utf8_lossy(text.get()).into_owned());
        frame.extras().fields.push((name.replace(':', "_"), value));
    }

    fn log(frame, level: u32, text: Bytes) {
        let (name, text) = (frame.plugin.name, String::from_utf8_lossy(text.get()));
        match level {
            abi::TENON_LOG_DEBUG => tracing::trace!("<{name}> {text}"),
            abi::TENON_LOG_VERBOSE => tracing::debug!("<{name}> {text}"),
            abi::TENON_LOG_NOTICE => tracing::info!("<{name}> {text}"),
            _ => tracing::warn!("<{name}> {text}"),
        }
    }
}

/// Returns whether the text fits the shape.
#[inline(never)]
fn write_text(reply: &mut Reply, shape: abi::Shape, text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let is_number = || !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    match shape {
        abi::TENON_REPLY_STATUS => _ = reply.add(protocol::Status(text)),
        abi::TENON_REPLY_ERROR => _ = reply.add(&Error::new(text)),
        abi::TENON_REPLY_VERBATIM => _ = reply.add(Verbatim(text)),
        abi::TENON_REPLY_BIG_NUMBER if is_number() => match reply.protocol() {
            Protocol::Resp2 => _ = reply.add(text),
            Protocol::Resp3 => reply.encoded(&[b"(", text, b"\r\n"].concat()),
        },
        _ => return false,
    }
    true
}

/// # Safety
/// The words must stay valid for `'a`.
unsafe fn each<'a>(words: *const Bytes, count: usize) -> impl Iterator<Item = &'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe { abi::slice(words, count).iter().map(|word| word.get()) }
}

fn span(millis: i64) -> Option<Duration> {
    millis.try_into().ok().map(Duration::from_millis)
}
