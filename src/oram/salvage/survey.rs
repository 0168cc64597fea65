//! Verifies every slot of every table by a plain scan, and works out which blocks are lost.

use crate::device::Block;
use crate::oram::error::VolumeResult;
use crate::oram::options::Options;
use crate::oram::persist::damaged_object;
use crate::oram::tables::{BlockId, BlockSet, Cache, Holdings, Losses, Slot, is_lost};
use crate::slots::{Item, SlotStore};

#[derive(Default)]
pub struct Survey {
    pub losses: Losses,
    /// The damaged objects, in words.
    pub damage: Vec<String>,
}

impl Survey {
    /// Hands the newest entry of each block that is not lost to `visit`. The requests are the same
    /// whatever the slots hold.
    pub fn take(
        slots: &SlotStore,
        holdings: &Holdings,
        options: &Options,
        mut visit: impl FnMut(&Item) -> VolumeResult<()>,
    ) -> VolumeResult<Self> {
        let (mut survey, mut seen) = (Self::default(), BlockSet::default());
        let mut found = |lost: &mut Vec<_>, entry: &Item| {
            if !is_lost(entry) {
                return visit(entry);
            }
            lost.push(BlockId::of(entry));
            Ok(())
        };
        for entry in holdings.caches.iter().flat_map(Cache::items) {
            if seen.insert(BlockId::of(entry)) {
                found(&mut survey.losses.blocks, entry)?;
            }
        }
        let tables = holdings.tables.iter();
        let (mut done, total) = (0, tables.clone().map(|t| u64::from(t.slots())).sum());
        for table in tables {
            let mut damaged = table.unprobed();
            let live = table.live_slots(&damaged, &mut seen);
            for object in table.array.objects() {
                let (items, bad) = slots.salvage(object)?;
                let items = items.iter().filter(|(at, _)| live.contains(Slot::at(*at)));
                for (_, entry) in items {
                    found(&mut survey.losses.blocks, entry)?;
                }
                (survey.damage).extend((!bad.is_empty()).then(|| damaged_object(&object.name())));
                bad.into_iter()
                    .for_each(|at| _ = damaged.insert(Slot::at(at)));
                done += u64::from(object.len);
                options.progress("checking", done, total);
            }
            let is_hit = |slot| live.contains(slot) && damaged.contains(slot);
            let hit = table.manifest.listed().filter(|(_, s)| is_hit(*s));
            survey.losses.blocks.extend(hit.map(|(block, _)| block));
            survey.losses.slots.push(damaged);
        }
        survey.losses.blocks.sort_unstable();
        Ok(survey)
    }

    /// Asks for the damaged objects once more. Fails unless the same slots are damaged.
    pub fn confirm(&self, slots: &SlotStore, holdings: &Holdings) -> VolumeResult<()> {
        for (table, damaged) in holdings.tables.iter().zip(&self.losses.slots) {
            for object in table.array.objects() {
                let positions = object.position..object.position + u64::from(object.len);
                let bad: Vec<_> = positions
                    .filter(|&at| damaged.contains(Slot::at(at)))
                    .collect();
                if !bad.is_empty() {
                    slots.confirm(object, &bad)?;
                }
            }
        }
        Ok(())
    }

    pub fn lost_blocks(&self) -> Vec<Block> {
        self.losses
            .blocks
            .iter()
            .map(|&block| block.into())
            .collect()
    }
}
