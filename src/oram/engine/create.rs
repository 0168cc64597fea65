//! Makes a volume.

use crate::crypto::Key;
use crate::oram::blueprints::blueprint;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::persist::{CacheRecord, FORMAT, Generation, Inventory, Root, RootStore, Tenure};
use crate::oram::sizing::VolumeSettings;
use crate::slots::Id;
use crate::store::Store;

/// Writes the first root of a volume. There are no tables yet, so it is instant at any size.
pub fn create(store: &dyn Store, key: &Key, settings: &VolumeSettings) -> VolumeResult<()> {
    let (layout, _) = blueprint(settings).plan(settings, store.is_remote())?;
    if exists(store)? {
        return Err(VolumeError::Exists);
    }
    let root = Root {
        format: FORMAT,
        draws: Id::random(),
        tenure: Tenure::first(),
        settings: *settings,
        caches: vec![CacheRecord::default()],
        layout,
    };
    RootStore::write(store, key, Generation(0), &root, false).map(drop)
}

/// Whether the store holds any root or slot of a volume.
pub fn exists(store: &dyn Store) -> VolumeResult<bool> {
    Ok(RootStore::any(store)? || !Inventory::take(store)?.is_empty())
}
