//! Bounds every number in a root before anything computes with it.

use super::attempt::Checkpoint;
use super::root::{ArrayRecord, CacheRecord, RebuildRecord, Root, TableRecord};

/// More accesses than any volume sees, and far from overflowing.
const MOST_ACCESSES: u64 = 1 << 62;
/// The most bytes of payload in an object.
const LARGEST_OBJECT: u64 = 64 << 20;

impl Root {
    pub(super) fn is_sound(&self) -> bool {
        let stages = self.rebuilds.iter().map(|rebuild| rebuild.stage);
        let has_flush = stages.clone().any(|stage| stage == 0);
        self.settings.check().is_ok()
            && self.schedule.is_sound()
            && self.tenure.session().is_some()
            && self.caches.len() == 1 + usize::from(has_flush)
            && self.caches.iter().all(|cache| self.fits_cache(cache))
            && self.tables.is_sorted_by_key(|table| table.level)
            && self.tables.iter().all(|table| self.fits_table(table))
            && stages.is_sorted_by(|a, b| a < b)
            && self.rebuilds.iter().all(|r| self.fits_rebuild(r))
    }

    fn fits_cache(&self, cache: &CacheRecord) -> bool {
        let mut objects = cache.journal.iter().flat_map(|(_, objects)| objects);
        let entries: u64 = objects.clone().copied().map(u64::from).sum();
        cache.start < MOST_ACCESSES
            && entries == cache.blocks.len() as u64
            && entries <= self.schedule.cache().into()
            && objects.all(|&slots| self.fits_object(slots))
            && (cache.blocks.iter().flatten()).all(|block| block.0 < self.settings.blocks())
    }

    fn fits_table(&self, table: &TableRecord) -> bool {
        let slots = table.slots.layout.slots();
        let mut arrays = table.manifests.iter().chain([&table.slots]);
        (1..self.schedule.levels()).contains(&table.level)
            && arrays.all(|array| self.rows(array) == Some(array.layout.rows))
            && table.entries <= self.settings.blocks()
            && slots <= u32::MAX.into()
            && (self.accesses().checked_sub(table.born))
                .is_some_and(|age| u64::from(table.entries) + age <= slots)
    }

    fn fits_rebuild(&self, rebuild: &RebuildRecord) -> bool {
        let stage = self.schedule.stages.get(rebuild.stage);
        let age = self.accesses().checked_sub(rebuild.start);
        stage
            .zip(age)
            .is_some_and(|(s, age)| age <= s.window.into())
            && (rebuild.checkpoint.as_ref()).is_none_or(|c| self.fits_checkpoint(c))
    }

    fn fits_checkpoint(&self, checkpoint: &Checkpoint<ArrayRecord>) -> bool {
        let Checkpoint { shape, arrays, .. } = checkpoint;
        let geometry = arrays.iter().map(|a| (a.layout.rows, a.layout.width));
        shape.is_sound()
            && checkpoint.done <= shape.steps()
            && shape.stash <= self.settings.blocks().max(1 << 20)
            && checkpoint.all_arrays().all(|a| self.rows(a).is_some())
            && geometry.eq(shape.layouts(u32::MAX).map(|l| (l.rows, l.width)))
    }

    /// The rows that an array has, if it is sound.
    fn rows(&self, array: &ArrayRecord) -> Option<u32> {
        let layout = array.layout;
        (layout.width > 0 && self.fits_object(layout.per_object)).then_some(())?;
        (layout.rows).checked_mul(layout.width.div_ceil(layout.per_object))?;
        let mut runs = array.runs.iter();
        let rows = runs.try_fold(0u32, |sum, (_, rows)| sum.checked_add(*rows))?;
        (layout.rows > 0 && rows <= layout.rows).then_some(rows)
    }

    fn fits_object(&self, slots: u32) -> bool {
        (1..=LARGEST_OBJECT).contains(&(u64::from(slots) * u64::from(self.settings.block_size)))
    }
}
