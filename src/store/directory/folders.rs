//! The store's directory and the folders in it. Whatever is reported absent here is really absent,
//! and not just out of reach.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open, openat};
use nix::sys::stat::{Mode, mkdirat};
use nix::sys::statvfs::fstatvfs;
use parking_lot::RwLock;

use super::error::{DirectoryError, DirectoryResult, FailedCall};
use super::files::{FOLDER, create_new, open_regular, remove_regular, sync_folder};
use super::medium::Medium;
use super::owner::StoreOwner;
use crate::store::name;

/// An open directory, and the path by which the user knows it.
pub(super) struct Folders {
    path: PathBuf,
    medium: Medium,
    owner: StoreOwner,
    directory: RwLock<Arc<File>>,
    /// The folders that have been there. melfs never removes one.
    seen: RwLock<BTreeSet<String>>,
}

impl Folders {
    pub(super) fn open(path: &Path, create: bool) -> DirectoryResult<Self> {
        let path = std::path::absolute(path).map_err(|error| failed("find", path, error))?;
        if create {
            create_durably(&path).map_err(|error| failed("create", &path, error))?;
        }
        let (directory, medium) = open_directory(&path)?;
        Ok(Self {
            path,
            medium,
            owner: StoreOwner::of(&directory),
            directory: RwLock::new(Arc::new(directory)),
            seen: RwLock::default(),
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn medium(&self) -> &Medium {
        &self.medium
    }

    pub(super) fn directory(&self) -> Arc<File> {
        Arc::clone(&self.directory.read())
    }

    pub(super) fn seen(&self) -> BTreeSet<String> {
        self.seen.read().clone()
    }

    /// Opens a share's directory anew from its path. Fails if something else is there, such as the
    /// empty folder that an unmounted share leaves.
    pub(super) fn reopen(&self) -> DirectoryResult<()> {
        let vanished = || DirectoryError::Vanished(self.path.clone());
        let (directory, medium) = open_directory(&self.path)?;
        if medium != self.medium {
            return Err(vanished());
        }
        for name in self.seen() {
            let folder = self.open_folder(&directory, &name)?.ok_or_else(vanished)?;
            self.check_reachable(&folder, &name)?;
        }
        *self.directory.write() = Arc::new(directory);
        Ok(())
    }

    /// A folder of the store, or `None` if there is no such folder yet.
    pub(super) fn folder(&self, name: &str) -> DirectoryResult<Option<File>> {
        if let Some(folder) = self.open_folder(&self.directory(), name)? {
            return Ok(Some(folder));
        }
        if self.medium.is_local() {
            return self.check_not_replaced().map(|()| None);
        }
        self.reopen()?;
        match self.open_folder(&self.directory(), name)? {
            None if self.seen.read().contains(name) => {
                Err(DirectoryError::Vanished(self.path.clone()))
            }
            folder => Ok(folder),
        }
    }

    /// A folder of the store, made if need be.
    pub(super) fn make_folder(&self, name: &str) -> DirectoryResult<File> {
        if let Some(folder) = self.folder(name)? {
            return Ok(folder);
        }
        let directory = self.directory();
        match (self.owner).create(|| mkdirat(&*directory, name, Mode::S_IRWXU)) {
            Ok(()) | Err(Errno::EEXIST) => {}
            Err(error) => return Err(self.failed("create", name, error).into()),
        }
        self.folder(name)?
            .ok_or_else(|| self.failed("create", name, Errno::ENOENT).into())
    }

    /// Creates `file` in an open folder, unless anything at all has its name.
    pub(super) fn create_file(&self, folder: &File, file: &str) -> Result<File, Errno> {
        self.owner.create(|| create_new(folder, file))
    }

    /// Opens an object for reading. Whatever is not a regular file counts as missing.
    pub(super) fn object(&self, name: &str) -> DirectoryResult<File> {
        let (folder_name, file) = name::split(name)?;
        let missing = || DirectoryError::Missing(name.to_owned());
        let folder = self.folder(folder_name)?.ok_or_else(missing)?;
        let open = || {
            open_regular(&folder, file, OFlag::O_RDONLY)
                .map_err(|error| self.failed("open", name, error))
        };
        if let Some(object) = open()? {
            return Ok(object);
        }
        self.check_reachable(&folder, folder_name)?;
        open()?.ok_or_else(missing)
    }

    /// Removes an object's file, if there is one.
    pub(super) fn remove(&self, name: &str) -> DirectoryResult<()> {
        let (folder_name, file) = name::split(name)?;
        let Some(folder) = self.folder(folder_name)? else {
            return Ok(());
        };
        match remove_regular(&folder, file).map_err(|error| self.failed("delete", name, error))? {
            true => Ok(()),
            false => self.check_reachable(&folder, folder_name),
        }
    }

    /// Asks a share whether it still has an open folder. Opening one proves nothing, since that can
    /// be answered from a cache, but statfs(2) goes to the server.
    pub(super) fn check_reachable(&self, folder: &File, name: &str) -> DirectoryResult<()> {
        if !self.medium.is_local() {
            fstatvfs(folder).map_err(|error| self.failed("reach", name, error))?;
        }
        Ok(())
    }

    /// Describes a call that failed on the folder or object `name`.
    pub(super) fn failed(
        &self,
        verb: &'static str,
        name: &str,
        error: impl Into<io::Error>,
    ) -> FailedCall {
        failed(verb, &self.path.join(name), error)
    }

    fn open_folder(&self, directory: &File, name: &str) -> DirectoryResult<Option<File>> {
        let flags = FOLDER | OFlag::O_NOFOLLOW;
        let folder = match openat(directory, name::check_folder(name)?, flags, Mode::empty()) {
            Ok(folder) => folder.into(),
            Err(Errno::ENOENT) => return Ok(None),
            Err(error) => return Err(self.failed("open", name, error).into()),
        };
        if !self.seen.read().contains(name) {
            self.seen.write().insert(name.to_owned());
        }
        Ok(Some(folder))
    }

    /// Tells an unplugged or removed local store from an empty one.
    fn check_not_replaced(&self) -> DirectoryResult<()> {
        let identity = |metadata: io::Result<std::fs::Metadata>| {
            let metadata = metadata.map_err(|error| failed("find", &self.path, error))?;
            Ok::<_, FailedCall>((metadata.dev(), metadata.ino()))
        };
        if identity(self.path.metadata())? != identity(self.directory().metadata())? {
            return Err(DirectoryError::Replaced(self.path.clone()));
        }
        Ok(())
    }
}

fn failed(verb: &'static str, path: &Path, error: impl Into<io::Error>) -> FailedCall {
    FailedCall {
        verb,
        path: path.to_owned(),
        source: error.into(),
    }
}

fn open_directory(path: &Path) -> Result<(File, Medium), FailedCall> {
    let failed = |error| failed("open", path, error);
    let directory = open(path, FOLDER, Mode::empty()).map_err(failed)?.into();
    let medium = Medium::of(&directory).map_err(failed)?;
    Ok((directory, medium))
}

/// Makes a directory and its missing parents, so that a power cut loses none of them.
fn create_durably(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|path| !path.exists()).count();
    let mut builder = std::fs::DirBuilder::new();
    builder.recursive(true).mode(0o700).create(path)?;
    for parent in path.ancestors().skip(1).take(missing) {
        match File::open(parent) {
            // A folder that lets us add entries but not read them cannot be synced.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {}
            parent => sync_folder(&parent?)?,
        }
    }
    Ok(())
}
