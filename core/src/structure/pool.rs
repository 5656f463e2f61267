//! Values under small, reusable numbers. They are kept in blocks, so growing never copies them all.
//!
//! The lowest vacant number is used first, so the highest places empty and can be given back.

use std::collections::BTreeSet;

const BLOCK: usize = 1024;

/// A store in which a vacant place holds the default value.
#[derive(Default)]
pub(crate) struct Pool<T> {
    blocks: Vec<Vec<T>>,
    vacant: BTreeSet<u32>,
}

impl<T: Default> Pool<T> {
    pub(crate) fn insert(&mut self, value: T) -> u32 {
        if let Some(number) = self.vacant.pop_first() {
            *self.get_mut(number) = value;
            return number;
        }
        let number = self.end();
        match self.blocks.last_mut() {
            Some(block) if block.len() < BLOCK => block.push(value),
            _ => self.blocks.push(vec![value]),
        }
        number
    }

    /// The number that the next value will get.
    pub(crate) fn next_number(&self) -> u32 {
        self.vacant.first().copied().unwrap_or(self.end())
    }

    /// The number after that of the last place, vacant or not.
    pub(crate) fn end(&self) -> u32 {
        self.blocks.last().map_or(0, |last| (self.blocks.len() - 1) * BLOCK + last.len()) as u32
    }

    /// Whether so many places are vacant that the values are worth giving lower numbers.
    pub(crate) fn is_sparse(&self) -> bool {
        self.vacant.len() > BLOCK.max(self.end() as usize / 2)
    }

    /// Gives back the vacant places at the end, a block at most. Says whether more may follow.
    pub(crate) fn truncate(&mut self) -> bool {
        while self.vacant.last().is_some_and(|&last| last + 1 == self.end()) {
            self.vacant.pop_last();
            let last = self.blocks.len() - 1;
            self.blocks[last].pop();
            if self.blocks[last].is_empty() {
                self.blocks.pop();
                return true;
            }
        }
        false
    }

    /// The value at any number. That of a vacant place is the default.
    #[inline]
    pub(crate) fn get_if_present(&self, number: u32) -> Option<&T> {
        self.blocks.get(number as usize / BLOCK)?.get(number as usize % BLOCK)
    }

    /// The value at any number, unless its place is vacant.
    pub(crate) fn get_if_occupied(&self, number: u32) -> Option<&T> {
        self.get_if_present(number).filter(|_| !self.vacant.contains(&number))
    }

    pub(crate) fn remove(&mut self, number: u32) -> T {
        self.vacant.insert(number);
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
