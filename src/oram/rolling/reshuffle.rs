//! Gives every block a new, independent path, by one wide pass of the shuffle into the leaves.
//!
//! Each block draws a *ticket* below the pass's buckets times the leaves. One quotient of it is its
//! bucket and the other its leaf, so both are uniform, and the clean-up meets the leaves in turn.

use std::sync::Arc;

use super::catalogue::Catalogue;
use super::flush_run::{UnwrittenList, write_table};
use super::paths::{Path, PathIndex};
use super::plan::{Calendar, SECURITY};
use super::serving::{Buckets, ServingTable};
use super::tree::TreeState;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Workshop;
use crate::oram::sizing::Resources;
use crate::oram::tables::{BlockId, Cache, Feeder, Sources};
use crate::shuffle::{Halt, Input, MOST_RESTARTS, Pass, Shape};
use crate::slots::{Item, Label, SlotResult, SlotStore};

struct Lottery {
    feeder: Feeder,
    /// Secret: each block's ticket.
    tickets: Vec<u32>,
}

impl Input for Lottery {
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        self.feeder.read(slots, step, steps)
    }

    fn place(&self, label: Label) -> Option<u32> {
        self.tickets.get(label.number() as usize).copied()
    }
}

/// The pass that deals these sources to so many leaves.
pub fn shape(sources: &Sources, leaves: u32, resources: &Resources) -> VolumeResult<Shape> {
    let (entries, rounding) = sources.load();
    let mut shape = Shape::plan(entries, rounding, entries, resources.shuffle);
    shape.width = leaves;
    (shape
        .is_sound()
        .then(|| shape.tiled(resources.messages.per_object)))
    .ok_or(VolumeError::Overflows)
}

/// A tree whose leaves hold all that the sources do.
pub fn run(
    sources: &Sources,
    calendar: &Calendar,
    resources: &Resources,
    workshop: &dyn Workshop,
) -> VolumeResult<TreeState> {
    let empty = || TreeState {
        calendar: calendar.clone(),
        caches: [Cache::starting_at(calendar.origin)].into(),
        trails: Default::default(),
        paths: PathIndex::new(sources.capacity(), calendar.plan.paths()),
        buckets: Buckets::new(&calendar.plan),
        catalogue: None,
    };
    if calendar.seeded.get() == 0 {
        return Ok(empty());
    }
    let shape = shape(sources, calendar.plan.paths(), resources)?;
    for _ in 0..MOST_RESTARTS {
        match attempt(sources, &shape, empty(), workshop) {
            Err(VolumeError::TableFull | VolumeError::Overflows) => {}
            outcome => return outcome,
        }
    }
    Err(VolumeError::Overflows)
}

fn attempt(
    sources: &Sources,
    shape: &Shape,
    mut state: TreeState,
    workshop: &dyn Workshop,
) -> VolumeResult<TreeState> {
    let (slots, capacity, plan) = (workshop.slots(), sources.capacity(), &state.calendar.plan);
    let steps = shape.phases.first().map_or(1, |phase| phase.steps);
    let (feeder, blocks) = sources.clone().feed(steps, 0);
    let mut tickets = vec![0; capacity as usize];
    (blocks.sorted())
        .for_each(|block| tickets[block.0 as usize] = rand::random_range(0..shape.slots()));
    let (lottery, mut pass) = (Lottery { feeder, tickets }, Pass::new(slots, shape.clone()));
    let (distribution, mut stash) = (shape.steps() - shape.buckets, Vec::new());
    let total = u64::from(distribution + plan.paths());
    for step in 0..distribution {
        workshop.make_room(pass.slots_in(step))?;
        (pass.step(slots, &lottery, step, &mut stash)).map_err(|halt| match halt {
            Halt::Overflow => VolumeError::Overflows,
            Halt::Failed(error) => error.into(),
        })?;
        pass.release(step + 1);
        (workshop.options()).progress("reshuffling", (step + 1).into(), total);
    }

    let (mut waiting, mut buckets_read, mut leaves_done) = (Vec::new(), 0, 0);
    let mut flushes = Vec::new();
    for number in 0..state.calendar.first_period() {
        let (spots, mut tables) = (plan.outputs(number), Vec::new());
        for &spot in &spots {
            leaves_done += 1;
            let end = leaves_done * shape.buckets;
            while buckets_read * shape.width < end {
                waiting.extend(pass.read(
                    slots,
                    &lottery,
                    shape.phases.len(),
                    buckets_read,
                    0,
                    1,
                )?);
                buckets_read += 1;
                pass.release(distribution + buckets_read);
            }
            let entries = waiting.extract_if(.., |entry| lottery.place(entry.label()) < Some(end));
            let entries: Vec<_> = entries.collect();
            (entries.iter())
                .for_each(|entry| state.paths.set(BlockId::of(entry), Path(spot.bucket)));
            let size = state.calendar.size(number, spot, capacity, SECURITY);
            tables.push(write_table(workshop, entries, size, capacity)?);
            (workshop.options()).progress(
                "reshuffling",
                (distribution + leaves_done).into(),
                total,
            );
        }
        let list = UnwrittenList {
            trails: &[],
            tables: &tables,
        };
        let flushed = list.name(slots, number);
        list.write(slots, &flushed)?;
        flushes.push(flushed);
        for (spot, table) in spots.into_iter().zip(tables) {
            state
                .buckets
                .tables_mut(spot)
                .push(ServingTable::new(table));
        }
    }
    state.catalogue = Some(Arc::new(Catalogue::write(slots, flushes)?));
    Ok(state)
}
