//! Keeps the files of deleted objects for a while, so that new objects can overwrite them.
//!
//! A rebuild deletes as much as it writes. A file that is used again keeps its blocks and its
//! pages, so the filesystem allocates, frees and trims nothing.
//!
//! A spare keeps its old name until it is used. So after a crash it is a leftover like any other.
//! Each put uses up as many bytes of spares as it adds, so the directory is never larger than it
//! has been with objects alone.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::os::unix::fs::MetadataExt;

use nix::fcntl::{OFlag, RenameFlags, renameat2};
use parking_lot::Mutex;

use super::error::DirectoryResult;
use super::files::{open_regular, remove_regular};
use super::folders::Folders;
use crate::store::name;

const MOST_BYTES: u64 = 1 << 30;
const MOST_FILES: usize = 2048;

#[derive(Default)]
pub(super) struct Spares(Mutex<Shelf>);

#[derive(Default)]
struct Shelf {
    /// Names and lengths, oldest first.
    files: VecDeque<(String, u64)>,
    names: HashSet<String>,
    bytes: u64,
    /// How far the directory is below the largest size that it has had.
    headroom: u64,
}

impl Shelf {
    fn take(&mut self, place: usize) -> Option<String> {
        let (name, length) = self.files.remove(place)?;
        self.names.remove(&name);
        self.bytes -= length;
        self.headroom += length;
        Some(name)
    }

    /// The newest of the files that are nearest in length, unless that is far off.
    fn nearest(&self, wanted: u64) -> Option<usize> {
        let files = self.files.iter().enumerate().rev();
        let misfits = files.map(|(place, (_, length))| (place, length.abs_diff(wanted)));
        let (place, misfit) = misfits.min_by_key(|(_, misfit)| *misfit)?;
        (misfit <= wanted / 2).then_some(place)
    }
}

impl Spares {
    /// Whether this is the name of a deleted object.
    pub(super) fn holds(&self, name: &str) -> bool {
        self.0.lock().names.contains(name)
    }

    pub(super) fn bytes(&self) -> u64 {
        self.0.lock().bytes
    }

    /// Takes the file of a deleted object. If this says no, the caller must remove it.
    pub(super) fn keep(&self, name: &str, length: u64) -> bool {
        let mut shelf = self.0.lock();
        if shelf.names.contains(name) {
            return true;
        }
        let has_room = shelf.bytes + length <= MOST_BYTES && shelf.files.len() < MOST_FILES;
        if !has_room || !name::has_one_writer(name) {
            shelf.headroom += length;
            return false;
        }
        shelf.files.push_back((name.to_owned(), length));
        shelf.names.insert(name.to_owned());
        shelf.bytes += length;
        true
    }

    /// Makes room for a new object. If a spare suits, it gets the object's name, and is returned.
    pub(super) fn exchange(
        &self,
        folders: &Folders,
        name: &str,
        length: u64,
    ) -> DirectoryResult<Option<File>> {
        if self.holds(name) {
            self.remove_all(folders)?;
        }
        let (mut shelf, mut surplus) = (self.0.lock(), Vec::new());
        let nearest = shelf.nearest(length).filter(|_| name::has_one_writer(name));
        let chosen = nearest.and_then(|place| shelf.take(place));
        while shelf.headroom < length
            && let Some(oldest) = shelf.take(0)
        {
            surplus.push(oldest);
        }
        shelf.headroom = shelf.headroom.saturating_sub(length);
        drop(shelf);
        let reused = chosen.as_ref().and_then(|old| rename(folders, old, name));
        surplus.extend(chosen.filter(|_| reused.is_none()));
        surplus.iter().try_for_each(|old| remove(folders, old))?;
        Ok(reused)
    }

    /// Says whether there were any.
    pub(super) fn remove_all(&self, folders: &Folders) -> DirectoryResult<bool> {
        let mut shelf = self.0.lock();
        let had_any = !shelf.files.is_empty();
        while let Some(old) = shelf.take(0) {
            remove(folders, &old)?;
        }
        shelf.headroom = 0;
        Ok(had_any)
    }
}

/// Opens a spare under a new name, unless anything stands against that. Both are in one folder.
fn rename(folders: &Folders, old: &str, new: &str) -> Option<File> {
    let ((folder, old), (_, new)) = (name::split(old).ok()?, name::split(new).ok()?);
    let folder = folders.folder(folder).ok()??;
    let file = open_regular(&folder, old, OFlag::O_WRONLY).ok()??;
    // A second link may be a backup, such as `cp -al` makes.
    (file.metadata().ok()?.nlink() == 1).then_some(())?;
    renameat2(&folder, old, &folder, new, RenameFlags::RENAME_NOREPLACE).ok()?;
    Some(file)
}

fn remove(folders: &Folders, name: &str) -> DirectoryResult<()> {
    let (folder, file) = name::split(name)?;
    if let Some(folder) = folders.folder(folder)? {
        remove_regular(&folder, file).map_err(|error| folders.failed("delete", name, error))?;
    }
    Ok(())
}
