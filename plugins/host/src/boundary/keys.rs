//! The functions through which a plugin reads and changes keys.

use std::ffi::c_void;

use tenon_core::keyspace::Ttl;
use tenon_core::object::{Kind, Opaque};
use tenon_core::prelude::{Error, Result};
use tenon_plugin_abi::{self as abi, Bytes, Status};

use super::functions::{attempt, functions};
use super::values::{DataType, Object};
use crate::frame::{Frame, Rights};

pub(super) const KINDS: [(abi::Kind, Kind); 7] = [
    (abi::TENON_STRING, Kind::String),
    (abi::TENON_LIST, Kind::List),
    (abi::TENON_SET, Kind::Set),
    (abi::TENON_SORTED_SET, Kind::SortedSet),
    (abi::TENON_HASH, Kind::Hash),
    (abi::TENON_STREAM, Kind::Stream),
    (abi::TENON_PLUGIN_TYPE, Kind::Opaque),
];

functions! {
    fn string(frame, key: Bytes, value: *mut Bytes) -> Status {
        attempt(frame, |frame| {
            let found = frame.cx.db.string(frame.key(key.get(), Rights::Read)?)?;
            Ok(found.map(|found| value.write(Bytes::new(found))).is_some())
        })
    }

    fn set_string(frame, key: Bytes, value: Bytes, event: Bytes) -> Status {
        attempt(frame, |frame| {
            let (key, value) = (frame.key(key.get(), Rights::Write)?, value.get());
            if value.len() > frame.cx.server.max_string_len() && !frame.cx.db.is_replaying() {
                // The plugin may carry on, and a replay would store the string.
                frame.is_unrepeatable = true;
                return Err(Error::STRING_TOO_LONG);
            }
            frame.cx.db.set_string(key, value, Ttl::Clear, event_name(event.get())?);
            frame.note_change(key);
            Ok(true)
        })
    }

    fn inspect(frame, key: Bytes, kind: *mut abi::Kind, deadline: *mut i64) -> Status {
        attempt(frame, |frame| {
            let Some(info) = frame.cx.db.inspect(frame.key(key.get(), Rights::Read)?) else { return Ok(false) };
            kind.write(KINDS.iter().find(|known| known.1 == info.kind).map_or(0, |known| known.0));
            deadline.write(info.deadline.unwrap_or(abi::TENON_NEVER));
            Ok(true)
        })
    }

    fn set_deadline(frame, key: Bytes, deadline: i64) -> Status {
        attempt(frame, |frame| {
            let (key, db) = (frame.key(key.get(), Rights::Write)?, &mut *frame.cx.db);
            let deadline = Some(deadline).filter(|&deadline| deadline != abi::TENON_NEVER);
            let is_past = deadline.is_some_and(|deadline| db.is_past(deadline));
            let has_changed = if is_past { db.remove(key) } else { db.set_deadline(key, deadline) };
            if !has_changed {
                return Ok(db.peek(key).is_some());
            }
            // In a replay no deadline has passed.
            frame.is_unrepeatable |= is_past;
            frame.note_change(key);
            Ok(true)
        })
    }

    fn remove(frame, key: Bytes) -> Status {
        attempt(frame, |frame| {
            let key = frame.key(key.get(), Rights::Write)?;
            Ok(frame.cx.db.remove(key).then(|| frame.note_change(key)).is_some())
        })
    }

    fn read(frame, key: Bytes, type_index: usize, value: *mut *const c_void) -> Status {
        attempt(frame, |frame| {
            let (key, wanted) = (frame.key(key.get(), Rights::Read)?, data_type(frame, type_index)?);
            let found = converting(frame, |frame, panic| {
                let convert =
                    |found: &Opaque| (!wanted.has_made(found)).then(|| wanted.remake(found, panic)).transpose();
                Ok(frame.cx.db.read_opaque(key, convert)?.map(pointer))
            })?;
            Ok(found.map(|found| value.write(found)).is_some())
        })
    }

    fn write(frame, key: Bytes, type_index: usize, value: *mut *mut c_void) -> Status {
        attempt(frame, |frame| {
            let (key, wanted) = (frame.key(key.get(), Rights::Write)?, data_type(frame, type_index)?);
            let found = converting(frame, |frame, panic| {
                let open = |found: &mut Opaque| {
                    if !wanted.has_made(found) || found.object_mut::<Object>().is_none() {
                        *found = wanted.remake(found, panic)?;
                    }
                    Ok(pointer(found))
                };
                frame.cx.db.open_opaque(key, open)?.transpose()
            })?;
            Ok(found.map(|found| value.write(found)).is_some())
        })
    }

    fn changed(frame, key: Bytes, event: Bytes) -> Status {
        attempt(frame, |frame| {
            let key = frame.key(key.get(), Rights::Write)?;
            let measure = |value: &mut Opaque| value.resize(value.object().map_or(0, Object::size));
            frame.cx.db.opaque_changed(key, event_name(event.get())?, measure)?;
            frame.note_change(key);
            Ok(true)
        })
    }

    fn store(frame, key: Bytes, type_index: usize, value: *mut c_void, event: Bytes) -> Status {
        attempt(frame, |frame| {
            let value = data_type(frame, type_index)?.adopt(value);
            let key = frame.key(key.get(), Rights::Write)?;
            frame.cx.db.store_opaque(key, value, event_name(event.get())?);
            frame.note_change(key);
            Ok(true)
        })
    }
}

/// Runs what may have the plugin load a value, and reports a panic in that.
fn converting<'f, 'c, T>(
    frame: &mut Frame<'f, 'c>,
    run: impl FnOnce(&mut Frame<'f, 'c>, &mut Option<Vec<u8>>) -> Result<T>,
) -> Result<T> {
    let mut panic = None;
    let result = run(frame, &mut panic);
    // The plugin may carry on, and the build that replays its command may be able to load the value.
    frame.is_unrepeatable |= result.as_ref().is_err_and(|error| *error != Error::WRONG_TYPE);
    panic.map_or(result, |description| Err(frame.count_panic(&description)))
}

fn pointer(value: &Opaque) -> *mut c_void {
    value.object::<Object>().expect("the plugin has made the value").pointer
}

fn data_type(frame: &Frame<'_, '_>, index: usize) -> Result<&'static DataType> {
    frame.plugin.types.get(index).ok_or(Error::fixed("ERR the plugin has no type with that index"))
}

fn event_name(bytes: &'static [u8]) -> Result<&'static str> {
    str::from_utf8(bytes).or(Err(Error::fixed("ERR the name of an event must be UTF-8")))
}
