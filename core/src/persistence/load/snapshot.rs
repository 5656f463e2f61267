//! Loading an RDB file. A thread decodes it, so that no single value, however large, holds up the event loop.

use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use super::shipment::{KeyDelay, Shipment, Stocker};
use super::{Source, Totals, offer};
use crate::codec::{Damage, FileReader};
use crate::command::Context;
use crate::command::service::Waker;
use crate::config::storage;
use crate::disk::Stream;
use crate::persistence::task::{self, Task};

pub(super) struct Unpacking {
    /// Declared before the thread, which ends once this is closed.
    shipments: Receiver<Result<Shipment, Damage>>,
    _thread: Task<()>,
    stocker: Stocker,
    pub(super) offset: u64,
}

impl Unpacking {
    pub(super) fn start(
        cx: &Context<'_>,
        source: &Source,
        drops_expired: bool,
        merges: bool,
        waker: &Waker,
    ) -> Self {
        let (open, limits, (sender, shipments)) = (opener(cx, source), *cx.db.limits(), sync_channel(8));
        let delay = KeyDelay::of(cx.server.settings());
        let thread = Task::spawn("load", waker, move || {
            let decode = || {
                let mut reader = open()?;
                loop {
                    let shipment = Shipment::decode(&mut reader, &limits, delay)?;
                    let is_last = shipment.is_last;
                    if sender.send(Ok(shipment)).is_err() || is_last {
                        return Ok(());
                    }
                }
            };
            _ = decode().map_err(|damage| sender.send(Err(damage)));
            Ok(())
        });
        let mut stocker = Stocker::new(source.size, drops_expired);
        stocker.merges = merges;
        Self { shipments, _thread: thread, stocker, offset: 0 }
    }

    /// Stores the next shipment, if it comes within a moment. After the last, returns where the snapshot ends.
    pub(super) fn step(&mut self, cx: &mut Context<'_>, totals: &mut Totals) -> Result<Option<u64>, Damage> {
        let shipment = match self.shipments.recv_timeout(Duration::from_millis(1)) {
            Ok(shipment) => shipment?,
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Damage { offset: self.offset, cause: task::lost().to_string() });
            }
        };
        let (offset, is_last) = (shipment.offset, shipment.is_last);
        self.stocker.store(cx.db, shipment, totals)?;
        for (offset, record) in self.stocker.records.drain(..) {
            totals
                .unclaimed
                .extend(offer(cx, record, self.stocker.merges).map_err(|cause| Damage { offset, cause })?);
        }
        self.offset = offset;
        Ok(is_last.then_some(offset))
    }
}

pub(super) fn check(cx: &Context<'_>, source: &Source) -> Result<(), Damage> {
    let mut reader = opener(cx, source)()?;
    while reader.next()?.is_some() {}
    Ok(())
}

/// Opening reads the header, which is left to the thread that will read the rest.
fn opener(cx: &Context<'_>, source: &Source) -> impl FnOnce() -> Result<FileReader<Stream>, Damage> + use<> {
    let (input, size) = (Stream::new(source.file.clone(), 0), source.size);
    let (limits, verify) = (*cx.db.limits(), *cx.server.settings().get(&storage::RDBCHECKSUM));
    move || Ok(FileReader::new(input, limits, verify)?.with_size(size))
}
