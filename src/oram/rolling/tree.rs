//! The tree: what an access probes, and how tables come and go. It does no I/O.
//!
//! Tables go live and retire only between two periods. So the tables that an access probes follow
//! from its number and its path alone, which is what makes a replay exact.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use super::catalogue::Catalogue;
use super::costs::TreeCosts;
use super::flush::Flush;
use super::flush_run::{FlushResult, FlushRun, Move};
use super::paths::{PathIndex, Trail};
use super::plan::{Calendar, SECURITY, Spot};
use super::record::RollingSnapshot;
use super::serving::{Buckets, ServingTable};
use crate::crypto::Key;
use crate::flaw::{self, Flaw};
use crate::oram::error::{VolumeResult, require};
use crate::oram::layout::{
    Change, Layout, LayoutStatus, Origin, Pressure, Probe, RebuildStatus, Snapshot, Step, Window,
};
use crate::oram::sizing::{Resources, VolumeSettings};
use crate::oram::tables::{BlockId, Cache};
use crate::slots::Item;

/// What a tree holds between two accesses.
pub struct TreeState {
    pub calendar: Calendar,
    /// One for each of the latest periods, newest first. In all but that, a block is at most once.
    pub caches: VecDeque<Cache>,
    /// Those of the last period while its flush is under way, and those of the present one.
    pub trails: [Vec<Trail>; 2],
    pub paths: PathIndex,
    pub buckets: Buckets,
    pub catalogue: Option<Arc<Catalogue>>,
}

pub struct RollingTree {
    state: TreeState,
    flush: Option<Flush>,
    capacity: u32,
    resources: Resources,
    budget: u64,
    per_request: usize,
}

impl RollingTree {
    /// `finished` is what the flush under way has made, if it need not be done again.
    pub fn new(
        settings: &VolumeSettings,
        remote: bool,
        state: TreeState,
        finished: Option<FlushResult>,
    ) -> Self {
        let resources = Resources::of(settings, remote);
        let costs = TreeCosts {
            plan: &state.calendar.plan,
            settings,
            resources: &resources,
        };
        let probes = costs.forecast().probes_per_access;
        let mut tree = Self {
            budget: costs.budget(),
            per_request: ((f64::from(resources.probes) / probes) as usize).max(1),
            state,
            flush: None,
            capacity: settings.blocks(),
            resources,
        };
        if tree.state.caches.len() > 1 {
            tree.flush = Some(match finished {
                Some(result) => Flush::finished(tree.window(), result),
                None => Flush::begin(tree.window(), tree.flush_run()),
            });
        }
        tree
    }

    fn period(&self) -> u64 {
        self.state.calendar.period_of(self.cache().start())
    }

    /// What is left of the present period.
    fn window(&self) -> Window {
        Window {
            start: self.cache().begun(),
            deadline: self.state.calendar.start_of(self.period() + 1),
        }
    }

    /// The entries of the closed caches that a flush carries.
    fn carried(&self, flush: u64) -> impl Iterator<Item = &Item> {
        let TreeState {
            calendar,
            caches,
            paths,
            ..
        } = &self.state;
        let buckets = calendar.plan.buckets;
        let due = (flush % u64::from(buckets)) as u32;
        let entries = caches.iter().skip(1).flat_map(Cache::items);
        entries.filter(move |entry| {
            let block = BlockId::of(entry);
            paths
                .get(block)
                .is_some_and(|path| path.among(buckets) == due)
                && caches[0].get(block).is_none()
        })
    }

    /// The buckets whose tables a flush takes in: one in each middle level, and its leaves.
    fn due(&self, flush: u64) -> Vec<(usize, u32)> {
        let plan = &self.state.calendar.plan;
        let middle =
            (1..plan.last_level()).map(|l| (l, (flush % u64::from(plan.buckets_in(l))) as u32));
        let leaves = plan.outputs(flush).into_iter().take(plan.leaves as usize);
        middle
            .chain(leaves.map(|leaf| (leaf.level, leaf.bucket)))
            .collect()
    }

    /// The flush of the last period, from what the tree holds now. No access is in flight.
    fn flush_run(&self) -> FlushRun {
        let (state, number) = (&self.state, self.period() - 1);
        let (plan, outputs) = (&state.calendar.plan, state.calendar.plan.outputs(number));
        let write = |(rank, &spot): (usize, &Spot)| {
            let size = state.calendar.size(number, spot, self.capacity, SECURITY);
            (rank, spot, size)
        };
        let mut leaves = outputs.iter().enumerate();
        let (mut moves, mut paths) = (VecDeque::new(), HashMap::new());
        for (level, bucket) in self.due(number) {
            let takes = state.buckets.tables(level, bucket).iter();
            let takes: Vec<_> = takes.map(|table| table.input().clone()).collect();
            if level == plan.last_level() {
                let writes = leaves.next().map(write);
                moves.extend(writes.map(|writes| Move { takes, writes }));
                continue;
            }
            let listed = takes.iter().flat_map(|input| input.table.manifest.listed());
            paths.extend(listed.filter_map(|(block, _)| Some((block, state.paths.get(block)?))));
            let mut batches = outputs.iter().enumerate().filter(|(_, s)| s.level == level);
            let writes = batches.next_back().map(write);
            moves.extend(batches.map(|batch| Move {
                takes: Vec::new(),
                writes: write(batch),
            }));
            moves.extend(writes.map(|writes| Move { takes, writes }));
        }
        let with_path = |entry: &Item| Some((state.paths.get(BlockId::of(entry))?, entry.clone()));
        FlushRun {
            number,
            plan: plan.clone(),
            capacity: self.capacity,
            bridge: self.resources.bridge,
            moves,
            carry: self.carried(number).filter_map(with_path).collect(),
            paths,
            trails: state.trails[0].clone(),
            before: state.catalogue.clone(),
            made: Vec::new(),
        }
    }

    /// Puts a flush's tables in place of its inputs. The blocks that were accessed meanwhile have
    /// a copy there that is stale and was never probed, so the manifests forget them.
    fn activate(&mut self, result: FlushResult) {
        let number = self.period() - 1;
        let carried: Vec<_> = self.carried(number).map(BlockId::of).collect();
        self.evict(carried.into_iter());
        for (level, bucket) in self.due(number) {
            self.state.buckets.clear(level, bucket);
        }
        let accessed: HashSet<_> = self.state.trails[1]
            .iter()
            .filter_map(|t| t.block)
            .collect();
        let spots = self.state.calendar.plan.outputs(number);
        for (spot, mut table) in spots.into_iter().zip(result.tables) {
            table.manifest.forget(|block| accessed.contains(&block));
            (self.state.buckets.tables_mut(spot)).push(ServingTable::new(table));
        }
        self.state.catalogue = Some(result.catalogue);
    }

    /// Takes blocks out of the closed caches.
    fn evict(&mut self, blocks: impl Iterator<Item = BlockId>) {
        for block in blocks {
            (self.state.caches.iter_mut().skip(1)).for_each(|cache| cache.evict(block));
        }
    }

    fn close_period(&mut self) {
        let trails = std::mem::take(&mut self.state.trails[1]);
        self.evict(trails.iter().filter_map(|trail| trail.block));
        self.state.trails[0] = trails;
        let (next, caches) = (
            Cache::starting_at(self.cache().begun()),
            &mut self.state.caches,
        );
        caches[0].evict_superseded();
        // Every bucket has had its turn since the oldest cache closed, so that one is empty.
        caches.truncate(self.state.calendar.plan.buckets as usize);
        caches.push_front(next);
        self.flush = Some(Flush::begin(self.window(), self.flush_run()));
    }
}

impl Layout for RollingTree {
    fn cache(&self) -> &Cache {
        &self.state.caches[0]
    }

    fn caches(&self) -> Vec<&Cache> {
        self.state.caches.iter().collect()
    }

    fn set_draws(&mut self, key: Key) {
        self.state.paths.set_draws(key);
    }

    fn budget(&self) -> u64 {
        self.budget
    }

    fn pressure(&self) -> Pressure {
        let Window {
            start: now,
            deadline,
        } = self.window();
        let unready =
            (self.flush.as_ref()).and_then(|flush| Some((flush.window, flush.next_mark()?)));
        Pressure {
            until_change: deadline - now,
            per_request: self.per_request,
            is_slowed: unready.is_some_and(|(w, (part, whole))| w.prefers(part, whole) <= now),
            is_held_back: unready.is_some_and(|(w, (part, whole))| w.allows(part, whole) <= now),
        }
    }

    /// One probe for each table on the block's path, also if the block is in a cache.
    fn begin(&mut self, block: Option<BlockId>, probes: &mut Vec<Probe>) -> VolumeResult<Origin> {
        let state = &mut self.state;
        let number = state.caches[0].begun();
        let mut origin = state.caches[0]
            .reserve(block)
            .map(Origin::Cache)
            .or_else(|| {
                let entry = (state.caches.iter().skip(1)).find_map(|cache| cache.get(block?))?;
                Some(Origin::Entry(entry.clone()))
            });
        let has_path = block.is_some_and(|block| state.paths.get(block).is_some());
        let trail = state.paths.access(number, block, origin.is_some());
        state.trails[1].push(trail);
        let is_spared = origin.is_some() && flaw::has(Flaw::CachedBlockProbesNothing);
        for table in state.buckets.on_path(trail.shown).filter(|_| !is_spared) {
            let own = block
                .and_then(|block| table.find(block))
                .filter(|_| origin.is_none());
            origin = own.map(|_| Origin::Probe(probes.len())).or(origin);
            probes.push(table.probe(own)?);
        }
        require(origin.is_some() == has_path, "a block is not on its path")?;
        Ok(origin.unwrap_or(Origin::Nowhere))
    }

    fn end(&mut self, entry: Option<Item>) {
        self.state.caches[0].fill(entry);
    }

    fn advance(&mut self) -> Option<Change> {
        let window = self.window();
        if window.start < window.deadline {
            return None;
        }
        let mut change = Change::Small;
        if let Some(flush) = &self.flush {
            self.activate(flush.take_result()?);
            change = Change::WorthCommitting;
        }
        self.close_period();
        Some(change)
    }

    fn has_step(&self) -> bool {
        (self.flush.as_ref()).is_some_and(|flush| flush.next_mark().is_some())
    }

    fn take_step(&mut self) -> Option<Box<dyn Step>> {
        self.flush.as_ref()?.step()
    }

    fn take_last_steps(&mut self) -> Vec<Box<dyn Step>> {
        self.flush.iter().filter_map(Flush::last_step).collect()
    }

    fn snapshot(&self) -> Box<dyn Snapshot> {
        let [last, present] = &self.state.trails;
        Box::new(RollingSnapshot {
            calendar: self.state.calendar.clone(),
            catalogue: self.state.catalogue.clone(),
            next: self.flush.as_ref().and_then(Flush::catalogue),
            trails: [last, &present[..self.cache().entries().len()]].concat(),
        })
    }

    fn status(&self) -> LayoutStatus {
        let last_level = self.state.calendar.plan.last_level() as u32;
        let rebuilds = self.flush.iter().map(|flush| RebuildStatus {
            level: last_level,
            done: flush.progress().0 as u64,
            total: flush.progress().1 as u64,
            accesses_left: flush.window.deadline - self.cache().ended(),
        });
        let (tables, manifests) = self.state.buckets.status();
        LayoutStatus {
            levels: last_level + 1,
            tables,
            rebuilds: rebuilds.collect(),
            index_bytes: manifests + 4 * u64::from(self.capacity),
        }
    }
}
