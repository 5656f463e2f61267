//! The server's functions that lend nothing, and so are safe to call at any time.

use std::marker::PhantomData;

use crate::abi::{self, Bytes};
use crate::{Error, Result};

/// An argument that is valid for `'a`.
#[repr(transparent)]
pub(crate) struct Word<'a>(Bytes, PhantomData<&'a [u8]>);

impl<'a> Word<'a> {
    #[inline]
    pub(crate) fn bytes(&self) -> &'a [u8] {
        // SAFETY: the only words are the server's arguments, under a lifetime that ends with the handler.
        unsafe { self.0.get() }
    }
}

/// A context that is valid for `'a`.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub(super) cx: *mut abi::Context,
    pub(super) host: &'a abi::Host,
}

/// Calls one of the server's functions with the context and these arguments.
macro_rules! host {
    ($link:expr, $function:ident $(, $argument:expr)*) => {
        ($link.host.$function)($link.cx $(, $argument)*)
    };
}
pub(super) use host;

impl Link<'_> {
    /// # Safety
    /// `cx` must be what the server has passed to a function that outlasts the link.
    #[inline]
    pub(super) unsafe fn new(cx: *mut abi::Context) -> Self {
        // SAFETY: the caller's promise. The server has checked that its table is no shorter than ours.
        Self { cx, host: unsafe { &*(*cx).host } }
    }

    #[inline]
    pub(crate) fn reply_bytes(self, shape: abi::Shape, bytes: &[u8]) {
        // SAFETY: the context is valid, and the bytes are only read meanwhile.
        unsafe { host!(self, reply_bytes, shape, Bytes::new(bytes)) }
    }

    #[inline]
    pub(crate) fn reply_number(self, shape: abi::Shape, number: i64) {
        // SAFETY: the context is valid.
        unsafe { host!(self, reply_number, shape, number) }
    }

    pub(crate) fn reply_double(self, number: f64) {
        // SAFETY: the context is valid.
        unsafe { host!(self, reply_double, number) }
    }

    pub(crate) fn protocol(self) -> u32 {
        // SAFETY: the context is valid.
        unsafe { host!(self, protocol) }
    }

    pub(crate) fn propagate(self, words: impl IntoIterator<Item: AsRef<[u8]>>) -> Result {
        // SAFETY: the context is valid, and the words are only read meanwhile.
        let status =
            with_words(words, |words| unsafe { host!(self, propagate, words.as_ptr(), words.len()) });
        self.check(status).map(drop)
    }

    pub(crate) fn wait(
        self,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
        kind: abi::Kind,
        timeout: i64,
    ) -> Result {
        // SAFETY: the context is valid, and the keys are only read meanwhile.
        let status =
            with_words(keys, |keys| unsafe { host!(self, wait, keys.as_ptr(), keys.len(), kind, timeout) });
        self.check(status).map(drop)
    }

    pub(crate) fn setting(self, name: &str) -> Result<Vec<u8>> {
        let mut text = Bytes::new(&[]);
        // SAFETY: the context is valid, and the text is copied before any other call.
        unsafe {
            self.check(host!(self, setting, Bytes::new(name.as_bytes()), &mut text))
                .map(|_| text.get().into())
        }
    }

    pub(crate) fn set_timer(self, delay: i64) {
        // SAFETY: the context is valid.
        unsafe { host!(self, set_timer, delay) }
    }

    pub(crate) fn observe_keys(self, on: bool) {
        // SAFETY: the context is valid.
        unsafe { host!(self, observe_keys, on) }
    }

    pub(crate) fn info_field(self, name: &str, value: &str) {
        // SAFETY: the context is valid, and the texts are only read meanwhile.
        unsafe { host!(self, info_field, Bytes::new(name.as_bytes()), Bytes::new(value.as_bytes())) }
    }

    pub(crate) fn log(self, level: u32, line: &str) {
        // SAFETY: the context is valid, and the text is only read meanwhile.
        unsafe { host!(self, log, level, Bytes::new(line.as_bytes())) }
    }

    #[cold]
    pub(super) fn fail(self, text: &[u8]) {
        // SAFETY: the context is valid, and the text is only read meanwhile.
        unsafe { host!(self, fail, Bytes::new(text)) };
    }

    /// Whether the key was there, unless the function failed.
    #[inline]
    pub(super) fn check(self, status: abi::Status) -> Result<bool> {
        if status > abi::TENON_MISSING { Err(self.error()) } else { Ok(status == abi::TENON_OK) }
    }

    #[cold]
    fn error(self) -> Error {
        // SAFETY: the context is valid, and the text is copied before any other call.
        Error::new(unsafe { host!(self, error).get() })
    }
}

/// Text that the server may keep.
pub(super) fn text(text: &'static str) -> Bytes {
    Bytes::new(text.as_bytes())
}

pub(super) fn with_words<R>(
    words: impl IntoIterator<Item: AsRef<[u8]>>,
    lend: impl FnOnce(&[Bytes]) -> R,
) -> R {
    let owners: Vec<_> = words.into_iter().collect();
    lend(&owners.iter().map(|word| Bytes::new(word.as_ref())).collect::<Vec<_>>())
}
