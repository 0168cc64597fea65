//! One pass of the shuffle, step by step: the distribution phases, then the clean-up.

use std::ops::Range;

use super::shape::Shape;
use crate::slots::{Array, Item, Label, SlotError, SlotResult, SlotStore};

/// What a pass shuffles, and where to.
pub trait Input: Sync {
    /// The items in part `step` of `steps` equal parts. The requests may depend on nothing secret.
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>>;

    /// The secret permutation: the output slot of the item with this label.
    fn place(&self, label: Label) -> Option<u32>;

    /// Drops the items of one step that others in it supersede.
    fn sift(&self, _items: &mut Vec<Item>) {}
}

/// Why a pass cannot go on.
#[derive(Debug, PartialEq, Eq)]
pub enum Halt {
    /// More items waited than the shape allows. Start again, with new randomness.
    Overflow,
    /// The store failed.
    Failed(SlotError),
}

impl From<SlotError> for Halt {
    fn from(error: SlotError) -> Self {
        Self::Failed(error)
    }
}

/// Part `step` of `0..total`, cut into `steps` parts that differ by at most one.
pub fn share(total: u32, step: u32, steps: u32) -> Range<u32> {
    let edge = |step: u32| (u64::from(total) * u64::from(step) / u64::from(steps)) as u32;
    edge(step)..edge(step + 1)
}

/// The arrays of one pass. Step *i* writes row *i*, counting through all of them.
pub struct Pass {
    /// The public sizes.
    pub shape: Shape,
    /// Scratch for each phase, then the output.
    pub arrays: Vec<Array>,
    /// The first array that is likely to be synced.
    pub lasting_from: usize,
}

impl Pass {
    /// A pass that has written nothing.
    pub fn new(slots: &SlotStore, shape: Shape) -> Self {
        let grids = shape.grids(slots.messages.per_object);
        Self {
            arrays: grids.map(|grid| Array::new(slots, grid)).collect(),
            shape,
            lasting_from: usize::MAX,
        }
    }

    /// Goes on from what [`Self::written`] returned after `done` steps, under fresh keys.
    pub fn resume(slots: &SlotStore, shape: Shape, arrays: Vec<Array>, done: u32) -> Self {
        let mut pass = Self {
            shape,
            arrays: arrays.into_iter().map(|a| a.completed(slots)).collect(),
            lasting_from: usize::MAX,
        };
        pass.release(done);
        pass
    }

    /// The rows that the first `done` steps wrote, but for those released.
    pub fn written(&self, mut done: u32) -> Vec<Array> {
        let cut = |array: &Array| {
            let rows = done.min(array.grid.rows);
            done -= rows;
            array.truncated(rows)
        };
        self.arrays.iter().map(cut).collect()
    }

    /// Lets go of the scratch that no step after the first `done` reads.
    pub fn release(&mut self, done: u32) {
        let (depth, _) = self.locate(done);
        for array in &mut self.arrays[..depth.saturating_sub(1)] {
            array.runs.clear();
        }
    }

    /// The shuffled array, whole once every step is done.
    pub fn output(&self) -> &Array {
        &self.arrays[self.shape.phases.len()]
    }

    /// Takes one step. Steps go in order and hand `stash` on. If the shape has no stash, the steps
    /// of one phase are independent, and may run at once.
    pub fn step(
        &self,
        slots: &SlotStore,
        input: &dyn Input,
        index: u32,
        stash: &mut Vec<Item>,
    ) -> Result<(), Halt> {
        let (depth, row) = self.locate(index);
        let items = if depth < self.shape.phases.len() {
            self.distribute(slots, input, depth, row, stash)?
        } else {
            self.clean_up(slots, input, row)?
        };
        Ok(self.arrays[depth].write_row(slots, row, &items, depth >= self.lasting_from)?)
    }

    /// The array and the row that a step writes. An array's *depth* is its place in `arrays`.
    pub fn locate(&self, mut index: u32) -> (usize, u32) {
        for (depth, array) in self.arrays.iter().enumerate() {
            if index < array.grid.rows {
                return (depth, index);
            }
            index -= array.grid.rows;
        }
        (self.arrays.len(), index)
    }

    /// A row of batches, each with the items of its bucket. Those that do not fit wait in the stash.
    fn distribute(
        &self,
        slots: &SlotStore,
        input: &dyn Input,
        depth: usize,
        row: u32,
        stash: &mut Vec<Item>,
    ) -> Result<Vec<Option<Item>>, Halt> {
        let phase = self.shape.phases[depth];
        let (group, step) = (row / phase.rows(), row % phase.rows());
        let mut items = std::mem::take(stash);
        if step < phase.steps {
            items.extend(self.read(slots, input, depth, group, step, phase.steps)?);
        }
        input.sift(&mut items);
        let later = self.shape.phases[depth + 1..].iter();
        let reach = self.shape.width * later.map(|phase| phase.fan_out).product::<u32>();
        let mut batches = vec![None; (phase.fan_out * phase.batch) as usize];
        let mut filled = vec![0; phase.fan_out as usize];
        for item in items {
            let bucket = place(input, &item)? / reach % phase.fan_out;
            let filled = &mut filled[bucket as usize];
            if *filled < phase.batch {
                batches[(bucket * phase.batch + *filled) as usize] = Some(item);
                *filled += 1;
            } else {
                stash.push(item);
            }
        }
        let is_last = step + 1 == phase.rows();
        if stash.len()
            > if is_last {
                0
            } else {
                self.shape.stash as usize
            }
        {
            return Err(Halt::Overflow);
        }
        Ok(batches)
    }

    /// One bucket of the output, in order.
    fn clean_up(
        &self,
        slots: &SlotStore,
        input: &dyn Input,
        bucket: u32,
    ) -> SlotResult<Vec<Option<Item>>> {
        let width = self.shape.width;
        let mut row = vec![None; width as usize];
        for item in self.read(slots, input, self.shape.phases.len(), bucket, 0, 1)? {
            let place = place(input, &item)?;
            if place / width == bucket {
                row[(place % width) as usize] = Some(item);
            }
        }
        Ok(row)
    }

    /// A part of the items in one bucket of the phase before.
    pub fn read(
        &self,
        slots: &SlotStore,
        input: &dyn Input,
        depth: usize,
        bucket: u32,
        step: u32,
        steps: u32,
    ) -> SlotResult<Vec<Item>> {
        let Some(before) = depth.checked_sub(1) else {
            return input.read(slots, step, steps);
        };
        let (phase, array) = (self.shape.phases[before], &self.arrays[before]);
        let first_row = bucket / phase.fan_out * phase.rows();
        let column = u64::from(bucket % phase.fan_out * phase.batch);
        let batches = share(phase.rows(), step, steps).flat_map(|row| {
            let start = array.grid.start_of(first_row + row) + column;
            array.extents(start..start + u64::from(phase.batch))
        });
        let items = slots.stream(&batches.collect::<Vec<_>>(), |_, _| true)?;
        Ok(items.into_iter().map(|(_, _, item)| item).collect())
    }
}

fn place(input: &dyn Input, item: &Item) -> SlotResult<u32> {
    let place = input.place(item.label());
    place.ok_or(SlotError::Unlisted)
}

#[cfg(test)]
mod tests;
