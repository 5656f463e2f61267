//! Some values on their way to being compressed. The keyspace plans a job, any thread runs it, and the keyspace then
//! takes those results that no write has overtaken.

use std::sync::Arc;

use super::codecs::{Codec, add_extras, pack, set_size_class};
use super::training::Trial;
use super::{Compression, Mode};
use crate::keyspace::entry::{self, Payload, Place};
use crate::keyspace::record::Content;
use crate::keyspace::{Key, Keyspace};
use crate::structure::Handle;

/// A value stays plain unless it shrinks by this part.
const MIN_GAIN_PARTS: usize = 8;

/// It names its entry by handle. If that cell has passed to another key with the same value, that one will do.
pub(super) struct Candidate {
    handle: Handle,
    content: Content,
    /// The payload, and the length of the record in it.
    packed: Option<(Vec<u8>, usize)>,
}

impl Candidate {
    pub(super) fn new(handle: Handle, content: Content) -> Self {
        Self { handle, content, packed: None }
    }
}

/// Some compressing or training, which any thread can run.
pub struct CompressionJob {
    generation: usize,
    codec: Arc<dyn Codec>,
    work: Work,
}

enum Work {
    Compress { database: usize, candidates: Vec<Candidate> },
    Train(Trial),
}

impl CompressionJob {
    pub(super) fn compressing(
        compression: &mut Compression,
        database: usize,
        candidates: Vec<Candidate>,
    ) -> Self {
        Self::new(compression, Work::Compress { database, candidates })
    }

    pub(super) fn training(compression: &mut Compression, trial: Trial) -> Self {
        Self::new(compression, Work::Train(trial))
    }

    fn new(compression: &mut Compression, work: Work) -> Self {
        compression.sweep.jobs += 1;
        Self { generation: compression.current, codec: compression.codec().clone(), work }
    }

    /// Does the work.
    pub fn run(&mut self) {
        match &mut self.work {
            Work::Train(trial) => trial.run(&*self.codec),
            Work::Compress { candidates, .. } => {
                let (mut compress, mut record) = (self.codec.compressor(), Vec::new());
                for candidate in candidates {
                    record.clear();
                    let payload = (candidate.content.write(&mut record))
                        .and_then(|()| pack(&record, self.generation, &mut compress));
                    candidate.packed = payload.ok().map(|payload| (payload, record.len()));
                }
            }
        }
    }

    pub(super) fn finish(self, keyspace: &mut Keyspace) {
        let compression = keyspace.compression_mut();
        compression.sweep.jobs -= 1;
        let is_codec_kept =
            compression.codecs.0[self.generation].as_ref().is_some_and(|kept| Arc::ptr_eq(kept, &self.codec));
        match self.work {
            Work::Train(trial) => keyspace.finish_training(trial),
            Work::Compress { database, candidates } if is_codec_kept && compression.mode != Mode::Off => {
                keyspace.in_database(database, |keyspace| {
                    for candidate in candidates {
                        keyspace.take_compressed(candidate);
                    }
                });
            }
            Work::Compress { .. } => {}
        }
    }
}

impl Keyspace {
    fn take_compressed(&mut self, Candidate { handle, content, packed }: Candidate) {
        let slab = self.db().table.slab();
        if slab.get_if_live(handle).is_none() || !self.still_holds(handle, &content) || !slab.has_spare_page()
        {
            // It may have been moved by compaction, which is no change.
            return self.compression_mut().sweep.note_opening();
        }
        let size = content.size();
        drop(content);
        // An old codec must go, even if the new one does worse.
        let is_forced = self.db().entry(handle).is_compressed() || self.compression().mode == Mode::All;
        match packed.filter(|(payload, len)| is_forced || payload.len() <= len - len / MIN_GAIN_PARTS) {
            Some((payload, _)) => self.put_compressed(handle, payload),
            None if self.db().entry(handle).is_compressed() => {}
            None => {
                entry::set_incompressible(self.db_mut().table.record_mut(handle));
                self.note_failure(size);
            }
        }
    }

    fn put_compressed(&mut self, handle: Handle, mut payload: Vec<u8>) {
        if let Some(class) = self.db().size_class(self.db().entry(handle), &mut Vec::new()) {
            set_size_class(&mut payload, class);
        }
        if let Some(extras) = self.db().extras_of(self.db().entry(handle)) {
            add_extras(&mut payload, extras);
        }
        // The entry may move behind a snapshot's scan.
        self.preserve(handle);
        let (mut name, before) = (self.take_buffer(), self.info_at(handle));
        name.extend_from_slice(self.db().entry(handle).key());
        let key = self.with_hash(Key::new(&name));
        self.put(key, Some(handle), Payload::new(before.kind, Place::Compressed, &payload), before.deadline);
        self.compression_mut().sweep.note_gain(before.size.saturating_sub(name.len() + payload.len()));
        self.recycle(name);
    }
}
