//! What a rebuild takes in, and how it is read. The requests follow from public sets alone.

use std::ops::Range;
use std::sync::Arc;

use super::block_ids::{BlockId, BlockSet, Slot};
use super::cache::Cache;
use super::holdings::{Holdings, Losses};
use super::slot_sets::{LiveSlots, ProbedSlots};
use super::table::Table;
use crate::flaw::{self, Flaw};
use crate::oram::sizing::Room;
use crate::shuffle::share;
use crate::slots::{Extent, Item, SlotResult, SlotStore};

/// With more tables than this, a share of each would be a few slots, so they are read in turn.
const MOST_SHARED: usize = 128;

/// A table to read.
#[derive(Clone)]
pub struct InputTable {
    pub table: Arc<Table>,
    /// What the rebuild leaves out.
    pub probed: ProbedSlots,
}

/// Caches and tables, newest first.
#[derive(Clone)]
pub struct Sources {
    resident: Vec<Item>,
    /// Room for the caches' entries.
    resident_room: Room,
    /// Blocks whose newest slot is damaged. Each gets an entry that says so.
    lost: Vec<BlockId>,
    pub tables: Vec<InputTable>,
    /// Blocks from this one on are dropped.
    capacity: u32,
}

/// Sources, cut into the parts that the steps of a shuffle's first phase read.
pub struct Feeder {
    /// Secret: the newest entry of each block that is in memory.
    resident: Vec<Item>,
    lost: Vec<BlockId>,
    feeds: Vec<Feed>,
    /// Public: if the tables are read in turn, the room of all sources.
    in_turn: Option<u32>,
    bridge: u32,
}

struct Feed {
    source: InputTable,
    /// Public: the steps that read it, where each starts, and where the last one ends.
    first_step: u32,
    edges: Vec<u32>,
    /// Secret: the slots to keep. It plays no part in what is read.
    live: LiveSlots,
}

impl InputTable {
    /// The extents that cover what was not probed in `part`, through gaps of up to `bridge` slots.
    fn extents(&self, part: Range<u32>, bridge: u32, live: &LiveSlots) -> Vec<Extent<'_>> {
        let skips_dummies = flaw::has(Flaw::RebuildSkipsDummies);
        let is_skipped = |slot| self.probed.contains(slot) || skips_dummies && !live.contains(slot);
        let mut runs: Vec<Range<u64>> = Vec::new();
        for slot in part.filter(|&slot| !is_skipped(Slot(slot))).map(u64::from) {
            match (runs.last_mut()).filter(|run| slot - run.end <= bridge.into()) {
                Some(run) => run.end = slot + 1,
                None => runs.push(slot..slot + 1),
            }
        }
        let runs = runs.into_iter();
        runs.flat_map(|run| self.table.array.extents(run)).collect()
    }

    /// Reads all that was not probed, and returns the entries that the manifest lists there.
    pub fn read(&self, slots: &SlotStore, bridge: u32) -> SlotResult<Vec<Item>> {
        let live = self.table.live_slots(&self.probed, |_| true);
        let extents = self.extents(0..self.table.slots(), bridge, &live);
        let kept = slots.stream(&extents, |_, at| live.contains(Slot::at(at)))?;
        Ok(kept.into_iter().map(|(_, _, item)| item).collect())
    }
}

impl Sources {
    /// For a new table in a volume of `capacity` blocks.
    pub fn new<'a>(
        caches: impl Iterator<Item = &'a Cache> + Clone,
        tables: Vec<InputTable>,
        capacity: u32,
    ) -> Self {
        Self {
            resident_room: Room::merging(caches.clone().map(Cache::room), u32::MAX),
            resident: caches.flat_map(Cache::items).cloned().collect(),
            lost: Vec::new(),
            tables,
            capacity,
        }
    }

    /// All of a volume. What was probed may not be known, so only damaged slots are left out.
    pub fn whole(holdings: &Holdings, losses: &Losses, capacity: u32) -> Self {
        let tables = holdings.tables.iter().enumerate();
        let tables = tables.map(|(index, table)| InputTable {
            table: Arc::clone(table),
            probed: (losses.slots.get(index).cloned()).unwrap_or_else(|| table.unprobed()),
        });
        Self {
            lost: losses.blocks.clone(),
            ..Self::new(holdings.caches.iter(), tables.collect(), capacity)
        }
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    /// Room for the entries that come out.
    pub fn room(&self) -> Room {
        Room::merging(self.rooms(), self.capacity)
    }

    /// What to size a shuffle for: the room that its steps share evenly, and by how many entries
    /// rounding can raise a step's share.
    pub fn load(&self) -> (u32, u32) {
        match self.tables.len() {
            // The caches are one more source.
            shared @ ..=MOST_SHARED => (self.room().get(), shared as u32 + 1),
            // Lost blocks are spread over all steps, so each may bring a few more.
            _ => (self.total_room().saturating_add(self.damaged_slots()), 4),
        }
    }

    /// Cuts the sources into `steps` parts. Also gives the blocks that will come out.
    pub fn feed(self, steps: u32, bridge: u32) -> (Feeder, BlockSet) {
        let in_turn = (self.tables.len() > MOST_SHARED).then(|| self.total_room());
        let (mut resident, mut lost, mut seen) = (self.resident, self.lost, BlockSet::default());
        let mut is_new = |block: BlockId| block.0 < self.capacity && seen.insert(block);
        resident.retain(|entry| is_new(BlockId::of(entry)));
        lost.retain(|&block| is_new(block));
        let mut before = self.resident_room.get();
        let feeds = self.tables.into_iter().map(|source| {
            let room = source.table.manifest.room().get().max(1);
            let (first_step, edges) = match in_turn {
                None => (0, shared_edges(&source.probed, steps)),
                Some(total) => turn_edges(before..before + room, total, steps, &source),
            };
            before = before.saturating_add(room);
            Feed {
                first_step,
                edges,
                live: source.table.live_slots(&source.probed, &mut is_new),
                source,
            }
        });
        let feeder = Feeder {
            feeds: feeds.collect(),
            resident,
            lost,
            in_turn,
            bridge,
        };
        (feeder, seen)
    }

    fn rooms(&self) -> impl Iterator<Item = Room> {
        let tables = self.tables.iter().map(|t| t.table.manifest.room());
        tables.chain([self.resident_room])
    }

    fn total_room(&self) -> u32 {
        let rooms = self
            .tables
            .iter()
            .map(|t| t.table.manifest.room().get().max(1));
        rooms.fold(self.resident_room.get(), u32::saturating_add)
    }

    fn damaged_slots(&self) -> u32 {
        let sets = self.tables.iter().map(|table| &table.probed);
        sets.map(|set| set.table_slots() - set.unprobed_count())
            .sum()
    }
}

impl Feeder {
    /// The tables, each with what is left out of it.
    pub fn tables(&self) -> impl Iterator<Item = &InputTable> {
        self.feeds.iter().map(|feed| &feed.source)
    }

    /// An equal share of the room, so that a step's mean load is bounded wherever the live entries
    /// are.
    pub fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        let (mut extents, mut owners) = (Vec::new(), Vec::new());
        for feed in &self.feeds {
            let edges = step.checked_sub(feed.first_step);
            if let Some([start, end, ..]) = edges.and_then(|n| feed.edges.get(n as usize..)) {
                extents.extend(feed.source.extents(*start..*end, self.bridge, &feed.live));
                owners.resize(extents.len(), &feed.live);
            }
        }
        let stored = slots.stream(&extents, |extent, at| owners[extent].contains(Slot::at(at)))?;
        let count = self.resident.len() as u32;
        let (resident, lost) = match self.in_turn {
            Some(total) => (
                share(total, step, steps),
                share(self.lost.len() as u32, step, steps),
            ),
            None => {
                let both = share(count + self.lost.len() as u32, step, steps);
                let lost = both.start.saturating_sub(count)..both.end.saturating_sub(count);
                (both, lost)
            }
        };
        let resident = resident.filter_map(|rank| self.resident.get(rank as usize).cloned());
        let lost = lost.map(|rank| slots.item(self.lost[rank as usize].lost_label(), &[]));
        let stored = stored.into_iter().map(|(_, _, item)| item);
        Ok(resident.chain(lost).chain(stored).collect())
    }
}

/// Cuts a table into parts with equally many slots that were not probed.
fn shared_edges(probed: &ProbedSlots, parts: u32) -> Vec<u32> {
    let (total, end) = (probed.unprobed_count(), probed.table_slots());
    let mut wanted = probed.unprobed().peekable();
    let start = |part| {
        let start = wanted.peek().copied().unwrap_or(end);
        let _ = (wanted.by_ref().take(share(total, part, parts).len())).count();
        start
    };
    (0..parts).map(start).chain([end]).collect()
}

/// The first step that reads a table, and its edges, if the table has this part of the `total` room.
fn turn_edges(part: Range<u32>, total: u32, steps: u32, source: &InputTable) -> (u32, Vec<u32>) {
    let step_of =
        |unit: u32| ((u64::from(unit + 1) * u64::from(steps) - 1) / u64::from(total)) as u32;
    let (first, last) = (step_of(part.start), step_of(part.end - 1));
    let edge = |step| {
        let unit = share(total, step, steps).start.clamp(part.start, part.end);
        share(source.table.slots(), unit - part.start, part.len() as u32).start
    };
    (first, (first..=last + 1).map(edge).collect())
}
