//! Which unit last changed each key.

const BUCKETS: usize = 1 << 16;

/// With it, reading a key that is safe need not wait for others that are not.
///
/// Keys share buckets by hash. A collision only makes a reader wait as if its own key had been written.
pub(crate) struct RecentWrites {
    by_key: Box<[u64]>,
    /// The last unit that changed a whole database.
    wholesale: u64,
    /// The last unit that changed something other than keys, such as a module's functions.
    pub(crate) keyless: u64,
}

impl RecentWrites {
    /// Starts as if everything had been written in `unit`.
    pub(super) fn new(unit: u64) -> Self {
        Self { by_key: vec![0; BUCKETS].into(), wholesale: unit, keyless: unit }
    }

    pub(crate) fn note(&mut self, key_hash: Option<u64>, unit: u64) {
        *key_hash.map_or(&mut self.wholesale, |hash| &mut self.by_key[hash as usize % BUCKETS]) = unit;
    }

    pub(crate) fn last_write(&self, key_hash: u64) -> u64 {
        self.by_key[key_hash as usize % BUCKETS].max(self.wholesale)
    }
}
