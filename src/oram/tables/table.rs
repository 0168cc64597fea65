//! A table: sealed slots, and the manifest that says what they hold.

use std::sync::Arc;

use super::block_ids::BlockId;
use super::manifest::Manifest;
use super::slot_sets::{LiveSlots, ProbedSlots};
use super::word_lists;
use crate::slots::{Array, SlotResult, SlotStore};

/// Sealed slots under a secret permutation. A table never changes once it is live.
pub struct Table {
    pub array: Arc<Array>,
    pub manifest: Manifest,
}

impl Table {
    pub fn new(array: Array, manifest: Manifest) -> Self {
        let array = Arc::new(array);
        Self { array, manifest }
    }

    pub fn slots(&self) -> u32 {
        self.array.grid.slots() as u32
    }

    /// The memory that its manifest and its set of probed slots take.
    pub fn index_bytes(&self) -> u64 {
        self.manifest.bytes() as u64 + u64::from(self.slots() / 8)
    }

    pub fn unprobed(&self) -> ProbedSlots {
        ProbedSlots::none_of(self.slots())
    }

    /// The slots outside `probed` whose blocks have no newer entry, as `is_new` tells.
    pub fn live_slots(
        &self,
        probed: &ProbedSlots,
        mut is_new: impl FnMut(BlockId) -> bool,
    ) -> LiveSlots {
        let listed = self.manifest.listed();
        let live = listed.filter(|&(block, slot)| !probed.contains(slot) && is_new(block));
        LiveSlots::among(self.slots(), live.map(|(_, slot)| slot))
    }

    /// Writes the manifest to the store, twice.
    pub fn write_manifest(&self, slots: &SlotStore) -> SlotResult<[Array; 2]> {
        let copy = || word_lists::write(slots, self.manifest.word_count(), self.manifest.words());
        Ok([copy()?, copy()?])
    }
}
