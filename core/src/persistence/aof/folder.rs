//! The files in `appenddirname`, and the order of steps that keeps them loadable at every instant.
//!
//! A rewrite first adds an empty increment to the manifest. The propagation stream switches to that at the instant of the
//! snapshot. Once the snapshot is on disk, one rename of the manifest makes it the base and drops the older files.
//! A crash at any point leaves a manifest whose files hold everything.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::manifest::{Manifest, Part};
use crate::config::{Dir, Settings, builtin, storage};
use crate::disk::{self, Disk, File, Stream};
use crate::persistence::load::LoadError;

/// A manifest of this size would list tens of thousands of files.
const MAX_MANIFEST: u64 = 4 << 20;

#[derive(Clone)]
pub(in crate::persistence) struct Folder {
    pub(in crate::persistence) disk: Arc<dyn Disk>,
    /// The data folder, and its own name in that.
    pub(in crate::persistence) dir: Dir,
    name: String,
    /// Whether a rewrite leaves the files that it supersedes.
    pub(super) keeps_superseded: bool,
    /// What the names of the files start with.
    stem: String,
}

/// An empty increment, ready for the propagation stream.
pub(in crate::persistence) struct Increment {
    pub(super) part: Part,
    pub(in crate::persistence) file: Arc<dyn File>,
}

impl Folder {
    pub(in crate::persistence) fn new(disk: Arc<dyn Disk>, settings: &Settings) -> Self {
        Self {
            disk,
            dir: settings.get(&builtin::DIR).clone(),
            name: settings.get(&storage::APPENDDIRNAME).clone(),
            keeps_superseded: *settings.get(&storage::AOF_DISABLE_AUTO_GC),
            stem: settings.get(&storage::APPENDFILENAME).clone(),
        }
    }

    pub(in crate::persistence) fn path(&self) -> PathBuf {
        self.dir.join(&self.name)
    }

    /// The manifest, if there is one.
    pub(in crate::persistence) fn read_manifest(&self) -> Result<Option<Manifest>, LoadError> {
        let (path, mut text) = (self.manifest_path(), Vec::new());
        let unreadable = |error| LoadError::io(&path, error);
        let Some(file) = disk::if_present(self.disk.open(&path)).map_err(unreadable)? else {
            // A first rewrite leaves the temporary manifest beside its files. Without it, a manifest was lost.
            let names = self.names().map_err(unreadable)?;
            let orphan = names.iter().find(|name| self.sequence_of(name).is_some());
            return match orphan.filter(|_| !names.contains(&self.temporary_manifest_name())) {
                Some(orphan) => {
                    Err(LoadError::new(&path, 0, format!("it is missing, although {orphan:?} is there")))
                }
                None => Ok(None),
            };
        };
        let len = Stream::new(file, 0).take(MAX_MANIFEST + 1).read_to_end(&mut text).map_err(unreadable)?;
        if len as u64 > MAX_MANIFEST {
            return Err(LoadError::new(&path, MAX_MANIFEST, "it is larger than 4 MiB"));
        }
        Manifest::parse(&text).map(Some).map_err(|(offset, cause)| LoadError::new(&path, offset, cause))
    }

    /// Creates the next increment, and adds it to the manifest if the propagation stream so far is `listed` there.
    pub(in crate::persistence) fn add_increment(&self, listed: Option<Manifest>) -> io::Result<Increment> {
        if listed.is_none() {
            self.disk.create_folder(&self.path())?;
            self.disk.sync_folder(&self.dir.path())?;
            self.disk.create(&self.path().join(self.temporary_manifest_name()))?;
            self.disk.sync_folder(&self.path())?;
        }
        // No name is used twice, for a manifest that was replaced without a sync may yet come back.
        let on_disk = self.names()?.into_iter().filter_map(|name| self.sequence_of(&name));
        let in_manifest = listed.iter().flat_map(Manifest::parts).map(|part| part.sequence);
        let sequence = on_disk.chain(in_manifest).max().unwrap_or(0) + 1;
        let part = Part { name: format!("{}.{sequence}.incr.aof", self.stem), sequence };
        let create = || -> io::Result<_> {
            let file = self.disk.create(&self.path().join(&part.name))?;
            file.sync()?;
            self.disk.sync_folder(&self.path())?;
            if let Some(mut manifest) = listed {
                manifest.increments.push(part.clone());
                self.write_manifest(&manifest)?;
            }
            Ok(file)
        };
        let file = create().inspect_err(|_| self.discard(&part))?;
        Ok(Increment { part, file })
    }

    /// Where a rewrite's snapshot is written.
    pub(in crate::persistence) fn temporary_base(&self) -> PathBuf {
        self.path().join(format!("temp-{}.base.rdb", self.stem))
    }

    /// The manifest of a rewrite whose new writes go to `increment`.
    pub(super) fn rewritten(&self, increment: &Part, is_rdb: bool) -> Manifest {
        let extension = if is_rdb { "rdb" } else { "aof" };
        let base = Part {
            name: format!("{}.{}.base.{extension}", self.stem, increment.sequence),
            sequence: increment.sequence,
        };
        Manifest { base: Some(base), increments: vec![increment.clone()] }
    }

    /// Puts a rewrite's snapshot in place as the base of `manifest`, and removes the files that it supersedes.
    pub(in crate::persistence) fn commit(&self, snapshot: &Path, manifest: &Manifest) -> io::Result<()> {
        let superseded = self.read_manifest().ok().flatten().unwrap_or_default();
        let base = manifest.base.as_ref().expect("a rewrite has a base");
        disk::publish(&*self.disk, snapshot, &self.path().join(&base.name))
            .and_then(|()| self.write_manifest(manifest))
            .inspect_err(|_| self.discard(base))?;
        let ours = |name: &String| {
            self.sequence_of(name).is_some() || superseded.parts().any(|part| part.name == *name)
        };
        for name in self.names().unwrap_or_default().into_iter().filter(ours) {
            if !self.keeps_superseded && manifest.parts().all(|part| part.name != name) {
                _ = self.disk.remove(&self.path().join(name));
            }
        }
        Ok(())
    }

    /// Makes the files read as those of a first rewrite that has not ended, which no start loads.
    pub(in crate::persistence) fn retire(&self) -> io::Result<()> {
        let temporary = self.path().join(self.temporary_manifest_name());
        disk::if_present(disk::publish(&*self.disk, &self.manifest_path(), &temporary)).map(drop)
    }

    /// Removes a file of a rewrite that failed, unless it got as far as the manifest.
    pub(super) fn discard(&self, part: &Part) {
        let is_unlisted =
            |manifest: Option<Manifest>| manifest.iter().flat_map(Manifest::parts).all(|it| it != part);
        if self.read_manifest().is_ok_and(is_unlisted) {
            _ = self.disk.remove(&self.path().join(&part.name));
        }
    }

    fn write_manifest(&self, manifest: &Manifest) -> io::Result<()> {
        let temporary = self.path().join(self.temporary_manifest_name());
        disk::write_synced(&*self.disk, &temporary, manifest.text().as_bytes())?;
        disk::publish(&*self.disk, &temporary, &self.manifest_path())
    }

    fn manifest_path(&self) -> PathBuf {
        self.path().join(format!("{}.manifest", self.stem))
    }

    fn temporary_manifest_name(&self) -> String {
        format!("temp-{}.manifest", self.stem)
    }

    fn names(&self) -> io::Result<Vec<String>> {
        Ok(disk::if_present(self.disk.list(&self.path()))?.unwrap_or_default())
    }

    /// The number in the name of a base or an increment.
    fn sequence_of(&self, name: &str) -> Option<u64> {
        let (number, kind) = name.strip_prefix(&self.stem)?.strip_prefix('.')?.split_once('.')?;
        number
            .parse::<u32>()
            .ok()
            .map(u64::from)
            .filter(|_| matches!(kind, "base.rdb" | "base.aof" | "incr.aof"))
    }
}
