//! The levels: what an access probes, and how tables come and go. It does no I/O.
//!
//! A cache is frozen when it is full, and a new table goes live exactly at its deadline, however
//! early it was ready. Which tables an access probes thus follows from its number alone, which is
//! what makes a replay exact.

use std::ops::Range;
use std::sync::Arc;

use super::attempt::Savepoint;
use super::cost_model::CostModel;
use super::live_table::LiveTable;
use super::merge::RebuildJob;
use super::rebuild::Rebuild;
use super::record::{RebuildRecord, TieredSnapshot};
use super::schedule::Schedule;
use crate::oram::error::VolumeResult;
use crate::oram::layout::{
    Change, Layout, LayoutStatus, Origin, Pressure, Probe, RebuildStatus, Snapshot, Step,
    TableStatus, Window,
};
use crate::oram::sizing::{Resources, VolumeSettings};
use crate::oram::tables::{BlockId, BlockSet, Cache, InputTable, Slot, Sources, Table, TableIndex};
use crate::slots::Item;

pub struct Hierarchy {
    capacity: u32,
    resources: Resources,
    budget: u64,
    schedule: Schedule,
    cache: Cache,
    /// The full cache before this one, until stage 0 has made a table of it.
    frozen: Option<Cache>,
    /// Newest first. A block is in the first one that lists it.
    tables: Vec<LiveTable>,
    /// At most one for each stage.
    rebuilds: Vec<Rebuild>,
}

impl Hierarchy {
    /// Takes the caches and tables, newest first, and works out what was probed of those.
    pub fn new(
        settings: &VolumeSettings,
        remote: bool,
        schedule: Schedule,
        caches: Vec<Cache>,
        tables: Vec<LiveTable>,
    ) -> VolumeResult<Self> {
        let mut caches = caches.into_iter();
        let mut hierarchy = Self {
            capacity: settings.blocks(),
            resources: Resources::of(settings, remote),
            budget: CostModel::new(*settings, remote)
                .budget(&schedule)
                .unwrap_or(u64::MAX),
            schedule,
            cache: caches.next().unwrap_or_default(),
            frozen: caches.next(),
            tables,
            rebuilds: Vec::new(),
        };
        let mut newer: BlockSet = hierarchy.cached().collect();
        for live in &mut hierarchy.tables {
            live.recall(hierarchy.cache.ended(), &mut newer)?;
        }
        Ok(hierarchy)
    }

    /// Adds the rebuild of a stage that began at access `start`.
    pub fn start(&mut self, stage: usize, start: u64, savepoint: Option<Savepoint>) {
        let inputs = self.tables[self.inputs(stage)].iter();
        let sources = inputs.map(|live| InputTable {
            table: Arc::clone(live.table()),
            probed: live.probed().clone(),
        });
        let frozen = self.frozen.iter().filter(|_| stage == 0);
        let next = self.schedule.stages.get(stage + 1);
        let earlier = next.map_or(0, |next| self.level(stage + 1).len() as u32 % next.fan_in);
        let mut job = RebuildJob::new(
            Sources::new(frozen, sources.collect(), self.capacity),
            self.schedule.life(stage, earlier),
            self.resources,
        );
        // Under load, most tables of level 1 are gone before a commit can name them.
        job.lasting = stage > 0 || next.is_none();
        let deadline = start + u64::from(self.schedule.stages[stage].window);
        (self.rebuilds).push(Rebuild::new(
            stage,
            Window { start, deadline },
            job,
            savepoint,
        ));
    }

    /// The blocks in the caches.
    fn cached(&self) -> impl Iterator<Item = BlockId> {
        self.caches()
            .into_iter()
            .flat_map(Cache::listed)
            .flatten()
            .copied()
    }

    /// The newest table that lists a block, and the block's slot there.
    fn find(&self, block: BlockId) -> Option<(TableIndex, Slot)> {
        let mut tables = self
            .tables
            .iter()
            .map(|live| &live.table().manifest)
            .enumerate();
        tables.find_map(|(index, manifest)| Some((TableIndex(index), manifest.find(block)?)))
    }

    /// The rebuilds that still have steps to take.
    fn unready(&self) -> impl Iterator<Item = &Rebuild> {
        self.rebuilds.iter().filter(|rebuild| !rebuild.is_ready())
    }

    /// Puts a finished rebuild's table in place of its inputs.
    fn activate(&mut self, rebuild: Rebuild) -> Option<()> {
        let (stage, now) = (rebuild.stage, self.cache.begun());
        let (array, mut manifest) = rebuild.finish()?;
        let inputs = self.inputs(stage);
        if stage == 0 {
            self.frozen = None;
        }
        let newer = self.tables[..inputs.start].iter();
        let newer = newer.flat_map(|live| live.table().manifest.listed().map(|(block, _)| block));
        let newer: BlockSet = newer.chain(self.cached()).collect();
        manifest.forget(|block| newer.contains(block));
        let table = LiveTable::new(Table::new(array, manifest), stage as u32 + 1, now, None);
        self.tables.splice(inputs, [table]);
        let next = self.schedule.stages.get(stage + 1);
        if next.is_some_and(|next| self.level(stage + 1).len() == next.fan_in as usize) {
            self.start(stage + 1, now, None);
        }
        Some(())
    }

    /// The places of a level's tables.
    fn level(&self, level: usize) -> Range<usize> {
        let below = |level| (self.tables).partition_point(|l| (l.posting().level as usize) < level);
        below(level)..below(level + 1)
    }

    /// The places of the tables that a stage merges: the oldest of its level, and the last table.
    fn inputs(&self, stage: usize) -> Range<usize> {
        let level = self.level(stage);
        let fan_in = self.schedule.stages[stage].fan_in as usize;
        let start = level.end - fan_in.min(level.len());
        match stage == self.schedule.top() {
            true => start..self.tables.len(),
            false => start..level.end,
        }
    }

    /// The number of the first access that does not fit in the cache.
    fn cache_end(&self) -> u64 {
        self.cache.start() + u64::from(self.schedule.cache())
    }
}

impl Layout for Hierarchy {
    fn cache(&self) -> &Cache {
        &self.cache
    }

    fn caches(&self) -> Vec<&Cache> {
        [&self.cache].into_iter().chain(&self.frozen).collect()
    }

    fn budget(&self) -> u64 {
        self.budget
    }

    fn pressure(&self) -> Pressure {
        let now = self.cache.begun();
        let deadlines = self.rebuilds.iter().map(|rebuild| rebuild.window.deadline);
        Pressure {
            until_change: (deadlines.fold(self.cache_end(), u64::min)).saturating_sub(now),
            per_request: (self.resources.probes as usize / self.tables.len().max(1)).max(1),
            is_slowed: self.unready().any(|rebuild| rebuild.prefers() <= now),
            is_held_back: self.unready().any(|rebuild| rebuild.allows() <= now),
        }
    }

    /// One probe for each table.
    fn begin(&mut self, block: Option<BlockId>, probes: &mut Vec<Probe>) -> VolumeResult<Origin> {
        let cached = self.cache.reserve(block).map(Origin::Cache).or_else(|| {
            let frozen = self.frozen.as_ref()?.get(block?)?;
            Some(Origin::Entry(frozen.clone()))
        });
        let stored = block.filter(|_| cached.is_none());
        let stored = stored.and_then(|block| self.find(block));
        let probed = stored.map(|(holder, _)| Origin::Probe(probes.len() + holder.0));
        for (index, live) in self.tables.iter_mut().enumerate() {
            let own = stored.filter(|(holder, _)| *holder == TableIndex(index));
            probes.push(live.probe(own.map(|(_, slot)| slot))?);
        }
        Ok(cached.or(probed).unwrap_or(Origin::Nowhere))
    }

    fn end(&mut self, entry: Option<Item>) {
        self.cache.fill(entry);
    }

    fn advance(&mut self) -> Option<Change> {
        let now = self.cache.begun();
        let is_due = |rebuild: &Rebuild| rebuild.window.deadline <= now && rebuild.is_ready();
        if let Some(due) = self.rebuilds.iter().position(is_due) {
            let rebuild = self.rebuilds.remove(due);
            let is_top = rebuild.stage == self.schedule.top();
            self.activate(rebuild)?;
            return Some(if is_top {
                Change::WorthCommitting
            } else {
                Change::Small
            });
        }
        if self.frozen.is_none() && now >= self.cache_end() {
            self.frozen = Some(std::mem::replace(&mut self.cache, Cache::starting_at(now)));
            self.start(0, now, None);
            return Some(Change::Small);
        }
        None
    }

    fn has_step(&self) -> bool {
        self.unready().next().is_some()
    }

    /// That of the rebuild which would hold accesses back first.
    fn take_step(&mut self) -> Option<Box<dyn Step>> {
        let rebuild = self.unready().min_by_key(|r| (r.prefers(), r.stage))?;
        Some(rebuild.step())
    }

    fn take_last_steps(&mut self) -> Vec<Box<dyn Step>> {
        self.rebuilds
            .iter()
            .filter_map(Rebuild::last_step)
            .collect()
    }

    fn snapshot(&self) -> Box<dyn Snapshot> {
        let rebuilds = self.rebuilds.iter().map(|rebuild| RebuildRecord {
            stage: rebuild.stage,
            start: rebuild.window.start,
            savepoint: rebuild.savepoint(),
        });
        Box::new(TieredSnapshot {
            schedule: self.schedule.clone(),
            tables: self
                .tables
                .iter()
                .map(LiveTable::posting)
                .cloned()
                .collect(),
            rebuilds: rebuilds.collect(),
        })
    }

    fn status(&self) -> LayoutStatus {
        let tables = self.tables.iter().map(|live| TableStatus {
            level: live.posting().level,
            count: 1,
            entries: live.table().manifest.room().get().into(),
            slots: live.table().slots().into(),
        });
        let rebuilds = self.rebuilds.iter().map(|rebuild| RebuildStatus {
            level: rebuild.stage as u32 + 1,
            done: rebuild.progress().0.into(),
            total: rebuild.progress().1.into(),
            accesses_left: rebuild.window.deadline - self.cache.ended(),
        });
        LayoutStatus {
            levels: self.schedule.levels(),
            tables: tables.collect(),
            rebuilds: rebuilds.collect(),
            index_bytes: self.tables.iter().map(|l| l.table().index_bytes()).sum(),
        }
    }
}
