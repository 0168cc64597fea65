//! One writer at a time, by locks that the kernel drops when their process dies.

use std::fs::{File, TryLockError};
use std::io;

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;

use super::error::{DirectoryError, DirectoryResult};
use super::files::{FOLDER, open_regular};
use super::folders::Folders;
use crate::store::Lease;

const LOCK_FILE: &str = "lock";

struct HeldLock(File);

impl Drop for HeldLock {
    /// Closing is not enough: a child between fork and exec shares the lock.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// Locks the lock file, which NFS and SMB may carry to other machines, and the directory itself,
/// which covers a lock file that is absent or was replaced. A reader writes nothing.
///
/// `None` means that the filesystem refuses both locks.
pub(super) fn take(folders: &Folders, exclusive: bool) -> DirectoryResult<Option<Lease>> {
    let directory = openat(&*folders.directory(), ".", FOLDER, Mode::empty())
        .map_err(|error| folders.failed("open", "", error))?;
    let directory = match try_lock(directory.into(), exclusive) {
        Ok(held) => Some(held),
        Err(TryLockError::WouldBlock) => return Err(locked(folders)),
        // Not every filesystem locks directories.
        Err(TryLockError::Error(_)) => None,
    };
    let file = match open_lock_file(folders, exclusive)? {
        Some(file) => lock_file(folders, file, exclusive)?,
        None => None,
    };
    let holds_any = file.is_some() || directory.is_some();
    Ok(holds_any.then(|| Box::new((file, directory)) as Lease))
}

fn open_lock_file(folders: &Folders, exclusive: bool) -> DirectoryResult<Option<File>> {
    let directory = folders.directory();
    if exclusive {
        match folders.create_file(&directory, LOCK_FILE) {
            Ok(_) | Err(Errno::EEXIST) => {}
            Err(error) => return Err(folders.failed("create", LOCK_FILE, error).into()),
        }
    }
    // NFS grants an exclusive lock only on a file that is open for writing. rclone opens no existing
    // file for writing, and does not need that.
    let mode = match exclusive && !folders.medium().is_rclone() {
        true => OFlag::O_RDWR,
        false => OFlag::O_RDONLY,
    };
    let file = open_regular(&directory, LOCK_FILE, mode);
    Ok(file.map_err(|error| folders.failed("open", LOCK_FILE, error))?)
}

fn lock_file(folders: &Folders, file: File, exclusive: bool) -> DirectoryResult<Option<HeldLock>> {
    let error: io::Error = match try_lock(file, exclusive) {
        Ok(held) => return Ok(Some(held)),
        Err(TryLockError::WouldBlock) => return Err(locked(folders)),
        Err(TryLockError::Error(error)) => error,
    };
    let call = folders.failed("lock", LOCK_FILE, error);
    match call.errno() {
        // SMB turns the lock into one on a range of bytes, and this is its word for a conflict.
        Some(Errno::EACCES) => Err(locked(folders)),
        // The filesystem has no locks, or its server runs no lock manager.
        Some(Errno::ENOLCK | Errno::ENOSYS | Errno::EOPNOTSUPP | Errno::EINVAL) => Ok(None),
        _ => Err(call.into()),
    }
}

fn try_lock(file: File, exclusive: bool) -> Result<HeldLock, TryLockError> {
    if exclusive {
        file.try_lock()?;
    } else {
        file.try_lock_shared()?;
    }
    Ok(HeldLock(file))
}

fn locked(folders: &Folders) -> DirectoryError {
    DirectoryError::Locked(folders.path().to_owned())
}
