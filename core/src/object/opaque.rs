//! A value of a type that the core does not know: a plugin's, or a Redis module's.
//!
//! It is either *saved*, as the bytes that it had in a file, or *live*, as an object of its plugin. A value is always
//! loaded as saved, and comes to life when its plugin first uses it, so no file needs any plugin in order to load.

use std::any::Any;
use std::io::{self, Write};
use std::sync::Arc;

/// A plugin's object. It is `Sync` because a snapshot's thread saves it while commands go on reading it.
pub trait Native: Any + Send + Sync {
    /// The nine characters that name its type.
    fn type_name(&self) -> &str;

    /// The version of the format that `save` writes, at most 1023.
    fn version(&self) -> u16;

    /// Whether its plugin can make another like it in an instant, so that a change need not wait for a snapshot.
    fn is_quick_to_duplicate(&self) -> bool {
        false
    }

    /// Writes its content.
    fn save(&self, out: &mut dyn Write) -> io::Result<()>;
}

/// A value that the core can store, copy, count and write out, but not look into.
#[derive(Clone)]
pub struct Opaque(pub(crate) Form);

#[derive(Clone)]
pub(crate) enum Form {
    /// `bytes` is the value as RDB has it.
    Saved { type_name: Box<str>, bytes: Box<[u8]> },
    /// Copies share the object, so copying runs none of the plugin's code and cannot fail.
    Live { object: Arc<dyn Native>, size: usize },
}

impl Opaque {
    pub(crate) fn new(type_name: String, bytes: Vec<u8>) -> Self {
        Self(Form::Saved { type_name: type_name.into(), bytes: bytes.into() })
    }

    /// A live value that takes `size` bytes.
    pub fn live(object: impl Native, size: usize) -> Self {
        Self(Form::Live { object: Arc::new(object), size })
    }

    /// The nine characters by which the module names its type.
    pub fn type_name(&self) -> &str {
        match &self.0 {
            Form::Saved { type_name, .. } => type_name,
            Form::Live { object, .. } => object.type_name(),
        }
    }

    /// The object, if the value is live and has this type.
    pub fn object<T: Native>(&self) -> Option<&T> {
        let Form::Live { object, .. } = &self.0 else { return None };
        (&**object as &dyn Any).downcast_ref()
    }

    /// Like [`object`](Self::object), unless a copy or a snapshot shares it.
    pub fn object_mut<T: Native>(&mut self) -> Option<&mut T> {
        let Form::Live { object, .. } = &mut self.0 else { return None };
        (Arc::get_mut(object)? as &mut dyn Any).downcast_mut()
    }

    /// Notes that a live value now takes `size` bytes.
    pub fn resize(&mut self, size: usize) {
        if let Form::Live { size: known, .. } = &mut self.0 {
            *known = size;
        }
    }

    pub(crate) fn is_quick_to_duplicate(&self) -> bool {
        matches!(&self.0, Form::Live { object, .. } if object.is_quick_to_duplicate())
    }

    pub(super) fn heap_size(&self) -> usize {
        match &self.0 {
            Form::Saved { type_name, bytes } => type_name.len() + bytes.len(),
            Form::Live { size, .. } => *size,
        }
    }
}
