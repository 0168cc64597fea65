//! The hierarchy in a root. Every number is bounded before anything computes with it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::attempt::Savepoint;
use super::live_table::Posting;
use super::schedule::Schedule;
use crate::oram::error::{VolumeResult, require};
use crate::oram::layout::Snapshot;
use crate::oram::persist::{ArrayRecord, LayoutRecord, Pins, Root};
use crate::oram::sizing::Room;
use crate::slots::{Array, SlotStore};

#[derive(Serialize, Deserialize)]
pub struct TieredRecord {
    pub schedule: Schedule,
    /// Newest first.
    pub tables: Vec<TableRecord>,
    /// By stage.
    pub rebuilds: Vec<RebuildRecord>,
}

#[derive(Serialize, Deserialize)]
pub struct TableRecord {
    pub level: u32,
    pub born: u64,
    #[serde(rename = "entries")]
    pub room: Room,
    pub slots: ArrayRecord,
    pub manifests: [ArrayRecord; 2],
}

/// `A` is an array, or the root's record of one.
#[derive(Serialize, Deserialize)]
pub struct RebuildRecord<A = ArrayRecord> {
    pub stage: usize,
    pub start: u64,
    #[serde(rename = "checkpoint")]
    pub savepoint: Option<Savepoint<A>>,
}

/// The hierarchy at one moment.
pub struct TieredSnapshot {
    pub schedule: Schedule,
    pub tables: Vec<Arc<Posting>>,
    pub rebuilds: Vec<RebuildRecord<Array>>,
}

impl Snapshot for TieredSnapshot {
    fn record(self: Box<Self>, slots: &SlotStore, pins: &mut Pins) -> VolumeResult<LayoutRecord> {
        let mut tables = Vec::new();
        for posting in &self.tables {
            tables.push(TableRecord {
                level: posting.level,
                born: posting.born,
                room: posting.table.manifest.room(),
                slots: pins.record(&posting.table.array),
                manifests: (posting.manifests(slots)?.each_ref()).map(|copy| pins.record(copy)),
            });
        }
        let rebuilds = self.rebuilds.iter().map(|rebuild| RebuildRecord {
            stage: rebuild.stage,
            start: rebuild.start,
            savepoint: (rebuild.savepoint.as_ref()).map(|s| s.map(|array| pins.record(array))),
        });
        let mut rebuilds: Vec<_> = rebuilds.collect();
        rebuilds.sort_by_key(|rebuild| rebuild.stage);
        Ok(LayoutRecord::of(&TieredRecord {
            schedule: self.schedule,
            tables,
            rebuilds,
        }))
    }
}

impl TieredRecord {
    /// The record in a root. What this returns is safe to load.
    pub fn of(root: &Root) -> VolumeResult<Self> {
        let record: Self = root.layout.parse()?;
        require(
            record.schedule.is_sound(),
            "the root's schedule cannot be kept",
        )?;
        require(
            record.fits_caches(root),
            "the root's caches do not fit its schedule",
        )?;
        let tables = &record.tables;
        require(
            tables.is_sorted_by_key(|table| table.level)
                && tables.iter().all(|table| record.fits_table(root, table)),
            "the root's tables do not fit its schedule",
        )?;
        let rebuilds = &record.rebuilds;
        require(
            rebuilds.is_sorted_by(|a, b| a.stage < b.stage)
                && rebuilds
                    .iter()
                    .all(|rebuild| record.fits_rebuild(root, rebuild)),
            "the root's rebuilds do not fit its schedule",
        )?;
        require(
            record.savepoints().all(|saved| fits_savepoint(root, saved)),
            "a savepoint in the root does not fit its rebuild",
        )?;
        Ok(record)
    }

    pub fn savepoints(&self) -> impl Iterator<Item = &Savepoint<ArrayRecord>> {
        self.rebuilds.iter().flat_map(|rebuild| &rebuild.savepoint)
    }

    fn fits_caches(&self, root: &Root) -> bool {
        let has_frozen = self.rebuilds.iter().any(|rebuild| rebuild.stage == 0);
        root.caches.len() == 1 + usize::from(has_frozen)
            && (root.caches.iter())
                .all(|cache| cache.blocks.len() <= self.schedule.cache() as usize)
    }

    fn fits_table(&self, root: &Root, table: &TableRecord) -> bool {
        let slots = table.slots.grid.slots();
        let mut arrays = table.manifests.iter().chain([&table.slots]);
        (1..self.schedule.levels()).contains(&table.level)
            && arrays.all(|array| root.rows_of(array) == Some(array.grid.rows))
            && table.room.get() <= root.settings.blocks()
            && slots <= u32::MAX.into()
            && (root.accesses().checked_sub(table.born))
                .is_some_and(|age| u64::from(table.room.get()) + age <= slots)
    }

    fn fits_rebuild(&self, root: &Root, rebuild: &RebuildRecord) -> bool {
        let stage = self.schedule.stages.get(rebuild.stage);
        let age = root.accesses().checked_sub(rebuild.start);
        stage
            .zip(age)
            .is_some_and(|(s, age)| age <= s.window.into())
    }
}

fn fits_savepoint(root: &Root, savepoint: &Savepoint<ArrayRecord>) -> bool {
    let Savepoint { shape, arrays, .. } = savepoint;
    let geometry = arrays.iter().map(|a| (a.grid.rows, a.grid.width));
    shape.is_sound()
        && savepoint.done <= shape.steps()
        && shape.stash <= root.settings.blocks().max(1 << 20)
        && savepoint.all_arrays().all(|a| root.rows_of(a).is_some())
        && geometry
            .eq((shape.tiles().iter()).map(|t| (t.rows.len() as u32, t.columns.len() as u32)))
}
