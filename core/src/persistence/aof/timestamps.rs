//! Timestamps in the append-only file, and cutting it back to one.
//!
//! `#TS:1700000000`, on a line of its own, says that all before it was written by the end of that second, and that the
//! commands up to the next such line were written in it.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::sync::Arc;

use super::Folder;
use crate::config::Settings;
use crate::disk::{self, Disk, File, Stream, SystemDisk};
use crate::persistence::locks::Lock;
use crate::text::parse_integer;
use crate::time::Time;

const PREFIX: &str = "#TS:";
/// No annotation and no header of a command is longer.
const MAX_LINE: u64 = 64 * 1024;

/// Says when a file needs a timestamp.
pub(super) struct Stamper {
    /// The second of the last one, or else the second in which the file began.
    second: i64,
    has_stamped: bool,
}

impl Stamper {
    pub(super) fn new(now: Time) -> Self {
        Self { second: now.unix_seconds(), has_stamped: false }
    }

    /// What goes before commands that are appended now. A file's first says how far back it can be cut.
    pub(super) fn stamp(&mut self, now: Time) -> Option<String> {
        let second = now.unix_seconds();
        let first = (!self.has_stamped).then_some(self.second);
        let seconds = first.into_iter().chain((second != self.second).then_some(second));
        *self = Self { second, has_stamped: true };
        seconds.map(|second| format!("{PREFIX}{second}\r\n")).reduce(|all, line| all + &line)
    }
}

/// Takes all that was written after a `second` out of a stopped server's append-only file, and keeps that in files
/// beside it. Returns a line for each file that it has changed.
pub fn restore_to(settings: &Settings, second: i64) -> io::Result<Vec<String>> {
    let disk: Arc<dyn Disk> = Arc::new(SystemDisk);
    let folder = Folder::new(disk.clone(), settings);
    let manifest = folder.read_manifest().map_err(io::Error::other)?;
    let missing = || io::Error::other(format!("there is no append-only file in {:?}", folder.path()));
    let increments = manifest.ok_or_else(missing)?.increments;
    let _lock = Lock::of_aof(&*disk, settings)?;

    let (mut reaches_back, mut cuts) = (false, Vec::new());
    for path in increments.iter().map(|part| folder.path().join(&part.name)) {
        let file = disk.open(&path)?;
        if !cuts.is_empty() {
            cuts.push((path, file, 0));
            continue;
        }
        let mut scanner = Scanner::new(file.clone());
        let unreadable = |error| io::Error::other(format!("can't read {path:?}: {error}"));
        while let Some((offset, stamp)) = scanner.next_stamp().map_err(unreadable)? {
            if stamp <= second {
                reaches_back = true;
            } else if reaches_back {
                cuts.push((path, file, offset));
                break;
            } else {
                return Err(io::Error::other(format!(
                    "the append-only file goes back only to {stamp}, which date -d @{stamp} spells out"
                )));
            }
        }
    }
    if !reaches_back {
        return Err(io::Error::other(
            "the append-only file has no timestamp since its last rewrite; they need aof-timestamp-enabled, and a write",
        ));
    }
    // With the last file first, a crash leaves no gap.
    let mut report = Vec::new();
    for (path, file, offset) in cuts.into_iter().rev() {
        let mut names = (1..).map(|number| path.with_added_extension(format!("undone-{number}")));
        let aside = names.find(|name| !name.exists()).unwrap_or_default();
        let size = file.size()?;
        disk::write_synced(&*disk, &aside, Stream::new(file, offset))?;
        disk.sync_folder(&folder.path())?;
        let file = disk.open_to_append(&path)?;
        file.truncate(offset)?;
        file.sync()?;
        report.push(format!("Moved the last {} bytes of {path:?} to {aside:?}.", size - offset));
    }
    Ok(report)
}

/// Reads past commands, whose words may look like timestamps.
struct Scanner {
    input: BufReader<Stream>,
    offset: u64,
    line: Vec<u8>,
}

impl Scanner {
    fn new(file: Arc<dyn File>) -> Self {
        Self { input: BufReader::new(Stream::new(file, 0)), offset: 0, line: Vec::new() }
    }

    /// The offset and the second of the next timestamp. A torn end is the end.
    fn next_stamp(&mut self) -> io::Result<Option<(u64, i64)>> {
        loop {
            let start = self.offset;
            self.line.clear();
            let len = self.input.by_ref().take(MAX_LINE).read_until(b'\n', &mut self.line)? as u64;
            self.offset += len;
            let damage = || io::Error::new(ErrorKind::InvalidData, format!("it is damaged at byte {start}"));
            let Some(line) = self.line.strip_suffix(b"\r\n") else {
                return if self.input.fill_buf()?.is_empty() { Ok(None) } else { Err(damage()) };
            };
            match (line.strip_prefix(PREFIX.as_bytes()), line) {
                (Some(second), _) => return Ok(Some((start, parse_integer(second).ok_or_else(damage)?))),
                (_, [b'#' | b'*', ..]) => {}
                (_, [b'$', len @ ..]) => {
                    let len =
                        parse_integer(len).and_then(|len| u64::try_from(len).ok()).ok_or_else(damage)?;
                    self.offset += io::copy(&mut self.input.by_ref().take(len + 2), &mut io::sink())?;
                }
                _ => return Err(damage()),
            }
        }
    }
}
