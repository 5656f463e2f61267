//! Values that are kept compressed in their entries. `docs/memory.md` says what that promises.
//!
//! | File | Its job |
//! |---|---|
//! | `codecs` | The form of a compressed value, and the trait behind which the algorithm sits |
//! | `sweep` | Choosing the values, and saying when compression can make no more room |
//! | `job` | Compressing them on any thread. A result counts only if the key has not changed meanwhile. |
//! | `training` | Fitting the codec to the data, and again when that changes |
//!
//! A write expands a value for good, and so does a second read soon after the first. Any other read expands a copy, so
//! a pass over all the data leaves it compressed.

mod codecs;
mod job;
mod sweep;
mod training;

use std::sync::Arc;

use codecs::GENERATIONS;
pub use codecs::{Codec, Compressor};
pub(super) use codecs::{Codecs, Header, Tally, extras, size_class, unpack};
pub use job::CompressionJob;
pub use sweep::Plan;
use sweep::Sweep;
use training::Training;

use super::admin::{Compact, CompressValues};
use super::record::Content;
use super::{Key, Keyspace};
use crate::object::Value;
use crate::structure::Handle;

/// How many of the last reads of compressed values are remembered, at most.
const RECENT_READS: usize = 1 << 12;
/// If loading has compressed all that it can, it tries again when the data has grown by this part.
const RETRY_PARTS: usize = 16;

/// Which values are compressed.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// No more.
    Off,
    /// Those that are not in use, and shrink.
    Cold,
    /// All that can be, at once.
    All,
}

/// The figures of compression.
#[derive(Clone, Copy, Default)]
pub struct CompressionStats {
    /// The number of compressed values.
    pub keys: usize,
    /// The bytes that they take.
    pub bytes: usize,
    /// The bytes that they would take more if they were plain.
    pub saved_bytes: usize,
    /// The bytes of the codecs in use.
    pub codec_bytes: usize,
    /// How many codecs have been trained and adopted.
    pub trainings: u64,
    /// How many times a value has been expanded for a command.
    pub reads: u64,
    /// How many times one has been tried in vain.
    pub failures: u64,
}

/// A keyspace's use of compression.
pub(super) struct Compression {
    mode: Mode,
    pub(super) codecs: Codecs,
    /// The generation that compresses.
    current: usize,
    /// Loading compresses while the data takes more than this.
    limit: Option<usize>,
    /// What the data took when loading could last compress no more.
    incompressible_size: usize,
    recent_reads: Vec<Option<Handle>>,
    sweep: Sweep,
    training: Training,
    counts: CompressionStats,
}

impl Compression {
    fn new(codecs: Codecs, current: usize) -> Box<Self> {
        Box::new(Self {
            mode: Mode::Off,
            codecs,
            current,
            limit: None,
            incompressible_size: 0,
            recent_reads: vec![None; RECENT_READS],
            sweep: Sweep::default(),
            training: Training::default(),
            counts: CompressionStats::default(),
        })
    }

    /// The same for a keyspace that another thread fills.
    pub(super) fn twin(&self) -> Box<Self> {
        let mut twin = Self::new(self.codecs.clone(), self.current);
        (twin.mode, twin.limit) = (self.mode, self.limit);
        twin
    }

    /// Takes the codecs of a twin, whose data has replaced all that was here.
    pub(super) fn take_over(&mut self, twin: Self) {
        (self.codecs, self.current) = (twin.codecs, twin.current);
    }

    fn codec(&self) -> &Arc<dyn Codec> {
        self.codecs.0[self.current].as_ref().expect("there is always a codec that compresses")
    }
}

impl CompressValues for Keyspace {
    fn set_compression(&mut self, mode: Mode, first: impl FnOnce() -> Arc<dyn Codec>, limit: Option<usize>) {
        if self.compression.is_none() && mode != Mode::Off {
            let mut codecs = Codecs::default();
            codecs.0[0] = Some(first());
            self.compression = Some(Compression::new(codecs, 0));
        }
        if let Some(compression) = &mut self.compression {
            (compression.mode, compression.limit) = (mode, limit);
            compression.sweep.note_opening();
        }
    }

    fn plan_compression(&mut self, only_if_pressed: bool) -> Plan {
        match self.compression.as_ref().map(|compression| (compression.mode, compression.sweep.is_pressed)) {
            None | Some((Mode::Off, _)) => Plan::Rest(None),
            Some((Mode::Cold, false)) if only_if_pressed => Plan::Rest(None),
            Some(_) => self.sweep_step(),
        }
    }

    fn finish_compression(&mut self, job: CompressionJob) {
        job.finish(self);
    }

    #[inline]
    fn compress_before_evicting(&mut self, is_over_limit: bool, beside_data: usize) -> bool {
        let Some(compression) = self.compression.as_mut().filter(|it| it.mode == Mode::Cold) else {
            return false;
        };
        compression.sweep.beside_data = beside_data;
        compression.sweep.press(is_over_limit, self.steady, self.stats.evicted)
    }

    fn compress_while_loading(&mut self) {
        let Some(compression) = self.compression.as_mut().filter(|it| it.mode == Mode::Cold) else { return };
        let Some(limit) = compression.limit else { return };
        let retry_from = compression.incompressible_size + compression.incompressible_size / RETRY_PARTS;
        if self.footprint().used <= limit.max(retry_from) {
            return;
        }
        self.compression_mut().sweep.withdraw_verdict();
        while self.compress_before_evicting(self.footprint().used > limit, 0) {
            match self.sweep_step() {
                Plan::Run(mut job) => {
                    job.run();
                    job.finish(self);
                    self.compact_while_loading();
                }
                Plan::Onward => {}
                Plan::Rest(_) => break,
            }
        }
        let used = self.footprint().used;
        self.compression_mut().incompressible_size = if used > limit { used } else { 0 };
        self.compress_before_evicting(false, 0);
    }

    fn compression_stats(&self) -> CompressionStats {
        let Some(compression) = &self.compression else { return CompressionStats::default() };
        let sum = |figure: fn(&Tally) -> usize| self.tallies().map(figure).sum::<usize>();
        let bytes = sum(|tally| tally.payload_bytes);
        CompressionStats {
            keys: sum(|tally| tally.keys),
            bytes,
            saved_bytes: sum(|tally| tally.record_bytes).saturating_sub(bytes),
            codec_bytes: compression.codecs.0.iter().flatten().map(|codec| codec.size()).sum(),
            ..compression.counts
        }
    }
}

impl Keyspace {
    /// Notes a read of a compressed value, and says whether it should be plain from now on.
    pub(super) fn is_worth_expanding(&mut self, handle: Handle) -> bool {
        let compression = self.compression_mut();
        let place = handle.0.wrapping_mul(0x9e37_79b9) >> (u32::BITS - RECENT_READS.ilog2());
        let is_repeated = compression.recent_reads[place as usize].replace(handle) == Some(handle);
        (is_repeated || compression.mode == Mode::Off) && self.has_room_to_expand()
    }

    /// Expands a copy of a compressed value.
    pub(super) fn decompress_aside(&mut self, handle: Handle) -> Value {
        self.decompress(handle).into_value(self.db().entry(handle).kind())
    }

    /// Expands a compressed value for good. Returns the entry's new handle.
    #[cold]
    pub(super) fn expand(&mut self, handle: Handle) -> Handle {
        let (content, name) = (self.decompress(handle), self.db().entry(handle).key().to_vec());
        let key = self.with_hash(Key::new(&name));
        self.note_expansion(content.size().saturating_sub(self.db().entry(handle).payload().len()));
        self.install(key, handle, content);
        self.db().table.find(key.hash, key.bytes).expect("the key has just been stored")
    }

    pub(super) fn decompress(&mut self, handle: Handle) -> Content {
        self.compression_mut().counts.reads += 1;
        let buffer = self.take_buffer();
        let content = self.compression().codecs.read(self.db().entry(handle).payload(), buffer, &self.limits);
        content.expect("this process has compressed these bytes")
    }

    /// Drops the old codecs that no entry has.
    fn retire_codecs(&mut self) {
        let current = self.compression().current;
        for generation in (0..GENERATIONS).filter(|&generation| generation != current) {
            if self.tallies().all(|tally| tally.by_generation[generation] == 0) {
                self.compression_mut().codecs.0[generation] = None;
            }
        }
    }

    fn tallies(&self) -> impl Iterator<Item = &Tally> {
        self.databases_in_use().map(|index| &self.databases[index].compressed)
    }

    pub(super) fn compression(&self) -> &Compression {
        self.compression.as_ref().expect("only a keyspace with codecs has anything compressed")
    }

    fn compression_mut(&mut self) -> &mut Compression {
        self.compression.as_mut().expect("only a keyspace with codecs has anything compressed")
    }
}
