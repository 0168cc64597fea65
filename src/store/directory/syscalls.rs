//! The three system calls that neither the standard library nor nix wraps.

#![allow(unsafe_code, reason = "these calls have no safe wrapper in nix")]

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use nix::errno::Errno;

/// Fills `into` from the page cache alone, and says whether all of it was there.
pub(super) fn read_cached(file: &File, into: &mut [u8], offset: u64) -> bool {
    // The kernel would take an offset of -1 to mean the file's current position.
    let Ok(offset) = libc::off_t::try_from(offset) else {
        return false;
    };
    let vector = libc::iovec {
        iov_base: into.as_mut_ptr().cast(),
        iov_len: into.len(),
    };
    // SAFETY: the one vector covers exactly `into`, which is borrowed for the whole call.
    let read = unsafe { libc::preadv2(file.as_raw_fd(), &vector, 1, offset, libc::RWF_NOWAIT) };
    usize::try_from(read) == Ok(into.len())
}

/// A file's length as its filesystem gives it now, and not as the kernel remembers it.
pub(super) fn current_size(file: &File) -> io::Result<u64> {
    let flags = libc::AT_EMPTY_PATH | libc::AT_STATX_FORCE_SYNC;
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    let (descriptor, into) = (file.as_raw_fd(), status.as_mut_ptr());
    // SAFETY: the path is a C string, and `into` has room for one `statx`.
    Errno::result(unsafe { libc::statx(descriptor, c"".as_ptr(), flags, libc::STATX_SIZE, into) })?;
    // SAFETY: a `statx` consists of integers, so any bytes are a valid one.
    Ok(unsafe { status.assume_init() }.stx_size)
}

/// Starts writing a file to its disk. Any write error is left for a later call to report.
pub(super) fn start_write_back(file: &File) -> io::Result<()> {
    sync_file_range(file, libc::SYNC_FILE_RANGE_WRITE)
}

/// Waits for the writes that have started, and reports their errors.
pub(super) fn await_write_back(file: &File) -> io::Result<()> {
    sync_file_range(file, libc::SYNC_FILE_RANGE_WAIT_AFTER)
}

fn sync_file_range(file: &File, flags: libc::c_uint) -> io::Result<()> {
    // SAFETY: the call takes no pointers, and `file` keeps the descriptor open.
    match Errno::result(unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, flags) }) {
        Ok(_) | Err(Errno::ENOSYS | Errno::EOPNOTSUPP) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
