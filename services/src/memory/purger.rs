//! The thread that has the allocator give free pages back to the system, which takes too long for the event loop.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use tenon_core::allocator;

/// The thread starts with the first request, and ends with this.
#[derive(Default)]
pub(super) struct Purger(Option<SyncSender<()>>);

impl Purger {
    /// Has the free pages given back. A busy thread will see to them anyway.
    pub(super) fn purge(&mut self) {
        let Some(allocator) = allocator::registered() else { return };
        let sender = self.0.get_or_insert_with(|| {
            let (sender, requests) = sync_channel(1);
            // Without a thread, the allocator gives pages back as it is used.
            _ = thread::Builder::new().name("purge".into()).spawn(move || {
                for () in requests {
                    allocator.purge();
                }
            });
            sender
        });
        _ = sender.try_send(());
    }
}
