//! The timetable of a constant rate: the same ticks and one commit in every second.

use std::time::Duration;

use super::mode::spread;
use super::rates::Rate;
use super::ticker::Ticker;
use crate::oram::blueprints::forecast;
use crate::oram::engine::gate::{Charges, Tempo};
use crate::oram::error::VolumeResult;
use crate::oram::sizing::VolumeSettings;

const LOCAL_TICKS: u32 = 50;
/// Fewer, since a tick costs a round trip.
const REMOTE_TICKS: u32 = 10;
/// An average second's requests take at most this share of it, since rebuilds are uneven.
const AVERAGE_LOAD: f64 = 1.0 / 3.0;

pub struct FixedTimetable {
    accesses: u32,
    ticks: u32,
    tempo: Tempo,
}

impl FixedTimetable {
    pub fn new(per_second: u32, settings: &VolumeSettings, remote: bool) -> VolumeResult<Self> {
        let ticks = per_second.min(if remote { REMOTE_TICKS } else { LOCAL_TICKS });
        let (cost, charges) = (forecast(settings, remote)?, Charges::of(remote));
        let access = cost.bytes_read_per_access * Charges::READ
            + cost.bytes_written_per_access * Charges::WRITE
            + cost.gets_per_access * charges.range
            + cost.puts_per_access * 2.0 * charges.request;
        let commit = (cost.gets_per_commit + cost.puts_per_commit) * charges.request;
        let second = f64::from(per_second) * access
            + f64::from(ticks) * (charges.tick + charges.request)
            + (commit + 2.0 * charges.sync);
        Ok(Self {
            accesses: per_second,
            ticks,
            tempo: Tempo {
                speed: Rate::first(remote).speed().max(second / AVERAGE_LOAD),
                rest: Duration::ZERO,
                most_behind: Duration::MAX,
                is_exact: true,
            },
        })
    }

    pub fn run(&self, ticker: &mut Ticker) -> VolumeResult<()> {
        ticker.gate().set_tempo(Some(self.tempo));
        let mut second = ticker.gate().booked();
        loop {
            ticker.cue_checkpoint();
            for tick in 0..self.ticks {
                let due = second + Duration::from_secs(tick.into()) / self.ticks;
                let count = spread(self.accesses.into(), self.ticks.into(), tick.into());
                ticker.tick(count, Some(due))?;
            }
            ticker.commit()?;
            if ticker.is_done() {
                return Ok(());
            }
            second += Duration::from_secs(1);
        }
    }
}
