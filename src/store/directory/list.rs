//! Lists a folder as it is now and in full, or fails.

use std::fs::File;

use nix::errno::Errno;
use nix::sys::stat::futimens;
use nix::sys::time::TimeSpec;
use parking_lot::Mutex;

use super::error::DirectoryResult;
use super::files::{object_names, regular_size};
use super::folders::Folders;
use crate::store::Listed;

/// How often a folder is read, if names keep going away while it is.
const MOST_READINGS: usize = 3;

/// Lists folders.
#[derive(Default)]
pub(super) struct Lister {
    /// Listings take turns: sshfs caches each as it ends, so a slow one could hide a file that was
    /// made meanwhile from the next.
    turn: Mutex<()>,
}

impl Lister {
    pub(super) fn list(&self, folders: &Folders, name: &str) -> DirectoryResult<Vec<Listed>> {
        let Some(folder) = folders.folder(name)? else {
            return Ok(Vec::new());
        };
        let failed = |error| folders.failed("list", name, error);
        if folders.medium().is_local() {
            return Ok(read_folder(&folder, name).map_err(failed)?.0);
        }
        let _turn = self.turn.lock();
        let mut readings = 0;
        loop {
            expire_cached_listing(&folder).map_err(failed)?;
            let (listed, skipped) = read_folder(&folder, name).map_err(failed)?;
            readings += 1;
            // A name that has gone may have been replaced by one that this reading did not see, as
            // when another client commits.
            if !skipped || readings == MOST_READINGS {
                // The C library takes a folder that has gone for one that has no more entries.
                folders.check_reachable(&folder, name)?;
                return Ok(listed);
            }
        }
    }
}

/// The objects in a folder, and whether some name in it turned out not to be a regular file.
fn read_folder(folder: &File, name: &str) -> Result<(Vec<Listed>, bool), Errno> {
    let (mut listed, mut skipped) = (Vec::new(), false);
    for file in object_names(folder)? {
        let file = file?;
        let name = format!("{name}/{file}");
        match regular_size(folder, &file)? {
            Some(size) => listed.push(Listed { name, size }),
            None => skipped = true,
        }
    }
    listed.sort_unstable();
    Ok((listed, skipped))
}

/// sshfs and NFS keep a listing for up to a minute, which would hide another client's commits.
/// They drop it when the folder's time is set.
fn expire_cached_listing(folder: &File) -> Result<(), Errno> {
    use Errno::*;
    match futimens(folder, &TimeSpec::UTIME_NOW, &TimeSpec::UTIME_NOW) {
        // A share that cannot be changed must still be readable.
        Err(EROFS | EACCES | EPERM | ENOSYS | EOPNOTSUPP | EINVAL | ENOSPC | EDQUOT) => Ok(()),
        result => result,
    }
}
