//! When rebuilds happen and how large their tables are: a pure function of public numbers.
//!
//! Stage 0 turns a full cache into a table of level 1. Stage *r* merges the tables of level *r*
//! into one of the next. The top stage takes in the last table too, and replaces it.

use serde::{Deserialize, Serialize};

use crate::oram::sizing::{MOST_CACHED, MOST_LEVELS, Resources, Room};
use crate::shuffle::Shape;

/// One kind of rebuild.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stage {
    /// What a rebuild takes in: cache entries at stage 0, tables at the others.
    pub fan_in: u32,
    /// Accesses from a rebuild's start to its deadline.
    pub window: u32,
}

/// The stages, from the cache's to the top one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    pub stages: Vec<Stage>,
}

/// The public size of a rebuild.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RebuildSize {
    /// Room for entries in the new table.
    pub room: Room,
    /// Accesses that the new table will live through.
    pub dummies: u32,
    /// If it reads any table: the room that its steps share, and what rounding adds to a share.
    pub load: Option<(u32, u32)>,
}

impl RebuildSize {
    pub fn shape(&self, resources: &Resources) -> Shape {
        let slots = self.room.get() + self.dummies;
        let shape = match self.load {
            None => Shape::resident(slots, resources.shuffle.bucket),
            Some((entries, rounding)) => Shape::plan(entries, rounding, slots, resources.shuffle),
        };
        shape.tiled(resources.messages.per_object)
    }
}

impl Schedule {
    /// Levels, the cache included.
    pub fn levels(&self) -> u32 {
        self.stages.len() as u32 + 1
    }

    pub fn top(&self) -> usize {
        self.stages.len() - 1
    }

    pub fn cache(&self) -> u32 {
        self.stages[0].fan_in
    }

    /// Accesses between two rebuilds of a stage.
    pub fn period(&self, stage: usize) -> u32 {
        self.stages[..=stage].iter().map(|s| s.fan_in).product()
    }

    /// Accesses that a table made by `stage` lives through, if `earlier` wait in its level.
    pub fn life(&self, stage: usize, earlier: u32) -> u32 {
        match self.stages.get(stage + 1) {
            Some(next) => (next.fan_in - 1 - earlier) * self.period(stage) + next.window,
            None => self.period(stage),
        }
    }

    /// Accesses that the last table lives through, if it is made when all else is empty.
    pub fn first_life(&self) -> u32 {
        self.period(self.top()) + self.stages.iter().map(|s| s.window).sum::<u32>()
    }

    /// Whether no sum overflows, and each rebuild ends before the next of its stage starts.
    pub fn is_sound(&self) -> bool {
        let periods = self.stages.iter().try_fold(1u32, |period, stage| {
            let period = period.checked_mul(stage.fan_in).filter(|&p| p <= 1 << 30)?;
            (stage.fan_in >= 2 && (1..=period / 2).contains(&stage.window)).then_some(period)
        });
        periods.is_some()
            && (2..=MOST_LEVELS).contains(&self.levels())
            && self.cache() <= MOST_CACHED
    }
}
