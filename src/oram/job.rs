//! What a rebuild merges, and how the shuffle reads it.

use std::ops::Range;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::cache::Cache;
use super::manifest::Manifest;
use super::schedule::Order;
use super::secret::{BlockId, BlockSet};
use super::settings::Resources;
use super::table::Table;
use crate::error::Result;
use crate::shuffle::{Input, Item, Shape, SlotStore, share};

/// A table to merge.
#[derive(Clone)]
pub struct Source {
    pub table: Arc<Table>,
    /// Slots that the store knows to be of no use: it saw them probed, or it damaged them.
    pub skip: FixedBitSet,
}

/// The input and the sizes of a rebuild. Every attempt at it starts from here.
#[derive(Clone)]
pub struct Job {
    /// Entries in memory, newest first. They are newer than all tables.
    pub resident: Vec<Item>,
    /// Blocks whose newest slot is damaged. Each gets an entry that says so.
    pub lost: Vec<BlockId>,
    /// Newest first.
    pub sources: Vec<Source>,
    pub capacity: u32,
    pub entries: u32,
    pub shape: Shape,
    pub resources: Resources,
    /// Whether a commit is likely to name the new table.
    pub lasting: bool,
}

impl Job {
    /// For a table that lives through `dummies` accesses, in a volume of `capacity` blocks.
    pub fn new<'a>(
        caches: impl Iterator<Item = &'a Cache>,
        sources: Vec<Source>,
        capacity: u32,
        dummies: u32,
        resources: Resources,
    ) -> Self {
        let stored = sources.iter().map(|source| source.table.manifest.entries());
        let mut entries: u64 = stored.map(u64::from).sum();
        let mut resident = Vec::new();
        for cache in caches {
            entries += cache.entries().len() as u64;
            resident.extend(cache.items().cloned());
        }
        let order = Order {
            entries: entries.min(capacity.into()) as u32,
            dummies,
            tables: sources.len() as u32,
        };
        Self {
            resident,
            lost: Vec::new(),
            sources,
            capacity,
            entries: order.entries,
            shape: order.shape(&resources),
            resources,
            lasting: true,
        }
    }
}

/// A job with its permutation: the input of a pass.
pub struct Merge {
    /// Secret: the new table's blocks and permutation.
    pub manifest: Manifest,
    /// Secret: the newest entry of each block that is in memory.
    resident: Vec<Item>,
    lost: Vec<BlockId>,
    pub feeds: Vec<Feed>,
    bridge: u32,
}

/// One source, cut into the parts that the first steps read.
pub struct Feed {
    pub source: Source,
    /// Public: where each part starts, and where the last one ends.
    edges: Vec<usize>,
    /// Secret: the slots to keep. It plays no part in what is read.
    newest: FixedBitSet,
}

impl Merge {
    /// With the manifest of an earlier attempt, or a fresh one.
    pub fn new(job: Job, manifest: Option<Manifest>) -> Self {
        let mut seen = BlockSet::default();
        let (mut resident, mut lost) = (job.resident, job.lost);
        resident.retain(|entry| seen.insert(BlockId::of(entry)));
        lost.retain(|&block| seen.insert(block));
        let parts = job.shape.phases.first().map_or(1, |phase| phase.steps);
        let feed = |source: Source| Feed {
            edges: edges(&source.skip, parts),
            newest: source.table.newest_slots(&source.skip, &mut seen),
            source,
        };
        let feeds = job.sources.into_iter().map(feed).collect();
        let draw = || Manifest::draw(seen.sorted(), job.entries, job.shape.slots());
        Self {
            manifest: manifest.unwrap_or_else(draw),
            resident,
            lost,
            feeds,
            bridge: job.resources.bridge,
        }
    }
}

impl Input for Merge {
    /// An equal share of every source, so that a step's mean load is the same wherever the live
    /// entries are.
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> Result<Vec<Item>> {
        let (mut extents, mut owners) = (Vec::new(), Vec::new());
        for feed in &self.feeds {
            let part = feed.edges[step as usize]..feed.edges[step as usize + 1];
            for run in runs(&feed.source.skip, part, self.bridge) {
                extents.extend(feed.source.table.array.extents(run));
            }
            owners.resize(extents.len(), &feed.newest);
        }
        let stored = slots.stream(&extents, |extent, at| owners[extent].contains(at as usize))?;
        let resident = share((self.resident.len() + self.lost.len()) as u32, step, steps);
        let resident =
            resident.map(
                |rank| match (rank as usize).checked_sub(self.resident.len()) {
                    None => self.resident[rank as usize].clone(),
                    Some(rank) => slots.item(self.lost[rank].lost_label(), &[]),
                },
            );
        Ok(resident
            .chain(stored.into_iter().map(|kept| kept.2))
            .collect())
    }

    fn place(&self, label: u64) -> Option<u32> {
        Some(self.manifest.find(BlockId::in_label(label))?.0)
    }
}

/// Cuts a table into parts with equally many slots that are not skipped.
fn edges(skip: &FixedBitSet, parts: u32) -> Vec<usize> {
    let total = skip.count_zeroes(..) as u32;
    let mut wanted = skip.zeroes().peekable();
    let start = |part| {
        let start = wanted.peek().copied().unwrap_or(skip.len());
        let _ = wanted
            .by_ref()
            .take(share(total, part, parts).len())
            .count();
        start
    };
    (0..parts).map(start).chain([skip.len()]).collect()
}

/// The ranges that cover what is not skipped in `part`, through gaps of up to `bridge` slots.
fn runs(skip: &FixedBitSet, part: Range<usize>, bridge: u32) -> Vec<Range<u64>> {
    let mut runs: Vec<Range<u64>> = Vec::new();
    for slot in part.filter(|&slot| !skip.contains(slot)).map(|s| s as u64) {
        match runs
            .last_mut()
            .filter(|run| slot - run.end <= bridge.into())
        {
            Some(run) => run.end = slot + 1,
            None => runs.push(slot..slot + 1),
        }
    }
    runs
}
