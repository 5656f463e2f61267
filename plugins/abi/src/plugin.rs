//! What a plugin declares. All of it must stay valid and unchanged for as long as the process lives.

use core::ffi::c_void;

use crate::{Bytes, Context, Sink, Status};

/// The command reads data and changes none. Without this flag or the next, it can use no keys.
pub const TENON_READ: u32 = 1;
/// The command may change data. Without this flag, every attempt is refused.
pub const TENON_WRITE: u32 = 2;
/// The command may add data, so it is refused when the server is out of memory.
pub const TENON_GROWS: u32 = 4;
/// The command takes constant or logarithmic time.
pub const TENON_FAST: u32 = 8;
/// The command may wait for keys.
pub const TENON_BLOCKING: u32 = 16;
/// The command is for administrators, and scripts may not call it.
pub const TENON_ADMIN: u32 = 32;

/// A plugin. Any of its functions may be null.
#[repr(C)]
pub struct Plugin {
    /// `TENON_ABI_VERSION`. It comes first, so that it can be read whatever else changes.
    pub abi_version: u32,
    /// The size of this struct.
    pub size: usize,
    /// The size of the table of the server's functions that the plugin was compiled against. A server with a smaller
    /// one refuses the plugin.
    pub host_size: usize,
    /// Its name, which is also its group: a lower-case letter, and then letters, digits and dashes.
    pub name: Bytes,
    /// Its own version, for people to read.
    pub version: u32,
    /// Its commands.
    pub commands: *const Command,
    /// How many there are.
    pub command_count: usize,
    /// Its data types. Elsewhere a type is named by its index here.
    pub types: *const Type,
    /// How many there are.
    pub type_count: usize,
    /// Its settings.
    pub settings: *const Setting,
    /// How many there are.
    pub setting_count: usize,
    /// Anything. The functions below get it back.
    pub data: *const c_void,
    /// Makes its state for one server, when that is first asked for.
    pub create_state: Option<unsafe extern "C" fn(data: *const c_void) -> *mut c_void>,
    /// Frees a state, when the plugin leaves its server or the server stops.
    pub destroy_state: Option<unsafe extern "C" fn(state: *mut c_void)>,
    /// Puts the settings into force, on loading and after each change. An error refuses them. It can use no keys
    /// and call no commands.
    pub configure: Option<unsafe extern "C" fn(cx: *mut Context, data: *const c_void) -> Status>,
    /// Adds fields to its section of `INFO`. It can use no keys and call no commands.
    pub info: Option<unsafe extern "C" fn(cx: *mut Context, data: *const c_void) -> Status>,
    /// Runs when the time given to `set_timer` has passed, but not while loading, paused or a replica. It can read
    /// keys, and change them only through `call`.
    pub timer: Option<unsafe extern "C" fn(cx: *mut Context, data: *const c_void) -> Status>,
    /// Learns of a change to a key, once `observe_keys` has asked for that. It can do what `timer` can.
    pub key_event:
        Option<unsafe extern "C" fn(cx: *mut Context, data: *const c_void, event: *const KeyEvent) -> Status>,
}

/// Runs a command. `args` are the words after its name, and stay valid until it returns.
pub type Handler = Option<
    unsafe extern "C" fn(cx: *mut Context, data: *const c_void, args: *const Bytes, count: usize) -> Status,
>;

/// A command.
#[repr(C)]
pub struct Command {
    /// The size of this struct.
    pub size: usize,
    /// Its name, of `A-Z0-9._-`. A subcommand's is two words.
    pub name: Bytes,
    /// The number of words, the name included. A negative number is a minimum.
    pub arity: i32,
    /// Any of `TENON_READ` to `TENON_ADMIN`.
    pub flags: u32,
    /// Where its keys are.
    pub keys: *const KeyRange,
    /// How many ranges there are.
    pub key_count: usize,
    /// Its arguments, as in `key [NX | XX]`.
    pub syntax: Bytes,
    /// What it does, in one sentence.
    pub summary: Bytes,
    /// Anything. The handlers get it back.
    pub data: *const c_void,
    /// Runs it.
    pub run: Handler,
    /// Replies when its wait times out, or when it cannot wait. If this is null, the reply is a null array.
    pub on_timeout: Handler,
}

/// Every `step`th word from `first` to `last` is a key. The command's name is word 0.
#[repr(C)]
pub struct KeyRange {
    /// The size of this struct.
    pub size: usize,
    /// The first key.
    pub first: i64,
    /// The last key. A negative number counts from the end.
    pub last: i64,
    /// The distance from one key to the next.
    pub step: i64,
}

/// A data type. Any thread may call its functions, and several may read one value at once. Only `duplicate` may be null.
#[repr(C)]
pub struct Type {
    /// The size of this struct.
    pub size: usize,
    /// Nine characters of `A-Za-z0-9-_`.
    pub name: Bytes,
    /// The version of the format that `save` writes, at most 1023.
    pub version: u32,
    /// Writes a value to `out`. If it fails, it writes why to `error`.
    pub save: Option<unsafe extern "C" fn(value: *const c_void, out: *mut Sink, error: *mut Sink) -> Status>,
    /// Makes a value of what `save` wrote in this version or an earlier one. A client can forge the bytes.
    pub load: Option<
        unsafe extern "C" fn(bytes: Bytes, version: u32, value: *mut *mut c_void, error: *mut Sink) -> Status,
    >,
    /// The bytes that a value takes. It is called after every change.
    pub measure: Option<unsafe extern "C" fn(value: *const c_void) -> usize>,
    /// Frees a value. That may come after the plugin has left the server.
    pub destroy: Option<unsafe extern "C" fn(value: *mut c_void)>,
    /// Makes a value with the same content, or gives null. It is for a change to a value that a snapshot or a `COPY`
    /// shares, and should be quick whatever the size. Without it, the value is saved and loaded again.
    pub duplicate: Option<unsafe extern "C" fn(value: *const c_void) -> *mut c_void>,
}

/// A setting. Users know it as `plugin.name`.
#[repr(C)]
pub struct Setting {
    /// The size of this struct.
    pub size: usize,
    /// Its name, spelt as a plugin's is.
    pub name: Bytes,
    /// The value that it starts with.
    pub initial: Bytes,
    /// What it does, in one sentence.
    pub doc: Bytes,
    /// Anything. `check` gets it back.
    pub data: *const c_void,
    /// Accepts a value, or writes to `error` why not. Any thread may call it. If it is null, any value will do.
    pub check: Option<unsafe extern "C" fn(data: *const c_void, text: Bytes, error: *mut Sink) -> Status>,
}

/// Something that has happened to a key. It is valid until the function that was given it returns.
#[repr(C)]
pub struct KeyEvent {
    /// The size of this struct.
    pub size: usize,
    /// The key's database, which is selected meanwhile.
    pub database: usize,
    /// The key. It is empty for `flushdb` and `swapdb`.
    pub key: Bytes,
    /// What happened, in the words of keyspace notifications: `set`, `del`, `expired` and so on.
    pub name: Bytes,
}
