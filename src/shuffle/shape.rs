//! The sizes of a shuffle, from public numbers alone.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::bound::Load;

/// What a shuffle may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShuffleBudget {
    /// Items that a step holds, on average.
    pub bucket: u32,
    /// Items that may wait between steps. Zero gives the paper's shuffle.
    pub stash: u32,
    /// A pass overflows with probability at most 2 to the minus this.
    pub security: u32,
}

/// One distribution phase. Each step writes one row: a batch for each of `fan_out` buckets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Phase {
    /// How many buckets each bucket of the phase before is split into.
    pub fan_out: u32,
    /// Steps that read input, in each group.
    pub steps: u32,
    /// Further steps that only empty the stash.
    pub drain: u32,
    /// Slots in a batch.
    pub batch: u32,
}

/// Distribution phases, then a clean-up that writes `buckets` rows of `width` slots.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// None if all items fit in memory.
    pub phases: Vec<Phase>,
    /// The product of the fan-outs, if there are phases.
    pub buckets: u32,
    /// Output slots in a bucket.
    pub width: u32,
    /// The most items that wait between steps.
    pub stash: u32,
    /// The most tiles in the scratch of one phase.
    #[serde(default = "one")]
    pub parts: u32,
}

fn one() -> u32 {
    1
}

/// Part `step` of `0..total`, cut into `steps` parts that differ by at most one.
pub fn share(total: u32, step: u32, steps: u32) -> Range<u32> {
    let edge = |step: u32| (u64::from(total) * u64::from(step) / u64::from(steps)) as u32;
    edge(step)..edge(step + 1)
}

/// What a range of a request costs, in slots. It keeps batches from becoming tiny.
const RANGE_COST: u64 = 2;
const MOST_PHASES: u32 = 16;
const MOST_PARTS: u32 = 16;

impl Phase {
    /// The smallest phase whose chance of overflow is at most `exp(ln_risk)`.
    pub fn sized(load: Load, stash: u32, ln_risk: f64) -> Self {
        let with_drain = |drain: u32| Self {
            fan_out: load.fan_out,
            steps: load.steps,
            drain,
            batch: least(load.mean as u32, |batch| {
                load.ln_overflow(batch, drain, stash) <= ln_risk
            }),
        };
        let size = |phase: &Self| u64::from(phase.rows()) * u64::from(phase.batch);
        let mut best = with_drain(0);
        let mut drain = 1;
        while stash > 0 && f64::from(load.steps + drain) * load.mean < size(&best) as f64 {
            best = std::cmp::min_by_key(best, with_drain(drain), size);
            drain += drain.div_ceil(2);
        }
        best
    }

    /// Rows written in each group.
    pub fn rows(&self) -> u32 {
        self.steps + self.drain
    }
}

/// The least number above `floor` that passes a test which all larger ones pass too.
fn least(floor: u32, passes: impl Fn(u32) -> bool) -> u32 {
    let (mut low, mut gap) = (floor, 1 + floor / 8);
    while !passes(low + gap) {
        (low, gap) = (low + gap, gap * 2);
    }
    let mut high = low + gap;
    while high - low > 1 {
        let middle = low.midpoint(high);
        if passes(middle) {
            high = middle;
        } else {
            low = middle;
        }
    }
    high
}

impl Shape {
    /// The cheapest shape that shuffles up to `entries` items, drawn evenly from `sources` arrays,
    /// into at least `slots` slots.
    pub fn plan(entries: u32, sources: u32, slots: u32, budget: ShuffleBudget) -> Self {
        if entries <= budget.bucket {
            return Self::new(Vec::new(), slots, 0);
        }
        let with = |depth: u32| {
            // In a tiny memory, a stash can cost later phases more than it saves the first.
            let [stashed, plain] = [budget.stash, 0].map(|stash| {
                let phases = phases(entries, sources, depth, ShuffleBudget { stash, ..budget });
                Self::new(phases, slots, stash.min(entries))
            });
            std::cmp::min_by_key(plain, stashed, Self::cost)
        };
        let mut best = with(1);
        for depth in 2..=entries.div_ceil(budget.bucket).ilog2().min(MOST_PHASES) {
            let deeper = with(depth);
            if deeper.cost() >= best.cost() && best.is_sound() {
                break;
            }
            best = deeper;
        }
        best
    }

    /// These phases, with an output of at least `slots` slots.
    pub fn new(phases: Vec<Phase>, slots: u32, stash: u32) -> Self {
        let buckets = phases.iter().map(|phase| phase.fan_out).product();
        Self {
            phases,
            buckets,
            width: slots.div_ceil(buckets),
            stash,
            parts: 1,
        }
    }

    /// Cuts the scratch into tiles, as far as their rows still fill objects of `per_object` slots.
    pub fn tiled(mut self, per_object: u32) -> Self {
        let width = self
            .phases
            .first()
            .map_or(0, |p| p.fan_out.saturating_mul(p.batch));
        self.parts = (width / per_object).clamp(1, MOST_PARTS);
        self
    }

    /// For items that are in memory already: the output alone, in rows of at most `width`.
    pub fn resident(slots: u32, width: u32) -> Self {
        let buckets = slots.div_ceil(width);
        Self {
            phases: Vec::new(),
            buckets,
            width: slots.div_ceil(buckets),
            stash: 0,
            parts: 1,
        }
    }

    /// Slots in the output.
    pub fn slots(&self) -> u32 {
        self.buckets * self.width
    }

    /// Steps in all phases and the clean-up.
    pub fn steps(&self) -> u32 {
        self.rows().map(|(rows, _)| rows).sum()
    }

    /// The phase and the row that a step writes.
    pub fn locate(&self, mut step: u32) -> (usize, u32) {
        for (depth, (rows, _)) in self.rows().enumerate() {
            if step < rows {
                return (depth, step);
            }
            step -= rows;
        }
        (self.phases.len() + 1, step)
    }

    /// Ranges that a pass reads from its scratch, but for those that span two objects.
    pub fn batches(&self) -> u64 {
        let phases = self.rows().zip(&self.phases);
        phases
            .map(|((rows, _), phase)| u64::from(rows) * u64::from(phase.fan_out))
            .sum()
    }

    /// Slots of scratch, each written once and read once.
    pub fn scratch(&self) -> u64 {
        let scratch = self.rows().take(self.phases.len());
        (scratch.map(|(rows, width)| u64::from(rows) * u64::from(width))).sum()
    }

    /// Whether a shape that was read from a store is safe to compute with.
    pub fn is_sound(&self) -> bool {
        let sound = || {
            let (mut groups, mut steps) = (1u32, self.buckets);
            for phase in &self.phases {
                let rows = phase.steps.checked_add(phase.drain)?;
                steps = steps.checked_add(groups.checked_mul(rows)?)?;
                groups = groups.checked_mul(phase.fan_out)?;
                (phase.steps > 0 && phase.fan_out.checked_mul(phase.batch)? > 0).then_some(())?;
            }
            let whole = self.phases.is_empty() || groups == self.buckets;
            Some(whole && self.buckets.checked_mul(self.width)? > 0)
        };
        self.phases.len() <= MOST_PHASES as usize
            && (1..=MOST_PARTS).contains(&self.parts)
            && sound() == Some(true)
    }

    fn cost(&self) -> u64 {
        if !self.is_sound() {
            return u64::MAX;
        }
        2 * self.scratch() + RANGE_COST * self.batches()
    }

    /// How many rows each phase and the output have, and how wide they are.
    pub fn rows(&self) -> impl Iterator<Item = (u32, u32)> {
        let scratch = self.phases.iter().scan(1, |groups, phase| {
            let rows = *groups * phase.rows();
            *groups *= phase.fan_out;
            Some((rows, phase.fan_out * phase.batch))
        });
        scratch.chain([(self.buckets, self.width)])
    }
}

fn phases(entries: u32, sources: u32, depth: u32, budget: ShuffleBudget) -> Vec<Phase> {
    let ln_risk = -f64::from(budget.security) * 2f64.ln() - f64::from(depth).ln();
    let (mut buckets, mut groups) = (entries.div_ceil(budget.bucket), 1);
    // Items come in units: single ones at first, then the batches of the phase before.
    let (mut units, mut per_unit, mut rounding) = (entries, 1.0, f64::from(sources));
    let mut phases = Vec::new();
    for left in (1..=depth).rev() {
        let fan_out = least(0, |fan_out| fan_out.saturating_pow(left) >= buckets);
        let step = step_size(f64::from(units) * per_unit, fan_out, budget);
        let steps = units.div_ceil(((step / per_unit) as u32).max(1));
        let load = Load {
            mean: (f64::from(units.div_ceil(steps)) * per_unit + rounding) / f64::from(fan_out),
            fan_out,
            steps,
            groups,
        };
        let phase = Phase::sized(load, budget.stash, ln_risk);
        // With a stash, any batch may be full. Without one, each holds what its step brought.
        per_unit = match budget.stash {
            0 => load.mean,
            _ => phase.batch.into(),
        };
        (units, rounding) = (phase.rows(), 0.0);
        (buckets, groups) = (buckets.div_ceil(fan_out), groups * fan_out);
        phases.push(phase);
    }
    phases
}

/// Items for one step. The drain comes in whole steps, so a short phase that has one takes smaller
/// steps, as long as its batches stay large.
fn step_size(items: f64, fan_out: u32, budget: ShuffleBudget) -> f64 {
    let parts = if budget.stash > 0 { 16.0 } else { 1.0 };
    (items / parts)
        .max(f64::from(fan_out) * 64.0)
        .min(budget.bucket.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn padding(entries: u32, bucket: u32, stash: u32) -> f64 {
        let budget = ShuffleBudget {
            bucket,
            stash,
            security: 64,
        };
        let shape = Shape::plan(entries, 5, entries, budget);
        assert!(shape.is_sound());
        assert!(shape.slots() >= entries && entries.div_ceil(shape.buckets) <= bucket);
        shape.scratch() as f64 / f64::from(entries)
    }

    #[test]
    fn a_stash_cuts_the_padding() {
        assert!(padding(131_072, 2400, 800) < 1.25);
        assert!(padding(131_072, 2400, 0) > 2.5);
    }

    #[test]
    fn what_fits_in_memory_needs_no_scratch() {
        assert_eq!(padding(2400, 2400, 800), 0.0);
    }

    #[test]
    fn the_largest_volumes_have_a_shape() {
        assert!(padding(1 << 30, 1 << 16, 1 << 14) < 4.0);
    }
}
