//! Fitting the codec to the data.
//!
//! Each time the sweep has met an eighth of the data anew, the codec is tried on a random sample. A new one is trained
//! if it does worse than it did, or if the sample is far larger than the one that it was trained on. That is adopted if it
//! does better on the part of the sample that it has not seen. The sweep then moves all values over to it.

use std::collections::HashSet;
use std::sync::Arc;

use fastrand::Rng;

use super::codecs::{Codec, pack};
use super::job::CompressionJob;
use super::sweep::compressible_size;
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Compact;
use crate::keyspace::record::Content;

const SAMPLE_BYTES: usize = 2 << 20;
const MAX_DRAWS: usize = 3000;
const TRIAL_PARTS: usize = 8;
const MIN_BYTES_BETWEEN_TRIALS: usize = 256 << 10;
/// A ratio has changed if it differs by this factor.
const NOTABLE: f64 = 1.1;
/// One value in this many is kept from training, to judge by.
const HELD_OUT_PARTS: usize = 4;

#[derive(Default)]
pub(super) struct Training {
    pub(super) is_under_way: bool,
    bytes_until_trial: usize,
    last: Option<Outcome>,
}

/// How the last training ended.
#[derive(Clone, Copy)]
struct Outcome {
    /// The compressed size over the plain, by the better of the two codecs.
    ratio: f64,
    sample_bytes: usize,
}

impl Training {
    /// Learns that the sweep has found this many bytes to compress.
    pub(super) fn note_offered(&mut self, bytes: usize) {
        self.bytes_until_trial = self.bytes_until_trial.saturating_sub(bytes);
    }
}

/// The work of one job.
pub(super) struct Trial {
    sample: Vec<Content>,
    last: Option<Outcome>,
    better: Option<Arc<dyn Codec>>,
}

impl Trial {
    pub(super) fn run(&mut self, codec: &dyn Codec) {
        let record = |content: &Content| {
            let mut record = Vec::new();
            content.write(&mut record).ok().map(|()| record)
        };
        let records = Vec::from_iter(self.sample.iter().filter_map(record));
        let (held_out, taught) = records.split_at(records.len().div_ceil(HELD_OUT_PARTS));
        let (old, sample_bytes) = (ratio(codec, held_out), records.iter().map(Vec::len).sum());
        if self.last.is_some_and(|last| old <= last.ratio * NOTABLE && sample_bytes <= 4 * last.sample_bytes)
        {
            return;
        }
        let trained = codec.train(taught).map(|codec| (ratio(&*codec, held_out), codec));
        let (ratio, better) = trained.filter(|(new, _)| new * NOTABLE <= old).unzip();
        (self.last, self.better) = (Some(Outcome { ratio: ratio.unwrap_or(old), sample_bytes }), better);
    }
}

fn ratio(codec: &dyn Codec, records: &[Vec<u8>]) -> f64 {
    let mut compress = codec.compressor();
    let size = |record: &Vec<u8>| pack(record, 0, &mut compress).map_or(record.len(), |packed| packed.len());
    let packed: usize = records.iter().map(size).sum();
    packed as f64 / records.iter().map(Vec::len).sum::<usize>().max(1) as f64
}

impl Keyspace {
    /// A trial, if one is due and there is a generation for its result.
    pub(super) fn plan_training(&mut self) -> Option<CompressionJob> {
        let compression = self.compression();
        if compression.training.bytes_until_trial > 0 || compression.codecs.0.iter().all(Option::is_some) {
            return None;
        }
        let plain_size =
            self.footprint().used + self.tallies().map(|tally| tally.record_bytes).sum::<usize>();
        let (sample, compression) = (self.sample(), self.compression_mut());
        let training = &mut compression.training;
        training.is_under_way = true;
        training.bytes_until_trial = (plain_size / TRIAL_PARTS).max(MIN_BYTES_BETWEEN_TRIALS);
        let trial = Trial { sample, last: training.last, better: None };
        Some(CompressionJob::training(compression, trial))
    }

    pub(super) fn finish_training(&mut self, trial: Trial) {
        let compression = self.compression_mut();
        (compression.training.is_under_way, compression.training.last) = (false, trial.last);
        if let Some((better, vacant)) =
            trial.better.zip(compression.codecs.0.iter().position(Option::is_none))
        {
            (compression.codecs.0[vacant], compression.current) = (Some(better), vacant);
            compression.counts.trainings += 1;
            compression.sweep.note_new_codec();
        }
    }

    /// Distinct random values of all the databases, so that none is both taught and held out.
    fn sample(&mut self) -> Vec<Content> {
        let (mut rng, mode) = (Rng::with_seed(self.steady ^ self.changes), self.compression().mode);
        let (keys, mut drawn, mut sample, mut bytes) =
            (self.summaries().total().keys, HashSet::new(), Vec::new(), 0);
        for _ in 0..MAX_DRAWS.min(2 * keys) {
            let database = self.summaries.find_by_rank(rng.usize(..keys), |summary| summary.keys);
            let db = &self.databases[database];
            let Some(handle) = db.table.random(&mut rng).filter(|&handle| drawn.insert((database, handle)))
            else {
                continue;
            };
            let is_divided =
                db.entry(handle).object().is_some_and(|number| self.is_divided((database, number)));
            if let Some(size) = compressible_size(db, db.entry(handle), mode).filter(|_| !is_divided) {
                sample.push(self.in_database(database, |this| this.content_at(handle)));
                bytes += size;
                if bytes >= SAMPLE_BYTES {
                    break;
                }
            }
        }
        sample
    }
}
