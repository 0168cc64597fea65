//! Chooses the plan that moves the fewest slots without making the store too large.

use std::f64::consts::LN_2;

use super::costs::TreeCosts;
use super::plan::{SECURITY, TreePlan, WIDEST_SPLIT, chernoff};
use crate::oram::sizing::{
    Forecast, MOST_LEVELS, Resources, SettingsError, VolumeSettings, cheapest,
};

/// The store's peak size in capacities, where some plan comes near it.
const PEAK: f64 = 2.7;
/// A longer period saves little padding, and makes roots, and the work that an unmount drops, large.
const LONGEST_PERIOD: u32 = 16_384;
/// The same for the entries of a leaf, whose clean-up is the longest step.
const LARGEST_LEAF: f64 = 16_384.0;
/// The bytes of traffic that are worth spending to spare a flush one round trip to a remote store.
const ROUND_TRIP: f64 = 4e6;
const BUCKETS: [u32; 12] = [1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32];
const FAN_OUTS: [u32; 11] = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, WIDEST_SPLIT];

pub fn plan(
    settings: &VolumeSettings,
    remote: bool,
) -> Result<(TreePlan, Forecast), SettingsError> {
    settings.check()?;
    let resources = &Resources::of(settings, remote);
    let (levels, fan_outs) = match settings.levels {
        Some(levels) => (levels..=levels, &FAN_OUTS[..]),
        None => (2..=MOST_LEVELS, &FAN_OUTS[..1]),
    };
    let shapes = levels.flat_map(|c| fan_outs.iter().map(move |&k| vec![k; c as usize - 2]));
    let mut shapes: Vec<_> = shapes.collect();
    shapes.dedup();
    let mut plans = Vec::new();
    for (fan_outs, buckets) in shapes.iter().flat_map(|s| BUCKETS.map(|b| (s, b))) {
        for plan in candidates(settings, resources, fan_outs, buckets) {
            let costs = TreeCosts {
                plan: &plan,
                settings,
                resources,
            };
            let forecast = costs.forecast();
            plans.push((plan, forecast));
        }
    }
    let round_trip = if remote { ROUND_TRIP } else { 0.0 } / f64::from(settings.block_size);
    cheapest(settings, PEAK, plans, |plan| {
        round_trip * f64::from(round_trips(plan)) / f64::from(plan.period)
    })
}

/// Those that follow each other in a flush: one for each batch, two for each leaf, and about four
/// for its lists and its commit.
fn round_trips(plan: &TreePlan) -> u32 {
    plan.fan_outs.iter().map(|k| k - 1).sum::<u32>() + 2 * plan.leaves + 4
}

/// Periods worth trying, each with the fewest leaves that fit in the rest of the memory.
fn candidates(
    settings: &VolumeSettings,
    resources: &Resources,
    fan_outs: &[u32],
    buckets: u32,
) -> Vec<TreePlan> {
    let blocks = f64::from(settings.blocks());
    let groups = f64::from(buckets) * fan_outs.iter().copied().map(f64::from).product::<f64>();
    // What the mean load may be, so that all but a 2^-64 share of flushes fit.
    let most = f64::from(resources.entries);
    let spread = chernoff(most, f64::from(SECURITY) * LN_2) - most;
    let memory = most - (spread - f64::from(resources.lent)).max(0.0);
    // The cache, with a whole period to finish a flush in, and the carry.
    let in_periods = f64::from(buckets + 1) / 2.0 + 2.0;
    let longest = (0.96 * memory / in_periods).min(blocks / groups);
    let longest = longest.min(LONGEST_PERIOD.into());
    // A much shorter cycle is cheaper with more levels or buckets, if the planner may choose those.
    let is_apt = settings.levels.is_some() || groups * longest >= blocks / 40.0;
    let plan = |period: f64| TreePlan {
        period: period as u32,
        buckets,
        fan_outs: fan_outs.to_vec(),
        leaves: (blocks / groups / (memory - period * in_periods).min(LARGEST_LEAF)).ceil() as u32,
    };
    let periods = (6..=50).map(|share| longest * f64::from(share) / 50.0);
    let mut plans: Vec<_> = periods.filter(|&p| is_apt && p >= 2.0).map(plan).collect();
    plans.dedup();
    plans.retain(|plan| plan.is_sound(settings.blocks()));
    plans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_has_a_plan_with_the_levels_that_were_asked_for() {
        let sizes = [
            (1, 256, 16),
            (64, 4, 64),
            (1024, 4, 16),
            (1 << 20, 2048, 16),
        ];
        for (size, memory, block) in sizes {
            for levels in [None, Some(2), Some(3), Some(5)] {
                let settings = VolumeSettings {
                    size: size << 20,
                    memory: memory << 20,
                    block_size: block << 10,
                    levels,
                    ..VolumeSettings::default()
                };
                let (_, forecast) = plan(&settings, false).unwrap();
                assert_eq!(levels.unwrap_or(forecast.levels), forecast.levels);
            }
        }
    }
}
