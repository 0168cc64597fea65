//! A store in memory, for tests and scratch volumes.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use parking_lot::RwLock;

use super::{Listed, Range, Store, StoreError};

/// Objects in a map.
#[derive(Default)]
pub struct MemoryStore {
    objects: RwLock<BTreeMap<String, Arc<[u8]>>>,
}

impl Clone for MemoryStore {
    /// An independent copy, as a backup would be.
    fn clone(&self) -> Self {
        Self {
            objects: RwLock::new(self.objects.read().clone()),
        }
    }
}

impl Store for MemoryStore {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let data = data.into();
        match self.objects.write().entry(name.to_owned()) {
            Entry::Vacant(entry) => entry.insert(data),
            Entry::Occupied(_) => return Err(StoreError::Exists(name.to_owned())),
        };
        Ok(())
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let objects = self.objects.read();
        for range in ranges {
            let object = objects
                .get(range.name)
                .ok_or_else(|| StoreError::Missing(range.name.to_owned()))?;
            let bytes = object
                .get(range.offset as usize..)
                .and_then(|rest| rest.get(..range.into.len()))
                .ok_or_else(|| StoreError::Short(range.name.to_owned()))?;
            range.into.copy_from_slice(bytes);
        }
        Ok(())
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let prefix = format!("{folder}/");
        let objects = self.objects.read();
        let inside = objects
            .range(prefix.clone()..)
            .take_while(|(name, _)| name.starts_with(&prefix));
        Ok(inside
            .map(|(name, data)| Listed {
                name: name.clone(),
                size: data.len() as u64,
            })
            .collect())
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        let mut objects = self.objects.write();
        for name in names {
            objects.remove(name);
        }
        Ok(())
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        let objects = self.objects.read();
        match names.iter().find(|name| !objects.contains_key(*name)) {
            Some(name) => Err(StoreError::Missing(name.clone())),
            None => Ok(()),
        }
    }
}
