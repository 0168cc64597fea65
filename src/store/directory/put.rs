//! Creates an object whole, or leaves nothing that stands in the way of another attempt.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Write};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::statvfs::fstatvfs;
use nix::unistd::close;
use parking_lot::Mutex;

use super::error::{DirectoryError, DirectoryResult, FailedCall};
use super::files::{open_regular, read_from_share, remove_regular};
use super::folders::Folders;
use super::syscalls::current_size;
use crate::store::name;

/// Bytes in one write. Longer ones make the page cache take whole huge pages, which are slow to
/// come by in a virtual machine that hands free ones back to its host.
const PIECE: usize = 256 << 10;
/// The room that a filesystem may need for a file, beyond the file's bytes.
const OVERHEAD: u64 = 64 << 10;

/// Writes objects, and remembers the attempts whose outcome is not known.
#[derive(Default)]
pub(super) struct ObjectWriter {
    /// The names under which a failed put may have left a file.
    unfinished: Mutex<HashSet<String>>,
}

/// One attempt to create an object.
struct NewObject<'a> {
    folders: &'a Folders,
    folder: File,
    name: &'a str,
    /// The name without its folder.
    file: &'a str,
    data: &'a [u8],
}

impl ObjectWriter {
    /// A `spare` is a file that has the name already, is no longer than `data`, and is overwritten.
    pub(super) fn put(
        &self,
        folders: &Folders,
        name: &str,
        data: &[u8],
        spare: Option<File>,
    ) -> DirectoryResult<()> {
        let (folder, file) = name::split(name)?;
        let object = NewObject {
            folders,
            folder: folders.make_folder(folder)?,
            name,
            file,
            data,
        };
        let written = match spare {
            Some(spare) => object.fill(spare),
            None => object.fill(self.create(&object)?),
        };
        if written.is_ok() {
            self.unfinished.lock().remove(name);
        } else {
            // Even a removal that succeeds proves nothing: a share that is away may show no file.
            let _ = remove_regular(&object.folder, file);
            self.unfinished.lock().insert(name.to_owned());
        }
        written
    }

    fn create(&self, object: &NewObject<'_>) -> DirectoryResult<File> {
        let mut created = object.folders.create_file(&object.folder, object.file);
        if matches!(created, Err(Errno::EEXIST)) && self.unfinished.lock().contains(object.name) {
            (object.remove_own_leftover()).map_err(|error| object.failure("replace", error))?;
            created = object.folders.create_file(&object.folder, object.file);
        }
        created.map_err(|error| {
            if error == Errno::EEXIST {
                return DirectoryError::Exists(object.name.to_owned());
            }
            // The server may have made the file, and only its answer was lost.
            if !object.folders.medium().is_local() {
                self.unfinished.lock().insert(object.name.to_owned());
            }
            object.failure("create", error)
        })
    }
}

impl NewObject<'_> {
    fn fill(&self, mut file: File) -> DirectoryResult<()> {
        let failure = |error| self.failure("write", error);
        for piece in self.data.chunks(PIECE) {
            file.write_all(piece).map_err(failure)?;
        }
        // A share reports a failed write late, once, and only to the descriptor that wrote. It is
        // asked now, while the data is still at hand for another attempt.
        if !self.folders.medium().is_local() {
            file.sync_data().map_err(failure)?;
            let stored = current_size(&file).map_err(failure)?;
            let written = self.data.len() as u64;
            if stored != written {
                let path = self.folders.path().join(self.name);
                return Err(DirectoryError::PartlyStored {
                    path,
                    stored,
                    written,
                });
            }
        }
        close(file).map_err(|error| failure(error.into()))
    }

    /// Removes the file if an attempt to write this data could have left it: each byte is the right
    /// one, or a zero where a write was lost. Any other file is another writer's, and stays.
    fn remove_own_leftover(&self) -> io::Result<()> {
        let Some(file) = open_regular(&self.folder, self.file, OFlag::O_RDONLY)? else {
            return Ok(());
        };
        let size = current_size(&file)?;
        if size > self.data.len() as u64 {
            return Ok(());
        }
        let mut found = vec![0; size as usize];
        read_from_share(&file, &mut found, 0)?;
        drop(file);
        if (found.iter().zip(self.data)).all(|(found, ours)| found == ours || *found == 0) {
            remove_regular(&self.folder, self.file)?;
        }
        Ok(())
    }

    /// Looks at the disk's free space, for the two cases in which the error alone misleads.
    fn failure(&self, verb: &'static str, error: impl Into<io::Error>) -> DirectoryError {
        let call: FailedCall = self.folders.failed(verb, self.name, error);
        // A filesystem that reports no size at all does not know its free space.
        let Some(disk) = fstatvfs(&self.folder).ok().filter(|disk| disk.blocks() > 0) else {
            return call.into();
        };
        let free = disk.blocks_available().saturating_mul(disk.fragment_size());
        let has_room = free >= self.data.len() as u64 + OVERHEAD;
        let has_inodes = disk.files() == 0 || disk.files_free() > 0;
        let is_share = !self.folders.medium().is_local();
        match call.errno() {
            Some(Errno::ENOSPC) if verb == "create" && has_room => {
                DirectoryError::TooManyFiles(call)
            }
            // SFTP has no word for a full disk.
            Some(Errno::EIO | Errno::EPERM) if is_share && !(has_room && has_inodes) => {
                DirectoryError::NoRoomBehindShare(call)
            }
            _ => call.into(),
        }
    }
}
