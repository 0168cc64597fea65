//! Makes chosen files durable, and leaves the rest in the page cache.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, OnceLock, Weak};

use lru::LruCache;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::error::DirectoryResult;
use super::files::{descriptor_budget, sync_folder};
use super::folders::Folders;
use super::write_back::{self, Outgoing};
use crate::store::name;

/// The most files that are synced together.
const GROUP: u64 = 64;
/// The most files that wait for their write-back.
const MOST_WATCHED: u64 = 256;

/// What is known about the durability of the store's files and folders.
pub(super) struct Syncer {
    /// Folders whose own entry in the store's directory is durable.
    durable_folders: Mutex<BTreeSet<String>>,
    /// Folders with deletes that are not durable yet.
    shrunk_folders: Mutex<BTreeSet<String>>,
    errors: Mutex<WriteErrors>,
    /// Files for a thread to write back. It ends when this is dropped.
    hints: OnceLock<SyncSender<Weak<Outgoing>>>,
    group: usize,
}

/// Keeps the errors of a local disk's write-back from getting lost.
struct WriteErrors {
    /// Objects that are on their way to the disk, held open.
    watched: LruCache<String, Arc<Outgoing>>,
    /// Objects that did not reach the disk. A second fsync would succeed without writing them.
    failed: HashMap<String, Errno>,
}

impl WriteErrors {
    fn note(&mut self, name: &str, result: Result<(), Errno>) {
        if let Err(errno) = result {
            self.failed.insert(name.to_owned(), errno);
        }
    }

    /// Makes room by closing the oldest file. If the disk is behind, this waits for that one.
    fn watch(&mut self, name: &str, file: Arc<Outgoing>) {
        if let Some((oldest, file)) = self.watched.push(name.to_owned(), file) {
            self.note(&oldest, file.finish());
        }
    }

    /// Stops watching an object that was just synced, and gives any error that it has ever had.
    fn settle(&mut self, name: &str) -> Result<(), Errno> {
        if let Some(file) = self.watched.pop(name) {
            self.note(name, file.finish());
        }
        self.failed.get(name).map_or(Ok(()), |errno| Err(*errno))
    }
}

impl Syncer {
    pub(super) fn new() -> Self {
        Self {
            durable_folders: Mutex::default(),
            shrunk_folders: Mutex::default(),
            errors: Mutex::new(WriteErrors {
                watched: LruCache::new(descriptor_budget(8, MOST_WATCHED)),
                failed: HashMap::new(),
            }),
            hints: OnceLock::new(),
            group: descriptor_budget(8, GROUP).get(),
        }
    }

    /// Leaves the writing to another thread. If that is far behind, the sync does it.
    pub(super) fn write_back_soon(&self, name: &str, file: File) {
        let file = Outgoing::new(file);
        self.errors.lock().watch(name, Arc::clone(&file));
        let start = || write_back::start_thread(MOST_WATCHED as usize);
        let _ = (self.hints.get_or_init(start)).try_send(Arc::downgrade(&file));
    }

    /// Lets go of an object that is about to be deleted.
    pub(super) fn forget(&self, name: &str) {
        let mut errors = self.errors.lock();
        errors.failed.remove(name);
        errors.watched.pop(name);
    }

    pub(super) fn note_delete(&self, folder: &str) {
        self.shrunk_folders.lock().insert(folder.to_owned());
    }

    pub(super) fn sync_deletes(&self, folders: &Folders) -> DirectoryResult<()> {
        let mut shrunk = self.shrunk_folders.lock();
        for folder in shrunk.iter() {
            self.sync_entries(folders, folder)?;
        }
        shrunk.clear();
        Ok(())
    }

    pub(super) fn sync_objects(&self, folders: &Folders, names: &[String]) -> DirectoryResult<()> {
        if folders.medium().is_local() {
            (names.chunks(self.group)).try_for_each(|group| self.sync_on_disk(folders, group))?;
        } else {
            (names.iter()).try_for_each(|name| sync_on_share(folders, name))?;
        }
        let parents = names.iter().map(|name| Ok(name::split(name)?.0));
        for folder in parents.collect::<DirectoryResult<BTreeSet<_>>>()? {
            self.sync_entries(folders, folder)?;
        }
        Ok(())
    }

    /// Writes all the files out before syncing any, so that one commit of the filesystem's journal
    /// serves the whole group.
    fn sync_on_disk(&self, folders: &Folders, names: &[String]) -> DirectoryResult<()> {
        let open = |name: &String| folders.object(name).map(Outgoing::new);
        let files = names
            .iter()
            .map(open)
            .collect::<DirectoryResult<Vec<_>>>()?;
        write_back::write_all(files.iter().cloned(), write_back::URGENT);
        for (file, name) in files.iter().zip(names) {
            let synced = file.sync();
            self.errors.lock().note(name, synced);
        }
        for name in names {
            let settled = self.errors.lock().settle(name);
            settled.map_err(|error| folders.failed("sync", name, error))?;
        }
        Ok(())
    }

    fn sync_entries(&self, folders: &Folders, name: &str) -> DirectoryResult<()> {
        let failed = |error| folders.failed("sync", name, error);
        let folder = folders.folder(name)?;
        let folder = folder.ok_or_else(|| failed(Errno::ENOENT.into()))?;
        sync_folder(&folder).map_err(failed)?;
        folders.check_reachable(&folder, name)?;
        if !self.durable_folders.lock().contains(name) {
            sync_folder(&folders.directory()).map_err(failed)?;
            self.durable_folders.lock().insert(name.to_owned());
        }
        Ok(())
    }
}

/// On a share, each put has synced its own file. This shows that the object is still there, and
/// does what can be done for one that a killed process has left.
fn sync_on_share(folders: &Folders, name: &str) -> DirectoryResult<()> {
    let synced = folders.object(name)?.sync_data();
    Ok(synced.map_err(|error| folders.failed("sync", name, error))?)
}
