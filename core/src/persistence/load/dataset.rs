//! A primary's snapshot. It is loaded beside the data in use, which it replaces only once it has proved whole.

use std::io::Read;

use super::shipment::{KeyDelay, Shipment, Stocker};
use super::sync_file::{SyncFile, Tee};
use super::{Totals, offer};
use crate::codec::{Damage, FileReader, Record};
use crate::command::Context;
use crate::command::dispatch::records;
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Load;
use crate::persistence::Persistence;
use crate::propagation::Labels;

/// Of a snapshot whose size is not known, the size hints are believed as if it were this large.
const ASSUMED_SIZE: u64 = 256 << 20;

/// All the data of a snapshot.
pub struct Dataset {
    keyspace: Keyspace,
    records: Vec<Record>,
    /// What the snapshot says of its place in the stream.
    pub labels: Labels,
    file: Option<SyncFile>,
}

impl Dataset {
    /// Fills an empty keyspace, and the `file` if there is one. It needs no server, so any thread can do it.
    pub fn read(
        input: impl Read,
        size: Option<u64>,
        mut keyspace: Keyspace,
        file: Option<SyncFile>,
        delay: KeyDelay,
    ) -> Result<Self, Damage> {
        let (limits, mut input) = (*keyspace.limits(), Tee { input, file });
        let mut reader = FileReader::new(&mut input, limits, true)?.with_size(size.unwrap_or(u64::MAX));
        let (mut stocker, mut totals) =
            (Stocker::new(size.unwrap_or(ASSUMED_SIZE), false), Totals::default());
        let mut is_whole = false;
        while !is_whole {
            let shipment = Shipment::decode(&mut reader, &limits, delay)?;
            is_whole = shipment.is_last;
            stocker.store(&mut keyspace, shipment, &mut totals)?;
        }
        let records = stocker.records.into_iter().map(|(_, record)| record).collect();
        let end = reader.offset();
        Ok(Self { keyspace, records, labels: totals.labels, file: input.finish(end) })
    }
}

impl Persistence {
    /// Replaces all the data, and returns the number of keys. After an error the old data is as it was.
    pub fn adopt(&mut self, cx: &mut Context<'_>, dataset: Dataset) -> Result<usize, String> {
        if self.appendonly {
            self.lock_aof(cx).map_err(|error| error.to_string())?;
        }
        let before = records::save_records(cx);
        self.unclaimed =
            replace_records(cx, dataset.records).inspect_err(|_| _ = replace_records(cx, before))?;
        // Nothing that follows may be appended to the old data.
        self.close_aof(cx);
        let keys = cx.db.replace_with(dataset.keyspace);
        self.replace_files(cx, dataset.file);
        Ok(keys)
    }
}

/// Returns those that no module claims.
fn replace_records(cx: &mut Context<'_>, records: Vec<Record>) -> Result<Vec<Record>, String> {
    records::clear_records(cx);
    records.into_iter().filter_map(|record| offer(cx, record, false).transpose()).collect()
}
