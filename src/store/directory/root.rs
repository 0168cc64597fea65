//! The store's directory: reaches files in it without following links, and explains failures.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, mkdirat, openat, statat};
use rustix::io::Errno;

use crate::store::{StoreError, name};

const FOLDER: OFlags = OFlags::DIRECTORY.union(OFlags::CLOEXEC);

/// An open directory, and the path by which the user knows it.
pub(super) struct Root {
    path: PathBuf,
    pub(super) directory: File,
}

impl Root {
    pub(super) fn open(path: &Path, create: bool) -> Result<Self, StoreError> {
        let path = std::path::absolute(path).map_err(|error| explain(path, "find", error))?;
        if create {
            create_durably(&path).map_err(|error| explain(&path, "create", error))?;
        }
        let directory = openat(CWD, &path, FOLDER, Mode::empty())
            .map_err(|error| explain(&path, "open", error.into()))?
            .into();
        Ok(Self { path, directory })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// A folder of the store, or `None` if there is no such folder yet.
    pub(super) fn folder(&self, folder: &str) -> Result<Option<File>, StoreError> {
        let flags = FOLDER | OFlags::NOFOLLOW;
        match openat(
            &self.directory,
            name::check_folder(folder)?,
            flags,
            Mode::empty(),
        ) {
            Ok(folder) => Ok(Some(folder.into())),
            Err(Errno::NOENT) => self.check_present().map(|()| None),
            Err(error) => Err(self.failure("open", folder, error)),
        }
    }

    /// A folder of the store, made if need be.
    pub(super) fn make_folder(&self, folder: &str) -> Result<File, StoreError> {
        if let Some(folder) = self.folder(folder)? {
            return Ok(folder);
        }
        match mkdirat(&self.directory, folder, Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(error) => return Err(self.failure("create", folder, error)),
        }
        self.folder(folder)?
            .ok_or_else(|| self.failure("create", folder, Errno::NOENT))
    }

    /// Opens an object for reading. Whatever is not a regular file counts as missing.
    pub(super) fn object(&self, name: &str) -> Result<File, StoreError> {
        let (folder, file) = name::split(name)?;
        let missing = || StoreError::Missing(name.to_owned());
        let folder = self.folder(folder)?.ok_or_else(missing)?;
        open_regular(&folder, file, OFlags::RDONLY)
            .map_err(|error| self.failure("open", name, error))?
            .ok_or_else(missing)
    }

    /// Tells an unplugged or removed store from an empty one.
    fn check_present(&self) -> Result<(), StoreError> {
        let identity = |metadata: std::fs::Metadata| (metadata.dev(), metadata.ino());
        let same = || Ok(identity(self.path.metadata()?) == identity(self.directory.metadata()?));
        match same() {
            Ok(true) => Ok(()),
            Ok(false) => Err(StoreError::Unreachable(format!(
                "{} was replaced while in use; mount it again",
                self.path.display()
            ))),
            Err(error) => Err(explain(&self.path, "find", error)),
        }
    }

    /// Why `verb` failed on `name`, and what to do about it.
    pub(super) fn failure(
        &self,
        verb: &str,
        name: &str,
        error: impl Into<io::Error>,
    ) -> StoreError {
        explain(&self.path.join(name), verb, error.into())
    }
}

fn explain(path: &Path, verb: &str, error: io::Error) -> StoreError {
    let cause = format!("cannot {verb} {}: {error}", path.display());
    let advice = match Errno::from_io_error(&error) {
        Some(Errno::NOSPC | Errno::DQUOT) => {
            return StoreError::Full(format!("{cause}; make room on that disk"));
        }
        Some(Errno::NOENT) => "check the path, and that its disk is mounted",
        Some(Errno::ACCESS | Errno::PERM) => "check its owner and permissions",
        Some(Errno::ROFS) => "make it writable, or read it with `melfs mount --rescue`",
        Some(Errno::NOTDIR | Errno::LOOP | Errno::EXIST) => "it must be a real directory",
        Some(Errno::MFILE | Errno::NFILE) => "raise the limit on open files",
        _ => "check the disk that holds it",
    };
    StoreError::Unreachable(format!("{cause}; {advice}"))
}

/// Makes a directory and its missing parents, so that a power cut loses none of them.
fn create_durably(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|path| !path.exists()).count();
    let mut builder = std::fs::DirBuilder::new();
    builder.recursive(true).mode(0o700).create(path)?;
    for parent in path.ancestors().skip(1).take(missing) {
        match File::open(parent) {
            // A drop box lets us add entries but not read them, and so not sync them.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {}
            parent => sync_folder(&parent?)?,
        }
    }
    Ok(())
}

/// Makes a folder's entries durable.
pub(super) fn sync_folder(folder: &File) -> io::Result<()> {
    match rustix::fs::fsync(folder) {
        // Some network filesystems change folders synchronously, and refuse the call.
        Ok(()) | Err(Errno::INVAL) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// The length of `file`, or `None` unless it is a regular file.
pub(super) fn regular_size(folder: impl AsFd, file: &str) -> Result<Option<u64>, Errno> {
    match statat(folder, file, AtFlags::SYMLINK_NOFOLLOW) {
        Ok(stat) if FileType::from_raw_mode(stat.st_mode).is_file() => {
            Ok(Some(stat.st_size as u64))
        }
        Ok(_) | Err(Errno::NOENT) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Opens `file` if it is a regular file.
pub(super) fn open_regular(folder: &File, file: &str, mode: OFlags) -> io::Result<Option<File>> {
    // Opening a device can have effects, so look first. The flags and the second look cover a
    // swap in between.
    if regular_size(folder, file)?.is_none() {
        return Ok(None);
    }
    let flags = mode | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let file = match openat(folder, file, flags, Mode::empty()) {
        Ok(file) => File::from(file),
        Err(Errno::NOENT | Errno::LOOP) => return Ok(None),
        Err(error) => return Err(error.into()),
    };
    Ok(file.metadata()?.is_file().then_some(file))
}

/// Creates `file`, unless anything at all has its name.
pub(super) fn create_new(folder: &File, file: &str) -> Result<File, Errno> {
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    openat(folder, file, flags, Mode::RUSR | Mode::WUSR).map(File::from)
}
