//! A snapshot on its way to replicas. What they are slow to take goes to a nameless file.
//!
//! If that file can't be written, the snapshot goes at the pace of the slowest replica. Clients still never wait for a
//! replica: while any would, the snapshot runs ahead in memory.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread;
use std::time::Duration;

use crate::command::service::Waker;
use crate::disk::{Disk, File, Stream};

/// How much of a snapshot may wait in memory.
const MAX_IN_MEMORY: usize = 16 << 20;
/// How much may if there is no file and the snapshot can't wait. Beyond that it fails.
const MAX_IN_MEMORY_IF_URGENT: usize = 256 << 20;
/// How often a snapshot that waits looks whether it can go on.
const RECHECK: Duration = Duration::from_millis(1);

/// Whether clients or the event loop are waiting for the snapshot's thread. Dropping it sets it.
#[derive(Default)]
pub(super) struct Urgency(Arc<AtomicBool>);

impl Urgency {
    pub(super) fn set(&self, is_urgent: bool) {
        self.0.store(is_urgent, Relaxed);
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        self.set(true);
    }
}

enum Piece {
    /// Bytes, and the count that they are part of until every replica has had them.
    Held(Vec<u8>, Arc<AtomicUsize>),
    Spooled {
        file: Arc<dyn File>,
        offset: u64,
        len: usize,
    },
    /// From here on, the snapshot goes on only as it is taken.
    Paced,
    /// The snapshot is whole, and has this size.
    End(u64),
}

impl Drop for Piece {
    fn drop(&mut self) {
        if let Self::Held(bytes, in_memory) = self {
            in_memory.fetch_sub(bytes.len(), Relaxed);
        }
    }
}

/// The end that the snapshot's thread writes to. Writing fails once every download has been dropped.
pub(super) struct Spool {
    downloads: Vec<Sender<Arc<Piece>>>,
    in_memory: Arc<AtomicUsize>,
    size: u64,
    disk: Arc<dyn Disk>,
    path: PathBuf,
    overflow: Option<Overflow>,
    /// The file has failed, and takes no more.
    is_paced: bool,
    is_urgent: Arc<AtomicBool>,
    waker: Waker,
}

/// The nameless file.
struct Overflow {
    writer: Stream,
    reader: Arc<dyn File>,
    size: u64,
}

/// One replica's end.
pub struct Download {
    receiver: Receiver<Arc<Piece>>,
    pieces: VecDeque<Arc<Piece>>,
    size: Option<u64>,
    is_paced: bool,
}

impl Spool {
    /// `path` is a name for the file to have for a moment.
    pub(super) fn new(
        disk: Arc<dyn Disk>,
        path: PathBuf,
        waker: &Waker,
        urgency: &Urgency,
        copies: usize,
    ) -> (Self, Vec<Download>) {
        let (downloads, receivers): (_, Vec<_>) = (0..copies).map(|_| channel()).unzip();
        let spool = Self {
            downloads,
            in_memory: Arc::default(),
            size: 0,
            disk,
            path,
            overflow: None,
            is_paced: false,
            is_urgent: urgency.0.clone(),
            waker: waker.clone(),
        };
        let download = |receiver| Download { receiver, pieces: VecDeque::new(), size: None, is_paced: false };
        (spool, receivers.into_iter().map(download).collect())
    }

    /// Says that the snapshot is whole, and returns its size. A spool that is dropped without this has failed.
    pub(super) fn finish(mut self) -> io::Result<u64> {
        self.send(Piece::End(self.size)).map(|()| self.size)
    }

    fn send(&mut self, piece: Piece) -> io::Result<()> {
        let piece = Arc::new(piece);
        self.downloads.retain(|download| download.send(piece.clone()).is_ok());
        self.waker.wake();
        if self.downloads.is_empty() { Err(io::Error::other("no replica wants it any more")) } else { Ok(()) }
    }

    /// Puts bytes in memory or in the file, or else waits until memory has room for them.
    fn store(&mut self, bytes: &[u8]) -> io::Result<Piece> {
        if !self.is_paced && self.in_memory.load(Relaxed) + bytes.len() > MAX_IN_MEMORY {
            match self.spool(bytes) {
                Ok(piece) => return Ok(piece),
                Err(error) => {
                    tracing::warn!(
                        "The snapshot waits for its replicas, since {:?} fails: {error}",
                        self.path
                    );
                    self.is_paced = true;
                    self.send(Piece::Paced)?;
                }
            }
        }
        // A download that is dropped frees its pieces, so this never waits for a replica that has left.
        while self.in_memory.load(Relaxed) > MAX_IN_MEMORY && !self.is_urgent.load(Relaxed) {
            thread::sleep(RECHECK);
        }
        if self.in_memory.load(Relaxed) > MAX_IN_MEMORY_IF_URGENT {
            return Err(io::Error::other("its replicas are too slow, and it can't be spooled"));
        }
        self.in_memory.fetch_add(bytes.len(), Relaxed);
        Ok(Piece::Held(bytes.into(), self.in_memory.clone()))
    }

    fn spool(&mut self, bytes: &[u8]) -> io::Result<Piece> {
        let Overflow { writer, reader, size } = match &mut self.overflow {
            Some(overflow) => overflow,
            none => {
                let (writer, reader) = (self.disk.create(&self.path)?, self.disk.open(&self.path));
                self.disk.remove(&self.path)?;
                let reader = reader?;
                reader.check_descriptor()?;
                none.insert(Overflow { writer: Stream::new(writer, 0), reader, size: 0 })
            }
        };
        writer.write_all(bytes)?;
        let offset = std::mem::replace(size, *size + bytes.len() as u64);
        Ok(Piece::Spooled { file: reader.clone(), offset, len: bytes.len() })
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = self.store(bytes)?;
        self.size += bytes.len() as u64;
        self.send(piece).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Download {
    /// Takes in what has been written, and returns the snapshot's size if it is whole.
    pub fn size(&mut self) -> io::Result<Option<u64>> {
        while self.size.is_none() {
            match self.receiver.try_recv() {
                Ok(piece) => match *piece {
                    Piece::End(size) => self.size = Some(size),
                    Piece::Paced => self.is_paced = true,
                    _ => self.pieces.push_back(piece),
                },
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return Err(io::Error::other("it could not be finished")),
            }
        }
        Ok(self.size)
    }

    /// Whether the snapshot will be whole only after most of it has been taken.
    pub fn is_paced(&self) -> bool {
        self.is_paced
    }

    /// Gives `take` the next of the pieces that [`size`](Self::size) has taken in. Returns whether there was one.
    pub fn next_piece(&mut self, take: impl FnOnce(&[u8])) -> io::Result<bool> {
        match self.pieces.pop_front().as_deref() {
            Some(Piece::Held(bytes, _)) => take(bytes),
            Some(Piece::Spooled { file, offset, len }) => {
                let mut bytes = vec![0; *len];
                Stream::new(file.clone(), *offset).read_exact(&mut bytes)?;
                take(&bytes);
            }
            Some(Piece::Paced | Piece::End(_)) | None => return Ok(false),
        }
        Ok(true)
    }
}
