//! Reads the tables that a root names, and works out each block's path and what was probed.

use std::collections::HashSet;
use std::sync::Arc;

use super::catalogue::{Catalogue, Flushed};
use super::costs::TRAIL_WORDS;
use super::flush_run::FlushResult;
use super::paths::{Path, PathIndex, Trail};
use super::plan::{Calendar, Spot, TreePlan};
use super::record::RollingRecord;
use super::serving::{Buckets, ServingTable};
use super::tree::TreeState;
use crate::flaw::{self, Flaw};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::persist::{ArrayRecord, Loader, Root};
use crate::oram::tables::{BlockId, BlockSet, Holdings, Manifest, Table, word_lists};
use crate::slots::{SlotStore, flat_map};

/// Lists that are read together, to save round trips.
const AT_ONCE: usize = 16;

/// What a flush's list holds, as far as it is still of use.
struct FlushList {
    trails: Vec<Trail>,
    tables: Vec<Table>,
}

/// The volume as a root left it, and what the flush under way has made, if it is finished.
pub fn resume(
    root: &Root,
    loader: &mut Loader<'_>,
) -> VolumeResult<(TreeState, Option<FlushResult>)> {
    let (record, period) = RollingRecord::of(root)?;
    let (calendar, capacity) = (&record.calendar, root.settings.blocks());
    let (caches, trails) = (loader.caches(root)?, record.trails(root)?);
    let catalogue = load_catalogue(root, &record, period, loader)?;

    // Going back in time, each flush's tables are met at the moment when they went live.
    let mut recall = Recall::new(&calendar.plan, capacity);
    let mut periods = trails.to_vec();
    periods.reverse();
    let flushes = catalogue.as_ref().map_or(&[][..], |c| &c.flushes);
    for flushes in flushes.rchunks(AT_ONCE) {
        let read = |flushed: &Flushed| {
            let list = read_list(loader.slots(), calendar, flushed, capacity)?;
            VolumeResult::Ok(vec![(flushed.number, list)])
        };
        let mut lists = flat_map(AT_ONCE.min(loader.slots().threads().pow(2)), flushes, read)?;
        lists.sort_by_key(|(number, _)| std::cmp::Reverse(*number));
        for (number, list) in lists {
            // Of the two periods at hand, the earlier was this flush's window, if it had one.
            let has_window = number >= calendar.first_period();
            let served = if has_window { 1 } else { periods.len() };
            periods
                .drain(..served)
                .for_each(|trails| recall.add_period(&trails));
            let window = periods
                .iter()
                .flatten()
                .filter_map(|trail| trail.block)
                .collect();
            for (spot, table) in calendar.plan.outputs(number).into_iter().zip(list.tables) {
                recall.add_table(spot, table, &window)?;
            }
            periods.extend(has_window.then_some(list.trails));
        }
    }
    periods.iter().for_each(|trails| recall.add_period(trails));

    let finished = record.finished.as_ref().map(|(flushed, array)| {
        let flushed = pin(flushed, loader);
        let tables = read_list(loader.slots(), calendar, &flushed, capacity)?.tables;
        let flushes = Catalogue::after(catalogue.as_ref(), flushed, &calendar.plan);
        let catalogue = Arc::new(Catalogue::stored(flushes, loader.list(array)));
        VolumeResult::Ok(FlushResult { tables, catalogue })
    });
    let state = TreeState {
        calendar: calendar.clone(),
        caches: caches.into(),
        trails,
        paths: recall.paths,
        buckets: recall.buckets,
        catalogue: catalogue.map(Arc::new),
    };
    Ok((state, finished.transpose()?))
}

/// The tables of later flushes come first. Only those can hold a newer entry of a block.
pub fn holdings(root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Holdings> {
    let (record, period) = RollingRecord::of(root)?;
    let (calendar, capacity) = (&record.calendar, root.settings.blocks());
    let (caches, mut tables) = (loader.caches(root)?, Vec::new());
    let catalogue = load_catalogue(root, &record, period, loader)?;
    for flushed in catalogue.iter().flat_map(|c| c.flushes.iter().rev()) {
        let listed = match read_list(loader.slots(), calendar, flushed, capacity) {
            Ok(list) => list.tables,
            Err(cause) => {
                let restored = flushed.tables.iter().map(|(room, array)| {
                    let manifest = loader.restore(array, *room, capacity, cause.clone())?;
                    let array = Arc::clone(array);
                    Ok(Table { array, manifest })
                });
                restored.collect::<VolumeResult<_>>()?
            }
        };
        tables.extend(
            calendar
                .plan
                .outputs(flushed.number)
                .into_iter()
                .zip(listed),
        );
    }
    if flaw::has(Flaw::ShallowestWins) {
        tables.sort_by_key(|(spot, _)| spot.level);
    }
    let tables = tables.into_iter().map(|(_, t)| Arc::new(t)).collect();
    Ok(Holdings { caches, tables })
}

fn load_catalogue(
    root: &Root,
    record: &RollingRecord,
    period: u64,
    loader: &mut Loader<'_>,
) -> VolumeResult<Option<Catalogue>> {
    let Some(array) = record.catalogue.as_ref().map(|array| loader.list(array)) else {
        return Ok(None);
    };
    let records = Catalogue::read(loader.slots(), &array)?;
    record.check(root, &records, period)?;
    let flushes = records.iter().map(|flushed| pin(flushed, loader)).collect();
    Ok(Some(Catalogue::stored(flushes, array)))
}

fn pin(record: &Flushed<ArrayRecord>, loader: &mut Loader<'_>) -> Flushed {
    let list = Arc::new(loader.list(&record.list));
    let tables = record.tables.iter();
    Flushed {
        number: record.number,
        list,
        tables: (tables.map(|(room, table)| (*room, Arc::new(loader.table_slots(table)))))
            .collect(),
    }
}

fn read_list(
    slots: &SlotStore,
    calendar: &Calendar,
    flushed: &Flushed,
    capacity: u32,
) -> VolumeResult<FlushList> {
    let has_trails = flushed.number >= calendar.first_period();
    let trails = u32::from(has_trails) * TRAIL_WORDS * calendar.plan.period;
    let manifests = (flushed.tables.iter()).map(|(room, t)| u64::from(room.get()) + t.grid.slots());
    let words = word_lists::read_first(
        slots,
        &flushed.list,
        u64::from(trails) + manifests.sum::<u64>(),
    )?;
    let parse = || {
        let (trails, manifests) = words.split_at_checked(trails as usize)?;
        let words = &mut manifests.iter().copied();
        let tables = flushed.tables.iter().map(|(room, array)| {
            let manifest = Manifest::parse(words, *room, array.grid.slots() as u32, capacity)?;
            let array = Arc::clone(array);
            Some(Table { array, manifest })
        });
        Some(FlushList {
            trails: Trail::parse(trails, capacity, calendar.plan.paths())?,
            tables: tables.collect::<Option<_>>()?,
        })
    };
    parse().ok_or(VolumeError::Inconsistent("a list does not fit its flush"))
}

/// What the accesses from some moment until now have done.
struct Recall {
    accessed: BlockSet,
    /// For each level from 1 upward, how many of them probed each bucket.
    visits: Vec<Vec<u32>>,
    paths: PathIndex,
    buckets: Buckets,
}

impl Recall {
    fn new(plan: &TreePlan, capacity: u32) -> Self {
        let levels = 1..=plan.last_level();
        Self {
            accessed: BlockSet::default(),
            visits: (levels.map(|l| vec![0; plan.buckets_in(l) as usize])).collect(),
            paths: PathIndex::new(capacity, plan.paths()),
            buckets: Buckets::new(plan),
        }
    }

    /// Moves the moment back by a period.
    fn add_period(&mut self, trails: &[Trail]) {
        for trail in trails.iter().rev() {
            for level in &mut self.visits {
                let bucket = trail.shown.among(level.len() as u32);
                level[bucket as usize] += 1;
            }
            if let Some(block) = trail.block.filter(|&block| self.accessed.insert(block)) {
                self.paths.set(block, trail.given);
            }
        }
    }

    /// Adds a table that went live at the moment. Each visit since has probed the slot of a block
    /// that it lists, or else a dummy. The blocks that were accessed in its `window` are stale
    /// there, and were never probed.
    fn add_table(
        &mut self,
        spot: Spot,
        mut table: Table,
        window: &HashSet<BlockId>,
    ) -> VolumeResult<()> {
        if !flaw::has(Flaw::StalenessAsProbes) {
            table.manifest.forget(|block| window.contains(&block));
        }
        let mut serving = ServingTable::new(table);
        let (table, mut own) = (Arc::clone(&serving.input().table), 0);
        for (block, slot) in table.manifest.listed() {
            if self.accessed.contains(block)
                || flaw::has(Flaw::StalenessAsProbes) && window.contains(&block)
            {
                serving.probe(Some(slot))?;
                own += 1;
            } else if spot.level == self.visits.len() {
                // The trail of a block in a batch is yet to come, as it is less than a cycle old.
                self.paths.set(block, Path(spot.bucket));
            }
        }
        let visits = self.visits[spot.level - 1][spot.bucket as usize];
        (own..visits).try_for_each(|_| serving.probe(None).map(drop))?;
        self.buckets.tables_mut(spot).insert(0, serving);
        Ok(())
    }
}
