//! A value that another thread may be reading.

use std::ops::Deref;
use std::sync::Arc;

/// A value that can be shared, and is then cloned if it has to change. Until then it costs no atomic operation.
#[derive(Clone)]
pub(crate) enum CopyOnWrite<T> {
    Own(T),
    Shared(Arc<T>),
}

impl<T: Default> Default for CopyOnWrite<T> {
    fn default() -> Self {
        Self::Own(T::default())
    }
}

impl<T> Deref for CopyOnWrite<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match self {
            Self::Own(value) => value,
            Self::Shared(value) => value,
        }
    }
}

impl<T: Clone + Default> CopyOnWrite<T> {
    pub(crate) fn share(&mut self) -> Arc<T> {
        let shared = std::mem::take(self).into_shared();
        *self = Self::Shared(shared.clone());
        shared
    }

    /// Whether anyone else still has it.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self, Self::Shared(value) if Arc::strong_count(value) > 1)
    }

    #[inline(always)]
    pub(crate) fn to_mut(&mut self) -> &mut T {
        if let Self::Shared(_) = self {
            self.unshare();
        }
        let Self::Own(value) = self else { unreachable!("it has just been unshared") };
        value
    }

    #[cold]
    fn unshare(&mut self) {
        *self = Self::Own(std::mem::take(self).into_own());
    }

    pub(crate) fn into_own(self) -> T {
        match self {
            Self::Own(value) => value,
            Self::Shared(value) => Arc::unwrap_or_clone(value),
        }
    }

    pub(crate) fn into_shared(self) -> Arc<T> {
        match self {
            Self::Own(value) => Arc::new(value),
            Self::Shared(value) => value,
        }
    }
}
