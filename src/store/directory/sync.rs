//! Makes chosen files durable, and leaves the rest in the page cache.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::OnceLock;
use std::sync::mpsc::{SyncSender, sync_channel};

use parking_lot::Mutex;
use rustix::io::Errno;

use super::root::{Root, sync_folder};
use crate::store::{StoreError, name};

/// Files held open at once.
const GROUP: usize = 64;

/// What is known about the durability of the store's folders.
#[derive(Default)]
pub(super) struct Syncer {
    /// Folders whose own entry in the store's directory is durable.
    rooted: Mutex<BTreeSet<String>>,
    /// Folders with deletes that are not durable yet.
    shrunk: Mutex<BTreeSet<String>>,
    /// Files for a thread to start writing back. It ends when this is dropped.
    hints: OnceLock<SyncSender<File>>,
}

impl Syncer {
    /// Starting a write-back waits while the disk's queue is full, so another thread does it. If
    /// that is far behind, the file is left for the kernel or the sync.
    pub(super) fn write_back_soon(&self, file: File) {
        let hints = self.hints.get_or_init(|| {
            let (sender, files) = sync_channel(GROUP);
            let run = move || files.into_iter().for_each(|f| drop(start_write_back(&f)));
            let _ = std::thread::Builder::new()
                .name("write-back".into())
                .spawn(run);
            sender
        });
        let _ = hints.try_send(file);
    }

    pub(super) fn note_delete(&self, folder: &str) {
        self.shrunk.lock().insert(folder.to_owned());
    }

    pub(super) fn sync_deletes(&self, root: &Root) -> Result<(), StoreError> {
        let mut shrunk = self.shrunk.lock();
        for folder in shrunk.iter() {
            self.sync_entries(root, folder)?;
        }
        shrunk.clear();
        Ok(())
    }

    pub(super) fn sync_objects(&self, root: &Root, names: &[String]) -> Result<(), StoreError> {
        for group in names.chunks(GROUP) {
            sync_files(root, group)?;
        }
        let folders = names.iter().map(|name| Ok(name::split(name)?.0));
        for folder in folders.collect::<Result<BTreeSet<_>, StoreError>>()? {
            self.sync_entries(root, folder)?;
        }
        Ok(())
    }

    fn sync_entries(&self, root: &Root, folder: &str) -> Result<(), StoreError> {
        let failure = |error| root.failure("sync", folder, error);
        let opened = root.folder(folder)?;
        sync_folder(&opened.ok_or_else(|| failure(Errno::NOENT.into()))?).map_err(failure)?;
        if !self.rooted.lock().contains(folder) {
            sync_folder(&root.directory).map_err(failure)?;
            self.rooted.lock().insert(folder.to_owned());
        }
        Ok(())
    }
}

/// Writes all the files out before syncing any, so that one commit of the filesystem's journal
/// serves the whole group.
fn sync_files(root: &Root, names: &[String]) -> Result<(), StoreError> {
    let files = names.iter().map(|name| root.object(name));
    let files = files.collect::<Result<Vec<_>, _>>()?;
    for step in [start_write_back, await_write_back, File::sync_data] {
        for (file, name) in files.iter().zip(names) {
            step(file).map_err(|error| root.failure("sync", name, error))?;
        }
    }
    Ok(())
}

/// Does not wait, and so leaves any write error for a later sync to report.
fn start_write_back(file: &File) -> io::Result<()> {
    sync_file_range(file, libc::SYNC_FILE_RANGE_WRITE)
}

fn await_write_back(file: &File) -> io::Result<()> {
    sync_file_range(file, libc::SYNC_FILE_RANGE_WAIT_AFTER)
}

#[allow(unsafe_code, reason = "neither rustix nor nix wraps sync_file_range")]
fn sync_file_range(file: &File, flags: libc::c_uint) -> io::Result<()> {
    // SAFETY: the call takes no pointers, and `file` keeps the descriptor open.
    if unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, flags) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    match error.kind() {
        io::ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    }
}
