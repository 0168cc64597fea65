//! The two paces, and the size of a first epoch. All of it is public.

use crate::oram::sizing::VolumeSettings;

/// Accesses that a first epoch has for finding a file and for a checkpoint, at least.
const FOR_THE_TREE: u64 = 96;
const FEWEST_BARS: u64 = 4;

/// When a paced volume is accessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// This many accesses and one commit in every second, whether it is used or not.
    Fixed(u32),
    /// Nothing at rest, and bursts of epochs when it is used.
    Auto {
        /// The bytes of a file that can be read or written within a burst's first epoch.
        cover: u64,
    },
}

/// How every burst begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FirstEpoch {
    /// Accesses, dummies included.
    pub accesses: u64,
    /// Each ends a *bar*: a run of ticks that begins with the cue for a checkpoint.
    pub commits: u64,
    pub(super) ticks_per_bar: u64,
}

impl Pace {
    /// The highest fixed pace.
    pub const MOST_PER_SECOND: u32 = 1_000_000;
    /// The cover, unless the user names one.
    pub const DEFAULT_COVER: u64 = 4 << 20;

    /// What the shortest burst costs.
    pub fn first_epoch(cover: u64, settings: &VolumeSettings, remote: bool) -> FirstEpoch {
        let blocks = cover
            .min(settings.size)
            .div_ceil(settings.block_size.into());
        // Ticks pass unused while a program waits for one block before it asks for the next.
        let accesses = blocks + blocks.max(FOR_THE_TREE);
        let (ticks_per_bar, widest_tick) = if remote { (10, 64) } else { (64, 16) };
        FirstEpoch {
            accesses,
            commits: FEWEST_BARS.max(accesses.div_ceil(ticks_per_bar * widest_tick)),
            ticks_per_bar,
        }
    }
}

/// The accesses of one tick, if `accesses` are spread evenly over every run of `ticks`.
pub fn spread(accesses: u64, ticks: u64, tick: u64) -> usize {
    let before = |tick: u64| u128::from(tick) * u128::from(accesses) / u128::from(ticks);
    (before(tick + 1) - before(tick)) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_run_of_ticks_has_all_its_accesses() {
        for (accesses, ticks) in [(1, 1), (7, 7), (77, 50), (97, 256), (1_000_000, 10)] {
            let run = 86_400 * ticks..86_401 * ticks;
            let made = run.map(|tick| spread(accesses, ticks, tick));
            assert_eq!(made.sum::<usize>(), accesses as usize);
        }
    }

    #[test]
    fn a_first_epoch_grows_with_the_cover_up_to_the_capacity() {
        let settings = VolumeSettings::default();
        let size = |cover| {
            let epoch = Pace::first_epoch(cover, &settings, false);
            (epoch.accesses, epoch.commits)
        };
        assert_eq!(size(0), (96, 4));
        assert_eq!(size(Pace::DEFAULT_COVER), (512, 4));
        assert_eq!(size(64 << 20), (8192, 8));
        assert_eq!(size(u64::MAX), size(settings.size));
    }
}
