//! One writer at a time, by locks that the kernel drops when their process dies.

use std::fs::{File, TryLockError};

use rustix::fs::{Mode, OFlags, openat};
use rustix::io::Errno;

use super::root::{Root, create_new, open_regular};
use crate::store::{Lease, StoreError};

const LOCK_FILE: &str = "lock";

struct Held(File);

impl Drop for Held {
    /// Closing is not enough: a child between fork and exec shares the lock.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// Locks the lock file, which NFS carries to other machines, and the directory itself, which
/// covers a lock file that is absent or was replaced. A reader writes nothing.
pub(super) fn take(root: &Root, exclusive: bool) -> Result<Lease, StoreError> {
    let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
    let directory = openat(&root.directory, ".", flags, Mode::empty())
        .map_err(|error| root.failure("open", "", error))?;
    let directory = match try_lock(directory.into(), exclusive) {
        // Not every filesystem locks directories.
        Err(TryLockError::Error(_)) => None,
        held => Some(held.map_err(|error| refusal(root, error))?),
    };
    let file = lock_file(root, exclusive)?
        .map(|file| try_lock(file, exclusive))
        .transpose()
        .map_err(|error| refusal(root, error))?;
    Ok(Box::new((file, directory)))
}

fn lock_file(root: &Root, exclusive: bool) -> Result<Option<File>, StoreError> {
    let mut mode = OFlags::RDONLY;
    if exclusive {
        mode = OFlags::RDWR;
        match create_new(&root.directory, LOCK_FILE) {
            Ok(_) | Err(Errno::EXIST) => {}
            Err(error) => return Err(root.failure("create", LOCK_FILE, error)),
        }
    }
    open_regular(&root.directory, LOCK_FILE, mode)
        .map_err(|error| root.failure("open", LOCK_FILE, error))
}

fn try_lock(file: File, exclusive: bool) -> Result<Held, TryLockError> {
    if exclusive {
        file.try_lock()?;
    } else {
        file.try_lock_shared()?;
    }
    Ok(Held(file))
}

fn refusal(root: &Root, error: TryLockError) -> StoreError {
    match error {
        TryLockError::WouldBlock => StoreError::Locked(format!(
            "another melfs process has {} open; unmount it, or wait for it to finish",
            root.path().display()
        )),
        TryLockError::Error(error) => root.failure("lock", LOCK_FILE, error),
    }
}
