//! The keyspace as dispatch, persistence and services see it: a trait for each job.
//!
//! Handlers have only [`Keyspace`](super::Keyspace)'s own methods. No family imports this module.

use std::sync::Arc;

use fastrand::Rng;

pub use super::compaction::Footprint;
pub use super::compression::{Codec, CompressionJob, CompressionStats, Compressor, Mode, Plan};
pub use super::eviction::{EvictionPolicy, Victim};
pub use super::heap_sweep::{HeapSweep, Swept};
pub use super::slot_index::SlotDetail;
pub use super::swap::{Address, Fetch, Pace, Pin, Swap, SwapFile, SwapJob, Whereabouts};
pub use super::usage::Counting;
use super::{Batch, Key, Tracker};
use crate::object::{Limits, Usage, Value};
use crate::protocol::Result;
use crate::time::{Micros, Millis};

/// What running commands takes: the database, the time, and prefetching.
pub trait Dispatch {
    /// Selects a database.
    fn select(&mut self, index: usize);

    /// Sets the time by which keys expire.
    fn set_time(&mut self, now: Millis);

    /// Sets the steady time, by which use is recorded and values are swapped.
    fn set_steady_time(&mut self, steady: Micros);

    /// Says whether lookups count as a use of their key.
    fn set_touching(&mut self, touching: bool);

    /// Sets the thresholds for building a collection.
    fn set_limits(&mut self, limits: Limits);

    /// Hashes a key and starts loading its bucket.
    fn prefetch_bucket(&self, key: &[u8]) -> u64;

    /// Starts loading the bucket of a hash.
    fn prefetch_hash(&self, hash: u64);

    /// Starts loading a key's entry, some time after [`prefetch_bucket`](Self::prefetch_bucket).
    fn prefetch_entry(&self, hash: u64);

    /// The heap value whose key most likely has this hash. It is fit only for prefetching.
    fn likely_object(&self, hash: u64) -> Option<&Value>;

    /// Advances a resize that writes have left unfinished. Returns whether there was one.
    fn resize_step(&mut self) -> bool;
}

/// When keys expire, and removing them then.
pub trait Expire {
    /// Says whether the data is a primary's.
    fn set_replica(&mut self, is_replica: bool);

    /// Says whether a write is running, and returns whether one was.
    fn set_writing(&mut self, writing: bool) -> bool;

    /// Removes a key that still has this deadline, which has passed, even on a replica.
    fn expire_if_due(&mut self, key: Key<'_>, deadline: Millis);

    /// Says whether commands are being replayed, so that no key expires.
    fn set_replaying(&mut self, replaying: bool);

    /// When [`expiry_step`](Self::expiry_step) next has something to do.
    fn next_expiry(&self) -> Option<Millis>;

    /// The number of keys that have a deadline, in all databases.
    fn volatile_keys(&self) -> usize;

    /// Removes some of the expired keys of the database that has the most overdue one.
    fn expiry_step(&mut self);
}

/// Giving keys up to make room.
pub trait Evict {
    /// Has use recorded as `policy` needs it. What entries have recorded in another way is noise.
    fn track_use(&mut self, policy: Option<EvictionPolicy>, counting: Counting);

    /// Evicts one key. Returns false if the policy allows none.
    fn evict(&mut self, policy: EvictionPolicy, samples: usize, rng: &mut Rng) -> bool;
}

/// What the data takes, and giving sparse pages back.
pub trait Compact {
    /// The memory of all the databases.
    fn footprint(&self) -> Footprint;

    /// Moves up to `count` entries. Returns false if no page could be emptied.
    fn compact(&mut self, count: usize) -> bool;

    /// Takes a short step of a sweep through the values on the heap.
    fn compact_values(&mut self, sweep: &mut HeapSweep) -> Swept;
}

/// Knowing keys by their hash slots.
pub trait HashSlots {
    /// Makes the keyspace a cluster node's, before it has any key.
    fn index_hash_slots(&mut self, detail: SlotDetail);

    /// Stops counting the memory of each slot, for good.
    fn stop_weighing_slots(&mut self);
}

/// Filling the keyspace from a file or a primary.
pub trait Load {
    /// Removes every key of every database.
    fn clear(&mut self);

    /// Says that any key may have changed, since loading announces none.
    fn announce_load(&mut self);

    /// Removes a key, if it exists, to make way for one that is loaded.
    fn discard(&mut self, key: Key<'_>);

    /// An empty keyspace like this one, which another thread can fill.
    fn empty_twin(&self) -> Self;

    /// Replaces all the data with that of a [twin](Self::empty_twin). Returns the number of keys.
    fn replace_with(&mut self, twin: Self) -> usize;

    /// Checks a database number that a file or a primary gave.
    fn database_in_file(&self, number: u64) -> Result<usize, String>;

    /// Makes room for `keys` in the selected database, if it is empty.
    fn reserve(&mut self, keys: usize);

    /// Adds a string. Returns false, and adds nothing, if the key exists.
    fn load_string(
        &mut self,
        key: Key<'_>,
        bytes: &[u8],
        deadline: Option<Millis>,
        usage: Option<Usage>,
    ) -> bool;

    /// Like [`load_string`](Self::load_string), for any value.
    fn load(&mut self, key: Key<'_>, value: Value, deadline: Option<Millis>, usage: Option<Usage>) -> bool;
}

/// Taking a snapshot, a step at a time.
pub(crate) trait TakeSnapshot {
    /// Whether a snapshot, wanted or abandoned, has yet to be finished by [`snapshot_step`](Self::snapshot_step).
    fn is_snapshotting(&self) -> bool;

    /// Fixes the contents of a snapshot: the data as it is now. The last snapshot must have been finished.
    fn begin_snapshot(&mut self);

    /// Whether writers should wait, since the old values that they have replaced take too much memory.
    fn is_snapshot_bloated(&self) -> bool;

    /// What reads the use of saved entries, if a snapshot should record that.
    fn use_to_save(&self) -> Option<Tracker>;

    /// How many keys the snapshot has yet to reach.
    fn unsaved_keys(&self) -> usize;

    /// Has the rest of the snapshot's entries marked without being saved.
    fn abandon_snapshot(&mut self);

    /// Saves a few more entries, and passes on the batches that are ready. After the last, the snapshot is over.
    fn snapshot_step(&mut self, send: impl FnMut(Batch));

    /// Passes on the batches that writes have filled.
    fn send_batches(&mut self, send: impl FnMut(Batch));

    /// Whether changing this key now would save and load a plugin's large value that a snapshot still needs. If so the
    /// value is on its way to be written, and a command that can wait for that should.
    fn is_held_by_snapshot(&mut self, key: Key<'_>) -> bool;
}

/// The swap file, and which values are in it.
pub trait SwapValues {
    /// Has values swapped to this file from now on.
    fn start_swapping(&mut self, file: SwapFile);

    /// The use of the swap file, if there is one.
    fn swap_state(&self) -> Option<&Swap>;

    /// The same, to change it.
    fn swap_state_mut(&mut self) -> Option<&mut Swap>;

    /// The number of keys whose values are in the swap file.
    fn swapped_keys(&self) -> usize;

    /// How many reads of the swap file have failed.
    fn failed_reads(&self) -> u64;

    /// Looks at a key and leaves no trace. One that has expired is nowhere.
    fn whereabouts(&self, key: Key<'_>) -> Whereabouts;

    /// The memory that a key takes. Looking leaves no trace.
    fn resident_size(&self, key: Key<'_>) -> usize;

    /// Reads a key's value from the swap file now, if it is there. That is no use of the key.
    fn swap_in(&mut self, key: Key<'_>) -> Result;
}

/// Which values stay in memory.
pub trait KeepValues {
    /// Keeps a key's value in memory.
    fn pin(&mut self, key: Key<'_>) -> Pin;

    /// Lets it leave again.
    fn unpin(&mut self, pin: Pin);

    /// Notes that a command is about to use a value that it found in memory.
    fn note_used_again(&mut self, key: Key<'_>);

    /// How much of the `used` memory swapping is expected to free, so that no key need be evicted for it.
    fn about_to_leave(&self, used: usize) -> usize;
}

/// Moving values to and from the swap file.
pub trait MoveValues {
    /// Plans to read a key's value, if that is swapped.
    fn plan_fetch(&self, key: Key<'_>) -> Option<Fetch>;

    /// A job that runs these reads.
    fn read_job(&self, fetches: Vec<Fetch>) -> SwapJob;

    /// Chooses some values to leave, if the data is over the limit, and says when to ask again.
    fn write_job(&mut self) -> (Option<SwapJob>, Pace);

    /// Takes the results of a job. Returns false if it was to write values, and could write none.
    fn finish_job(&mut self, job: SwapJob) -> bool;

    /// Brings the data down to the limit without the help of threads, as loading must between its steps.
    fn swap_while_loading(&mut self);
}

/// Keeping values compressed in memory.
pub trait CompressValues {
    /// Says which values are compressed from now on. `first` is the codec to begin with, and loading compresses what is
    /// over `limit`.
    fn set_compression(&mut self, mode: Mode, first: impl FnOnce() -> Arc<dyn Codec>, limit: Option<usize>);

    /// Takes a short step of the sweep for values to compress. It is *pressed* while eviction waits for it.
    fn plan_compression(&mut self, only_if_pressed: bool) -> Plan;

    /// Takes the results of a job.
    fn finish_compression(&mut self, job: CompressionJob);

    /// Learns whether memory is over its limit, and how much of it is not data. Returns whether no key should be evicted
    /// yet, since compression may still make the room.
    fn compress_before_evicting(&mut self, is_over_limit: bool, beside_data: usize) -> bool;

    /// Brings the data down to the limit without the help of a thread, as loading must between its steps.
    fn compress_while_loading(&mut self);

    /// The figures for `INFO`.
    fn compression_stats(&self) -> CompressionStats;
}
