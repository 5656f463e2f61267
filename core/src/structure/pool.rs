//! Values under small, reusable numbers. They are kept in blocks, so growing never copies them all.

const BLOCK: usize = 1024;

/// A store in which a vacant place holds the default value.
#[derive(Default)]
pub(crate) struct Pool<T> {
    blocks: Vec<Vec<T>>,
    vacant: Vec<u32>,
}

impl<T: Default> Pool<T> {
    pub(crate) fn insert(&mut self, value: T) -> u32 {
        if let Some(number) = self.vacant.pop() {
            *self.get_mut(number) = value;
            return number;
        }
        if self.blocks.last().is_none_or(|block| block.len() == BLOCK) {
            self.blocks.push(Vec::new());
        }
        let last = self.blocks.len() - 1;
        self.blocks[last].push(value);
        (last * BLOCK + self.blocks[last].len() - 1) as u32
    }

    /// The number that the next value will get.
    pub(crate) fn next_number(&self) -> u32 {
        let used = self.blocks.last().map_or(0, |last| (self.blocks.len() - 1) * BLOCK + last.len());
        self.vacant.last().copied().unwrap_or(used as u32)
    }

    pub(crate) fn remove(&mut self, number: u32) -> T {
        self.vacant.push(number);
        std::mem::take(self.get_mut(number))
    }

    #[inline]
    pub(crate) fn get(&self, number: u32) -> &T {
        &self.blocks[number as usize / BLOCK][number as usize % BLOCK]
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, number: u32) -> &mut T {
        &mut self.blocks[number as usize / BLOCK][number as usize % BLOCK]
    }
}
