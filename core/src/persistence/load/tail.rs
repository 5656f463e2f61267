//! The end of an append-only file after a crash: half a command, an open transaction, or zeros.

use std::io::{self, Read};

use super::Source;
use crate::disk::{self, Disk, Stream};
use crate::time::Millis;

/// The size of a file without the zeros at its end, which a power cut leaves where data never arrived.
pub(super) fn size_without_zeros(source: &Source) -> io::Result<u64> {
    let (mut end, mut block) = (source.size, vec![0; 1 << 16]);
    while end > 0 {
        let start = end.saturating_sub(block.len() as u64);
        let block = &mut block[..(end - start) as usize];
        Stream::new(source.file.clone(), start).read_exact(block)?;
        if let Some(last) = block.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}

/// Moves everything past the first `whole` bytes to a file of its own, or drops it if there is no room for that.
pub(super) fn set_aside(disk: &dyn Disk, source: &Source, whole: u64, now: Millis) -> io::Result<()> {
    let aside = source.path.with_added_extension(format!("torn-{now}"));
    let copied = disk::write_synced(disk, &aside, Stream::new(source.file.clone(), whole))
        .and_then(|()| disk.sync_folder(aside.parent().unwrap_or(&aside)));
    let fate = match copied {
        Ok(()) => format!("are now in {aside:?}"),
        Err(error) => {
            _ = disk.remove(&aside);
            if !disk::is_out_of_space(&error) {
                return Err(error);
            }
            format!("are dropped, since they can't be kept: {error}")
        }
    };
    let torn = source.size - whole;
    tracing::warn!(
        "{:?} was torn at byte {whole}, as after a crash. Its last {torn} bytes {fate}.",
        source.path
    );
    let file = disk.open_to_append(&source.path)?;
    file.truncate(whole)?;
    file.sync()
}
