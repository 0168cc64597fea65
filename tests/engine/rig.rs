//! A tiny volume in memory, with one client and the trace of all that its store has seen.

use std::path::PathBuf;
use std::sync::Arc;

use melfs::LayoutKind;
use melfs::internals::crypto::Key;
use melfs::internals::oram::{self, BlockVolume, Options, RebuildStatus, VolumeSettings};
use melfs::internals::slots::SLOT_OVERHEAD;
use melfs::internals::store::{MemoryStore, Range, Store};
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::spy::{self, Announced, Hook, Seen, Spy, Trace};

pub const BLOCK: usize = 4096;
pub const SLOT: u64 = (BLOCK + SLOT_OVERHEAD) as u64;
/// Enough blocks that the last level's rebuild needs two distribution phases.
pub const TWO_PHASES: u64 = 3000;

pub fn settings(blocks: u64, levels: Option<u32>) -> VolumeSettings {
    VolumeSettings {
        size: blocks * BLOCK as u64,
        memory: 64 * BLOCK as u64,
        block_size: BLOCK as u32,
        levels,
        ..VolumeSettings::DEFAULT
    }
}

pub fn settings_of(layout: LayoutKind, blocks: u64, levels: Option<u32>) -> VolumeSettings {
    VolumeSettings {
        layout,
        // In so little memory, a rolling plan that spares the store has a flush at every other access.
        space_percent: (layout == LayoutKind::Rolling).then_some(10_000),
        ..settings(blocks, levels)
    }
}

pub struct Rig {
    pub store: Arc<MemoryStore>,
    pub key: Key,
    /// In lockstep, unless a test says otherwise.
    pub options: Options,
    pub hook: Option<Hook>,
    pub remote: bool,
    /// What the store says that it has free.
    pub free: Option<u64>,
    pub trace: Trace,
    pub announced: Announced,
    state: TempDir,
}

/// In memory if it can be, since the client syncs its state often.
fn state_folder() -> TempDir {
    (tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())).unwrap()
}

impl Rig {
    pub fn new(blocks: u64, levels: u32) -> Self {
        Self::with(settings(blocks, Some(levels)), false)
    }

    pub fn of(layout: LayoutKind, blocks: u64, levels: u32) -> Self {
        Self::with(settings_of(layout, blocks, Some(levels)), false)
    }

    pub fn with(settings: VolumeSettings, remote: bool) -> Self {
        let rig = Self::on(Arc::default(), Key::random(), remote);
        oram::create(&*rig.spy(), &rig.key, &settings).unwrap();
        rig
    }

    fn on(store: Arc<MemoryStore>, key: Key, remote: bool) -> Self {
        spy::listen();
        let state = state_folder();
        Self {
            store,
            key,
            options: Options {
                state_dir: Some(state.path().into()),
                lockstep: true,
                ..Options::default()
            },
            hook: None,
            remote,
            free: None,
            trace: Trace::default(),
            announced: Announced::default(),
            state,
        }
    }

    /// A new client of the same store.
    pub fn other_client(&self) -> Self {
        Self::on(Arc::clone(&self.store), self.key.clone(), self.remote)
    }

    /// The same client, with another copy of the store.
    pub fn sharing_client(&self, store: Arc<MemoryStore>) -> Self {
        let mut rig = Self::on(store, self.key.clone(), self.remote);
        rig.options = self.options.clone();
        rig
    }

    /// A new client of a copy of the store.
    pub fn fork(&self) -> Self {
        Self::on(self.backup(), self.key.clone(), self.remote)
    }

    pub fn backup(&self) -> Arc<MemoryStore> {
        Arc::new(MemoryStore::clone(&self.store))
    }

    pub fn spy(&self) -> Arc<dyn Store> {
        self.spy_on(self.store.clone())
    }

    fn spy_on(&self, inner: Arc<dyn Store>) -> Arc<dyn Store> {
        Arc::new(Spy {
            inner,
            trace: Arc::clone(&self.trace),
            announced: Arc::clone(&self.announced),
            hook: self.hook.clone(),
            remote: self.remote,
            free: self.free,
            sums: Mutex::default(),
        })
    }

    #[track_caller]
    pub fn open(&self) -> BlockVolume {
        self.try_open().unwrap()
    }

    pub fn try_open(&self) -> melfs::Result<BlockVolume> {
        self.open_through(self.store.clone())
    }

    /// Opens the volume through a wrapper of its store.
    pub fn open_through(&self, store: Arc<dyn Store>) -> melfs::Result<BlockVolume> {
        Ok(BlockVolume::open(
            self.spy_on(store),
            &self.key,
            self.options.clone(),
        )?)
    }

    pub fn open_with(&self, change: impl FnOnce(&mut Options)) -> melfs::Result<BlockVolume> {
        let mut options = self.options.clone();
        change(&mut options);
        Ok(BlockVolume::open(self.spy(), &self.key, options)?)
    }

    pub fn rescue(&self) -> melfs::Result<oram::Rescue> {
        Ok(oram::Rescue::open(
            self.spy(),
            &self.key,
            self.options.clone(),
        )?)
    }

    /// Collects the warnings of all that is opened from now on.
    pub fn warnings(&mut self) -> Arc<Mutex<Vec<String>>> {
        let warnings = Arc::<Mutex<Vec<_>>>::default();
        let sink = Arc::clone(&warnings);
        self.options.observer = Some(Arc::new(move |event| {
            if let oram::Event::Warning(warning) = event {
                sink.lock().push(warning);
            }
        }));
        warnings
    }

    /// Keeps every block.
    pub fn scan(&self) -> melfs::Result<oram::Scan> {
        Ok(oram::scan(
            self.spy(),
            &self.key,
            self.options.clone(),
            &|_, _| true,
        )?)
    }

    /// A file of the client's state: `log` or `memory`.
    pub fn state_file(&self, file: &str) -> PathBuf {
        let mut volumes = self.state.path().read_dir().unwrap();
        volumes.next().unwrap().unwrap().path().join(file)
    }

    pub fn lose(&self, file: &str) {
        let _ = std::fs::remove_file(self.state_file(file));
    }

    /// What the store has seen since the last call.
    pub fn take_trace(&self) -> Vec<Seen> {
        std::mem::take(&mut self.trace.lock())
    }
}

/// The rebuild of the last level, if it is under way.
pub fn last_rebuild(volume: &BlockVolume) -> Option<RebuildStatus> {
    let status = volume.status();
    (status.rebuilds.into_iter()).find(|rebuild| rebuild.level == status.levels - 1)
}

/// Whether a rebuild of the last level has ended.
pub fn has_last_table(volume: &BlockVolume) -> bool {
    let status = volume.status();
    (status.tables.last()).is_some_and(|table| table.level == status.levels - 1)
}

pub fn names(store: &dyn Store) -> Vec<String> {
    let listed = ["data", "roots"].map(|folder| store.list(folder).unwrap());
    listed.concat().into_iter().map(|o| o.name).collect()
}

pub fn content(store: &dyn Store, name: &str) -> Vec<u8> {
    let listed = store.list(name.split_once('/').unwrap().0).unwrap();
    let size = listed.iter().find(|o| o.name == name).unwrap().size;
    let mut bytes = vec![0; size as usize];
    let whole = Range {
        name,
        offset: 0,
        into: &mut bytes,
    };
    store.get(&mut [whole]).unwrap();
    bytes
}

pub fn replace(store: &dyn Store, name: &str, bytes: &[u8]) {
    store.delete(&[name.into()]).unwrap();
    store.put(name, bytes).unwrap();
}
