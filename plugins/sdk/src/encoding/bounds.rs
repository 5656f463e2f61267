//! Two bounds that postcard lacks. One byte can open a level, for which serde recurses, and a few bytes can declare a
//! collection of countless items that take none.
//!
//! Saving and loading count alike, so that whatever is saved loads, and whatever loads can be saved. They count levels
//! and not bytes of stack, which differ between the two, and between builds.

use std::cell::Cell;

// These may be raised but never lowered, since saved values rely on them.
const MAX_DEPTH: usize = 256;
const MAX_EMPTY_ITEMS: usize = 1 << 20;

/// What has been counted in one value.
#[derive(Default)]
pub(super) struct Tally {
    /// The parts that take at least one byte.
    parts: Cell<usize>,
    empty_items: Cell<usize>,
    has_skipped_field: Cell<bool>,
    /// Postcard's errors keep no text, so the reason is left here.
    refusal: Cell<Option<String>>,
}

/// A place in a value.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    depth: usize,
    /// Whether the data says how many items are here. For a tuple or a struct, the type does.
    is_collection: bool,
    tally: &'a Tally,
}

/// Whatever serde hands between a format and a type, with its place.
pub(super) struct Bounded<'a, T>(pub(super) T, pub(super) Place<'a>);

/// Makes the format's error.
type Fail<E> = fn(&'static str) -> E;

impl Tally {
    pub(super) fn wrap<T>(&self, whole: T) -> Bounded<'_, T> {
        Bounded(whole, Place { depth: 0, is_collection: false, tally: self })
    }

    /// Whether `skip_serializing_if` has left a field out.
    pub(super) fn has_skipped_field(&self) -> bool {
        self.has_skipped_field.get()
    }

    pub(super) fn refusal(self) -> Option<String> {
        self.refusal.into_inner()
    }

    #[cold]
    fn refuse<E>(&self, reason: String, fail: Fail<E>) -> E {
        self.refusal.set(Some(reason));
        fail("out of bounds")
    }
}

impl<'a> Place<'a> {
    pub(super) fn wrap<T>(self, inner: T) -> Bounded<'a, T> {
        Bounded(inner, self)
    }

    /// Starts a part that has no bytes of its own: a unit, a tuple or a struct.
    pub(super) fn group(self) -> Self {
        Self { is_collection: false, ..self }
    }

    /// Starts a part that has bytes of its own: a scalar, an option or an enum.
    pub(super) fn part(self) -> Self {
        self.tally.parts.update(|parts| parts + 1);
        self.group()
    }

    /// Starts a sequence or a map.
    pub(super) fn collection(self) -> Self {
        Self { is_collection: true, ..self.part() }
    }

    pub(super) fn skip_field(self) {
        self.tally.has_skipped_field.set(true);
    }

    pub(super) fn descend<E>(self, fail: Fail<E>) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(self.tally.refuse(format!("it is nested more than {MAX_DEPTH} deep"), fail));
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }

    /// Saves or loads an item or a key, if there is one, and counts it if it takes no bytes.
    pub(super) fn item<T, E>(
        self,
        fail: Fail<E>,
        run: impl FnOnce() -> Result<Option<T>, E>,
    ) -> Result<Option<T>, E> {
        let Tally { parts, empty_items, .. } = self.tally;
        let before = parts.get();
        let item = run()?;
        if self.is_collection && item.is_some() && parts.get() == before {
            empty_items.update(|count| count + 1);
            if empty_items.get() > MAX_EMPTY_ITEMS {
                return Err(self
                    .tally
                    .refuse(format!("it has more than {MAX_EMPTY_ITEMS} empty items"), fail));
            }
        }
        Ok(item)
    }
}
