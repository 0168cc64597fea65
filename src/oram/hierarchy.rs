//! The levels: what an access probes, and how tables come and go. It does no I/O.
//!
//! A cache is frozen when it is full, and a new table goes live exactly at its deadline, however
//! early it was ready. Which tables an access probes thus follows from its number alone, which is
//! what makes a replay exact.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::cache::Cache;
use super::job::{Job, Source};
use super::rebuild::Rebuild;
use super::schedule::Schedule;
use super::secret::{BlockId, BlockSet, Slot};
use super::settings::{Resources, Settings};
use super::table::{Live, Table};
use crate::error::Result;
use crate::shuffle::Item;

/// Where an access finds its block.
pub enum Origin {
    /// The block was never accessed, or there is none.
    Nowhere,
    /// In this entry of the cache.
    Cache(usize),
    Frozen(Item),
    /// In the probe of the table at this place.
    Table(usize),
}

pub struct Hierarchy {
    pub settings: Settings,
    pub resources: Resources,
    pub schedule: Schedule,
    pub cache: Cache,
    /// The full cache before this one, until stage 0 has made a table of it.
    pub frozen: Option<Cache>,
    /// Newest first. A block is in the first one that lists it.
    pub tables: Vec<Live>,
    /// At most one for each stage.
    pub rebuilds: Vec<Rebuild>,
}

impl Hierarchy {
    /// The caches, newest first.
    pub fn caches(&self) -> impl Iterator<Item = &Cache> {
        [&self.cache].into_iter().chain(&self.frozen)
    }

    /// The blocks in the caches.
    pub fn cached(&self) -> impl Iterator<Item = BlockId> {
        self.caches().flat_map(Cache::listed).flatten().copied()
    }

    /// The newest table that lists a block, and the block's slot there.
    pub fn find(&self, block: BlockId) -> Option<(usize, Slot)> {
        let mut tables = self.tables.iter().enumerate();
        tables.find_map(|(place, live)| Some((place, live.table.manifest.find(block)?)))
    }

    /// Begins an access: takes an entry of the cache, and adds one probe for each table.
    pub fn begin(&mut self, block: Option<BlockId>, probes: &mut Vec<Slot>) -> Result<Origin> {
        let cached = self.cache.reserve(block).map(Origin::Cache).or_else(|| {
            let frozen = self.frozen.as_ref()?.get(block?)?;
            Some(Origin::Frozen(frozen.clone()))
        });
        let stored = block.filter(|_| cached.is_none());
        let stored = stored.and_then(|block| self.find(block));
        for (place, live) in self.tables.iter_mut().enumerate() {
            let own = stored.filter(|(holder, _)| *holder == place);
            probes.push(live.probe(own.map(|(_, slot)| slot))?);
        }
        let stored = stored.map(|(place, _)| Origin::Table(place));
        Ok(cached.or(stored).unwrap_or(Origin::Nowhere))
    }

    /// Accesses that may begin before the set of tables or caches must change.
    pub fn room(&self) -> u64 {
        let full = self.cache.start + u64::from(self.schedule.cache());
        let deadlines = self.rebuilds.iter().map(|rebuild| rebuild.deadline);
        (deadlines.fold(full, u64::min)).saturating_sub(self.cache.begun())
    }

    /// The most accesses whose probes fit in one request.
    pub fn longest_round(&self) -> usize {
        (self.resources.probes as usize / self.tables.len().max(1)).max(1)
    }

    /// Whether accesses have reached the `limit` of a rebuild that still has steps to take.
    pub fn has_reached(&self, limit: fn(&Rebuild) -> u64) -> bool {
        let now = self.cache.begun();
        let mut rebuilds = self.rebuilds.iter();
        rebuilds.any(|rebuild| !rebuild.is_ready() && limit(rebuild) <= now)
    }

    /// Makes one change that is due and can be made. No access may be in flight.
    pub fn advance(&mut self) -> Option<Change> {
        let now = self.cache.begun();
        let is_due = |rebuild: &Rebuild| rebuild.deadline <= now && rebuild.is_ready();
        if let Some(due) = self.rebuilds.iter().position(is_due) {
            let rebuild = self.rebuilds.remove(due);
            let is_top = rebuild.stage == self.schedule.top();
            self.activate(rebuild)?;
            return Some(if is_top { Change::Last } else { Change::Upper });
        }
        if self.frozen.is_none() && now >= self.cache.start + u64::from(self.schedule.cache()) {
            self.frozen = Some(std::mem::replace(&mut self.cache, Cache::starting_at(now)));
            self.start(0, now);
            return Some(Change::Upper);
        }
        None
    }

    /// Adds the rebuild of a stage that began at access `start`.
    pub fn start(&mut self, stage: usize, start: u64) -> &mut Rebuild {
        let inputs = self.tables[self.inputs(stage)].iter();
        let sources = inputs.map(|live| Source {
            table: Arc::clone(&live.table),
            skip: live.probed.clone(),
        });
        let frozen = self.frozen.iter().filter(|_| stage == 0);
        let next = self.schedule.stages.get(stage + 1);
        let earlier = next.map_or(0, |next| self.level(stage + 1).len() as u32 % next.fan_in);
        let mut job = Job::new(
            frozen,
            sources.collect(),
            self.settings.blocks(),
            self.schedule.life(stage, earlier),
            self.resources,
        );
        // Under load, most tables of level 1 are gone before a commit can name them.
        job.lasting = stage > 0 || next.is_none();
        let deadline = start + u64::from(self.schedule.stages[stage].window);
        self.rebuilds
            .push_mut(Rebuild::new(stage, start, deadline, job))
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
        let newer = newer.flat_map(|live| live.table.manifest.listed().map(|(block, _)| block));
        manifest.forget(&newer.chain(self.cached()).collect::<BlockSet>());
        let table = Table {
            level: stage as u32 + 1,
            born: now,
            array,
            manifest,
            copies: OnceLock::new(),
        };
        self.tables.splice(inputs, [Live::new(table)]);
        let next = self.schedule.stages.get(stage + 1);
        if next.is_some_and(|next| self.level(stage + 1).len() == next.fan_in as usize) {
            self.start(stage + 1, now);
        }
        Some(())
    }

    /// The places of a level's tables.
    fn level(&self, level: usize) -> Range<usize> {
        let below = |level| (self.tables).partition_point(|l| (l.table.level as usize) < level);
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
}

/// What [`Hierarchy::advance`] did.
#[derive(PartialEq, Eq)]
pub enum Change {
    /// It froze the cache, or a table above the last went live.
    Upper,
    /// A new last table went live.
    Last,
}
