//! The directory store: hands each request on, and repeats it while a share is away.

use std::path::Path;

use nix::sys::statvfs::fstatvfs;

use super::error::DirectoryResult;
use super::files::regular_size;
use super::folders::Folders;
use super::get::ObjectReader;
use super::list::Lister;
use super::lock;
use super::outage::OutageWait;
use super::put::ObjectWriter;
use super::spares::Spares;
use super::sync::Syncer;
use super::write_cache::WriteCacheGuard;
use crate::store::{Lease, Listed, Range, Store, StoreError, StoreOptions, name};

/// Objects as regular files. Links, special files and foreign names are left alone.
///
/// On a network or FUSE filesystem, a request waits up to five minutes through an outage.
pub struct DirectoryStore {
    folders: Folders,
    writer: ObjectWriter,
    reader: ObjectReader,
    lister: Lister,
    syncer: Syncer,
    /// `None` if a delete is to remove its file at once.
    spares: Option<Spares>,
    write_cache: WriteCacheGuard,
    outage: OutageWait,
}

impl DirectoryStore {
    /// Opens the directory, after making it if `create` is set.
    pub fn open(path: &Path, create: bool) -> Result<Self, StoreError> {
        Self::open_with(path, &StoreOptions::new().create(create))
    }

    pub(crate) fn open_with(path: &Path, options: &StoreOptions) -> Result<Self, StoreError> {
        let folders = Folders::open(path, options.create)?;
        Ok(Self {
            writer: ObjectWriter::default(),
            reader: ObjectReader::new(folders.medium()),
            lister: Lister::default(),
            syncer: Syncer::new(),
            spares: (options.reuse_files && folders.medium().writes_in_place())
                .then(Spares::default),
            write_cache: WriteCacheGuard::default(),
            outage: OutageWait::new(options.outage_wait),
            folders,
        })
    }

    /// Carries out a request. A share that fails is opened anew from its path and asked again.
    fn patiently<T>(
        &self,
        mut request: impl FnMut() -> DirectoryResult<T>,
    ) -> Result<T, StoreError> {
        let answer = match request() {
            Err(error) if !self.folders.medium().is_local() => self.outage.retry(error, || {
                self.reader.forget_all();
                self.folders.reopen()?;
                self.write_cache.forget();
                request()
            }),
            answer => answer,
        };
        Ok(answer?)
    }

    fn put_one(&self, name: &str, data: &[u8]) -> DirectoryResult<()> {
        self.write_cache.check(&self.folders)?;
        let put = |spare| self.writer.put(&self.folders, name, data, spare);
        let Some(spares) = &self.spares else {
            return put(None);
        };
        match put(spares.exchange(&self.folders, name, data.len() as u64)?) {
            // The spares may be what fills the disk.
            Err(_) if spares.remove_all(&self.folders)? => put(None),
            outcome => outcome,
        }
    }

    fn is_spare(&self, name: &str) -> bool {
        self.spares.as_ref().is_some_and(|s| s.holds(name))
    }

    fn remove_spares(&self) -> DirectoryResult<()> {
        (self.spares.iter()).try_for_each(|spares| spares.remove_all(&self.folders).map(drop))
    }

    fn delete_one(&self, name: &str) -> DirectoryResult<()> {
        let (folder_name, file) = name::split(name)?;
        self.write_cache.check(&self.folders)?;
        self.reader.forget(name);
        self.syncer.forget(name);
        if let Some(folder) = self.folders.folder(folder_name)? {
            if let Some(spares) = &self.spares
                && let Ok(Some(length)) = regular_size(&folder, file)
            {
                spares.receive(&self.folders, name, length)?;
            } else {
                self.folders.remove(name)?;
            }
            self.syncer.note_delete(folder_name);
        }
        Ok(())
    }
}

impl Drop for DirectoryStore {
    fn drop(&mut self) {
        // The next mount removes what this cannot.
        let _ = self.remove_spares();
    }
}

impl Store for DirectoryStore {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.reader.forget(name);
        self.patiently(|| self.put_one(name, data))
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        if let Some(deleted) = ranges.iter().find(|range| self.is_spare(range.name)) {
            return Err(StoreError::Missing(deleted.name.to_owned()));
        }
        match self.reader.get(&self.folders, ranges) {
            // On a line that keeps dropping, a long request would never get through whole.
            Err(_) if !self.folders.medium().is_local() => (ranges.chunks_mut(1))
                .try_for_each(|range| self.patiently(|| self.reader.get(&self.folders, range))),
            outcome => Ok(outcome?),
        }
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let mut listed = self.patiently(|| self.lister.list(&self.folders, folder))?;
        listed.retain(|object| !self.is_spare(&object.name));
        Ok(listed)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        (names.iter()).try_for_each(|name| self.patiently(|| self.delete_one(name)))
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        if names.is_empty() {
            self.remove_spares()?;
            return self.patiently(|| self.syncer.sync_deletes(&self.folders));
        }
        let sync = |names| self.syncer.sync_objects(&self.folders, names);
        match sync(names) {
            Err(_) if !self.folders.medium().is_local() => {
                (names.chunks(1)).try_for_each(|name| self.patiently(|| sync(name)))
            }
            outcome => Ok(outcome?),
        }
    }

    fn will_get(&self, name: &str, offset: u64, length: usize) {
        if self.folders.medium().is_local() {
            self.reader.start(&self.folders, name, offset, length);
        }
    }

    fn will_sync(&self, name: &str) {
        // This is only a hint: the sync itself reports what is wrong. A share has synced already.
        if self.folders.medium().is_local()
            && let Ok(file) = self.folders.object(name)
        {
            self.syncer.write_back_soon(name, file);
        }
    }

    fn lock(&self, exclusive: bool) -> Result<Option<Lease>, StoreError> {
        self.patiently(|| lock::take(&self.folders, exclusive))
    }

    fn lock_may_be_local(&self) -> bool {
        !self.folders.medium().is_local()
    }

    fn free_space(&self) -> Option<u64> {
        let disk = fstatvfs(&*self.folders.directory()).ok()?;
        // A filesystem that cannot tell reports no blocks at all.
        let free = disk.blocks_available().saturating_mul(disk.fragment_size());
        let spare = self.spares.as_ref().map_or(0, Spares::bytes);
        (disk.blocks() > 0).then(|| free.saturating_add(spare))
    }

    fn check_suitable(&self) -> Result<(), StoreError> {
        self.patiently(|| self.write_cache.check(&self.folders))
    }
}

#[cfg(test)]
mod tests;
