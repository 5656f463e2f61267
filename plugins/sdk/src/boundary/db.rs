//! Reading and changing keys.

use std::any::TypeId;
use std::ops::{Deref, DerefMut};
use std::ptr;

use super::link::{Link, host, text, with_words};
use crate::abi::{self, Bytes};
use crate::{DataType, Error, KeyInfo, Kind, Millis, Result, Value};

/// The selected database. Lists, hashes and the rest are reached through [`Context::call`](crate::Context::call).
///
/// A change takes the name of its `event`, which keyspace notifications show. It is refused unless the command is a
/// [`write`](crate::Command::write).
pub struct Db<'a> {
    pub(super) link: Link<'a>,
    /// The plugin's types, in the order in which the server knows them.
    pub(super) types: &'a Vec<TypeId>,
}

impl<'a> Db<'a> {
    /// The time, which stands still during a command.
    pub fn now(&self) -> Millis {
        // SAFETY: the context is valid.
        unsafe { host!(self.link, now) }
    }

    /// Reads a string.
    #[inline]
    pub fn string(&mut self, key: &[u8]) -> Result<Option<&[u8]>> {
        let mut value = Bytes::new(&[]);
        // SAFETY: the loan lasts until the next use of a key, which the borrow of `self` puts off.
        unsafe {
            Ok(self.link.check(host!(self.link, string, Bytes::new(key), &mut value))?.then(|| value.get()))
        }
    }

    /// Stores a string, with no deadline, over whatever the key held.
    pub fn set_string(&mut self, key: &[u8], value: &[u8], event: &'static str) -> Result {
        // SAFETY: nothing is on loan, and the event's name lives for ever.
        let status = unsafe { host!(self.link, set_string, Bytes::new(key), Bytes::new(value), text(event)) };
        self.link.check(status).map(drop)
    }

    /// Describes a key of any type.
    pub fn inspect(&mut self, key: &[u8]) -> Result<Option<KeyInfo>> {
        let (mut kind, mut deadline) = (0, abi::TENON_NEVER);
        // SAFETY: nothing is on loan.
        let found = self
            .link
            .check(unsafe { host!(self.link, inspect, Bytes::new(key), &mut kind, &mut deadline) })?;
        let deadline = Some(deadline).filter(|&deadline| deadline != abi::TENON_NEVER);
        Ok(found.then_some(KeyInfo { kind: Kind::from_abi(kind), deadline }))
    }

    /// Sets or clears a key's deadline, and says whether the key existed. A deadline that has passed removes it.
    pub fn set_deadline(&mut self, key: &[u8], deadline: Option<Millis>) -> Result<bool> {
        let deadline = deadline.map_or(abi::TENON_NEVER, |deadline| deadline.max(0));
        // SAFETY: nothing is on loan.
        self.link.check(unsafe { host!(self.link, set_deadline, Bytes::new(key), deadline) })
    }

    /// Removes a key, and says whether it existed.
    pub fn remove(&mut self, key: &[u8]) -> Result<bool> {
        // SAFETY: nothing is on loan.
        self.link.check(unsafe { host!(self.link, remove, Bytes::new(key)) })
    }

    /// Reads a value of one of the plugin's types.
    pub fn read<T: DataType>(&mut self, key: &[u8]) -> Result<Option<&T>> {
        let (index, mut value) = (self.index_of::<T>()?, ptr::null());
        // SAFETY: the server lends only what the functions at `index` made, which is a `T`, and the borrow of `self`
        // puts off whatever would end the loan.
        unsafe {
            Ok(self
                .link
                .check(host!(self.link, read, Bytes::new(key), index, &mut value))?
                .then(|| &*value.cast()))
        }
    }

    /// Opens a value for changing, if the key exists.
    pub fn write<'w, T: DataType>(
        &'w mut self,
        key: &'w [u8],
        event: &'static str,
    ) -> Result<Option<Write<'w, T>>> {
        Ok(self.open(key)?.map(|value| self.guard(key, event, Place::Stored(value))))
    }

    /// Opens a value, or else a default one, which is stored only if it is changed.
    pub fn write_or_create<'w, T: DataType + Default>(
        &'w mut self,
        key: &'w [u8],
        event: &'static str,
    ) -> Result<Write<'w, T>> {
        let place = self.open(key)?.map_or_else(|| Place::New(Some(T::default())), Place::Stored);
        Ok(self.guard(key, event, place))
    }

    /// Stores a value, with no deadline, over whatever the key held. One that is void removes the key.
    pub fn store<T: DataType>(&mut self, key: &[u8], value: T, event: &'static str) -> Result {
        let index = self.index_of::<T>()?;
        if value.is_void() {
            return self.remove(key).map(drop);
        }
        let value = Box::into_raw(Box::new(value)).cast();
        // SAFETY: nothing is on loan, and the functions at `index` expect a boxed `T`.
        self.link
            .check(unsafe { host!(self.link, store, Bytes::new(key), index, value, text(event)) })
            .map(drop)
    }

    /// Only [`Context::call`](crate::Context::call) may use it, since the state must not be on loan either.
    pub(crate) fn call(&mut self, words: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Value> {
        let mut reply = Bytes::new(&[]);
        // SAFETY: nothing is on loan, and the words are only read meanwhile.
        let status = with_words(words, |words| unsafe {
            host!(self.link, call, words.as_ptr(), words.len(), &mut reply)
        });
        self.link.check(status)?;
        // SAFETY: the reply is valid until the next call.
        Value::parse(&mut unsafe { reply.get() }).ok_or(Error::fixed("ERR the called command gave no reply"))
    }

    fn open<T: DataType>(&mut self, key: &[u8]) -> Result<Option<*mut T>> {
        let (index, mut value) = (self.index_of::<T>()?, ptr::null_mut());
        // SAFETY: nothing is on loan.
        let found =
            self.link.check(unsafe { host!(self.link, write, Bytes::new(key), index, &mut value) })?;
        Ok(found.then_some(value.cast()))
    }

    fn guard<'w, T: DataType>(
        &'w mut self,
        key: &'w [u8],
        event: &'static str,
        place: Place<T>,
    ) -> Write<'w, T> {
        Write { db: Db { link: self.link, types: self.types }, key, event, place, changed: false }
    }

    fn index_of<T: DataType>(&self) -> Result<usize> {
        let index = self.types.iter().position(|&id| id == TypeId::of::<T>());
        index.ok_or_else(|| Error::new(format!("ERR the plugin does not list {} among its types", T::NAME)))
    }
}

/// Exclusive access to one key's value. Borrowing it mutably counts as a change.
///
/// When the guard is dropped, even by a panic, a change is propagated and announced, and a value that has become
/// [void](DataType::is_void) is removed. Only a value that is new is discarded by a panic. The server never hears of
/// a change through a guard that is leaked.
pub struct Write<'a, T: DataType> {
    db: Db<'a>,
    key: &'a [u8],
    event: &'static str,
    place: Place<T>,
    changed: bool,
}

enum Place<T> {
    /// On loan from the server.
    Stored(*mut T),
    /// It is taken only when the guard is dropped.
    New(Option<T>),
}

impl<T: DataType> Deref for Write<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        match &self.place {
            // SAFETY: the server has lent a `T` to us alone, and the guard holds the borrow that keeps the loan alive.
            Place::Stored(value) => unsafe { &**value },
            Place::New(value) => value.as_ref().expect("the guard has not been dropped"),
        }
    }
}

impl<T: DataType> DerefMut for Write<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.changed = true;
        match &mut self.place {
            // SAFETY: as for `deref`.
            Place::Stored(value) => unsafe { &mut **value },
            Place::New(value) => value.as_mut().expect("the guard has not been dropped"),
        }
    }
}

impl<T: DataType> Drop for Write<'_, T> {
    /// The server has already agreed to a write, so none of these calls fails.
    fn drop(&mut self) {
        if !self.changed {
            return;
        }
        if let Place::Stored(_) = self.place {
            // A panic may have left the value halfway, and a second one here would end the process.
            let is_void = super::panics::catch(|| self.is_void());
            // SAFETY: the loan is not used again, and the event's name lives for ever.
            unsafe { host!(self.db.link, changed, Bytes::new(self.key), text(self.event)) };
            if is_void == Ok(true) {
                _ = self.db.remove(self.key);
            }
        } else if let Place::New(value) = &mut self.place
            && let Some(value) = value.take().filter(|_| !std::thread::panicking())
        {
            _ = self.db.store(self.key, value, self.event);
        }
    }
}
