//! A snapshot on its way to replicas. It never waits for them: what they are slow to take goes to a nameless file.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};

use super::disk::{Disk, File, Stream};
use super::task::Bell;

/// How much of a snapshot may wait in memory.
const MAX_IN_MEMORY: usize = 16 << 20;

enum Piece {
    /// Bytes, and the count that they are part of until every replica has had them.
    Held(Vec<u8>, Arc<AtomicUsize>),
    Spooled {
        file: Arc<dyn File>,
        offset: u64,
        len: usize,
    },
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
    bell: Bell,
}

/// The nameless file.
struct Overflow {
    writer: Stream,
    reader: Arc<dyn File>,
    size: u64,
}

/// One replica's end.
pub(crate) struct Download {
    receiver: Receiver<Arc<Piece>>,
    pieces: VecDeque<Arc<Piece>>,
    size: Option<u64>,
}

impl Spool {
    /// `path` is a name for the file to have for a moment.
    pub(super) fn new(
        disk: Arc<dyn Disk>,
        path: PathBuf,
        bell: &Bell,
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
            bell: bell.clone(),
        };
        let download = |receiver| Download { receiver, pieces: VecDeque::new(), size: None };
        (spool, receivers.into_iter().map(download).collect())
    }

    /// Says that the snapshot is whole, and returns its size. A spool that is dropped without this has failed.
    pub(super) fn finish(mut self) -> io::Result<u64> {
        self.send(Piece::End(self.size)).map(|()| self.size)
    }

    fn send(&mut self, piece: Piece) -> io::Result<()> {
        let piece = Arc::new(piece);
        self.downloads.retain(|download| download.send(piece.clone()).is_ok());
        self.bell.ring();
        if self.downloads.is_empty() { Err(io::Error::other("no replica wants it any more")) } else { Ok(()) }
    }

    fn spool(&mut self, bytes: &[u8]) -> io::Result<Piece> {
        let Overflow { writer, reader, size } = match &mut self.overflow {
            Some(overflow) => overflow,
            none => {
                let (writer, reader) = (self.disk.create(&self.path)?, self.disk.open(&self.path));
                self.disk.remove(&self.path)?;
                none.insert(Overflow { writer: Stream::new(writer, 0), reader: reader?, size: 0 })
            }
        };
        writer.write_all(bytes)?;
        let offset = std::mem::replace(size, *size + bytes.len() as u64);
        Ok(Piece::Spooled { file: reader.clone(), offset, len: bytes.len() })
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = if self.in_memory.load(Relaxed) + bytes.len() > MAX_IN_MEMORY {
            self.spool(bytes)?
        } else {
            self.in_memory.fetch_add(bytes.len(), Relaxed);
            Piece::Held(bytes.into(), self.in_memory.clone())
        };
        self.size += bytes.len() as u64;
        self.send(piece).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Download {
    /// Takes in what has been written, and returns the snapshot's size if it is whole.
    pub(crate) fn size(&mut self) -> io::Result<Option<u64>> {
        while self.size.is_none() {
            match self.receiver.try_recv() {
                Ok(piece) => match *piece {
                    Piece::End(size) => self.size = Some(size),
                    _ => self.pieces.push_back(piece),
                },
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return Err(io::Error::other("it could not be finished")),
            }
        }
        Ok(self.size)
    }

    /// Gives `take` the next of the pieces that [`size`](Self::size) has taken in. Returns whether there was one.
    pub(crate) fn next_piece(&mut self, take: impl FnOnce(&[u8])) -> io::Result<bool> {
        match self.pieces.pop_front().as_deref() {
            Some(Piece::Held(bytes, _)) => take(bytes),
            Some(Piece::Spooled { file, offset, len }) => {
                let mut bytes = vec![0; *len];
                Stream::new(file.clone(), *offset).read_exact(&mut bytes)?;
                take(&bytes);
            }
            Some(Piece::End(_)) | None => return Ok(false),
        }
        Ok(true)
    }
}
