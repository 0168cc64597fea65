//! Merges tables into a new one, by one pass of the optimized shuffle, a step at a time.
//!
//! The new placement is fresh and random, so it needs no pass before it.

use std::sync::Arc;

use super::client::{MOST_ATTEMPTS, kept_overflowing};
use super::table::{Form, PlacedTable, Placement, entries, keep_newest};
use crate::error::Result;
use crate::shuffle::{Halt, Input, Pass, Shape, share};
use crate::slots::{Item, Label, SlotResult, SlotStore};

/// A rebuild in progress.
pub struct LevelRebuild {
    merge: TableMerge,
    pass: Pass,
    done: u32,
    attempts: u32,
}

/// Two tables, read one after the other, and where their entries go.
struct TableMerge {
    sources: [PlacedTable; 2],
    target: Arc<Placement>,
}

impl LevelRebuild {
    pub fn new(slots: &SlotStore, sources: [PlacedTable; 2], form: Form, shape: Shape) -> Self {
        let target = Placement::random(form);
        Self {
            merge: TableMerge { sources, target },
            pass: Pass::new(slots, shape),
            done: 0,
            attempts: 1,
        }
    }

    /// The table that is being merged into the level.
    pub fn incoming(&self) -> &PlacedTable {
        &self.merge.sources[0]
    }

    /// Goes on until `steps` steps are done. An overflow starts the pass again.
    pub fn advance(&mut self, slots: &SlotStore, steps: u32) -> Result<()> {
        while self.done < steps {
            match self.step(slots) {
                Ok(()) => {
                    self.done += 1;
                    self.pass.release(self.done);
                }
                Err(Halt::Overflow) if self.attempts == MOST_ATTEMPTS => {
                    return Err(kept_overflowing());
                }
                Err(Halt::Overflow) => {
                    self.merge.target = Placement::random(self.merge.target.form);
                    self.pass = Pass::new(slots, self.pass.shape.clone());
                    (self.done, self.attempts) = (0, self.attempts + 1);
                }
                Err(Halt::Failed(error)) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// The new table, once every step is done.
    pub fn into_table(self) -> PlacedTable {
        PlacedTable {
            array: self.pass.output().clone(),
            placement: self.merge.target,
        }
    }

    fn step(&self, slots: &SlotStore) -> Result<(), Halt> {
        let (depth, row) = self.pass.shape.locate(self.done);
        if depth < self.pass.shape.phases.len() {
            return self.pass.step(slots, &self.merge, self.done, &mut vec![]);
        }
        let mut entries = self.pass.read(slots, &self.merge, depth, row, 0, 1)?;
        keep_newest(&mut entries);
        let items = self.arrange(entries)?;
        Ok(self.pass.output().write_row(slots, row, &items, false)?)
    }

    /// The clean-up, for places that hold several entries. A full one is an overflow.
    fn arrange(&self, entries: Vec<Item>) -> Result<Vec<Option<Item>>, Halt> {
        let (target, width) = (&self.merge.target, self.pass.shape.width);
        let mut row = vec![None; width as usize];
        for entry in entries {
            let start = target.start_of(entry.label().number()) % width;
            let place = &mut row[start as usize..][..target.form.room as usize];
            let free = place.iter_mut().find(|slot| slot.is_none());
            *free.ok_or(Halt::Overflow)? = Some(entry);
        }
        Ok(row)
    }
}

impl Input for TableMerge {
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        let [first, second] = &self.sources;
        let seam = first.placement.form.slots();
        let part = share(seam + second.placement.form.slots(), step, steps);
        let (start, end, seam) = (u64::from(part.start), u64::from(part.end), u64::from(seam));
        let before = first.array.extents(start..end.min(seam));
        let after = start.saturating_sub(seam)..end.saturating_sub(seam);
        entries(slots, before.chain(second.array.extents(after)))
    }

    fn place(&self, label: Label) -> Option<u32> {
        Some(self.target.start_of(label.number()))
    }

    /// The copies of a block go to one place. Dropping the older where they meet keeps the items of
    /// a batch independent, as its size assumes.
    fn sift(&self, items: &mut Vec<Item>) {
        keep_newest(items);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::paper::client::Workspace;
    use crate::paper::table::STAMP;
    use crate::shuffle::Phase;
    use crate::store::MemoryStore;

    /// Merges two copies of 16 blocks into 16 hash buckets. Returns the number of attempts.
    fn merge(batch: u32, room: u32) -> Result<u32> {
        let client = Workspace::new(Arc::new(MemoryStore::default()), STAMP, 16);
        let form = |places, room| Form {
            places,
            room,
            permuted: false,
        };
        let sources = [2u64, 1].map(|stamp| {
            let entry = |block: u32| Some(client.slots.item(block.into(), &stamp.to_le_bytes()));
            PlacedTable::over(client.write(16, 16, entry).unwrap(), form(1, 16))
        });
        let phase = Phase {
            fan_out: 2,
            steps: 4,
            drain: 0,
            batch,
        };
        let shape = Shape::new(vec![phase], 16 * room, 0);
        let mut rebuild = LevelRebuild::new(&client.slots, sources, form(16, room), shape.clone());
        rebuild.advance(&client.slots, shape.steps())?;
        let (attempts, table) = (rebuild.attempts, rebuild.into_table());
        for block in 0..16 {
            let mut found = entries(&client.slots, table.place_of(block))?;
            found.retain(|entry| entry.label().number() == block);
            assert_eq!(found.len(), 1);
            assert_eq!(found[0].payload(), 2u64.to_le_bytes());
        }
        Ok(attempts)
    }

    #[test]
    fn a_full_batch_or_bucket_starts_the_rebuild_again() {
        for (batch, room) in [(5, 16), (8, 3)] {
            assert!((0..200).any(|_| merge(batch, room).unwrap() > 1));
        }
        assert_eq!(merge(8, 16), Ok(1));
        assert_eq!(merge(3, 16), Err(kept_overflowing()));
    }
}
