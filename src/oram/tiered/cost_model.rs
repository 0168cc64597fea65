//! What a schedule costs, on a full volume over a whole cycle of the last level.

use std::collections::HashMap;

use super::schedule::{RebuildSize, Schedule};
use crate::oram::sizing::{Forecast, Resources, Room, VolumeSettings};
use crate::shuffle::Shape;
use crate::slots::SLOT_OVERHEAD;

/// Slots and requests.
#[derive(Clone, Copy, Default)]
pub struct SlotTraffic {
    pub read: f64,
    pub written: f64,
    gets: f64,
    puts: f64,
}

/// Counts slots for many schedules of one volume.
pub struct CostModel {
    settings: VolumeSettings,
    pub resources: Resources,
    shapes: HashMap<RebuildSize, Shape>,
}

impl CostModel {
    pub fn new(settings: VolumeSettings, remote: bool) -> Self {
        Self {
            settings,
            resources: Resources::of(&settings, remote),
            shapes: HashMap::new(),
        }
    }

    /// `None` if some rebuild is too large to describe.
    pub fn forecast(&mut self, schedule: &Schedule) -> Option<Forecast> {
        let stages = 0..schedule.stages.len();
        let probes = stages
            .clone()
            .map(|stage| live_tables(schedule, stage))
            .sum();
        let mut total = SlotTraffic {
            read: probes,
            gets: probes,
            // The journal.
            written: 1.0,
            puts: 1.0 / f64::from(self.resources.messages.per_object),
        };
        for stage in stages {
            let (one, period) = (self.rebuild(schedule, stage)?, schedule.period(stage));
            total.read += one.read / f64::from(period);
            total.written += one.written / f64::from(period);
            total.gets += one.gets / f64::from(period);
            total.puts += one.puts / f64::from(period);
        }
        let slot = f64::from(self.settings.block_size) + SLOT_OVERHEAD as f64;
        let last = self.shape(schedule, schedule.top())?;
        Some(Forecast {
            levels: schedule.levels(),
            blocks: self.settings.blocks().into(),
            cache_blocks: schedule.cache().into(),
            fan_ins: schedule.stages[1..].iter().map(|s| s.fan_in).collect(),
            phases: last.phases.len() as u32,
            probes_per_access: probes,
            slots_per_access: total.read + total.written,
            bytes_read_per_access: total.read * slot,
            bytes_written_per_access: total.written * slot,
            gets_per_access: total.gets,
            puts_per_access: total.puts,
            peak_store_bytes: (self.peak(schedule, &last) * slot) as u64,
            index_bytes: self.settings.index_bytes(),
            cycle_accesses: schedule.period(schedule.top()).into(),
            gets_per_commit: 1.0,
            puts_per_commit: 3.0,
            bytes_per_commit: 2.0 * (600.0 * (probes + 1.0) + 2.0 * f64::from(schedule.cache())),
        })
    }

    /// One rebuild of a stage, on average.
    pub fn rebuild(&mut self, schedule: &Schedule, stage: usize) -> Option<SlotTraffic> {
        let shape = self.shape(schedule, stage)?;
        let grids = shape.grids(self.resources.messages.per_object);
        let objects: Vec<f64> = grids.map(|l| l.objects(l.rows).into()).collect();
        let mut traffic = SlotTraffic {
            read: shape.scratch() as f64,
            written: shape.scratch() as f64 + f64::from(shape.slots()),
            gets: shape.batches() as f64 + objects[..shape.phases.len()].iter().sum::<f64>(),
            puts: objects.iter().sum(),
        };
        let steps = shape.phases.first().map_or(1, |phase| phase.steps);
        let window = schedule.stages[stage].window;
        for (entries, life) in self.inputs(schedule, stage) {
            let (slots, unprobed) = (f64::from(entries + life), f64::from(entries + window));
            traffic.gets += f64::from(steps) + slots / f64::from(self.resources.messages.per_get);
            if self.resources.bridge > 0 {
                traffic.read += slots;
            } else {
                traffic.read += unprobed;
                traffic.gets += unprobed * (1.0 - unprobed / slots);
            }
        }
        Some(traffic)
    }

    /// The entries and the life of each table that a stage merges.
    fn inputs(&self, schedule: &Schedule, stage: usize) -> Vec<(u32, u32)> {
        let mut inputs = Vec::new();
        if let Some(below) = stage.checked_sub(1) {
            let table = |earlier| (self.entries(schedule, below), schedule.life(below, earlier));
            inputs.extend((0..schedule.stages[stage].fan_in).map(table));
        }
        if stage == schedule.top() {
            inputs.push((self.settings.blocks(), schedule.life(stage, 0)));
        }
        inputs
    }

    fn entries(&self, schedule: &Schedule, stage: usize) -> u32 {
        match stage == schedule.top() {
            true => self.settings.blocks(),
            false => self.settings.blocks().min(schedule.period(stage)),
        }
    }

    /// The shape of a rebuild whose table has the mean life.
    fn shape(&mut self, schedule: &Schedule, stage: usize) -> Option<Shape> {
        let size = RebuildSize {
            room: Room::for_accesses(0..self.entries(schedule, stage).into()),
            dummies: 0,
            tables: self.inputs(schedule, stage).len() as u32,
        };
        let life = live_tables(schedule, stage) * f64::from(schedule.period(stage));
        let slots = size.room.get() + life as u32;
        let resources = &self.resources;
        let shape = self.shapes.entry(size);
        let mut shape = shape.or_insert_with(|| size.shape(resources)).clone();
        shape.width = slots.div_ceil(shape.buckets);
        shape.is_sound().then_some(shape)
    }

    /// Slots on the store when a rebuild of the last level is at its largest.
    fn peak(&self, schedule: &Schedule, last: &Shape) -> f64 {
        let tables = |stage| -> f64 {
            let inputs = self.inputs(schedule, stage).into_iter();
            inputs
                .map(|(entries, life)| f64::from(entries + life))
                .sum()
        };
        let arrays: Vec<u64> = last.grids(u32::MAX).map(|l| l.slots()).collect();
        let pairs = arrays.windows(2).map(|pair| pair[0] + pair[1]);
        let rebuilt = pairs.max().unwrap_or(arrays[0]) as f64;
        // The lower levels fill again meanwhile, or the last root still names their old tables.
        let top = schedule.top();
        let lower: f64 = (0..top).map(tables).sum();
        tables(top) + rebuilt + lower + f64::from(schedule.cache())
    }
}

/// How many tables that `stage` made are live, on average.
fn live_tables(schedule: &Schedule, stage: usize) -> f64 {
    let last = schedule.stages.get(stage + 1).map_or(0, |s| s.fan_in - 1);
    let lives = f64::from(schedule.life(stage, 0)) + f64::from(schedule.life(stage, last));
    lives / 2.0 / f64::from(schedule.period(stage))
}
