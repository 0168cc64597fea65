//! Makes a volume.

use super::history::{Generation, Tenure};
use super::inventory::Inventory;
use super::planner::plan;
use super::root::{CacheRecord, Root};
use super::roots;
use super::settings::Settings;
use crate::crypto::Key;
use crate::error::{Error, Result};
use crate::store::Store;

/// Writes the first root of a volume. There are no tables yet, so it is instant at any size.
pub fn create(store: &dyn Store, key: &Key, settings: &Settings) -> Result<()> {
    let (schedule, _) = plan(settings, store.is_remote())?;
    if exists(store)? {
        return Err(Error::Invalid(
            "this store holds a volume already; choose another place".into(),
        ));
    }
    let root = Root {
        tenure: Tenure::first(),
        settings: *settings,
        schedule,
        caches: vec![CacheRecord::default()],
        tables: Vec::new(),
        rebuilds: Vec::new(),
    };
    roots::write(store, key, Generation(0), &root).map(drop)
}

/// Whether the store holds any root or slot of a volume.
pub fn exists(store: &dyn Store) -> Result<bool> {
    Ok(roots::any(store)? || !Inventory::take(store)?.is_empty())
}
