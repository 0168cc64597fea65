//! Keeps the files of deleted objects for a while, so that new objects can overwrite them.
//!
//! A rebuild deletes as much as it writes. A file that is used again keeps its blocks and its
//! pages, so the filesystem allocates, frees and trims nothing.
//!
//! A spare keeps its old name until it is used. So after a crash it is a leftover like any other.
//! A put waits until as many bytes are free as it adds, so the directory never takes more room
//! than it has taken with objects alone.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::os::unix::fs::MetadataExt;

use nix::fcntl::{OFlag, RenameFlags, renameat2};
use parking_lot::Mutex;

use super::error::DirectoryResult;
use super::files::open_regular;
use super::folders::Folders;
use super::reaper::{Owed, Reaper};
use crate::store::name;

const MOST_BYTES: u64 = 4 << 30;
const MOST_FILES: usize = 4096;
/// A put that needs new blocks has room made for this many like it, so that those need not wait.
const PUTS_AHEAD: u64 = 8;

#[derive(Default)]
pub(super) struct Spares {
    shelf: Mutex<Shelf>,
    reaper: Reaper,
}

#[derive(Default)]
struct Shelf {
    /// Names and lengths, oldest first.
    files: VecDeque<(String, u64)>,
    names: HashSet<String>,
    bytes: u64,
    /// How far the directory is below the largest size that it has had, once the reaper is done.
    headroom: u64,
}

impl Shelf {
    fn take(&mut self, place: usize) -> Option<(String, u64)> {
        let (name, length) = self.files.remove(place)?;
        self.names.remove(&name);
        self.bytes -= length;
        self.headroom += length;
        Some((name, length))
    }

    /// Takes the newest of the longest files that need not be cut, unless that is far too short.
    fn take_fitting(&mut self, wanted: u64) -> Option<(String, u64)> {
        let lengths = self.files.iter().map(|(_, length)| *length).enumerate();
        let fitting = lengths.filter(|(_, length)| (wanted / 2..=wanted).contains(length));
        self.take(fitting.max_by_key(|(_, length)| *length)?.0)
    }
}

impl Spares {
    /// Whether this is the name of a deleted object.
    pub(super) fn holds(&self, name: &str) -> bool {
        self.shelf.lock().names.contains(name)
    }

    /// The room that can be had back.
    pub(super) fn bytes(&self) -> u64 {
        self.shelf.lock().bytes + self.reaper.outstanding()
    }

    /// Takes the file of a deleted object, and keeps or removes it.
    pub(super) fn receive(
        &self,
        folders: &Folders,
        name: &str,
        length: u64,
    ) -> DirectoryResult<()> {
        let mut shelf = self.shelf.lock();
        if shelf.names.contains(name) {
            return Ok(());
        }
        let has_room = shelf.bytes + length <= MOST_BYTES && shelf.files.len() < MOST_FILES;
        if has_room && name::has_one_writer(name) {
            shelf.files.push_back((name.to_owned(), length));
            shelf.names.insert(name.to_owned());
            shelf.bytes += length;
            return Ok(());
        }
        shelf.headroom += length;
        let owed = self.reaper.owe(length);
        drop(shelf);
        self.remove(folders, name, owed)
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
        let (mut shelf, mut surplus) = (self.shelf.lock(), Vec::new());
        let may_reuse = name::has_one_writer(name);
        let chosen = may_reuse.then(|| shelf.take_fitting(length)).flatten();
        let growth = length - chosen.as_ref().map_or(0, |(_, length)| *length);
        while shelf.headroom < length + PUTS_AHEAD * growth
            && let Some((oldest, length)) = shelf.take(0)
        {
            surplus.push((oldest, self.reaper.owe(length)));
        }
        shelf.headroom = shelf.headroom.saturating_sub(length);
        let must_be_free = self.reaper.owed().saturating_sub(shelf.headroom);
        drop(shelf);
        (surplus.into_iter()).try_for_each(|(old, owed)| self.remove(folders, &old, owed))?;
        self.reaper.await_freed(must_be_free);
        let Some((old, _)) = chosen else {
            return Ok(None);
        };
        let reused = rename(folders, &old, name, length);
        if reused.is_none() {
            folders.remove(&old)?;
        }
        Ok(reused)
    }

    /// Frees all that it can, and says whether there was anything.
    pub(super) fn remove_all(&self, folders: &Folders) -> DirectoryResult<bool> {
        let mut shelf = self.shelf.lock();
        let had_any = !shelf.files.is_empty() || self.reaper.outstanding() > 0;
        while let Some((old, length)) = shelf.take(0) {
            self.remove(folders, &old, self.reaper.owe(length))?;
        }
        self.reaper.await_freed(self.reaper.owed());
        shelf.headroom = 0;
        Ok(had_any)
    }

    /// Removes the name at once, and leaves the blocks to the reaper.
    fn remove(&self, folders: &Folders, name: &str, owed: Owed) -> DirectoryResult<()> {
        let file = folders.object(name);
        folders.remove(name)?;
        if let Ok(file) = file {
            self.reaper.close(file, owed);
        }
        Ok(())
    }
}

/// Opens a spare under a new name, unless anything stands against that. Both are in one folder.
fn rename(folders: &Folders, old: &str, new: &str, longest: u64) -> Option<File> {
    let ((folder, old), (_, new)) = (name::split(old).ok()?, name::split(new).ok()?);
    let folder = folders.folder(folder).ok()??;
    let file = open_regular(&folder, old, OFlag::O_WRONLY).ok()??;
    let found = file.metadata().ok()?;
    // A second link may be a backup, such as `cp -al` makes.
    (found.nlink() == 1 && found.len() <= longest).then_some(())?;
    renameat2(&folder, old, &folder, new, RenameFlags::RENAME_NOREPLACE).ok()?;
    Some(file)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_put_waits_only_for_room_that_it_needs() {
        let folder = tempfile::tempdir().unwrap();
        let folders = Folders::open(folder.path(), false).unwrap();
        let (spares, (sender, ended)) = (Spares::default(), channel());
        spares.shelf.lock().headroom = 150;
        std::thread::scope(|scope| {
            let being_freed = spares.reaper.owe(100);
            assert!(spares.exchange(&folders, "data/a", 50).unwrap().is_none());
            scope.spawn(|| sender.send(spares.exchange(&folders, "data/b", 1).is_ok()));
            assert!(ended.recv_timeout(Duration::from_millis(100)).is_err());
            drop(being_freed);
            assert_eq!(ended.recv(), Ok(true));
        });
    }
}
