//! The public list of an epoch's rates, and the choice among them.
//!
//! There are 15. With the end of the burst, the store learns at most 4 bits from each choice,
//! whatever goes into it.

use std::time::Duration;

use crate::oram::engine::gate::Tempo;

/// In MB of traffic a second.
const NARROW_SPEEDS: [u32; 6] = [125, 250, 500, 750, 1000, 1500];
const WIDE_SPEEDS: [u32; 9] = [125, 250, 500, 750, 1000, 1400, 1900, 2600, 3600];
const FIRST_SPEED: u32 = 500;
/// On a remote store, every speed is this many times lower.
const REMOTE_DIVISOR: f64 = 16.0;

const NARROW_TICK: usize = 2;
/// If more of the ticks than this find work, the next epoch is as fast as can be kept up.
const BUSY_SHARE: f64 = 0.4;

/// An entry of the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    /// Few long ticks suit a stream. Many short ones suit a program that waits for each block.
    is_wide: bool,
    megabytes: u32,
    remote: bool,
}

/// Secret: how much was waiting at some ticks.
#[derive(Default)]
pub struct Occupancy {
    ticks: u64,
    with_work: u64,
    /// Ticks with more work than a few narrow ones take.
    with_bulk: u64,
}

impl Occupancy {
    pub fn add_tick(&mut self, waiting: usize) {
        self.ticks += 1;
        self.with_work += u64::from(waiting > 0);
        self.with_bulk += u64::from(waiting > 4 * NARROW_TICK);
    }
}

impl Rate {
    /// That of every first epoch.
    pub fn first(remote: bool) -> Self {
        Self {
            is_wide: false,
            megabytes: FIRST_SPEED,
            remote,
        }
    }

    /// The rate that follows an epoch at this one, which could have kept up `capacity`.
    pub fn next(self, occupancy: &Occupancy, capacity: f64) -> Self {
        let share = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
        // Bulk fills many narrow ticks but few wide ones, so the same work gives other shares.
        let least_bulk = if self.is_wide { 0.4 } else { 0.85 };
        let is_wide = share(occupancy.with_bulk, occupancy.with_work) >= least_bulk;
        let wanted = match share(occupancy.with_work, occupancy.ticks) / BUSY_SHARE {
            1.0.. => f64::INFINITY,
            use_of_it => self.speed() * use_of_it,
        };
        let speeds: &[u32] = if is_wide {
            &WIDE_SPEEDS
        } else {
            &NARROW_SPEEDS
        };
        let at = |megabytes| Self {
            is_wide,
            megabytes,
            ..self
        };
        let steps = speeds.windows(2).map(|pair| (at(pair[0]), at(pair[1])));
        let climbed =
            steps.take_while(|(from, to)| from.speed() < wanted && to.speed() <= capacity);
        climbed.last().map_or(at(speeds[0]), |(_, to)| to)
    }

    pub fn is_wide(self) -> bool {
        self.is_wide
    }

    /// In bytes a second.
    pub fn speed(self) -> f64 {
        f64::from(self.megabytes) * 1e6 / if self.remote { REMOTE_DIVISOR } else { 1.0 }
    }

    /// The accesses in a tick.
    pub fn tick(self, block_size: u32) -> usize {
        let wide = ((1 << 20) / block_size as usize).clamp(NARROW_TICK, 64);
        match (self.is_wide, self.remote) {
            (false, _) => NARROW_TICK,
            (true, false) => wide,
            (true, true) => 2 * wide,
        }
    }

    /// The time from one commit to the next.
    pub fn bar(self) -> Duration {
        let is_short = !self.is_wide && !self.remote;
        Duration::from_millis(if is_short { 250 } else { 1000 })
    }

    pub fn tempo(self) -> Tempo {
        Tempo {
            speed: self.speed(),
            rest: Duration::from_micros(if self.is_wide { 0 } else { 200 }),
            most_behind: Duration::from_secs(1),
            is_exact: !self.is_wide,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(rate: Rate, waiting: &[usize], capacity: f64) -> (bool, u32) {
        let mut occupancy = Occupancy::default();
        waiting
            .iter()
            .for_each(|&waiting| occupancy.add_tick(waiting));
        let next = rate.next(&occupancy, capacity * 1e6);
        (next.is_wide, next.megabytes)
    }

    #[test]
    fn a_choice_shows_at_most_four_bits() {
        assert_eq!(NARROW_SPEEDS.len() + WIDE_SPEEDS.len() + 1, 1 << 4);
    }

    #[test]
    fn the_rate_follows_the_backlog_as_far_as_it_can_be_kept_up() {
        let first = Rate::first(false);
        assert_eq!(after(first, &[200; 10], 1500.0), (true, 1400));
        assert_eq!(after(first, &[200; 10], 1e6), (true, 3600));
        assert_eq!(after(first, &[200; 10], 1.0), (true, 125));
        assert_eq!(after(first, &[1, 0, 2, 30], 1e6), (false, 1500));
        assert_eq!(after(first, &[1, 0, 0, 0, 0, 0], 1e6), (false, 250));
        assert_eq!(after(first, &[0; 10], 1e6), (false, 125));
    }
}
