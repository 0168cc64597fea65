//! Verifies every slot of every table by a plain scan, and works out which blocks are lost.

use fixedbitset::FixedBitSet;

use super::cache::Cache;
use super::hierarchy::Hierarchy;
use super::load::damaged_object;
use super::options::Options;
use super::secret::{BlockId, BlockSet, is_lost};
use crate::device::Block;
use crate::error::Result;
use crate::shuffle::{Item, SlotStore};

#[derive(Default)]
pub struct Survey {
    /// For each table, the slots that are missing or fail their check.
    pub damaged: Vec<FixedBitSet>,
    /// The same in words, object by object.
    pub damage: Vec<String>,
    /// Blocks whose newest entry is damaged, or says that it was.
    pub lost: Vec<BlockId>,
}

impl Survey {
    /// Hands the newest entry of each block that is not lost to `visit`. The requests are the same
    /// whatever the slots hold.
    pub fn take(
        slots: &SlotStore,
        hierarchy: &Hierarchy,
        options: &Options,
        mut visit: impl FnMut(&Item) -> Result<()>,
    ) -> Result<Self> {
        let (mut survey, mut seen) = (Self::default(), BlockSet::default());
        let mut found = |lost: &mut Vec<_>, entry: &Item| {
            if !is_lost(entry) {
                return visit(entry);
            }
            lost.push(BlockId::of(entry));
            Ok(())
        };
        for entry in hierarchy.caches().flat_map(Cache::items) {
            if seen.insert(BlockId::of(entry)) {
                found(&mut survey.lost, entry)?;
            }
        }
        let tables = hierarchy.tables.iter().map(|live| &live.table);
        let (mut done, total) = (0, tables.clone().map(|t| u64::from(t.slots())).sum());
        for table in tables {
            let mut damaged = table.no_slots();
            let newest = table.newest_slots(&damaged, &mut seen);
            for object in table.array.objects() {
                let (items, bad) = slots.salvage(object)?;
                let items = items.iter().filter(|(at, _)| newest.contains(*at as usize));
                for (_, entry) in items {
                    found(&mut survey.lost, entry)?;
                }
                (survey.damage).extend((!bad.is_empty()).then(|| damaged_object(&object.name())));
                damaged.extend(bad.into_iter().map(|at| at as usize));
                done += u64::from(object.len);
                options.progress("checking", done, total);
            }
            let is_hit = |slot: usize| newest.contains(slot) && damaged.contains(slot);
            let hit = table
                .manifest
                .listed()
                .filter(|(_, s)| is_hit(s.0 as usize));
            survey.lost.extend(hit.map(|(block, _)| block));
            survey.damaged.push(damaged);
        }
        survey.lost.sort_unstable();
        Ok(survey)
    }

    /// Asks for the damaged objects once more. Fails unless the same slots are damaged.
    pub fn confirm(&self, slots: &SlotStore, hierarchy: &Hierarchy) -> Result<()> {
        for (live, damaged) in hierarchy.tables.iter().zip(&self.damaged) {
            for object in live.table.array.objects() {
                let positions = object.position..object.position + u64::from(object.len);
                let bad: Vec<_> = positions
                    .filter(|&at| damaged.contains(at as usize))
                    .collect();
                if !bad.is_empty() {
                    slots.confirm(object, &bad)?;
                }
            }
        }
        Ok(())
    }

    pub fn lost_blocks(&self) -> Vec<Block> {
        self.lost.iter().map(|&block| block.into()).collect()
    }
}
