//! Refuses to write through an rclone mount that keeps a write cache.
//!
//! Such a mount acknowledges fsync and close at once and uploads the file seconds later, but it
//! deletes right away. The remote is then left with neither the old root nor the new one. Without
//! the cache, a file is on the remote when close returns.

use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::errno::Errno;

use super::error::{DirectoryError, DirectoryResult};
use super::files::{create_new, remove_regular};
use super::folders::Folders;

/// Whether the mount is known to have no write cache.
#[derive(Default)]
pub(super) struct WriteCacheGuard {
    passed: AtomicBool,
}

impl WriteCacheGuard {
    /// Comes before every change to the store.
    pub(super) fn check(&self, folders: &Folders) -> DirectoryResult<()> {
        if !folders.medium().is_rclone() || self.passed.load(Ordering::Relaxed) {
            return Ok(());
        }
        if has_write_cache(folders)? {
            return Err(DirectoryError::WriteCache(folders.path().to_owned()));
        }
        self.passed.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// The remote may have been mounted again, with other options.
    pub(super) fn forget(&self) {
        self.passed.store(false, Ordering::Relaxed);
    }
}

/// The table of mounts does not show the cache mode. But rclone can write out of order only into
/// its cache, so this tries that on a file that it then removes.
fn has_write_cache(folders: &Folders) -> DirectoryResult<bool> {
    let name = format!(".melfs-check-{:016x}", rand::random::<u64>());
    let directory = folders.directory();
    let file = create_new(&directory, &name).map_err(|e| folders.failed("create", &name, e))?;
    let written = file.write_all_at(&[0], 1);
    drop(file);
    let _ = remove_regular(&directory, &name);
    match written.map_err(|error| folders.failed("write", &name, error)) {
        Ok(()) => Ok(true),
        Err(call) if call.errno() == Some(Errno::ESPIPE) => Ok(false),
        Err(call) => Err(call.into()),
    }
}
