//! Reads many small ranges from many files, with all the disk's work started together.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use lru::LruCache;
use nix::errno::Errno;
use nix::fcntl::PosixFadviseAdvice::{POSIX_FADV_DONTNEED, POSIX_FADV_RANDOM, POSIX_FADV_WILLNEED};
use parking_lot::Mutex;

use super::error::{DirectoryError, DirectoryResult};
use super::files::{advise, descriptor_budget, object_names, read_from_share};
use super::folders::Folders;
use super::medium::Medium;
use super::syscalls::{current_size, read_cached};
use crate::store::Range;

const MOST_OPEN_ON_DISK: u64 = 2048;
/// Each open file also takes one of the server's descriptors, of which it may have as few as 256.
const MOST_OPEN_ON_SHARE: u64 = 200;
/// The ranges that a share is asked for at once. Their files must stay open until they are read.
const BATCH_ON_SHARE: usize = 64;
/// How many other objects in each folder are tried, to tell a bad sector from a dead disk.
const WITNESSES: usize = 4;

/// Reads objects, and keeps those that were read lately open.
pub(super) struct ObjectReader {
    files: Mutex<LruCache<String, Arc<File>>>,
    batch: usize,
}

impl ObjectReader {
    pub(super) fn new(medium: &Medium) -> Self {
        let (most_open, batch) = match medium.is_local() {
            true => (MOST_OPEN_ON_DISK, usize::MAX),
            false => (MOST_OPEN_ON_SHARE, BATCH_ON_SHARE),
        };
        let files = Mutex::new(LruCache::new(descriptor_budget(4, most_open)));
        Self { files, batch }
    }

    /// Closes an object's file, so that its space can be freed and its name used again.
    pub(super) fn forget(&self, name: &str) {
        let file = self.files.lock().pop(name);
        // The last close of a deleted file is slow, so it happens outside the lock.
        drop(file);
    }

    /// Closes every file. They do not outlive a share's connection.
    pub(super) fn forget_all(&self) {
        let mut files = self.files.lock();
        let empty = LruCache::new(files.cap());
        let stale = std::mem::replace(&mut *files, empty);
        drop(files);
        drop(stale);
    }

    /// Has the kernel read a range into its cache. The read that follows reports what is wrong.
    pub(super) fn start(&self, folders: &Folders, name: &str, offset: u64, length: usize) {
        if let Ok(file) = self.file(folders, name) {
            advise(&file, offset, length, POSIX_FADV_WILLNEED);
        }
    }

    /// After a failure, a repeat of the request opens all its files anew.
    pub(super) fn get(&self, folders: &Folders, ranges: &mut [Range<'_>]) -> DirectoryResult<()> {
        let result = (ranges.chunks_mut(self.batch)).try_for_each(|b| self.get_batch(folders, b));
        if result.is_err() {
            ranges.iter().for_each(|range| self.forget(range.name));
        }
        result
    }

    fn get_batch(&self, folders: &Folders, ranges: &mut [Range<'_>]) -> DirectoryResult<()> {
        let is_local = folders.medium().is_local();
        let mut started = Vec::new();
        for range in ranges {
            let file = self.file(folders, range.name)?;
            if !(range.into.is_empty() || is_local && read_cached(&file, range.into, range.offset))
            {
                advise(&file, range.offset, range.into.len(), POSIX_FADV_WILLNEED);
                started.push(range);
            }
        }
        for range in started {
            if let Err(error) = read(folders, &*self.file(folders, range.name)?, range) {
                self.forget(range.name);
                read_afresh(folders, range, &error)?;
            }
        }
        Ok(())
    }

    fn file(&self, folders: &Folders, name: &str) -> DirectoryResult<Arc<File>> {
        if let Some(file) = self.files.lock().get(name) {
            return Ok(Arc::clone(file));
        }
        let file = Arc::new(open_for_probes(folders, name)?);
        let evicted = self.files.lock().push(name.to_owned(), Arc::clone(&file));
        drop(evicted);
        Ok(file)
    }
}

fn open_for_probes(folders: &Folders, name: &str) -> DirectoryResult<File> {
    let file = folders.object(name)?;
    // Probes land at random, so reading ahead would only waste the disk's time.
    advise(&file, 0, 0, POSIX_FADV_RANDOM);
    Ok(file)
}

fn read(folders: &Folders, file: &File, range: &mut Range<'_>) -> io::Result<()> {
    match folders.medium().is_local() {
        true => file.read_exact_at(range.into, range.offset),
        false => read_from_share(file, range.into, range.offset),
    }
}

/// Repeats a failed read on a new descriptor. The object is short only if its length says so, or if
/// a local disk that otherwise works fails on it twice in the same way.
fn read_afresh(folders: &Folders, range: &mut Range<'_>, first: &io::Error) -> DirectoryResult<()> {
    let name = range.name;
    let failed = |error| folders.failed("read", name, error);
    let file = open_for_probes(folders, name)?;
    let end = range.offset.saturating_add(range.into.len() as u64);
    if current_size(&file).map_err(failed)? < end {
        return Err(DirectoryError::Short(name.to_owned()));
    }
    if !folders.medium().is_local() {
        advise(&file, 0, 0, POSIX_FADV_DONTNEED);
    }
    let Err(second) = read(folders, &file, range).map_err(failed) else {
        return Ok(());
    };
    // These are the errors for a bad sector, a bad checksum and a damaged inode.
    let is_damage = matches!(
        second.errno(),
        Some(Errno::EIO | Errno::EBADMSG | Errno::EUCLEAN)
    ) && second.source.raw_os_error() == first.raw_os_error();
    if is_damage && folders.medium().is_local() && disk_reads_other_objects(folders, name) {
        return Err(DirectoryError::Short(name.to_owned()));
    }
    Err(second.into())
}

/// Whether the disk itself, not the page cache, delivers the first byte of some object but `bad`.
fn disk_reads_other_objects(folders: &Folders, bad: &str) -> bool {
    let is_readable = |name: String| {
        open_for_probes(folders, &name).is_ok_and(|file| {
            advise(&file, 0, 0, POSIX_FADV_DONTNEED);
            file.read_exact_at(&mut [0], 0).is_ok()
        })
    };
    folders.seen().iter().any(|name| {
        let folder = folders.folder(name).ok().flatten();
        let files = folder.and_then(|folder| object_names(&folder).ok());
        let files = files.into_iter().flatten().map_while(Result::ok);
        let others = files.map(|file| format!("{name}/{file}"));
        (others.filter(|other| other != bad).take(WITNESSES)).any(is_readable)
    })
}
