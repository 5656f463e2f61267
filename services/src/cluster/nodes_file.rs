//! `nodes.conf` on disk. It is replaced whole, so a crash leaves the old one or the new.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use tenon_cluster::{Config, Millis, State};
use tenon_core::command::Refusal;
use tenon_core::config::{Dir, Settings, builtin};
use tenon_core::disk::{self, Disk};

use super::settings::CONFIG_FILE;

/// How long a save that has failed is not tried again.
const RETRY_DELAY: Millis = 1000;

pub(super) struct NodesFile {
    disk: Arc<dyn Disk>,
    /// The folder that the node started in. A later `dir` does not move the file.
    dir: Dir,
    name: PathBuf,
    /// It lacks something that a restart must know.
    pub(super) is_stale: bool,
    /// That includes a restart after a power cut.
    pub(super) needs_sync: bool,
    retry_at: Millis,
    _lock: Box<dyn Send>,
}

impl NodesFile {
    /// Locks the file, and gives the node that it describes, or a new one if there is none.
    pub(super) fn open(
        disk: Arc<dyn Disk>,
        settings: &Settings,
        config: Config,
        now: Millis,
        rng: Rng,
    ) -> Result<(Self, State), Refusal> {
        let (dir, name) = (settings.get(&builtin::DIR).clone(), settings.get(&CONFIG_FILE).clone());
        let path = dir.join(&name);
        let refuse = |problem: String| Refusal {
            setting: &CONFIG_FILE,
            reason: format!("can't use {path:?}: {problem}"),
        };
        if name.file_name().is_none() {
            return Err(refuse("it names no file".into()));
        }
        let lock = disk.lock(&beside(&path, "lock")).map_err(|error| match error.kind() {
            io::ErrorKind::WouldBlock => {
                refuse("another node is using it; give each a dir of its own".into())
            }
            _ => refuse(error.to_string()),
        })?;
        let contents =
            disk::read_whole(&*disk, &path).map_err(|error| refuse(error.to_string()))?.unwrap_or_default();
        let state = if contents.is_empty() {
            let state = State::new(config, now, rng);
            tracing::info!("No cluster configuration found, I'm {}", state.myself().id);
            state
        } else {
            let state = State::from_nodes_conf(&String::from_utf8_lossy(&contents), config, now, rng);
            let state = state.map_err(|error| refuse(error.to_string()))?;
            tracing::info!("Node configuration loaded, I'm {}", state.myself().id);
            state
        };
        Ok((Self { disk, dir, name, is_stale: true, needs_sync: true, retry_at: 0, _lock: lock }, state))
    }

    pub(super) fn save_if_stale(&mut self, state: &State, now: Millis) -> io::Result<()> {
        if !self.is_stale || now < self.retry_at {
            return Ok(());
        }
        self.write(state, self.needs_sync).inspect_err(|_| self.retry_at = now + RETRY_DELAY)
    }

    pub(super) fn save(&mut self, state: &State) -> io::Result<()> {
        self.write(state, true)
    }

    fn write(&mut self, state: &State, syncs: bool) -> io::Result<()> {
        let path = self.dir.join(&self.name);
        let replaced = replace(&*self.disk, &path, state.to_nodes_conf().as_bytes(), syncs);
        replaced.map_err(|error| io::Error::new(error.kind(), format!("can't save {path:?}: {error}")))?;
        (self.is_stale, self.needs_sync) = (false, false);
        Ok(())
    }
}

fn replace(disk: &dyn Disk, path: &Path, contents: &[u8], syncs: bool) -> io::Result<()> {
    let temporary = beside(path, "new");
    if syncs {
        disk::write_synced(disk, &temporary, contents)?;
        disk::publish(disk, &temporary, path)
    } else {
        disk::write(disk, &temporary, contents)?;
        disk.rename(&temporary, path)
    }
}

/// A hidden file in the same folder.
fn beside(path: &Path, ending: &str) -> PathBuf {
    path.with_file_name(format!(".{}.{ending}", path.file_name().unwrap_or_default().display()))
}
