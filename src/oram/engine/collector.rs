//! Deletes the objects that neither the last durable root nor anything in memory refers to.

use std::sync::Arc;

use parking_lot::FairMutex;

use crate::oram::error::VolumeResult;
use crate::oram::persist::RootStore;
use crate::slots::SlotStore;

/// Objects in one delete, where that is one request.
const REMOTE_BULK: usize = 1000;
/// The same where they go one by one. A step that waits for room can go on after any of these.
const LOCAL_BULK: usize = 32;

/// Asked after the names are taken from the trash. An error keeps them from being deleted.
pub type Permit<'a> = &'a dyn Fn() -> VolumeResult<()>;

pub struct Collector {
    slots: Arc<SlotStore>,
    roots: Arc<RootStore>,
    /// Held during a delete, so that nobody takes the trash for empty too soon.
    deleting: FairMutex<()>,
}

impl Collector {
    pub fn new(slots: &Arc<SlotStore>, roots: &Arc<RootStore>) -> Self {
        Self {
            slots: Arc::clone(slots),
            roots: Arc::clone(roots),
            deleting: FairMutex::default(),
        }
    }

    pub fn has_work(&self) -> bool {
        self.slots.has_trash() || self.roots.has_outdated()
    }

    pub fn empty(&self, permit: Permit<'_>) -> VolumeResult<()> {
        self.empty_until(&|| false, permit)
    }

    /// Deletes, unless another writer has come, until the trash is empty or that `is_enough`.
    pub fn empty_until(
        &self,
        is_enough: &dyn Fn() -> bool,
        permit: Permit<'_>,
    ) -> VolumeResult<()> {
        let is_remote = self.slots.store.is_remote();
        loop {
            let _deleting = self.deleting.lock();
            if is_enough() {
                return Ok(());
            }
            let garbage = (self.slots).take_trash(if is_remote { REMOTE_BULK } else { LOCAL_BULK });
            // A root goes before what it names, so that no mount can fall back on one with holes.
            self.roots.delete_outdated()?;
            if garbage.names.is_empty() {
                return Ok(());
            }
            permit()?;
            self.roots.fence()?;
            self.slots.store.delete(&garbage.names)?;
        }
    }
}
