//! The timetable that sends nothing at rest, and a burst of epochs when there is work.
//!
//! An epoch is a run of *bars*: a cue for a checkpoint, ticks, and a commit. What callers do
//! decides when a burst starts, and at the end of each epoch the next one's rate or the burst's end.

use std::time::Duration;

use super::mode::{FirstEpoch, Pace, spread};
use super::rates::{Occupancy, Rate};
use super::ticker::Ticker;
use crate::oram::engine::gate::Tempo;
use crate::oram::error::VolumeResult;
use crate::oram::sizing::VolumeSettings;

/// The epochs after the first begin with the shortest, and double up to the longest.
const SHORTEST_EPOCH: Duration = Duration::from_secs(1);
const LONGEST_EPOCH: Duration = Duration::from_secs(16);

pub struct BurstTimetable {
    first: FirstEpoch,
    block_size: u32,
    remote: bool,
}

/// Secret: how an epoch was used.
#[derive(Default)]
struct EpochUse {
    /// Of its second half.
    occupancy: Occupancy,
    /// Ticks of its last bar, and how many of those followed the last one that found work.
    ticks: u64,
    quiet_ticks: u64,
}

impl EpochUse {
    fn begin_bar(&mut self, bar: u64, bars: u64) {
        (self.ticks, self.quiet_ticks) = (0, 0);
        if bar == bars / 2 {
            self.occupancy = Occupancy::default();
        }
    }

    fn add_tick(&mut self, waiting: usize) {
        self.occupancy.add_tick(waiting);
        self.ticks += 1;
        self.quiet_ticks = if waiting > 0 { 0 } else { self.quiet_ticks + 1 };
    }

    /// A program that is between two accesses has nothing in the backlog, and is not done.
    fn has_died_down(&self) -> bool {
        2 * self.quiet_ticks >= self.ticks
    }
}

impl BurstTimetable {
    pub fn new(cover: u64, settings: &VolumeSettings, remote: bool) -> Self {
        Self {
            first: Pace::first_epoch(cover, settings, remote),
            block_size: settings.block_size,
            remote,
        }
    }

    pub fn run(&self, ticker: &mut Ticker) -> VolumeResult<()> {
        while ticker.await_work()? {
            self.burst(ticker)?;
        }
        Ok(())
    }

    fn burst(&self, ticker: &mut Ticker) -> VolumeResult<()> {
        let (mut rate, mut length) = (Rate::first(self.remote), SHORTEST_EPOCH);
        ticker.status().epoch = Some(1);
        ticker.status().bursts += 1;
        let mut used = self.first_epoch(ticker)?;
        for number in 2.. {
            if ticker.is_done() || used.has_died_down() && !ticker.has_work() {
                break;
            }
            rate = rate.next(&used.occupancy, ticker.gate().capacity());
            ticker.status().epoch = Some(number);
            used = self.later_epoch(ticker, rate, length)?;
            length = LONGEST_EPOCH.min(2 * length);
        }
        ticker.engine().set_parallel(false);
        ticker.engine().collect()?;
        ticker.status().epoch = None;
        Ok(())
    }

    /// It is counted in accesses, so that it holds the same work however long the rebuilds take.
    fn first_epoch(&self, ticker: &mut Ticker) -> VolumeResult<EpochUse> {
        let (bars, ticks_per_bar) = (self.first.commits, self.first.ticks_per_bar);
        ticker.gate().set_tempo(Some(Tempo {
            // A bar leaves programs this long in all to ask for their accesses.
            rest: Duration::from_millis(if self.remote { 400 } else { 160 }) / ticks_per_bar as u32,
            ..Rate::first(self.remote).tempo()
        }));
        let mut used = EpochUse::default();
        for bar in 0..bars {
            used.begin_bar(bar, bars);
            ticker.cue_checkpoint();
            for tick in bar * ticks_per_bar..(bar + 1) * ticks_per_bar {
                let count = spread(self.first.accesses, bars * ticks_per_bar, tick);
                used.add_tick(ticker.tick(count, None)?);
            }
            ticker.commit()?;
        }
        Ok(used)
    }

    fn later_epoch(
        &self,
        ticker: &mut Ticker,
        rate: Rate,
        length: Duration,
    ) -> VolumeResult<EpochUse> {
        ticker.engine().set_parallel(rate.is_wide());
        ticker.gate().set_tempo(Some(rate.tempo()));
        let bars = length.div_duration_f64(rate.bar()).ceil() as u64;
        let mut used = EpochUse::default();
        for bar in 0..bars {
            let end = ticker.gate().booked() + rate.bar();
            used.begin_bar(bar, bars);
            ticker.cue_checkpoint();
            while ticker.gate().booked() < end {
                used.add_tick(ticker.tick(rate.tick(self.block_size), None)?);
            }
            ticker.commit()?;
        }
        Ok(used)
    }
}
