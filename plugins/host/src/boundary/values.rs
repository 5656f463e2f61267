//! Values of a plugin's types.
//!
//! A value keeps the functions of the build that made it, so it can be saved and freed whatever has become of its
//! plugin. Any other build gets it by saving and loading: after an upgrade, and from a file. So does its own build, to
//! change a value that a copy or a snapshot shares, unless the type can duplicate it.

use std::ffi::c_void;
use std::io::{self, ErrorKind, Write};
use std::ptr;

use tenon_core::codec::native::content;
use tenon_core::object::{Native, Opaque};
use tenon_core::prelude::{Error, Result};
use tenon_plugin_abi::{self as abi, Bytes, Sink, Status};

use super::sink::{collect, lend, reason};

/// A size beyond this is a mistake, which must not overflow the server's sums.
const MAX_SIZE: usize = 1 << 40;

/// One build's functions for one type.
pub(crate) struct DataType {
    pub(crate) name: &'static str,
    version: u16,
    save: unsafe extern "C" fn(*const c_void, *mut Sink, *mut Sink) -> Status,
    load: unsafe extern "C" fn(Bytes, u32, *mut *mut c_void, *mut Sink) -> Status,
    measure: unsafe extern "C" fn(*const c_void) -> usize,
    destroy: unsafe extern "C" fn(*mut c_void),
    duplicate: Option<unsafe extern "C" fn(*const c_void) -> *mut c_void>,
}

/// A value that a plugin has given to the server.
pub(super) struct Object {
    pub(super) pointer: *mut c_void,
    data_type: &'static DataType,
}

// SAFETY: the ABI lets any thread call a type's functions, and several read one value at once.
unsafe impl Send for Object {}
// SAFETY: as above.
unsafe impl Sync for Object {}

impl DataType {
    pub(super) fn new(name: &'static str, declared: &abi::Type) -> Option<Self> {
        let abi::Type { version, save, load, measure, destroy, duplicate, .. } = *declared;
        Some(Self {
            name,
            version: version as u16,
            save: save?,
            load: load?,
            measure: measure?,
            destroy: destroy?,
            duplicate,
        })
    }

    /// # Safety
    /// `pointer` must be a value of this type, which nobody else owns.
    pub(super) unsafe fn adopt(&'static self, pointer: *mut c_void) -> Opaque {
        let object = Object { pointer, data_type: self };
        let size = object.size();
        Opaque::live(object, size)
    }

    /// Whether this build can use the value as it is.
    pub(crate) fn has_made(&self, value: &Opaque) -> bool {
        value.object::<Object>().is_some_and(|object| ptr::eq(object.data_type, self))
    }

    /// A new value with the same content, made by this build. The description of any panic goes to `panic`.
    #[cold]
    pub(crate) fn remake(&'static self, value: &Opaque, panic: &mut Option<Vec<u8>>) -> Result<Opaque> {
        if value.type_name() != self.name {
            return Err(Error::WRONG_TYPE);
        }
        if let Some(copy) = self.duplicate(value) {
            return Ok(copy);
        }
        let refuse =
            |reason: String| Error::new(format!("ERR can't load this {} value: {reason}", self.name));
        let (version, bytes) = content(value).map_err(|error| refuse(error.to_string()))?;
        if version > self.version {
            return Err(refuse(format!("it has version {version}, and the plugin only {}", self.version)));
        }
        let mut pointer = ptr::null_mut();
        // SAFETY: the bytes and the sink outlast the call.
        match collect(|error| unsafe { (self.load)(Bytes::new(&bytes), version.into(), &mut pointer, error) })
        {
            // SAFETY: `load` has just made it.
            (abi::TENON_OK, _) => Ok(unsafe { self.adopt(pointer) }),
            (status, text) => {
                let error = refuse(reason(&text));
                *panic = (status == abi::TENON_PANIC).then_some(text);
                Err(error)
            }
        }
    }

    fn duplicate(&'static self, value: &Opaque) -> Option<Opaque> {
        let (duplicate, object) =
            (self.duplicate?, value.object::<Object>().filter(|_| self.has_made(value))?);
        // SAFETY: the value is of this type, and so is any that `duplicate` makes of it.
        unsafe {
            let copy = duplicate(object.pointer);
            (!copy.is_null()).then(|| self.adopt(copy))
        }
    }
}

impl Object {
    pub(super) fn size(&self) -> usize {
        // SAFETY: the value is of this type.
        unsafe { (self.data_type.measure)(self.pointer) }.min(MAX_SIZE)
    }
}

impl Native for Object {
    fn type_name(&self) -> &str {
        self.data_type.name
    }

    fn version(&self) -> u16 {
        self.data_type.version
    }

    fn is_quick_to_duplicate(&self) -> bool {
        self.data_type.duplicate.is_some()
    }

    fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        // SAFETY: the value is of this type, and is lent for changing only while nobody else shares it.
        match lend(out, |out| collect(|error| unsafe { (self.data_type.save)(self.pointer, out, error) }))? {
            (abi::TENON_OK, _) => Ok(()),
            (_, text) => {
                let message = format!("a {} value can't be saved: {}", self.data_type.name, reason(&text));
                Err(io::Error::new(ErrorKind::InvalidData, message))
            }
        }
    }
}

impl Drop for Object {
    fn drop(&mut self) {
        // SAFETY: the value is of this type, and this is its only owner.
        unsafe { (self.data_type.destroy)(self.pointer) }
    }
}
