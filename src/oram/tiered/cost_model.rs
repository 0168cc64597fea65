//! What a schedule costs, on a full volume over a whole cycle of the last level.

use std::collections::HashMap;

use super::schedule::{RebuildSize, Schedule};
use crate::oram::sizing::{Forecast, PUTS_PER_COMMIT, Resources, Room, VolumeSettings};
use crate::shuffle::Shape;
use crate::slots::{Grid, SLOT_OVERHEAD};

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
            written: if self.settings.parity { 1.0625 } else { 1.0 },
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
            peak_store_bytes: ((self.budget(schedule)? + self.journal(schedule)) as f64 * slot)
                as u64,
            index_bytes: self.settings.index_bytes(),
            cycle_accesses: schedule.period(schedule.top()).into(),
            gets_per_commit: 1.0,
            puts_per_commit: PUTS_PER_COMMIT,
            bytes_per_commit: 2.0 * (600.0 * (probes + 1.0) + 2.0 * f64::from(schedule.cache()))
                + self.resources.carried_per_commit() * slot,
        })
    }

    /// One rebuild of a stage, on average.
    pub fn rebuild(&mut self, schedule: &Schedule, stage: usize) -> Option<SlotTraffic> {
        let shape = self.shape(schedule, stage)?;
        let grids =
            (shape.tiles().into_iter()).map(|tile| shape.grid(&tile, &self.resources.messages));
        let objects: Vec<f64> = grids.map(|g| g.stored(g.rows).objects.into()).collect();
        let mut traffic = SlotTraffic {
            read: shape.scratch() as f64,
            written: (shape.scratch() + self.output(&shape)) as f64,
            gets: shape.batches() as f64 + objects[..objects.len() - 1].iter().sum::<f64>(),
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
        let life = live_tables(schedule, stage) * f64::from(schedule.period(stage));
        self.shape_for(schedule, stage, life as u32)
    }

    fn shape_for(&mut self, schedule: &Schedule, stage: usize, life: u32) -> Option<Shape> {
        let (entries, tables) = (
            self.entries(schedule, stage),
            self.inputs(schedule, stage).len(),
        );
        let size = RebuildSize {
            room: Room::for_accesses(0..entries.into()),
            dummies: 0,
            load: (tables > 0).then_some((entries, tables as u32 + 1)),
        };
        let slots = entries.checked_add(life)?;
        let resources = &self.resources;
        let shape = self.shapes.entry(size);
        let mut shape = shape.or_insert_with(|| size.shape(resources)).clone();
        if tables == 0 {
            shape = Shape::resident(slots, resources.shuffle.bucket);
        }
        shape.width = slots.div_ceil(shape.buckets);
        shape.is_sound().then_some(shape)
    }

    /// What the table of a rebuild takes on the store.
    fn output(&self, shape: &Shape) -> u64 {
        let grid = Grid::protected(shape.buckets, shape.width, &self.resources.messages);
        grid.stored(grid.rows).slots
    }

    /// One copy of that table's manifest.
    fn manifest(&self, shape: &Shape) -> u64 {
        (8 * u64::from(shape.slots())).div_ceil(self.settings.block_size.into()) + 1
    }

    /// The most slots that a rebuild has on the store: its pass, two savepoints, and the manifest.
    pub fn rebuilding(&self, shape: &Shape) -> u64 {
        shape.peak(self.output(shape)) + 2 * u64::from(shape.stash) + 4 * self.manifest(shape)
    }

    /// What commits can add between two steps, roots included.
    fn journal(&self, schedule: &Schedule) -> u64 {
        let cached = schedule.cache() + schedule.stages[0].window;
        self.resources.journal_slots(cached) + self.resources.root_slots(&self.settings, cached)
    }

    /// A bound on the slots that the tables, the rebuilds and the journals need at any one time.
    pub fn budget(&mut self, schedule: &Schedule) -> Option<u64> {
        let (top, stages) = (schedule.top(), &schedule.stages);
        let last = self.shape_for(schedule, top, schedule.first_life())?;
        // While the last level is rebuilt, the others hold only what has come since its inputs.
        let next = self.shape_for(schedule, top, schedule.period(top))?;
        let mut during = self.rebuilding(&next);
        let (mut between, mut always) = (0, self.output(&last) + 2 * self.manifest(&last));
        for stage in 0..top {
            let (period, next) = (schedule.period(stage), stages[stage + 1]);
            let mut sizes = Vec::new();
            for earlier in 0..next.fan_in {
                let shape = self.shape_for(schedule, stage, schedule.life(stage, earlier))?;
                sizes.push(self.output(&shape) + 2 * self.manifest(&shape));
            }
            let longest_lived = self.shape_for(schedule, stage, schedule.life(stage, 0))?;
            let work = self.rebuilding(&longest_lived);
            // The tables of the rebuilds that begin within so many accesses of a table's going live.
            let begun = |accesses: u32| -> u64 {
                let rebuilds = (accesses + stages[stage].window) / period;
                let ended = sizes
                    .iter()
                    .cycle()
                    .take(rebuilds.saturating_sub(1) as usize);
                ended.sum::<u64>() + if rebuilds > 0 { work } else { 0 }
            };
            let later_windows = stages[stage + 1..].iter().map(|s| s.window).sum::<u32>();
            if stage + 1 == top {
                always += sizes.iter().sum::<u64>();
                between += work;
                during += begun(next.window);
            } else {
                let full = schedule.period(stage + 1) + next.window;
                between += begun(full);
                during += begun(full.min(later_windows));
            }
        }
        Some(always + during.max(between) + self.journal(schedule))
    }
}

/// How many tables that `stage` made are live, on average.
fn live_tables(schedule: &Schedule, stage: usize) -> f64 {
    let last = schedule.stages.get(stage + 1).map_or(0, |s| s.fan_in - 1);
    let lives = f64::from(schedule.life(stage, 0)) + f64::from(schedule.life(stage, last));
    lives / 2.0 / f64::from(schedule.period(stage))
}
