//! The functions through which the server handles a boxed [`DataType`].

use std::ffi::c_void;
use std::io;

use super::panics::{catch, status_of};
use crate::DataType;
use crate::abi::{self, Bytes, Sink, Status};

pub(crate) fn describe_type<T: DataType>() -> abi::Type {
    abi::Type {
        size: size_of::<abi::Type>(),
        name: Bytes::new(T::NAME.as_bytes()),
        version: T::VERSION.into(),
        save: Some(save::<T>),
        load: Some(load::<T>),
        measure: Some(measure::<T>),
        destroy: Some(destroy::<T>),
        duplicate: T::DUPLICATE.and(Some(duplicate::<T>)),
    }
}

/// A sink that the server has passed to the running function.
pub(super) struct Writer(pub(super) *mut Sink);

impl Writer {
    pub(super) fn put(&mut self, bytes: &[u8]) -> bool {
        // SAFETY: a writer never outlives the function that was given its sink.
        unsafe { ((*self.0).write)(self.0, Bytes::new(bytes)) == abi::TENON_OK }
    }
}

impl io::Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.put(bytes) { Ok(bytes.len()) } else { Err(io::Error::other("the server takes no more")) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

unsafe extern "C" fn save<T: DataType>(value: *const c_void, out: *mut Sink, error: *mut Sink) -> Status {
    // SAFETY: the server passes a `T` of ours, which nobody changes meanwhile.
    let value = unsafe { &*value.cast::<T>() };
    status_of(|| Ok(value.save(&mut Writer(out))?), |text| _ = Writer(error).put(text))
}

unsafe extern "C" fn load<T: DataType>(
    bytes: Bytes,
    version: u32,
    out: *mut *mut c_void,
    error: *mut Sink,
) -> Status {
    // SAFETY: the server lends the bytes until we return.
    let bytes = unsafe { bytes.get() };
    let run = || {
        let value =
            if version == T::VERSION.into() { T::load(bytes) } else { T::migrate(bytes, version as u16) }?;
        // SAFETY: the server passes room for a pointer.
        unsafe { out.write(Box::into_raw(Box::new(value)).cast()) };
        Ok(())
    };
    status_of(run, |text| _ = Writer(error).put(text))
}

unsafe extern "C" fn measure<T: DataType>(value: *const c_void) -> usize {
    // SAFETY: the server passes a `T` of ours, which nobody changes meanwhile.
    let value = unsafe { &*value.cast::<T>() };
    size_of::<T>().saturating_add(catch(|| value.heap_size()).unwrap_or(0))
}

unsafe extern "C" fn duplicate<T: DataType>(value: *const c_void) -> *mut c_void {
    // SAFETY: the server passes a `T` of ours, which nobody changes meanwhile.
    let value = unsafe { &*value.cast::<T>() };
    match catch(|| T::DUPLICATE.map(|duplicate| Box::new(duplicate(value)))) {
        Ok(Some(copy)) => Box::into_raw(copy).cast(),
        _ => std::ptr::null_mut(),
    }
}

unsafe extern "C" fn destroy<T: DataType>(value: *mut c_void) {
    // SAFETY: the server passes a boxed `T` of ours, and has no more use for it.
    _ = catch(|| drop(unsafe { Box::from_raw(value.cast::<T>()) }));
}
