//! Which tables a flush makes, and how large they are: a pure function of public numbers.
//!
//! A path is a number, and its bucket in a level is its remainder by that level's number of
//! buckets. Flush *f* takes its turn at bucket *f* of the cache and of each middle level, by the
//! same remainder. Accesses come in periods, numbered so that the end of period *f* starts flush
//! *f*, whose tables go live at the end of the next.
//!
//! The first period has the number of the groups. The flushes before it stand for the reshuffle
//! that began the volume's present life, if there was one.

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use crate::oram::sizing::{MOST_CACHED, MOST_LEVELS, Room};

/// A flush overflows with probability at most 2 to the minus this.
pub const SECURITY: u32 = 64;
pub const WIDEST_SPLIT: u32 = 64;

/// The shape of the tree.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreePlan {
    /// Accesses between two flushes.
    pub period: u32,
    /// Buckets in the cache.
    pub buckets: u32,
    /// For each middle level, into how many it splits each bucket of the level above.
    pub fan_outs: Vec<u32>,
    /// Leaves under each bucket of the last of those, which is a *group*.
    pub leaves: u32,
}

/// A plan, and where the volume's present life began.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calendar {
    pub plan: TreePlan,
    /// The number of the first access of the first period.
    pub origin: u64,
    /// Room for the entries that the reshuffle before it dealt out.
    pub seeded: Room,
}

/// Where a table serves, and for how long.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Spot {
    /// From 1 upward.
    pub level: usize,
    pub bucket: u32,
    /// The flush that takes it in.
    pub retired_by: u64,
}

#[derive(Clone, Copy)]
pub struct TableSize {
    pub room: Room,
    pub slots: u32,
}

/// The least count that a sum of independent indicators with this mean exceeds with probability at
/// most `exp(-need)`, by Chernoff's bound.
pub fn chernoff(mean: f64, need: f64) -> f64 {
    let (mut low, mut high) = (mean, 2.0 * mean + 4.0 * need);
    while high - low > 0.25 {
        let load = low.midpoint(high);
        match load * (load / mean).ln() - load + mean < need {
            true => low = load,
            false => high = load,
        }
    }
    high.ceil()
}

impl TreePlan {
    /// The level of the leaves.
    pub fn last_level(&self) -> usize {
        self.fan_outs.len() + 1
    }

    /// Buckets in a level. The cache is level 0.
    pub fn buckets_in(&self, level: usize) -> u32 {
        let splits = self.fan_outs.iter().chain([&self.leaves]).take(level);
        self.buckets * splits.product::<u32>()
    }

    /// Buckets of the last middle level. As many flushes make a cycle.
    pub fn groups(&self) -> u32 {
        self.buckets_in(self.fan_outs.len())
    }

    /// How many leaves, and so paths, there are.
    pub fn paths(&self) -> u32 {
        self.groups() * self.leaves
    }

    /// The tables that a flush makes, those that live longest first.
    pub fn outputs(&self, flush: u64) -> Vec<Spot> {
        let groups = self.groups();
        let leaf = |leaf| Spot {
            level: self.last_level(),
            bucket: (flush % u64::from(groups)) as u32 + leaf * groups,
            retired_by: flush + u64::from(groups),
        };
        let mut spots: Vec<_> = (0..self.leaves).map(leaf).collect();
        for level in (1..self.last_level())
            .rev()
            .filter(|_| flush >= groups.into())
        {
            for turns in (1..self.fan_outs[level - 1]).rev() {
                let retired_by = flush + u64::from(turns * self.buckets_in(level - 1));
                spots.push(Spot {
                    level,
                    bucket: (retired_by % u64::from(self.buckets_in(level))) as u32,
                    retired_by,
                });
            }
        }
        spots
    }

    /// For a table of `level` that may get any of `drawn` blocks, and lives through `life` accesses.
    /// Each of those falls in its bucket by an independent draw.
    pub fn size(&self, level: usize, drawn: u64, life: u64, security: u32) -> TableSize {
        let tables = self.leaves + self.fan_outs.iter().map(|k| k - 1).sum::<u32>();
        // Each table has two bounds.
        let need = f64::from(security) * LN_2 + (2.0 * f64::from(tables)).ln();
        let buckets = f64::from(self.buckets_in(level));
        let bound = |draws: u64| (chernoff(draws as f64 / buckets, need) as u64).min(draws);
        TableSize {
            room: Room::for_accesses(0..bound(drawn)),
            slots: bound(drawn + life).min(u32::MAX.into()) as u32,
        }
    }

    /// Whether no product overflows, in a volume of `capacity` blocks.
    pub fn is_sound(&self, capacity: u32) -> bool {
        let splits = self.fan_outs.iter().chain([&self.leaves]);
        let paths = splits
            .into_iter()
            .try_fold(self.buckets, |n, k| n.checked_mul(*k));
        paths.is_some_and(|paths| (1..=capacity).contains(&paths))
            && self.last_level() < MOST_LEVELS as usize
            && (self.fan_outs.iter()).all(|k| (2..=WIDEST_SPLIT).contains(k))
            && self.period >= 2
            && u64::from(self.period) * (u64::from(self.buckets) + 1) <= MOST_CACHED.into()
            && u64::from(self.period) * u64::from(self.groups()) <= capacity.into()
    }
}

impl Calendar {
    pub fn first_period(&self) -> u64 {
        self.plan.groups().into()
    }

    /// The period of an access.
    pub fn period_of(&self, access: u64) -> u64 {
        self.first_period() + (access - self.origin) / u64::from(self.plan.period)
    }

    /// The number of a period's first access.
    pub fn start_of(&self, period: u64) -> u64 {
        self.origin + (period - self.first_period()) * u64::from(self.plan.period)
    }

    /// The first period in which a flush's tables serve.
    pub fn live_from(&self, flush: u64) -> u64 {
        match flush < self.first_period() {
            true => self.first_period(),
            false => flush + 2,
        }
    }

    /// The flushes whose leaves serve in a period.
    pub fn live_flushes(&self, period: u64) -> std::ops::Range<u64> {
        let end = (period - 1).max(self.first_period());
        let oldest = if self.seeded.get() > 0 {
            0
        } else {
            self.first_period()
        };
        oldest.max(end - self.first_period())..end
    }

    /// The size of a table that `flush` makes, in a volume of `capacity` blocks.
    pub fn size(&self, flush: u64, spot: Spot, capacity: u32, security: u32) -> TableSize {
        let period = u64::from(self.plan.period);
        let drawn = match spot.level == self.plan.last_level() {
            true => {
                u64::from(self.seeded.get())
                    + (flush + 1).saturating_sub(self.first_period()) * period
            }
            false => u64::from(self.plan.buckets_in(spot.level - 1)) * period,
        };
        let life = (self.live_from(spot.retired_by) - self.live_from(flush)) * period;
        (self.plan).size(spot.level, drawn.min(capacity.into()), life, security)
    }
}
