//! What the server offers.

use core::ffi::c_void;

use crate::{Bytes, Status};

/// The type of a key's value. A later server may add more.
pub type Kind = u32;
/// A string.
pub const TENON_STRING: Kind = 1;
/// A list.
pub const TENON_LIST: Kind = 2;
/// A set.
pub const TENON_SET: Kind = 3;
/// A sorted set.
pub const TENON_SORTED_SET: Kind = 4;
/// A hash.
pub const TENON_HASH: Kind = 5;
/// A stream.
pub const TENON_STREAM: Kind = 6;
/// A type of any plugin.
pub const TENON_PLUGIN_TYPE: Kind = 7;

/// What a piece of a reply is. These are RESP3's shapes, which the server downgrades for RESP2.
pub type Shape = u32;
/// For `reply_bytes`: a bulk string.
pub const TENON_REPLY_BULK: Shape = 0;
/// For `reply_bytes`: a simple string.
pub const TENON_REPLY_STATUS: Shape = 1;
/// For `reply_bytes`: an error, as one element of an aggregate.
pub const TENON_REPLY_ERROR: Shape = 2;
/// For `reply_bytes`: text to be shown as it is.
pub const TENON_REPLY_VERBATIM: Shape = 3;
/// For `reply_bytes`: the decimal digits of an integer of any size.
pub const TENON_REPLY_BIG_NUMBER: Shape = 4;
/// For `reply_number`: an integer.
pub const TENON_REPLY_INTEGER: Shape = 5;
/// For `reply_number`: false for zero, and otherwise true.
pub const TENON_REPLY_BOOLEAN: Shape = 6;
/// For `reply_number`: null, which RESP2 spells as a missing string. The number is ignored.
pub const TENON_REPLY_NULL: Shape = 7;
/// For `reply_number`: null, which RESP2 spells as a missing array. The number is ignored.
pub const TENON_REPLY_NULL_ARRAY: Shape = 8;
/// For `reply_number`: an array of this many values, which follow.
pub const TENON_REPLY_ARRAY: Shape = 9;
/// For `reply_number`: a set of this many values, which follow.
pub const TENON_REPLY_SET: Shape = 10;
/// For `reply_number`: a map of this many keys, each of which is followed by its value.
pub const TENON_REPLY_MAP: Shape = 11;

/// Stands for no deadline, no timeout or no timer.
pub const TENON_NEVER: i64 = -1;

/// A line that is logged at `loglevel debug`.
pub const TENON_LOG_DEBUG: u32 = 0;
/// A line that is logged at `loglevel verbose`.
pub const TENON_LOG_VERBOSE: u32 = 1;
/// A line that is logged at `loglevel notice`.
pub const TENON_LOG_NOTICE: u32 = 2;
/// A line that is logged at `loglevel warning`.
pub const TENON_LOG_WARNING: u32 = 3;

/// One call from the server to a plugin. It is valid on that thread, until that call returns.
#[repr(C)]
pub struct Context {
    /// The server's functions, each of which takes this context.
    pub host: *const Host,
}

/// The server's functions. Times are in milliseconds, and deadlines count from the Unix epoch.
///
/// What is lent from a key stays valid until the next function that takes a key, or `call`. Of those, only `call`
/// may be given it. The name of an `event` must stay valid for ever.
#[repr(C)]
pub struct Host {
    /// The size of this struct.
    pub size: usize,

    /// Adds to the reply.
    pub reply_bytes: unsafe extern "C" fn(cx: *mut Context, shape: Shape, bytes: Bytes),
    /// Adds to the reply.
    pub reply_number: unsafe extern "C" fn(cx: *mut Context, shape: Shape, number: i64),
    /// Adds a double to the reply.
    pub reply_double: unsafe extern "C" fn(cx: *mut Context, number: f64),
    /// The version of RESP that the client speaks: 2 or 3.
    pub protocol: unsafe extern "C" fn(cx: *mut Context) -> u32,
    /// Sets the text of the error, such as `ERR no good`, and returns `TENON_ERROR`.
    pub fail: unsafe extern "C" fn(cx: *mut Context, text: Bytes) -> Status,
    /// The text of the last error, until the next. It is the reply of a handler that returns `TENON_ERROR`.
    pub error: unsafe extern "C" fn(cx: *mut Context) -> Bytes,

    /// Lends a string.
    pub string: unsafe extern "C" fn(cx: *mut Context, key: Bytes, value: *mut Bytes) -> Status,
    /// Stores a string, with no deadline, over whatever the key held.
    pub set_string: unsafe extern "C" fn(cx: *mut Context, key: Bytes, value: Bytes, event: Bytes) -> Status,
    /// Gives a key's type and deadline.
    pub inspect:
        unsafe extern "C" fn(cx: *mut Context, key: Bytes, kind: *mut Kind, deadline: *mut i64) -> Status,
    /// Sets a key's deadline, or clears it with `TENON_NEVER`. One that has passed removes the key.
    pub set_deadline: unsafe extern "C" fn(cx: *mut Context, key: Bytes, deadline: i64) -> Status,
    /// Removes a key.
    pub remove: unsafe extern "C" fn(cx: *mut Context, key: Bytes) -> Status,
    /// Lends a value of one of the plugin's types, for reading only.
    pub read: unsafe extern "C" fn(
        cx: *mut Context,
        key: Bytes,
        type_index: usize,
        value: *mut *const c_void,
    ) -> Status,
    /// Lends a value for changing. If the plugin changes it, it must call `changed` next.
    pub write: unsafe extern "C" fn(
        cx: *mut Context,
        key: Bytes,
        type_index: usize,
        value: *mut *mut c_void,
    ) -> Status,
    /// Reports a change to the value that `write` has lent.
    pub changed: unsafe extern "C" fn(cx: *mut Context, key: Bytes, event: Bytes) -> Status,
    /// Stores a value, with no deadline, over whatever the key held. The server owns it from now on, even if it
    /// refuses to store it.
    pub store: unsafe extern "C" fn(
        cx: *mut Context,
        key: Bytes,
        type_index: usize,
        value: *mut c_void,
        event: Bytes,
    ) -> Status,

    /// Runs a command, and lends its reply in RESP3 until the next `call`. An error reply is `TENON_ERROR`, and so
    /// is one that is too large. Meanwhile any of the plugin's functions may be called.
    pub call: unsafe extern "C" fn(
        cx: *mut Context,
        words: *const Bytes,
        count: usize,
        reply: *mut Bytes,
    ) -> Status,
    /// Propagates this command in place of the handler's own changes to keys. Several calls add several commands.
    pub propagate: unsafe extern "C" fn(cx: *mut Context, words: *const Bytes, count: usize) -> Status,
    /// Has the handler, which must return without a reply, run again once one of `keys` holds a value of this kind.
    /// The command must have `TENON_BLOCKING`. `timeout` may be `TENON_NEVER`.
    pub wait: unsafe extern "C" fn(
        cx: *mut Context,
        keys: *const Bytes,
        count: usize,
        kind: Kind,
        timeout: i64,
    ) -> Status,
    /// The time, which stands still during a command.
    pub now: unsafe extern "C" fn(cx: *mut Context) -> i64,

    /// What `create_state` made for this server.
    pub state: unsafe extern "C" fn(cx: *mut Context) -> *mut c_void,
    /// Lends the value of one of the plugin's settings, until the next `setting`.
    pub setting: unsafe extern "C" fn(cx: *mut Context, name: Bytes, text: *mut Bytes) -> Status,
    /// Has `timer` called once, after `delay`. It replaces the last such request, which `TENON_NEVER` only cancels.
    pub set_timer: unsafe extern "C" fn(cx: *mut Context, delay: i64),
    /// Says whether `key_event` is called.
    pub observe_keys: unsafe extern "C" fn(cx: *mut Context, on: bool),
    /// From `info`, adds a field.
    pub info_field: unsafe extern "C" fn(cx: *mut Context, name: Bytes, value: Bytes),
    /// Writes a line to the server's log.
    pub log: unsafe extern "C" fn(cx: *mut Context, level: u32, text: Bytes),
}
