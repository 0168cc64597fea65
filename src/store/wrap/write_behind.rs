//! Holds puts back while deletes go ahead, as a write cache in front of a remote does.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::store::{Listed, MemoryStore, Range, Store, StoreError, name};

/// A store whose puts reach `remote` only when they are synced. Dropping it loses the others.
pub struct WriteBehind {
    remote: Arc<dyn Store>,
    held: MemoryStore,
    /// How many more syncs upload anything. The later ones only claim to.
    honest_syncs: AtomicU64,
}

impl WriteBehind {
    /// After `honest_syncs` syncs, nothing more reaches `remote` but deletes.
    pub fn new(remote: Arc<dyn Store>, honest_syncs: u64) -> Self {
        Self {
            remote,
            held: MemoryStore::default(),
            honest_syncs: honest_syncs.into(),
        }
    }

    fn upload(&self, name: &str) -> Result<(), StoreError> {
        let held = self.held.list(name::split(name)?.0)?;
        let Some(object) = held.iter().find(|object| object.name == name) else {
            return Ok(());
        };
        let mut data = vec![0; object.size as usize];
        self.held.get(&mut [Range {
            name,
            offset: 0,
            into: &mut data,
        }])?;
        self.remote.put(name, &data)?;
        self.held.delete(&[name.into()])
    }
}

impl Store for WriteBehind {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.held.put(name, data)
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let mut ranges = ranges.chunks_mut(1);
        ranges.try_for_each(|range| self.held.get(range).or_else(|_| self.remote.get(range)))
    }

    /// Shows what has arrived.
    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        self.remote.list(folder)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        self.held.delete(names)?;
        self.remote.delete(names)
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        match (self.honest_syncs).try_update(SeqCst, SeqCst, |left| left.checked_sub(1)) {
            Ok(_) => names.iter().try_for_each(|name| self.upload(name)),
            Err(_) => Ok(()),
        }
    }
}
