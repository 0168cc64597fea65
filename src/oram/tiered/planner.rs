//! Chooses the schedule that moves the fewest slots without making the store too large.

use super::cost_model::CostModel;
use super::schedule::{Schedule, Stage};
use crate::oram::sizing::{Forecast, MOST_LEVELS, SettingsError, VolumeSettings, cheapest};

/// Slots that a rebuild moves for each access in its window. A shorter window needs fewer dummies
/// and probes, and slows the accesses in it more.
const RATE: f64 = 128.0;
/// The same for stage 0. Its rebuilds fall in the windows of the others, where the two rates add
/// up and make the slowest accesses of all.
const FIRST_RATE: f64 = 48.0;
/// The store's peak size in capacities, where some schedule comes near it.
const PEAK: f64 = 4.7;
const FAN_INS: [u32; 14] = [2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32, 48, 64];
/// Lengths of a cycle to try, as shares of the capacity.
const CYCLES: [f64; 12] = [
    0.6, 0.5, 0.46, 0.43, 0.41, 0.39, 0.37, 0.35, 0.33, 0.3, 0.2, 0.1,
];

pub fn plan(
    settings: &VolumeSettings,
    remote: bool,
) -> Result<(Schedule, Forecast), SettingsError> {
    settings.check()?;
    let mut model = CostModel::new(*settings, remote);
    let levels = settings.levels.map_or(2..=MOST_LEVELS, |c| c..=c);
    let mut plans = Vec::new();
    for fan_ins in levels.flat_map(|levels| fan_ins(levels as usize - 2)) {
        for cache in caches(settings, model.resources.cached, &fan_ins) {
            let schedule = with_windows(&mut model, cache, &fan_ins);
            plans.extend(schedule.and_then(|s| model.forecast(&s).map(|forecast| (s, forecast))));
        }
    }
    cheapest(settings, PEAK, plans, |_| 0.0)
}

/// Fan-ins worth trying for `depth` middle levels: nearly equal ones, under any at the top.
fn fan_ins(depth: usize) -> Vec<Vec<u32>> {
    let Some(lower) = depth.checked_sub(1) else {
        return vec![Vec::new()];
    };
    let mut all = Vec::new();
    for pair in FAN_INS.windows(2) {
        for larger in 0..=lower {
            let below = (0..lower).map(|level| pair[usize::from(level < larger)]);
            all.extend(FAN_INS.map(|top| below.clone().chain([top]).collect::<Vec<_>>()));
        }
    }
    all.retain(|fan_ins| growth(fan_ins) < f64::from(u32::MAX));
    all.sort();
    all.dedup();
    all
}

fn growth(fan_ins: &[u32]) -> f64 {
    fan_ins.iter().copied().map(f64::from).product()
}

/// Sizes of cache worth trying: all that memory allows, or less where that shortens the cycle.
fn caches(settings: &VolumeSettings, most: u32, fan_ins: &[u32]) -> Vec<u32> {
    let fitting = |share: f64| (share * f64::from(settings.blocks()) / growth(fan_ins)) as u32;
    let mut caches = CYCLES.map(|share| fitting(share).min(most)).to_vec();
    caches.dedup();
    // Left to choose, the planner has better than a cache or a cycle that is far too small.
    let is_apt = |cache: u32| cache >= most / 2 && fitting(CYCLES[0]) / 8 <= cache;
    let is_forced = settings.levels.is_some() || fan_ins.is_empty();
    caches.retain(|&cache| cache >= 2 && (is_forced || is_apt(cache)));
    caches
}

/// The schedule with windows that follow each stage's work. The frozen cache lasts through the
/// first window, so the cache gives up that much room.
fn with_windows(model: &mut CostModel, cache: u32, fan_ins: &[u32]) -> Option<Schedule> {
    let stage = |&fan_in| Stage { fan_in, window: 1 };
    let stages = [cache].iter().chain(fan_ins).map(stage).collect();
    let mut schedule = Some(Schedule { stages }).filter(Schedule::is_sound)?;
    for stage in (0..schedule.stages.len()).rev() {
        let work = model.rebuild(&schedule, stage)?;
        let rate = if stage == 0 && !fan_ins.is_empty() {
            FIRST_RATE
        } else {
            RATE
        };
        schedule.stages[stage].window = ((work.read + work.written) / rate).ceil() as u32;
    }
    let (first, most) = (&mut schedule.stages[0], model.resources.cached);
    first.window = first.window.min(most / 3);
    first.fan_in = cache.min(most - first.window);
    for stage in 0..schedule.stages.len() {
        let longest = schedule.period(stage) / 2;
        schedule.stages[stage].window = schedule.stages[stage].window.min(longest);
    }
    Some(schedule)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::oram::sizing::Resources;

    fn settings(size_mib: u64, memory_mib: u64, block_kib: u32) -> VolumeSettings {
        VolumeSettings {
            size: size_mib << 20,
            memory: memory_mib << 20,
            block_size: block_kib << 10,
            ..VolumeSettings::default()
        }
    }

    #[test]
    fn every_plan_is_sound_and_within_its_memory() {
        for (size, memory, block) in [
            (1, 256, 16),
            (64, 4, 64),
            (1024, 4, 16),
            (1024, 32, 16),
            (1024, 256, 16),
            (2048, 128, 16),
            (20480, 128, 16),
            (1 << 20, 1024, 64),
            (1 << 20, 130, 256),
        ] {
            for levels in [None, Some(2), Some(3), Some(4)] {
                let mut settings = settings(size, memory, block);
                settings.levels = levels;
                let (schedule, forecast) = plan(&settings, false).unwrap();
                assert!(schedule.is_sound());
                assert_eq!(levels.unwrap_or(forecast.levels), schedule.levels());
                let cached = schedule.cache() + schedule.stages[0].window;
                assert!(cached <= Resources::of(&settings, false).cached);
            }
        }
    }

    #[test]
    fn a_refusal_names_a_memory_that_works() {
        for mut settings in [settings(1 << 20, 4, 16), settings(1024, 4, 1024)] {
            let Err(SettingsError::Memory { least_mib, .. }) = plan(&settings, false) else {
                panic!("the memory was not refused");
            };
            settings.memory = least_mib << 20;
            assert!(plan(&settings, false).is_ok());
        }
    }
}
