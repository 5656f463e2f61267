//! A place for modules to keep state that the core knows nothing about.

use std::any::{Any, TypeId};

/// At most one value of each type. A module keeps its state under a type of its own.
#[derive(Default)]
pub struct States(Vec<(TypeId, Box<dyn Any>)>);

impl States {
    /// The value of this type, which starts as the default.
    pub fn get_mut<T: Any + Default>(&mut self) -> &mut T {
        let index = self.index_of::<T>().unwrap_or_else(|| {
            self.0.push((TypeId::of::<T>(), Box::new(T::default())));
            self.0.len() - 1
        });
        self.0[index].1.downcast_mut().expect("a state is filed under its own type")
    }

    /// The value of this type, if there is one.
    pub fn get<T: Any>(&self) -> Option<&T> {
        self.0[self.index_of::<T>()?].1.downcast_ref()
    }

    /// Like [`get`](Self::get), to change it.
    pub fn existing<T: Any>(&mut self) -> Option<&mut T> {
        let index = self.index_of::<T>()?;
        self.0[index].1.downcast_mut()
    }

    /// Adds a value, in place of any other of its type.
    pub fn put<T: Any>(&mut self, state: T) {
        self.take::<T>();
        self.0.push((TypeId::of::<T>(), Box::new(state)));
    }

    /// Removes the value of this type.
    pub fn take<T: Any>(&mut self) -> Option<T> {
        let (_, state) = self.0.swap_remove(self.index_of::<T>()?);
        state.downcast().ok().map(|state| *state)
    }

    fn index_of<T: Any>(&self) -> Option<usize> {
        self.0.iter().position(|&(id, _)| id == TypeId::of::<T>())
    }
}
