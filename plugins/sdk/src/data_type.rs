//! A plugin's own types of value.

use std::any::TypeId;
use std::io;

use crate::{Error, Result, abi, boundary};

/// A type that keys can hold. List it in [`CommandTable::types`](crate::CommandTable::types).
///
/// Other threads save and drop values, and commands go on reading one while it is being saved. A value must change
/// only through [`Db::write`](crate::Db::write): the server would never hear of a change behind a lock or an atomic.
pub trait DataType: Send + Sync + Sized + 'static {
    /// What `TYPE` and files call it: exactly nine characters of `A-Za-z0-9-_`.
    const NAME: &'static str;

    /// The version of the format that `save` writes, at most 1023. Raise it whenever that changes.
    const VERSION: u16;

    /// Makes an equal value, for a change to one that a snapshot or a `COPY` still shares. Give `Some(Self::clone)` if
    /// that is quick whatever the size, as when clones share their bulk behind `Arc`s.
    ///
    /// Without it, such a value is saved and loaded again, and a client that would change a large one waits for the
    /// snapshot to write it.
    const DUPLICATE: Option<fn(&Self) -> Self> = None;

    /// Writes the value. If it fails, so does the snapshot.
    fn save(&self, out: &mut impl io::Write) -> io::Result<()>;

    /// Reads what `save` wrote. With `RESTORE`, a client can pass any bytes, so any recursion needs a bound.
    fn load(bytes: &[u8]) -> Result<Self>;

    /// Reads what an earlier `version` saved, when the value is first used. After an error it stays as it was.
    fn migrate(bytes: &[u8], version: u16) -> Result<Self> {
        _ = bytes;
        Err(Error::new(format!("ERR there is no migration from version {version}")))
    }

    /// The bytes that it has allocated. This is called after every change, so an estimate beats a walk.
    fn heap_size(&self) -> usize;

    /// Whether a change has left nothing worth a key, which is then removed, as that of an empty list is.
    fn is_void(&self) -> bool {
        false
    }
}

/// A [`DataType`], as an item of a list.
pub struct Type {
    pub(crate) id: TypeId,
    pub(crate) functions: abi::Type,
}

impl Type {
    /// Stands for `T`.
    pub fn of<T: DataType>() -> Self {
        Self { id: TypeId::of::<T>(), functions: boundary::describe_type::<T>() }
    }
}
