//! A store in a directory: one file for each object.

mod lock;
mod read;
mod root;
mod sync;

use std::fs::File;
use std::io::Write;
use std::path::Path;

use rustix::fs::{AtFlags, Dir, unlinkat};
use rustix::io::Errno;

use self::read::Reader;
use self::root::{Root, create_new, regular_size};
use self::sync::Syncer;
use super::{Lease, Listed, Range, Store, StoreError, name};

/// Bytes in one write. Longer ones make the page cache take whole huge pages, which are slow to
/// come by in a virtual machine that hands free ones back to its host.
const PIECE: usize = 256 << 10;

/// Objects as regular files. Links, special files and foreign names are left alone.
pub struct DirectoryStore {
    root: Root,
    reader: Reader,
    syncer: Syncer,
}

impl DirectoryStore {
    /// Opens the directory, after making it if `create` is set.
    pub fn open(path: &Path, create: bool) -> Result<Self, StoreError> {
        Ok(Self {
            root: Root::open(path, create)?,
            reader: Reader::new(),
            syncer: Syncer::default(),
        })
    }

    fn delete_one(&self, name: &str) -> Result<(), StoreError> {
        let (folder_name, file) = name::split(name)?;
        self.reader.forget(name);
        if let Some(folder) = self.root.folder(folder_name)? {
            remove_regular(&folder, file)
                .map_err(|error| self.root.failure("delete", name, error))?;
            self.syncer.note_delete(folder_name);
        }
        Ok(())
    }
}

impl Store for DirectoryStore {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let (folder, file) = name::split(name)?;
        let folder = self.root.make_folder(folder)?;
        let mut created = create_new(&folder, file).map_err(|error| match error {
            Errno::EXIST => StoreError::Exists(name.to_owned()),
            _ => self.root.failure("create", name, error),
        })?;
        self.reader.forget(name);
        (data
            .chunks(PIECE)
            .try_for_each(|piece| created.write_all(piece)))
        .map_err(|error| {
            let _ = remove_regular(&folder, file);
            self.root.failure("write", name, error)
        })
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        self.reader.get(&self.root, ranges)
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let Some(opened) = self.root.folder(folder)? else {
            return Ok(Vec::new());
        };
        list_regular(&opened, folder).map_err(|error| self.root.failure("list", folder, error))
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        names.iter().try_for_each(|name| self.delete_one(name))
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        match names {
            [] => self.syncer.sync_deletes(&self.root),
            _ => self.syncer.sync_objects(&self.root, names),
        }
    }

    fn will_sync(&self, name: &str) {
        // Only a hint: the sync itself reports what is wrong.
        if let Ok(file) = self.root.object(name) {
            self.syncer.write_back_soon(file);
        }
    }

    fn lock(&self, exclusive: bool) -> Result<Option<Lease>, StoreError> {
        lock::take(&self.root, exclusive).map(Some)
    }
}

fn remove_regular(folder: &File, file: &str) -> Result<(), Errno> {
    if regular_size(folder, file)?.is_none() {
        return Ok(());
    }
    match unlinkat(folder, file, AtFlags::empty()) {
        Err(Errno::NOENT) => Ok(()),
        result => result,
    }
}

fn list_regular(opened: &File, folder: &str) -> Result<Vec<Listed>, Errno> {
    let mut listed = Vec::new();
    for entry in Dir::read_from(opened)? {
        let entry = entry?;
        if let Ok(file) = entry.file_name().to_str()
            && name::is_valid_part(file)
            && let Some(size) = regular_size(opened, file)?
        {
            let name = format!("{folder}/{file}");
            listed.push(Listed { name, size });
        }
    }
    listed.sort_unstable();
    Ok(listed)
}
