//! The live tables by bucket, and what has been probed of each.

use std::collections::HashMap;
use std::sync::Arc;

use super::paths::Path;
use super::plan::{Spot, TreePlan};
use crate::flaw::{self, Flaw};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::{Probe, TableStatus};
use crate::oram::tables::{BlockId, InputTable, Slot, Table};

/// A table that the accesses to its bucket probe.
pub struct ServingTable {
    input: InputTable,
    /// Secret: how many of the probes were of dummies.
    dummies_used: usize,
}

impl ServingTable {
    pub fn new(table: Table) -> Self {
        let (probed, table) = (table.unprobed(), Arc::new(table));
        Self {
            input: InputTable { table, probed },
            dummies_used: 0,
        }
    }

    /// The table, and what has been probed of it so far.
    pub fn input(&self) -> &InputTable {
        &self.input
    }

    /// The slot of a block's newest entry, if that is here. An older one has been probed.
    pub fn find(&self, block: BlockId) -> Option<Slot> {
        let slot = self.input.table.manifest.find(block);
        slot.filter(|&slot| !self.input.probed.contains(slot))
    }

    /// Probes `own`, or else the next dummy.
    pub fn probe(&mut self, own: Option<Slot>) -> VolumeResult<Probe> {
        let slot = own.or_else(|| self.next_dummy());
        let slot = slot.filter(|&slot| self.input.probed.insert(slot));
        Ok(Probe {
            slot: slot.ok_or(VolumeError::TableFull)?,
            array: Arc::clone(&self.input.table.array),
        })
    }

    fn next_dummy(&mut self) -> Option<Slot> {
        let manifest = &self.input.table.manifest;
        if flaw::has(Flaw::RandomDummies) {
            let dummies = (0..).map_while(|nth| manifest.dummy_from_end(nth));
            let unused = dummies.filter(|&slot| !self.input.probed.contains(slot));
            return rand::seq::IteratorRandom::choose(unused, &mut rand::rng());
        }
        self.dummies_used += 1;
        manifest.dummy_from_end(self.dummies_used - 1)
    }
}

/// For each level from 1 upward: how many buckets it has, and their tables, oldest first.
pub struct Buckets(Vec<(u32, HashMap<u32, Vec<ServingTable>>)>);

impl Buckets {
    pub fn new(plan: &TreePlan) -> Self {
        let levels = 1..=plan.last_level();
        Self(
            levels
                .map(|l| (plan.buckets_in(l), HashMap::new()))
                .collect(),
        )
    }

    pub fn tables(&self, level: usize, bucket: u32) -> &[ServingTable] {
        self.0[level - 1].1.get(&bucket).map_or(&[], Vec::as_slice)
    }

    pub fn tables_mut(&mut self, spot: Spot) -> &mut Vec<ServingTable> {
        self.0[spot.level - 1].1.entry(spot.bucket).or_default()
    }

    pub fn clear(&mut self, level: usize, bucket: u32) {
        self.0[level - 1].1.remove(&bucket);
    }

    pub fn on_path(&mut self, path: Path) -> impl Iterator<Item = &mut ServingTable> {
        let levels = self.0.iter_mut();
        let buckets = levels.filter_map(move |(count, all)| all.get_mut(&path.among(*count)));
        buckets.flatten()
    }

    /// One line for each level that has tables, and the memory that their manifests take.
    pub fn status(&self) -> (Vec<TableStatus>, u64) {
        let (mut levels, mut bytes) = (Vec::new(), 0);
        for (level, (_, buckets)) in (1..).zip(&self.0).filter(|(_, l)| !l.1.is_empty()) {
            let tables = buckets.values().flatten().map(|t| &t.input.table);
            bytes += tables.clone().map(|t| t.index_bytes()).sum::<u64>();
            levels.push(TableStatus {
                level,
                count: tables.clone().count() as u64,
                entries: (tables.clone().map(|t| u64::from(t.manifest.room().get()))).sum(),
                slots: tables.map(|t| u64::from(t.slots())).sum(),
            });
        }
        (levels, bytes)
    }
}
