//! A table that every access probes, and what has been probed of it.

use std::sync::{Arc, OnceLock};

use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Probe;
use crate::oram::tables::{BlockSet, ProbedSlots, Slot, Table};
use crate::slots::{Array, SlotResult, SlotStore};

/// A table's place in the hierarchy. A commit holds this, while accesses go on.
pub struct Posting {
    pub table: Arc<Table>,
    /// From 1 upward.
    pub level: u32,
    /// The number of the first access that probes it.
    pub born: u64,
    /// The manifest's two copies on the store, once a commit has needed them.
    manifests: OnceLock<[Array; 2]>,
}

impl Posting {
    /// The manifest's copies, which are written now if they were not before.
    pub fn manifests(&self, slots: &SlotStore) -> SlotResult<&[Array; 2]> {
        if let Some(copies) = self.manifests.get() {
            return Ok(copies);
        }
        let copies = self.table.write_manifest(slots)?;
        Ok(self.manifests.get_or_init(|| copies))
    }
}

pub struct LiveTable {
    posting: Arc<Posting>,
    probed: ProbedSlots,
    /// Secret: how many of the probes were of dummies.
    dummies_used: usize,
}

impl LiveTable {
    pub fn new(table: Table, level: u32, born: u64, manifests: Option<[Array; 2]>) -> Self {
        Self {
            probed: table.unprobed(),
            posting: Arc::new(Posting {
                table: Arc::new(table),
                level,
                born,
                manifests: manifests.map(OnceLock::from).unwrap_or_default(),
            }),
            dummies_used: 0,
        }
    }

    pub fn posting(&self) -> &Arc<Posting> {
        &self.posting
    }

    pub fn table(&self) -> &Arc<Table> {
        &self.posting.table
    }

    pub fn probed(&self) -> &ProbedSlots {
        &self.probed
    }

    /// Probes `own`, or else the next dummy.
    pub fn probe(&mut self, own: Option<Slot>) -> VolumeResult<Probe> {
        let slot = own.or_else(|| {
            self.dummies_used += 1;
            self.table().manifest.dummy(self.dummies_used - 1)
        });
        let slot = slot.filter(|&slot| self.probed.insert(slot));
        Ok(Probe {
            slot: slot.ok_or(VolumeError::Inconsistent(
                "a table has no slot left to probe",
            ))?,
            array: Arc::clone(&self.table().array),
        })
    }

    /// Works out what was probed before access `now`. A listed block is in `newer` exactly if it
    /// was accessed since the table went live; every other access took a dummy.
    pub fn recall(&mut self, now: u64, newer: &mut BlockSet) -> VolumeResult<()> {
        let table = Arc::clone(self.table());
        let mut own = 0;
        for (block, slot) in table.manifest.listed() {
            if !newer.insert(block) {
                self.probe(Some(slot))?;
                own += 1;
            }
        }
        (own..now - self.posting.born).try_for_each(|_| self.probe(None).map(drop))
    }
}
