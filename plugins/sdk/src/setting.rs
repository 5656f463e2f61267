//! A plugin's settings.

use std::marker::PhantomData;

use crate::{FromWord, Result};

/// A typed setting. Declare it as a static, and read it with [`Context::setting`](crate::Context::setting).
///
/// Users know it as `plugin.name`.
pub struct Setting<T> {
    any: Declaration,
    value: PhantomData<fn() -> T>,
}

/// A setting with its type erased.
pub struct Declaration {
    pub(crate) name: &'static str,
    pub(crate) default: &'static str,
    pub(crate) doc: &'static str,
    pub(crate) check: fn(&[u8]) -> Result,
}

impl<T: FromWord> Setting<T> {
    /// Declares a setting. `name` is spelt as a [plugin's](crate::CommandTable::group) is, and `default` as a user would
    /// write it.
    pub const fn new(name: &'static str, default: &'static str) -> Self {
        let any = Declaration { name, default, doc: "", check: |text| T::from_word(text).map(drop) };
        Self { any, value: PhantomData }
    }

    /// Describes the setting in one line.
    pub const fn doc(mut self, doc: &'static str) -> Self {
        self.any.doc = doc;
        self
    }
}

/// A [`Setting`] of any type, so that all fit in one list. Nothing else can implement it.
pub trait AnySetting: Sync {
    #[doc(hidden)]
    fn declaration(&self) -> &Declaration;
}

impl<T> AnySetting for Setting<T> {
    fn declaration(&self) -> &Declaration {
        &self.any
    }
}
