//! Deletes the objects that neither the last durable root nor anything in memory refers to.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::oram::error::VolumeResult;
use crate::oram::persist::RootStore;
use crate::slots::SlotStore;

/// Objects in one delete, where that is one request.
const REMOTE_BULK: usize = 1000;
/// The same where they go one by one. Those in a delete no longer count as trash, so a long one
/// would hide how far behind the collector is.
const LOCAL_BULK: usize = 32;

/// Asked after the names are taken from the trash. An error keeps them from being deleted.
pub type Permit<'a> = &'a dyn Fn() -> VolumeResult<()>;

pub struct Collector {
    slots: Arc<SlotStore>,
    roots: Arc<RootStore>,
    /// Held while the trash is being emptied, so that nobody takes it for empty too soon.
    emptying: Mutex<()>,
}

impl Collector {
    pub fn new(slots: &Arc<SlotStore>, roots: &Arc<RootStore>) -> Self {
        Self {
            slots: Arc::clone(slots),
            roots: Arc::clone(roots),
            emptying: Mutex::default(),
        }
    }

    pub fn empty(&self, permit: Permit<'_>) -> VolumeResult<()> {
        let _emptying = self.emptying.lock();
        let is_remote = self.slots.store.is_remote();
        while self.slots.trash() > 0 {
            self.delete(if is_remote { REMOTE_BULK } else { LOCAL_BULK }, permit)?;
        }
        Ok(())
    }

    /// Deletes up to `most` objects, unless another writer has come.
    pub fn delete(&self, most: usize, permit: Permit<'_>) -> VolumeResult<()> {
        let names = self.slots.take_trash(most);
        if names.is_empty() {
            return Ok(());
        }
        permit()?;
        self.roots.fence()?;
        Ok(self.slots.store.delete(&names)?)
    }
}
