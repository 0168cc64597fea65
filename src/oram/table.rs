//! A table, and what has been probed of it.

use std::sync::{Arc, OnceLock};

use fixedbitset::FixedBitSet;

use super::manifest::Manifest;
use super::secret::{BlockSet, Slot};
use super::words;
use crate::error::{Error, Result};
use crate::shuffle::{Array, Extent, SlotStore};

/// Sealed slots under a secret permutation. A table never changes once it is live.
pub struct Table {
    /// From 1 upward.
    pub level: u32,
    /// The number of the first access that probes it.
    pub born: u64,
    pub array: Array,
    pub manifest: Manifest,
    /// The manifest's two copies on the store, once a commit has needed them.
    pub copies: OnceLock<[Array; 2]>,
}

impl Table {
    pub fn slots(&self) -> u32 {
        self.array.layout.slots() as u32
    }

    /// A set of this table's slots, empty.
    pub fn no_slots(&self) -> FixedBitSet {
        FixedBitSet::with_capacity(self.slots() as usize)
    }

    pub fn extent(&self, slot: Slot) -> impl Iterator<Item = Extent<'_>> {
        self.array.extents(slot.0.into()..u64::from(slot.0) + 1)
    }

    /// The slots, outside `skip`, whose blocks are not yet in `seen`. Adds those blocks to it.
    pub fn newest_slots(&self, skip: &FixedBitSet, seen: &mut BlockSet) -> FixedBitSet {
        let mut newest = self.no_slots();
        for (block, slot) in self.manifest.listed() {
            if !skip.contains(slot.0 as usize) && seen.insert(block) {
                newest.insert(slot.0 as usize);
            }
        }
        newest
    }

    /// The manifest's copies, which are written now if they were not before.
    pub fn stored_manifest(&self, slots: &SlotStore) -> Result<&[Array; 2]> {
        if let Some(copies) = self.copies.get() {
            return Ok(copies);
        }
        let copy = || words::write(slots, self.manifest.word_count(), self.manifest.words());
        let copies = [copy()?, copy()?];
        Ok(self.copies.get_or_init(|| copies))
    }
}

/// A table that every access probes.
pub struct Live {
    pub table: Arc<Table>,
    /// Public: the store has seen these probes.
    pub probed: FixedBitSet,
    /// Secret: how many of them were dummies.
    dummies_used: usize,
}

impl Live {
    pub fn new(table: Table) -> Self {
        Self {
            probed: table.no_slots(),
            table: Arc::new(table),
            dummies_used: 0,
        }
    }

    /// Probes `own`, or else the next dummy.
    pub fn probe(&mut self, own: Option<Slot>) -> Result<Slot> {
        let slot = own.or_else(|| {
            self.dummies_used += 1;
            let dummies = self.table.manifest.dummies();
            dummies.get(self.dummies_used - 1).copied()
        });
        slot.filter(|slot| !self.probed.put(slot.0 as usize))
            .ok_or_else(|| Error::damaged("a table has no slot left to probe"))
    }

    /// Works out what was probed before access `now`. A listed block is in `newer` exactly if it
    /// was accessed since the table went live; every other access took a dummy.
    pub fn recall(&mut self, now: u64, newer: &mut BlockSet) -> Result<()> {
        let table = Arc::clone(&self.table);
        let mut own = 0;
        for (block, slot) in table.manifest.listed() {
            if !newer.insert(block) {
                self.probe(Some(slot))?;
                own += 1;
            }
        }
        (own..now - table.born).try_for_each(|_| self.probe(None).map(drop))
    }
}
