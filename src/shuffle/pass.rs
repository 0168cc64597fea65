//! One pass of the shuffle, step by step: the distribution phases, then the clean-up.

use super::shape::{Shape, share};
use super::tiles::Tile;
use crate::slots::{Array, Item, Label, SlotError, SlotResult, SlotStore};

/// New starts in a row that chance cannot explain.
pub const MOST_RESTARTS: u32 = 8;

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

/// The arrays of one pass. Step *i* writes row *i*, counting through all phases.
pub struct Pass {
    /// The public sizes.
    pub shape: Shape,
    /// The tiles of scratch, then the output.
    tiles: Vec<(Tile, Array)>,
    /// The first phase whose rows are likely to be synced.
    pub lasting_from: usize,
}

impl Pass {
    /// A pass that has written nothing.
    pub fn new(slots: &SlotStore, shape: Shape) -> Self {
        let array = |tile: &Tile| Array::new(slots, shape.grid(tile, &slots.messages));
        let arrays = shape.tiles().iter().map(array).collect();
        Self::resume(slots, shape, arrays, 0)
    }

    /// Goes on from what [`Self::written`] returned after `done` steps, under fresh keys.
    pub fn resume(slots: &SlotStore, shape: Shape, arrays: Vec<Array>, done: u32) -> Self {
        let arrays = arrays.into_iter().map(|array| array.completed(slots));
        let mut pass = Self {
            tiles: shape.tiles().into_iter().zip(arrays).collect(),
            shape,
            lasting_from: usize::MAX,
        };
        pass.release(done);
        pass
    }

    /// Each tile's rows that the first `done` steps wrote, but for those released.
    pub fn written(&self, done: u32) -> Vec<Array> {
        let cut =
            |(tile, array): &(Tile, Array)| array.truncated(done.saturating_sub(tile.first_step));
        self.tiles.iter().map(cut).collect()
    }

    /// Lets go of the scratch that no step after the first `done` reads. Says whether there was any.
    pub fn release(&mut self, done: u32) -> bool {
        let spent = self.tiles.iter_mut().filter(|(t, _)| t.read_until <= done);
        let runs = spent.map(|(_, array)| std::mem::take(&mut array.runs).len());
        runs.sum::<usize>() > 0
    }

    /// The shuffled array, whole once every step is done.
    pub fn output(&self) -> &Array {
        &self.tiles[self.tiles.len() - 1].1
    }

    /// How many slots a step adds to the store.
    pub fn slots_in(&self, step: u32) -> u64 {
        let (depth, row) = self.shape.locate(step);
        let tiles = self.tiles_of(depth, row);
        tiles.map(|(_, array)| array.grid.stored(1).slots).sum()
    }

    /// The tiles that have a part of a row.
    fn tiles_of(&self, depth: usize, row: u32) -> impl Iterator<Item = &(Tile, Array)> {
        let tiles = self.tiles.iter();
        tiles.filter(move |(tile, _)| tile.depth == depth && tile.rows.contains(&row))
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
        let (depth, row) = self.shape.locate(index);
        let items = if depth < self.shape.phases.len() {
            self.distribute(slots, input, depth, row, stash)?
        } else {
            self.clean_up(slots, input, row)?
        };
        let stripes = self.tiles_of(depth, row).flat_map(|(tile, array)| {
            let part = &items[tile.columns.start as usize..tile.columns.end as usize];
            array.cut_row(row - tile.rows.start, part)
        });
        Ok(slots.put(&stripes.collect::<Vec<_>>(), depth >= self.lasting_from)?)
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
        let phase = self.shape.phases[before];
        let first_row = bucket / phase.fan_out * phase.rows();
        let column = bucket % phase.fan_out * phase.batch;
        let mut tiles = self.tiles_of(before, first_row);
        let (tile, array) = (tiles.find(|(tile, _)| tile.columns.contains(&column)))
            .expect("the tiles cover their phase");
        let batches = share(phase.rows(), step, steps).flat_map(|row| {
            let start = array.grid.start_of(first_row + row - tile.rows.start);
            let start = start + u64::from(column - tile.columns.start);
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
