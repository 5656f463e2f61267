//! A snapshot's items on their way into a keyspace, a few thousand at a time so that buckets can be prefetched.

use std::io::Read;
use std::ops::Range;
use std::thread;
use std::time::Duration;

use super::Totals;
use crate::codec::{Damage, FileReader, Item, Loaded, Record, name_key};
use crate::config::{Settings, storage};
use crate::keyspace::admin::{CompressValues, Dispatch, Load, MoveValues};
use crate::keyspace::{Key, Keyspace};
use crate::object::{Limits, Usage, Value};
use crate::time::Millis;

const MAX_ITEMS: usize = 4096;
/// A shipment is also full once it stands for this many bytes of the file.
const FULL_BYTES: u64 = 512 * 1024;
/// How many keys ahead of the one being stored buckets are prefetched.
const LOOK_AHEAD: usize = 12;
/// The fewest bytes that a key takes in a file, which bounds what a size hint can honestly claim.
const SMALLEST_KEY: u64 = 4;

/// Decoded items. Names and strings are ranges of `bytes`.
pub(super) struct Shipment {
    /// Each with the offset in the file at which it starts.
    items: Vec<(u64, Cargo)>,
    bytes: Vec<u8>,
    /// The offset in the file after the last item, and whether that is the end of the snapshot.
    pub(super) offset: u64,
    pub(super) is_last: bool,
}

enum Cargo {
    Label(Range<usize>, Range<usize>),
    Select(u64),
    SizeHint(u64),
    Record(Record),
    Key { name: Range<usize>, hash: u64, deadline: Option<Millis>, usage: Option<Usage>, value: Content },
}

enum Content {
    String(Range<usize>),
    Other(Box<Value>),
}

/// What `key-load-delay` adds to each key.
#[derive(Clone, Copy)]
pub struct KeyDelay(Duration);

impl KeyDelay {
    /// The one that is in force.
    pub fn of(settings: &Settings) -> Self {
        Self(match *settings.get(&storage::KEY_LOAD_DELAY) {
            micros @ 0.. => Duration::from_micros(micros.unsigned_abs()),
            keys => Duration::from_nanos(1000 / keys.unsigned_abs()),
        })
    }
}

impl Shipment {
    pub(super) fn decode(
        reader: &mut FileReader<impl Read>,
        limits: &Limits,
        KeyDelay(delay): KeyDelay,
    ) -> Result<Self, Damage> {
        let (items, bytes, start) =
            (Vec::with_capacity(MAX_ITEMS), Vec::with_capacity(FULL_BYTES as usize), reader.offset());
        let mut shipment = Self { items, bytes, offset: start, is_last: false };
        while !shipment.is_last && shipment.items.len() < MAX_ITEMS && shipment.offset - start < FULL_BYTES {
            match reader.next()? {
                Some(item) => shipment.add(item, limits),
                None => shipment.is_last = true,
            }
            shipment.offset = reader.offset();
        }
        if !delay.is_zero() {
            let keys = shipment.items.iter().filter(|(_, cargo)| matches!(cargo, Cargo::Key { .. }));
            thread::sleep(delay * keys.count() as u32);
        }
        Ok(shipment)
    }

    #[inline]
    fn add(&mut self, item: Item<'_>, limits: &Limits) {
        let cargo = match item {
            Item::Aux(name, value) => Cargo::Label(self.keep(name), self.keep(value)),
            Item::Select(number) => Cargo::Select(number),
            Item::SizeHint(keys) => Cargo::SizeHint(keys),
            Item::Record(record) => Cargo::Record(record),
            Item::Key { key, deadline, usage, value } => Cargo::Key {
                name: self.keep(key),
                hash: limits.seed.hash(key),
                deadline,
                usage,
                value: match value {
                    Loaded::String(string) => Content::String(self.keep(string)),
                    Loaded::Other(value) => Content::Other(Box::new(value)),
                },
            },
        };
        self.items.push((self.offset, cargo));
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }
}

/// Stores the shipments of one snapshot.
pub(super) struct Stocker {
    drops_expired: bool,
    /// Whether a key takes the place of one that is there. Otherwise that is damage.
    pub(super) merges: bool,
    database: usize,
    /// How many more keys size hints may claim.
    hint_allowance: u64,
    /// The records that have been met, each with its offset. They are the caller's to load.
    pub(super) records: Vec<(u64, Record)>,
}

impl Stocker {
    /// `size` is that of the snapshot.
    pub(super) fn new(size: u64, drops_expired: bool) -> Self {
        Self {
            drops_expired,
            merges: false,
            database: 0,
            hint_allowance: size / SMALLEST_KEY,
            records: Vec::new(),
        }
    }

    pub(super) fn store(
        &mut self,
        db: &mut Keyspace,
        shipment: Shipment,
        totals: &mut Totals,
    ) -> Result<(), Damage> {
        db.select(self.database);
        let mut items = shipment.items.into_iter();
        while let Some((offset, item)) = items.next() {
            if let Some((_, Cargo::Key { hash, .. })) = items.as_slice().get(LOOK_AHEAD) {
                db.prefetch_hash(*hash);
            }
            self.store_item(db, (offset, item), &shipment.bytes, totals)
                .map_err(|cause| Damage { offset, cause })?;
        }
        db.compress_while_loading();
        db.swap_while_loading();
        Ok(())
    }

    #[inline]
    fn store_item(
        &mut self,
        db: &mut Keyspace,
        (offset, item): (u64, Cargo),
        bytes: &[u8],
        totals: &mut Totals,
    ) -> Result<(), String> {
        match item {
            Cargo::Label(name, value) => {
                totals.labels.note(&bytes[name], &bytes[value]);
                // Others may have the same data, and must learn of each key that leaves.
                self.drops_expired &= totals.labels.position().is_none();
            }
            Cargo::Select(number) => {
                self.database = db.database_in_file(number)?;
                db.select(self.database);
            }
            Cargo::SizeHint(keys) => {
                let keys = keys.min(self.hint_allowance);
                self.hint_allowance -= keys;
                db.reserve(keys as usize);
            }
            Cargo::Record(record) => self.records.push((offset, record)),
            Cargo::Key { deadline: Some(deadline), .. } if self.drops_expired && deadline < db.now() => {
                totals.expired += 1
            }
            Cargo::Key { name, hash, deadline, usage, value } => {
                let key = Key::hashed(&bytes[name], hash);
                if self.merges {
                    db.discard(key);
                }
                let is_new = match value {
                    Content::String(string) => db.load_string(key, &bytes[string], deadline, usage),
                    Content::Other(value) => db.load(key, *value, deadline, usage),
                };
                if !is_new {
                    return Err(format!("{}: it appears a second time", name_key(key.bytes())));
                }
                totals.keys += 1;
            }
        }
        Ok(())
    }
}
