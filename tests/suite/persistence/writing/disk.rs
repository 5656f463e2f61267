//! A disk in memory, on which a test can fail or hold up any step, and cut the power at any moment.
//!
//! It is as unkind as a real one may be: a name is durable only once its folder is synced, a failed sync loses its
//! bytes for good, and a write waits for any sync of the same file.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use tenon_core::disk::{Disk, File};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Action {
    Create,
    Append,
    Sync,
    Rename,
    Remove,
    SyncFolder,
}

/// One change to the disk, and the name of the file or folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Step(pub(super) Action, pub(super) String);

impl Step {
    pub(super) fn is(&self, action: Action, part_of_name: &str) -> bool {
        self.0 == action && self.1.contains(part_of_name)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    Pass,
    /// It fails for lack of space. A write first stores half its bytes.
    Fail,
    /// It waits until another rule lets it through.
    Hold,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Crash {
    /// The process is killed, and the kernel keeps everything.
    Kill,
    /// All that was not synced is lost.
    PowerCut,
    /// The names survive, but only half of the bytes that were not synced.
    TornPowerCut,
}

#[derive(Clone, Default)]
struct Node {
    bytes: Vec<u8>,
    synced: usize,
    /// A sync has failed, so no more bytes become durable.
    spoiled: bool,
    syncs_in_flight: usize,
    is_folder: bool,
}

/// What a disk holds.
#[derive(Clone, Default)]
pub(super) struct Files {
    nodes: Vec<Node>,
    names: BTreeMap<PathBuf, usize>,
    durable_names: BTreeMap<PathBuf, usize>,
}

impl Files {
    /// What a server finds when it starts after a crash at this moment.
    pub(super) fn after(&self, crash: Crash) -> Self {
        let mut names = if crash == Crash::PowerCut { &self.durable_names } else { &self.names }.clone();
        let known = names.clone();
        names.retain(|path, _| path.parent().is_some_and(|up| up == root() || known.contains_key(up)));
        let survivor = |node: &Node| {
            let kept = match crash {
                Crash::Kill => node.bytes.len(),
                Crash::TornPowerCut if !node.spoiled => node.synced.midpoint(node.bytes.len()),
                Crash::PowerCut | Crash::TornPowerCut => node.synced,
            };
            Node {
                bytes: node.bytes[..kept].to_vec(),
                synced: kept,
                is_folder: node.is_folder,
                ..Node::default()
            }
        };
        Self { nodes: self.nodes.iter().map(survivor).collect(), durable_names: names.clone(), names }
    }

    /// The names of the files, in order and without their folders.
    pub(super) fn names(&self) -> Vec<String> {
        let files = self.names.iter().filter(|&(_, &node)| !self.nodes[node].is_folder);
        files.map(|(path, _)| name_of(path)).collect()
    }

    /// Whether any file holds this text.
    pub(super) fn mention(&self, text: &str) -> bool {
        self.names
            .values()
            .any(|&node| self.nodes[node].bytes.windows(text.len()).any(|w| w == text.as_bytes()))
    }

    fn add(&mut self, path: &Path, is_folder: bool) -> usize {
        *self.names.entry(path.into()).or_insert_with(|| {
            self.nodes.push(Node { is_folder, ..Node::default() });
            self.nodes.len() - 1
        })
    }
}

/// The folder that servers are given. It must exist, but nothing is written to the real one.
pub(super) fn root() -> &'static Path {
    Path::new("/")
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

type Rule = Box<dyn FnMut(&Step, &Files) -> Fate + Send>;

#[derive(Default)]
struct State {
    files: Files,
    rule: Option<Rule>,
    steps: Vec<Step>,
    held: usize,
}

#[derive(Clone, Default)]
pub(super) struct SimulatedDisk(Arc<(Mutex<State>, Condvar)>);

impl SimulatedDisk {
    pub(super) fn holding(files: Files) -> Self {
        Self(Arc::new((Mutex::new(State { files, ..State::default() }), Condvar::new())))
    }

    /// Has `rule` decide on each step from now on, and on those that are being held.
    pub(super) fn set_rule(&self, rule: impl FnMut(&Step, &Files) -> Fate + Send + 'static) {
        self.state().rule = Some(Box::new(rule));
        self.0.1.notify_all();
    }

    /// Gives `fate` to one action on the files with this in their names, and lets all else pass.
    pub(super) fn single_out(&self, action: Action, part_of_name: &'static str, fate: Fate) {
        self.set_rule(move |step, _| if step.is(action, part_of_name) { fate } else { Fate::Pass });
    }

    pub(super) fn heal(&self) {
        self.set_rule(|_, _| Fate::Pass);
    }

    pub(super) fn is_holding(&self) -> bool {
        self.state().held > 0
    }

    pub(super) fn files(&self) -> Files {
        self.state().files.clone()
    }

    /// The steps that have ended since the last call.
    pub(super) fn take_steps(&self) -> Vec<Step> {
        std::mem::take(&mut self.state().steps)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap()
    }

    /// Waits while the rule holds a step. Returns the disk, and whether the step may succeed.
    fn admit(&self, action: Action, path: &Path) -> (MutexGuard<'_, State>, io::Result<()>) {
        let (step, mut state) = (Step(action, name_of(path)), self.state());
        loop {
            let State { rule, files, .. } = &mut *state;
            let result = match rule.as_mut().map_or(Fate::Pass, |rule| rule(&step, files)) {
                Fate::Pass => Ok(()),
                Fate::Fail => Err(ErrorKind::StorageFull.into()),
                Fate::Hold => {
                    state.held += 1;
                    state = self.0.1.wait(state).unwrap();
                    state.held -= 1;
                    continue;
                }
            };
            state.steps.push(step);
            return (state, result);
        }
    }

    fn change<T>(
        &self,
        action: Action,
        path: &Path,
        act: impl FnOnce(&mut Files) -> Option<T>,
    ) -> io::Result<T> {
        let (mut state, result) = self.admit(action, path);
        result.and_then(|()| act(&mut state.files).ok_or(ErrorKind::NotFound.into()))
    }

    fn handle(&self, path: &Path, node: usize) -> Arc<dyn File> {
        Arc::new(Handle { disk: self.clone(), path: path.into(), node })
    }
}

impl Disk for SimulatedDisk {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(self.handle(path, *self.state().files.names.get(path).ok_or(ErrorKind::NotFound)?))
    }

    fn open_to_append(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        self.open(path)
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        self.change(Action::Create, path, |files| {
            let node = files.add(path, false);
            files.nodes[node] = Node::default();
            Some(self.handle(path, node))
        })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.change(Action::Rename, from, |files| {
            files.names.remove(from).map(|node| _ = files.names.insert(to.into(), node))
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.change(Action::Remove, path, |files| files.names.remove(path).map(drop))
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        self.change(Action::Create, path, |files| Some(files.add(path, true))).map(drop)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.change(Action::SyncFolder, folder, |Files { names, durable_names, .. }| {
            durable_names.retain(|path, _| path.parent() != Some(folder));
            durable_names.extend(names.clone().into_iter().filter(|(path, _)| path.parent() == Some(folder)));
            Some(())
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let names = &self.state().files.names;
        Ok(names.keys().filter(|path| path.parent() == Some(folder)).map(|path| name_of(path)).collect())
    }

    fn lock(&self, _: &Path) -> io::Result<Box<dyn Send>> {
        Ok(Box::new(()))
    }
}

struct Handle {
    disk: SimulatedDisk,
    path: PathBuf,
    node: usize,
}

impl File for Handle {
    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.state().files.nodes[self.node].bytes.len() as u64)
    }

    fn read_at(&self, room: &mut [u8], offset: u64) -> io::Result<usize> {
        let state = self.disk.state();
        io::Read::read(
            &mut state.files.nodes[self.node].bytes.get(offset as usize..).unwrap_or_default(),
            room,
        )
    }

    fn append(&self, bytes: &[u8]) -> io::Result<usize> {
        let (state, result) = self.disk.admit(Action::Append, &self.path);
        let is_syncing = |state: &mut State| state.files.nodes[self.node].syncs_in_flight > 0;
        let mut state = self.disk.0.1.wait_while(state, is_syncing).unwrap();
        let count = if result.is_ok() { bytes.len() } else { bytes.len() / 2 };
        state.files.nodes[self.node].bytes.extend_from_slice(&bytes[..count]);
        if count > 0 { Ok(count) } else { result.map(|()| 0) }
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.state().files.nodes[self.node].syncs_in_flight += 1;
        let (mut state, result) = self.disk.admit(Action::Sync, &self.path);
        let node = &mut state.files.nodes[self.node];
        (node.syncs_in_flight, node.spoiled) = (node.syncs_in_flight - 1, node.spoiled || result.is_err());
        if !node.spoiled {
            node.synced = node.bytes.len();
        }
        self.disk.0.1.notify_all();
        result
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        let node = &mut self.disk.state().files.nodes[self.node];
        node.bytes.truncate(size as usize);
        node.synced = node.synced.min(size as usize);
        Ok(())
    }
}
