//! Calls on one file in an open folder. None of them follows a link.

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::fs::FileExt;

use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, PosixFadviseAdvice, openat, posix_fadvise};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::stat::{Mode, fstatat};
use nix::unistd::{UnlinkatFlags, close, fsync, unlinkat};

use crate::store::name;

/// The flags that open a folder.
pub(super) const FOLDER: OFlag = OFlag::O_DIRECTORY.union(OFlag::O_CLOEXEC);

/// One `part`th of the files that this process may have open, but no more than `most`.
pub(super) fn descriptor_budget(part: u64, most: u64) -> NonZeroUsize {
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft);
    NonZeroUsize::new((limit / part).min(most) as usize).unwrap_or(NonZeroUsize::MIN)
}

/// The length of `file`, or `None` unless it is a regular file.
pub(super) fn regular_size(folder: &File, file: &str) -> Result<Option<u64>, Errno> {
    match fstatat(folder, file, AtFlags::AT_SYMLINK_NOFOLLOW) {
        Ok(stat) if stat.st_mode & libc::S_IFMT == libc::S_IFREG => Ok(Some(stat.st_size as u64)),
        Ok(_) | Err(Errno::ENOENT) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Opens `file` if it is a regular file.
pub(super) fn open_regular(folder: &File, file: &str, mode: OFlag) -> io::Result<Option<File>> {
    // Opening a device can have effects, so look first. The flags and the second look cover a
    // swap in between.
    if regular_size(folder, file)?.is_none() {
        return Ok(None);
    }
    let flags = mode | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
    let file = match openat(folder, file, flags, Mode::empty()) {
        Ok(file) => File::from(file),
        Err(Errno::ENOENT | Errno::ELOOP) => return Ok(None),
        Err(error) => return Err(error.into()),
    };
    Ok(file.metadata()?.is_file().then_some(file))
}

/// Creates `file`, unless anything at all has its name.
pub(super) fn create_new(folder: &File, file: &str) -> Result<File, Errno> {
    let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
    match openat(folder, file, flags, Mode::S_IRUSR | Mode::S_IWUSR) {
        // SFTP has no word for "exists", and sshfs turns its general failure into EPERM.
        Err(Errno::EPERM) if regular_size(folder, file)?.is_some() => Err(Errno::EEXIST),
        created => created.map(File::from),
    }
}

/// Removes `file` if it is a regular file, and says whether there was one.
pub(super) fn remove_regular(folder: &File, file: &str) -> Result<bool, Errno> {
    if regular_size(folder, file)?.is_none() {
        return Ok(false);
    }
    match unlinkat(folder, file, UnlinkatFlags::NoRemoveDir) {
        Err(Errno::ENOENT) => Ok(false),
        result => result.map(|()| true),
    }
}

/// The names in a folder that an object could have.
pub(super) fn object_names(
    folder: &File,
) -> Result<impl Iterator<Item = Result<String, Errno>> + use<>, Errno> {
    let entries = Dir::openat(folder, ".", FOLDER, Mode::empty())?.into_iter();
    Ok(entries.filter_map(|entry| match entry {
        Ok(entry) => {
            let file = entry.file_name().to_str().ok()?;
            name::is_valid_part(file).then(|| Ok(file.to_owned()))
        }
        Err(error) => Some(Err(error)),
    }))
}

/// Makes a folder's entries durable.
pub(super) fn sync_folder(folder: &File) -> io::Result<()> {
    match fsync(folder) {
        // Some network filesystems change folders synchronously, and refuse the call.
        Ok(()) | Err(Errno::EINVAL) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Tells the kernel how a part of a file will be used. A length of 0 means the rest of the file.
pub(super) fn advise(file: &File, offset: u64, length: usize, advice: PosixFadviseAdvice) {
    if let (Ok(offset), Ok(length)) = (offset.try_into(), length.try_into()) {
        let _ = posix_fadvise(file, offset, length, advice);
    }
}

/// Reads from a share, and makes sure that the connection outlasted the read.
///
/// sshfs answers a read that is cut off as if the file ended there, and the kernel may then fill
/// in zeros. Closing a copy of the descriptor brings out the lost connection, without a round trip.
pub(super) fn read_from_share(file: &File, into: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(into, offset)?;
    Ok(close(file.try_clone()?)?)
}
