//! What a rebuild merges, and how the shuffle reads it.

use std::ops::Range;
use std::sync::Arc;

use super::schedule::RebuildSize;
use crate::oram::sizing::{Resources, Room};
use crate::oram::tables::{
    BlockId, BlockSet, Cache, LiveSlots, Manifest, ProbedSlots, Slot, Table,
};
use crate::shuffle::{Input, Shape, share};
use crate::slots::{Item, Label, SlotResult, SlotStore};

/// A table to merge.
#[derive(Clone)]
pub struct InputTable {
    pub table: Arc<Table>,
    /// What the rebuild leaves out.
    pub probed: ProbedSlots,
}

/// The input and the sizes of a rebuild. Every attempt at it starts from here.
#[derive(Clone)]
pub struct RebuildJob {
    /// Entries in memory, newest first. They are newer than all tables.
    pub resident: Vec<Item>,
    /// Blocks whose newest slot is damaged. Each gets an entry that says so.
    pub lost: Vec<BlockId>,
    /// Newest first.
    pub sources: Vec<InputTable>,
    pub capacity: u32,
    pub room: Room,
    pub shape: Shape,
    pub resources: Resources,
    /// Whether a commit is likely to name the new table.
    pub lasting: bool,
}

impl RebuildJob {
    /// For a table that lives through `dummies` accesses, in a volume of `capacity` blocks.
    pub fn new<'a>(
        caches: impl Iterator<Item = &'a Cache>,
        sources: Vec<InputTable>,
        capacity: u32,
        dummies: u32,
        resources: Resources,
    ) -> Self {
        let mut rooms: Vec<_> = sources.iter().map(|s| s.table.manifest.room()).collect();
        let mut resident = Vec::new();
        for cache in caches {
            rooms.push(cache.room());
            resident.extend(cache.items().cloned());
        }
        let size = RebuildSize {
            room: Room::merging(rooms, capacity),
            dummies,
            tables: sources.len() as u32,
        };
        Self {
            resident,
            lost: Vec::new(),
            sources,
            capacity,
            room: size.room,
            shape: size.shape(&resources),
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
    pub source: InputTable,
    /// Public: where each part starts, and where the last one ends.
    edges: Vec<u32>,
    /// Secret: the slots to keep. It plays no part in what is read.
    live: LiveSlots,
}

impl Merge {
    /// With the manifest of an earlier attempt, or a fresh one.
    pub fn new(job: RebuildJob, manifest: Option<Manifest>) -> Self {
        let mut seen = BlockSet::default();
        let (mut resident, mut lost) = (job.resident, job.lost);
        resident.retain(|entry| seen.insert(BlockId::of(entry)));
        lost.retain(|&block| seen.insert(block));
        let parts = job.shape.phases.first().map_or(1, |phase| phase.steps);
        let feed = |source: InputTable| Feed {
            edges: edges(&source.probed, parts),
            live: source.table.live_slots(&source.probed, &mut seen),
            source,
        };
        let feeds = job.sources.into_iter().map(feed).collect();
        let draw = || Manifest::draw(seen.sorted(), job.room, job.shape.slots());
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
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        let (mut extents, mut owners) = (Vec::new(), Vec::new());
        for feed in &self.feeds {
            let part = feed.edges[step as usize]..feed.edges[step as usize + 1];
            for run in runs(&feed.source.probed, part, self.bridge) {
                extents.extend(feed.source.table.array.extents(run));
            }
            owners.resize(extents.len(), &feed.live);
        }
        let stored = slots.stream(&extents, |extent, at| owners[extent].contains(Slot::at(at)))?;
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

    fn place(&self, label: Label) -> Option<u32> {
        Some(self.manifest.find(BlockId::in_label(label))?.0)
    }
}

/// Cuts a table into parts with equally many slots that were not probed.
fn edges(probed: &ProbedSlots, parts: u32) -> Vec<u32> {
    let (total, end) = (probed.unprobed_count(), probed.table_slots());
    let mut wanted = probed.unprobed().peekable();
    let start = |part| {
        let start = wanted.peek().copied().unwrap_or(end);
        let _ = wanted
            .by_ref()
            .take(share(total, part, parts).len())
            .count();
        start
    };
    (0..parts).map(start).chain([end]).collect()
}

/// The ranges that cover what was not probed in `part`, through gaps of up to `bridge` slots.
fn runs(probed: &ProbedSlots, part: Range<u32>, bridge: u32) -> Vec<Range<u64>> {
    let mut runs: Vec<Range<u64>> = Vec::new();
    for slot in part
        .filter(|&slot| !probed.contains(Slot(slot)))
        .map(u64::from)
    {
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
