//! Verifies every object by a plain scan, and works out what can be mended and which blocks are lost.

use crate::device::Block;
use crate::oram::error::VolumeResult;
use crate::oram::options::Options;
use crate::oram::persist::Named;
use crate::oram::tables::{BlockId, BlockSet, Cache, Holdings, Losses, Slot, is_lost};
use crate::slots::{Extent, Item, SlotError, SlotStore};

#[derive(Default)]
pub struct Survey {
    pub losses: Losses,
    /// The names of the objects that are not as they were written.
    pub damaged: Vec<String>,
    /// Whether writing those again from their stripes is not enough.
    pub needs_reshuffle: bool,
}

impl Survey {
    /// Hands the newest entry of each block that is not lost to `visit`. The requests are the same
    /// whatever the slots hold. For a repair, it asks once more for all that seems lost.
    pub fn take(
        slots: &SlotStore,
        (holdings, named): (&Holdings, &Named),
        options: &Options,
        mut visit: impl FnMut(&Item) -> VolumeResult<()>,
    ) -> VolumeResult<Self> {
        let (mut losses, mut seen, mut damage) = (Losses::default(), BlockSet::default(), vec![]);
        let mut found = |lost: &mut Vec<_>, entry: &Item| {
            if !is_lost(entry) {
                return visit(entry);
            }
            lost.push(BlockId::of(entry));
            Ok(())
        };
        for entry in holdings.caches.iter().flat_map(Cache::items) {
            if seen.insert(BlockId::of(entry)) {
                found(&mut losses.blocks, entry)?;
            }
        }
        let tables = holdings.tables.iter();
        let (mut done, total) = (0, tables.clone().map(|t| u64::from(t.slots())).sum());
        for table in tables {
            let mut lost = table.unprobed();
            let live = table.live_slots(&lost, |block| seen.insert(block));
            for stripe in table.array.stripes() {
                let visit = |at, entry: Item| match live.contains(Slot::at(at)) {
                    true => found(&mut losses.blocks, &entry),
                    false => Ok(()),
                };
                let examined = slots.examine(stripe, visit)?;
                (examined.lost.iter()).for_each(|&at| _ = lost.insert(Slot::at(at)));
                damage.extend(Some(examined).filter(|found| !found.objects.is_empty()));
                done += u64::from(stripe.slots);
                options.progress("checking", done, total);
            }
            let is_hit = |slot| live.contains(slot) && lost.contains(slot);
            let hit = table.manifest.listed().filter(|(_, s)| is_hit(*s));
            losses.blocks.extend(hit.map(|(block, _)| block));
            losses.slots.push(lost);
        }
        losses.blocks.sort_unstable();
        for stripe in named.beside_tables() {
            damage.push(slots.examine::<SlotError>(stripe, |_, _| Ok(()))?);
        }
        if options.repair {
            damage.iter().try_for_each(|stripe| slots.confirm(stripe))?;
        }
        let objects = damage.iter().flat_map(|stripe| &stripe.objects);
        Ok(Self {
            losses,
            damaged: objects.map(Extent::name).collect(),
            needs_reshuffle: !damage.iter().all(|stripe| stripe.is_mendable()),
        })
    }

    pub fn lost_blocks(&self) -> Vec<Block> {
        let blocks = self.losses.blocks.iter();
        blocks.map(|&block| block.into()).collect()
    }
}
