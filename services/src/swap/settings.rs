//! The settings of virtual memory, under the names that Redis 2.2 gave them.

use tenon_core::config::{AnySetting, Count, FilePath, Memory, Setting, Switch, UNBOUNDED};

pub(super) static VM_ENABLED: Setting<Switch> = Setting::new("vm-enabled", Switch, "no")
    .immutable()
    .doc("Moves cold values to a swap file, so that the data can be larger than memory.");
pub(super) static VM_MAX_MEMORY: Setting<Memory> = Setting::new("vm-max-memory", Memory(0, UNBOUNDED), "1gb")
    .doc("Values are swapped while the data in memory takes more than this. 0 swaps every value.");
pub(super) static VM_SWAP_FILE: Setting<FilePath> = Setting::new("vm-swap-file", FilePath, "tenon.swap")
    .immutable()
    .doc("The swap file. A relative path starts in dir.");
pub(super) static VM_PAGE_SIZE: Setting<Memory> = Setting::new("vm-page-size", Memory(8, 64 << 10), "32")
    .immutable()
    .doc("A swapped value takes a whole number of pages of this size.");
pub(super) static VM_PAGES: Setting<Count> = Setting::new("vm-pages", Count(0, 1 << 46), "0")
    .doc("The most pages that the swap file may have. 0 lets it grow as needed.");
pub(super) static VM_MAX_THREADS: Setting<Count> = Setting::new("vm-max-threads", Count(0, 256), "4")
    .immutable()
    .doc("The threads that read and write the swap file. With 0, all clients wait for each access.");

/// All of the above, in the order that `redis.toml` shows them.
pub(super) static ALL: &[&dyn AnySetting] =
    &[&VM_ENABLED, &VM_MAX_MEMORY, &VM_SWAP_FILE, &VM_PAGE_SIZE, &VM_PAGES, &VM_MAX_THREADS];
