//! The sizes of the paper's shuffles, from public numbers alone.

use crate::shuffle::{Load, Phase, Shape};

/// How a pass distributes a bucket of *m* items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// Among *m* buckets, in batches of O(log *n*). A compaction comes between two such phases.
    Basic,
    /// Among √*m* buckets, in batches of O(√*m*). It takes twice the phases, and far less padding.
    Optimized,
}

/// One pass to be sized.
#[derive(Clone, Copy)]
pub struct Task {
    /// Slots to read.
    pub inputs: u32,
    /// The most items among them that differ.
    pub items: u32,
    /// Places in the output. An item is equally likely to go to each.
    pub places: u32,
    /// Slots in a place: one under a permutation, more in a hash table.
    pub room: u32,
    /// Slots that the first phase reads, and the clean-up writes, in a step. At least `room` and 2.
    pub bucket: u32,
    pub variant: Variant,
    /// The chance that a batch overflows is at most 2 to the minus this.
    pub security: u32,
}

impl Task {
    /// Without a stash, a batch holds exactly those items of a fixed part of the input that go to a
    /// fixed part of the output. So each phase is sized by its true mean, and padding does not
    /// compound.
    pub fn shape(&self) -> Shape {
        let fan_outs = self.fan_outs();
        let ln_risk = ln_risk(self.security) - (fan_outs.len() as f64).ln();
        let buckets: u32 = fan_outs.iter().product();
        let width = self.places.div_ceil(buckets);
        // What the phase before left: rows in a group, and the input slots that a row stems from.
        let (mut rows, mut stem, mut rows_a_step, mut groups) = (self.inputs, 1u32, self.bucket, 1);
        let mut phases = Vec::new();
        for fan_out in fan_outs {
            let steps = rows.div_ceil(rows_a_step);
            stem = stem.saturating_mul(rows.div_ceil(steps)).min(self.items);
            // The last buckets may be short or empty, so a full one takes more than an even share.
            let reach = (buckets / groups / fan_out * width).min(self.places);
            let load = Load {
                mean: f64::from(stem) * f64::from(reach) / f64::from(self.places),
                fan_out,
                steps,
                groups,
            };
            let mut phase = Phase::sized(load, 0, ln_risk);
            phase.batch = phase.batch.min(stem).min(reach * self.room);
            phases.push(phase);
            (rows, rows_a_step, groups) = (steps, fan_out, groups * fan_out);
        }
        Shape::new(phases, buckets * width * self.room, 0)
    }

    /// As few phases as the variant allows, as even as can be. A compaction has a fan-out of one.
    fn fan_outs(&self) -> Vec<u32> {
        let most = match self.variant {
            Variant::Basic => self.bucket,
            Variant::Optimized => root(self.bucket, 2),
        };
        let mut buckets = self.places.div_ceil(self.bucket / self.room);
        let depth = (buckets - 1).checked_ilog(most).map_or(1, |log| log + 1);
        let mut fan_outs = Vec::new();
        for left in (1..=depth).rev() {
            let fan_out = root(buckets, left);
            buckets = buckets.div_ceil(fan_out);
            fan_outs.push(fan_out);
            if self.variant == Variant::Basic && left > 1 {
                fan_outs.push(1);
            }
        }
        fan_outs
    }
}

/// Slots for each bucket of a hash table that has as many buckets as items.
pub fn hash_room(buckets: u32, security: u32) -> u32 {
    let load = Load {
        mean: 1.0,
        fan_out: buckets,
        steps: 1,
        groups: 1,
    };
    Phase::sized(load, 0, ln_risk(security)).batch.min(buckets)
}

/// The `c`-th root of `n`, rounded up.
pub fn root(n: u32, c: u32) -> u32 {
    let below = f64::from(n).powf(f64::from(c).recip()) as u32;
    let reaches = |root: &u32| root.saturating_pow(c) >= n;
    (below..=n).find(reaches).unwrap_or(n)
}

fn ln_risk(security: u32) -> f64 {
    -f64::from(security) * 2f64.ln()
}
