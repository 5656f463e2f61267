//! Saving a large structure in parts, while it goes on changing.
//!
//! Once saving has begun, a structure knows which of its pieces (pairs, nodes or blocks) are *unsaved*: still as they
//! were then, and not yet copied. A scan saves those in order. A change first saves the piece that it touches, out of
//! turn, and what it adds is never unsaved. So each piece is saved exactly once, in its old form, and a change costs
//! what it touches. The parts carry positions, by which their reader restores the order.
//!
//! The copies do not stay in memory, as shared pages would. Whatever changes or moves a piece must go through its
//! structure's own methods, which save it first.

/// A piece of at least this many bytes is shared with the reader, and not copied.
pub(crate) const WORTH_SHARING: usize = 32 * 1024;
/// What a scan is charged, in bytes, for looking at a piece that it has no need to save.
pub(crate) const SKIP_COST: usize = 16;

/// Some of a structure, as it was when saving began.
pub(crate) struct Part<Piece> {
    /// Orders the parts of one structure. Those of a scan rise.
    pub(crate) position: u128,
    pub(crate) piece: Piece,
    /// The bytes that it keeps in memory. It is zero for a piece that has left the structure, whose memory is not new.
    pub(crate) size: usize,
}

/// A structure that can be saved in parts.
pub(crate) trait Divisible {
    /// What tells its unsaved pieces from the others.
    type Unsaved;
    /// What a part holds.
    type Piece;

    /// Makes every piece unsaved.
    fn begin_saving(&mut self);

    /// Saves about `size` more bytes, in order.
    fn save_more(&mut self, size: usize);

    fn saving(&mut self) -> &mut Saving<Self::Unsaved, Self::Piece>;
}

/// How far a structure has been saved, if it is being saved. A clone never is.
pub(crate) struct Saving<Unsaved, Piece>(Option<Box<Progress<Unsaved, Piece>>>);

pub(crate) struct Progress<Unsaved, Piece> {
    pub(crate) unsaved: Unsaved,
    /// How many pieces are unsaved.
    pub(crate) left: usize,
    parts: Vec<Part<Piece>>,
}

impl<Unsaved, Piece> Saving<Unsaved, Piece> {
    pub(crate) const NOT: Self = Self(None);

    pub(crate) fn new(unsaved: Unsaved, pieces: usize) -> Self {
        Self(Some(Box::new(Progress { unsaved, left: pieces, parts: Vec::new() })))
    }

    /// Whether pieces are unsaved, or parts have yet to be taken.
    #[inline(always)]
    pub(crate) fn is_under_way(&self) -> bool {
        self.0.is_some()
    }

    #[inline(always)]
    pub(crate) fn progress(&mut self) -> Option<&mut Progress<Unsaved, Piece>> {
        self.0.as_deref_mut()
    }

    /// Takes the parts that are ready. Saving ends with the last.
    pub(crate) fn take_parts(&mut self) -> Vec<Part<Piece>> {
        let Some(progress) = &mut self.0 else { return Vec::new() };
        let parts = std::mem::take(&mut progress.parts);
        if progress.left == 0 {
            self.stop();
        }
        parts
    }

    pub(crate) fn stop(&mut self) {
        self.0 = None;
    }
}

impl<Unsaved, Piece> Progress<Unsaved, Piece> {
    pub(crate) fn add_part(&mut self, position: u128, piece: Piece, size: usize) {
        self.parts.push(Part { position, piece, size });
    }
}

impl<Unsaved, Piece> Default for Saving<Unsaved, Piece> {
    #[inline]
    fn default() -> Self {
        Self::NOT
    }
}

impl<Unsaved, Piece> Clone for Saving<Unsaved, Piece> {
    fn clone(&self) -> Self {
        Self::NOT
    }
}

/// A set of small numbers, which takes a bit for each up to its largest.
#[derive(Default)]
pub(crate) struct Marks(Vec<u64>);

impl Marks {
    /// Adds a number, and says whether it is new.
    #[inline]
    pub(crate) fn insert(&mut self, number: usize) -> bool {
        let (word, bit) = (number / 64, 1 << (number % 64));
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        let is_new = self.0[word] & bit == 0;
        self.0[word] |= bit;
        is_new
    }
}
