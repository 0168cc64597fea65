//! Reads many small ranges from many files, with all the disk's work started together.

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::num::{NonZeroU64, NonZeroUsize};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use lru::LruCache;
use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;
use rustix::fs::{Advice, fadvise};
use rustix::io::{Errno, ReadWriteFlags, preadv2};

use super::root::Root;
use crate::store::{Range, StoreError};

const MOST_OPEN_FILES: u64 = 2048;

/// The files read lately, kept open.
pub(super) struct Reader {
    files: Mutex<LruCache<String, Arc<File>>>,
}

impl Reader {
    /// Takes at most a quarter of the process's file descriptors.
    pub(super) fn new() -> Self {
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft);
        let capacity = NonZeroUsize::new((limit / 4).min(MOST_OPEN_FILES) as usize);
        Self {
            files: Mutex::new(LruCache::new(capacity.unwrap_or(NonZeroUsize::MIN))),
        }
    }

    /// Closes an object's file, so that its space can be freed and its name used again.
    pub(super) fn forget(&self, name: &str) {
        let file = self.files.lock().pop(name);
        // The last close of a deleted file is slow, so it happens outside the lock.
        drop(file);
    }

    pub(super) fn get(&self, root: &Root, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let mut started = Vec::new();
        for range in ranges {
            if !read_or_start(&*self.file(root, range.name)?, range) {
                started.push(range);
            }
        }
        for range in started {
            self.file(root, range.name)?
                .read_exact_at(range.into, range.offset)
                .map_err(|error| read_failure(root, range.name, error))?;
        }
        Ok(())
    }

    fn file(&self, root: &Root, name: &str) -> Result<Arc<File>, StoreError> {
        if let Some(file) = self.files.lock().get(name) {
            return Ok(Arc::clone(file));
        }
        let file = Arc::new(root.object(name)?);
        // Probes land at random, so reading ahead would only waste the disk's time.
        let _ = fadvise(&*file, 0, None, Advice::Random);
        let evicted = self.files.lock().push(name.to_owned(), Arc::clone(&file));
        drop(evicted);
        Ok(file)
    }
}

/// Fills `range` from the page cache and returns true, or asks the disk for it without waiting.
fn read_or_start(file: &File, range: &mut Range<'_>) -> bool {
    let Some(length) = NonZeroU64::new(range.into.len() as u64) else {
        return true;
    };
    // The kernel takes the largest offset to mean the file's current position.
    if range.offset == u64::MAX {
        return false;
    }
    let into = &mut [IoSliceMut::new(range.into)];
    let read = preadv2(file, into, range.offset, ReadWriteFlags::NOWAIT);
    let filled = read.is_ok_and(|read| read as u64 == length.get());
    if !filled {
        let _ = fadvise(file, range.offset, Some(length), Advice::WillNeed);
    }
    filled
}

fn read_failure(root: &Root, name: &str, error: io::Error) -> StoreError {
    match Errno::from_io_error(&error) {
        // The end of the file, an offset that no file has, or a bad sector or checksum.
        None | Some(Errno::INVAL | Errno::IO | Errno::BADMSG | Errno::UCLEAN) => {
            StoreError::Short(name.to_owned())
        }
        Some(_) => root.failure("read", name, error),
    }
}
