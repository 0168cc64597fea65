//! The tree in a root. Every number is bounded before anything computes with it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::catalogue::{Catalogue, Flushed, live_tables};
use super::paths::Trail;
use super::plan::Calendar;
use crate::flaw::{self, Flaw};
use crate::oram::error::{VolumeResult, require};
use crate::oram::layout::Snapshot;
use crate::oram::persist::{ArrayRecord, LayoutRecord, Pins, Root};
use crate::slots::SlotStore;

/// The root's words beside it are the trails of the last period, if a flush is under way, and then
/// those of the present one.
#[derive(Serialize, Deserialize)]
pub struct RollingRecord {
    pub calendar: Calendar,
    pub catalogue: Option<ArrayRecord>,
    /// If the flush under way is finished: what it made, and the catalogue that goes live with that.
    pub finished: Option<(Flushed<ArrayRecord>, ArrayRecord)>,
}

/// The tree at one moment.
pub struct RollingSnapshot {
    pub calendar: Calendar,
    pub catalogue: Option<Arc<Catalogue>>,
    pub next: Option<Arc<Catalogue>>,
    pub trails: Vec<Trail>,
}

impl Snapshot for RollingSnapshot {
    fn record(self: Box<Self>, _: &SlotStore, pins: &mut Pins) -> VolumeResult<LayoutRecord> {
        let finished = self
            .next
            .as_ref()
            .and_then(|next| Some((next.flushes.last()?.record(pins), pins.record(&next.array))));
        let catalogue = self.catalogue.as_ref().map(|catalogue| {
            pins.share(&catalogue.pins);
            pins.record(&catalogue.array)
        });
        let record = RollingRecord {
            calendar: self.calendar,
            catalogue,
            finished,
        };
        let mut stored = LayoutRecord::of(&record);
        if flaw::has(Flaw::RootListsTables) {
            let all = self.catalogue.iter().flat_map(|c| &c.flushes);
            let mut json = serde_json::json!(record);
            json["tables"] = serde_json::json!(all.map(|f| f.record(pins)).collect::<Vec<_>>());
            stored = LayoutRecord::of(&json);
        }
        stored.words = Trail::words(&self.trails).collect();
        Ok(stored)
    }
}

impl RollingRecord {
    /// The record in a root, and the number of its present period. These are safe to load.
    pub fn of(root: &Root) -> VolumeResult<(Self, u64)> {
        let record: Self = root.layout.parse()?;
        let (calendar, capacity) = (&record.calendar, root.settings.blocks());
        require(
            calendar.plan.is_sound(capacity)
                && calendar.origin <= root.caches[0].start
                && calendar.seeded.get() <= capacity,
            "the root's plan cannot be kept",
        )?;
        let period = calendar.period_of(root.caches[0].start);
        let closed = (period - calendar.first_period()).min(calendar.plan.buckets.into());
        let length = calendar.plan.period as usize;
        require(
            root.caches.len() as u64 == closed + 1
                && (root.caches.iter().zip(0..)).all(|(cache, age)| {
                    cache.start == calendar.start_of(period - age)
                        && (cache.blocks.len() == length || age == 0 && cache.blocks.len() < length)
                }),
            "the root's caches do not fit its plan",
        )?;
        let is_whole = |array: &ArrayRecord| is_whole(root, array);
        require(
            record.catalogue.is_some() != calendar.live_flushes(period).is_empty()
                && record.catalogue.iter().all(is_whole)
                && record.finished.iter().all(|(flushed, catalogue)| {
                    closed > 0
                        && record.fits(root, flushed, period - 1, period - 1)
                        && is_whole(catalogue)
                }),
            "the root's tables do not fit its plan",
        )?;
        Ok((record, period))
    }

    /// Refuses a catalogue that does not list exactly the tables that are live in `period`.
    pub fn check(
        &self,
        root: &Root,
        flushes: &[Flushed<ArrayRecord>],
        period: u64,
    ) -> VolumeResult<()> {
        let live = self.calendar.live_flushes(period);
        require(
            flushes.len() as u64 == live.end - live.start
                && (flushes.iter().zip(live.clone()))
                    .all(|(f, n)| self.fits(root, f, n, live.end - 1)),
            "the catalogue does not fit the root",
        )
    }

    /// The trails of the last period, if a flush is under way, and those of the present one.
    pub fn trails(&self, root: &Root) -> VolumeResult<[Vec<Trail>; 2]> {
        let (plan, words) = (&self.calendar.plan, &root.layout.words);
        let trails = Trail::parse(words, root.settings.blocks(), plan.paths());
        let lengths = root.caches.iter().take(2).map(|cache| cache.blocks.len());
        let is_whole = trails.as_ref().map(Vec::len) == Some(lengths.sum());
        require(is_whole, "the root's trails do not fit its caches")?;
        let mut last = trails.unwrap_or_default();
        let present = last.split_off(last.len() - root.caches[0].blocks.len());
        Ok([last, present])
    }

    fn fits(&self, root: &Root, flushed: &Flushed<ArrayRecord>, number: u64, newest: u64) -> bool {
        let most = u64::from(root.settings.blocks()) * 4 + 1024;
        flushed.number == number
            && is_whole(root, &flushed.list)
            && flushed.tables.len() == live_tables(&self.calendar.plan, number, newest)
            && flushed.tables.iter().all(|(room, table)| {
                let slots = table.grid.slots();
                is_whole(root, table) && (room.get().into()..most.min(1 << 32)).contains(&slots)
            })
    }
}

fn is_whole(root: &Root, array: &ArrayRecord) -> bool {
    root.rows_of(array) == Some(array.grid.rows)
}
