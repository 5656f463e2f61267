//! Where each service keeps what belongs to one server.

use std::any::{Any, TypeId};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::command::Context;

/// At most one value of each type. There are none in a server without an event loop.
#[derive(Default)]
pub struct ServiceStates(Vec<(TypeId, Option<Box<dyn Any>>)>);

impl ServiceStates {
    /// Adds a service's state.
    pub fn insert<S: Any>(&mut self, state: S) {
        assert!(self.index_of::<S>().is_none(), "a service has one state of a type");
        self.0.push((TypeId::of::<S>(), Some(Box::new(state))));
    }

    /// The state of this type, unless it is [in use](with_state).
    #[inline]
    pub fn get<S: Any>(&self) -> Option<&S> {
        self.0[self.index_of::<S>()?].1.as_ref()?.downcast_ref()
    }

    /// The same, to change it.
    #[inline]
    pub fn get_mut<S: Any>(&mut self) -> Option<&mut S> {
        let index = self.index_of::<S>()?;
        self.0[index].1.as_mut()?.downcast_mut()
    }

    #[inline]
    fn index_of<S: Any>(&self) -> Option<usize> {
        self.0.iter().position(|&(id, _)| id == TypeId::of::<S>())
    }
}

/// Moves a service's state out of the server, so that `act` can use both. There is no result if the server lacks that
/// state, or if an outer call has it.
#[inline]
pub fn with_state<S: Any, T>(
    cx: &mut Context<'_>,
    act: impl FnOnce(&mut S, &mut Context<'_>) -> T,
) -> Option<T> {
    let index = cx.server.services.index_of::<S>()?;
    let mut state = cx.server.services.0[index].1.take()?;
    let result = catch_unwind(AssertUnwindSafe(|| state.downcast_mut().map(|state| act(state, cx))));
    // The server could not go on without it, so it goes back even after a panic.
    cx.server.services.0[index].1 = Some(state);
    result.unwrap_or_else(|panic| resume_unwind(panic))
}
