//! The work of one flush, table by table: the distribution, then the clean-up.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::catalogue::{Catalogue, Flushed};
use super::paths::{Path, Trail};
use super::plan::{Spot, TableSize, TreePlan};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Workshop;
use crate::oram::tables::{BlockId, InputTable, Manifest, Table, word_lists};
use crate::slots::{Array, Grid, Item, SlotError, SlotResult, SlotStore, both};

/// Public: what one step reads and writes.
pub struct Move {
    /// Their live entries join the carry, or the leaf that takes their place.
    pub takes: Vec<InputTable>,
    /// The table that gets its part of the carry, with its rank among the flush's outputs.
    pub writes: (usize, Spot, TableSize),
}

/// A finished flush.
pub struct FlushResult {
    /// In the sequence of the plan's outputs.
    pub tables: Vec<Table>,
    pub catalogue: Arc<Catalogue>,
}

pub struct FlushRun {
    pub number: u64,
    pub plan: TreePlan,
    pub capacity: u32,
    /// A rebuild reads through runs of up to this many probed slots.
    pub bridge: u32,
    pub moves: VecDeque<Move>,
    /// Secret: the entries on their way down.
    pub carry: Vec<(Path, Item)>,
    /// Secret: the paths that the live entries of the batches had when the flush began.
    pub paths: HashMap<BlockId, Path>,
    pub trails: Vec<Trail>,
    pub before: Option<Arc<Catalogue>>,
    pub made: Vec<(usize, Table)>,
}

impl Move {
    /// The slots of the tables that it reads and writes.
    pub fn weight(&self) -> u64 {
        let read = self.takes.iter().map(|t| u64::from(t.table.slots()));
        read.sum::<u64>() + u64::from(self.writes.2.slots)
    }
}

impl FlushRun {
    /// Makes the next move. After the last, it writes the list and the catalogue.
    pub fn step(&mut self, workshop: &dyn Workshop) -> VolumeResult<Option<FlushResult>> {
        let Some(Move { takes, writes }) = self.moves.pop_front() else {
            return self.finish(workshop).map(Some);
        };
        let (slots, bridge, capacity) = (workshop.slots(), self.bridge, self.capacity);
        let read = || {
            let lists = takes.iter().map(|input| input.read(slots, bridge));
            lists.collect::<Result<Vec<_>, _>>()
        };
        let (rank, spot, size) = writes;
        let buckets = self.plan.buckets_in(spot.level);
        let part = (self.carry).extract_if(.., |(path, _)| path.among(buckets) == spot.bucket);
        let mut part: Vec<_> = part.map(|(_, entry)| entry).collect();
        let write = |part| write_table(workshop, part, size, capacity);
        let table = if spot.level == self.plan.last_level() {
            part.extend(read()?.into_iter().flatten());
            write(part)?
        } else {
            // The batches that are read belong to another bucket, so the write need not wait.
            let (table, taken) = both(slots.threads(), || write(part), || Ok(read()?))?;
            for entry in taken.into_iter().flatten() {
                let path = self.paths.remove(&BlockId::of(&entry));
                self.carry.push((path.ok_or(SlotError::Unlisted)?, entry));
            }
            table
        };
        self.made.push((rank, table));
        Ok(None)
    }

    fn finish(&mut self, workshop: &dyn Workshop) -> VolumeResult<FlushResult> {
        self.made.sort_by_key(|(rank, _)| *rank);
        let tables: Vec<_> = self.made.drain(..).map(|(_, table)| table).collect();
        let list = UnwrittenList {
            trails: &self.trails,
            tables: &tables,
        };
        let slots = workshop.slots();
        let flushed = list.name(slots, self.number);
        let flushes = || Catalogue::after(self.before.as_deref(), flushed.clone(), &self.plan);
        let write_catalogue = || Catalogue::write(slots, flushes()).map(Arc::new);
        let write_list = || list.write(slots, &flushed);
        let ((), catalogue) = both(slots.threads(), write_list, write_catalogue)?;
        Ok(FlushResult { tables, catalogue })
    }
}

/// Writes entries as a table, under a fresh key and permutation. All other slots are dummies.
pub fn write_table(
    workshop: &dyn Workshop,
    mut entries: Vec<Item>,
    size: TableSize,
    capacity: u32,
) -> VolumeResult<Table> {
    if entries.len() > size.room.get() as usize {
        return Err(VolumeError::TableFull);
    }
    entries.sort_by_cached_key(BlockId::of);
    let manifest = Manifest::draw(
        entries.iter().map(BlockId::of),
        size.room,
        size.slots,
        capacity,
    );
    let mut row = vec![None; size.slots as usize];
    for ((_, slot), entry) in manifest.listed().zip(entries) {
        row[slot.0 as usize] = Some(entry);
    }
    let slots = workshop.slots();
    let grid = Grid::protected(1, size.slots, &slots.messages);
    workshop.make_room(grid.stored(1).slots)?;
    let array = Array::new(slots, grid);
    array.write_row(slots, 0, &row, true)?;
    Ok(Table::new(array, manifest))
}

/// The trails of a flush's period, and the manifests of its tables.
pub struct UnwrittenList<'a> {
    pub trails: &'a [Trail],
    pub tables: &'a [Table],
}

impl UnwrittenList<'_> {
    /// Names the tables, and an array for this list.
    pub fn name(&self, slots: &SlotStore, number: u64) -> Flushed {
        let manifests = self.tables.iter().map(|table| table.manifest.word_count());
        let count = Trail::words(self.trails).count() as u64 + manifests.sum::<u64>();
        let listed = |table: &Table| (table.manifest.room(), Arc::clone(&table.array));
        Flushed {
            number,
            list: Arc::new(word_lists::mirrored(slots, count)),
            tables: self.tables.iter().map(listed).collect(),
        }
    }

    pub fn write(&self, slots: &SlotStore, named: &Flushed) -> SlotResult<()> {
        let manifests = self.tables.iter().flat_map(|table| table.manifest.words());
        word_lists::fill(
            slots,
            &named.list,
            Trail::words(self.trails).chain(manifests),
        )
    }
}
