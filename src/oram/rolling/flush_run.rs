//! The work of one flush, table by table: the distribution, then the clean-up.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::catalogue::{Catalogue, Flushed};
use super::paths::{Path, Trail};
use super::plan::{Spot, TableSize, TreePlan};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Workshop;
use crate::oram::tables::{BlockId, InputTable, Manifest, Table, word_lists};
use crate::slots::{Array, Grid, Item, SlotError};

/// Public: what one step reads and writes.
pub struct Move {
    /// Their live entries join the carry.
    pub takes: Vec<InputTable>,
    /// Then the carry's part for this table leaves it: its rank among the flush's outputs.
    pub writes: Option<(usize, Spot, TableSize)>,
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
        read.sum::<u64>() + self.writes.map_or(0, |(.., size)| size.slots.into())
    }
}

impl FlushRun {
    /// Makes the next move. After the last, it writes the list and the catalogue.
    pub fn step(&mut self, workshop: &dyn Workshop) -> VolumeResult<Option<FlushResult>> {
        let Some(Move { takes, writes }) = self.moves.pop_front() else {
            return self.finish(workshop).map(Some);
        };
        for input in takes {
            for entry in input.read(workshop.slots(), self.bridge)? {
                // A leaf is taken in by the move that writes it anew.
                let leaf = writes.map(|(_, spot, _)| Path(spot.bucket));
                let path = leaf.or_else(|| self.paths.remove(&BlockId::of(&entry)));
                self.carry.push((path.ok_or(SlotError::Unlisted)?, entry));
            }
        }
        if let Some((rank, spot, size)) = writes {
            let buckets = self.plan.buckets_in(spot.level);
            let part = (self.carry).extract_if(.., |(path, _)| path.among(buckets) == spot.bucket);
            let part = part.map(|(_, entry)| entry).collect();
            (self.made).push((rank, write_table(workshop, part, size, self.capacity)?));
        }
        Ok(None)
    }

    fn finish(&mut self, workshop: &dyn Workshop) -> VolumeResult<FlushResult> {
        self.made.sort_by_key(|(rank, _)| *rank);
        let tables: Vec<_> = self.made.drain(..).map(|(_, table)| table).collect();
        let flushed = write_list(workshop, self.number, &self.trails, &tables)?;
        let flushes = Catalogue::after(self.before.as_deref(), flushed, &self.plan);
        let catalogue = Arc::new(Catalogue::write(workshop.slots(), flushes)?);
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

/// Writes the trails of a flush's period and the manifests of its tables.
pub fn write_list(
    workshop: &dyn Workshop,
    number: u64,
    trails: &[Trail],
    tables: &[Table],
) -> VolumeResult<Flushed> {
    let manifests = tables.iter().map(|table| &table.manifest);
    let count = Trail::words(trails).count() as u64
        + manifests.clone().map(Manifest::word_count).sum::<u64>();
    let words = Trail::words(trails).chain(manifests.flat_map(Manifest::words));
    let listed = |table: &Table| (table.manifest.room(), Arc::clone(&table.array));
    Ok(Flushed {
        number,
        list: Arc::new(word_lists::write_mirrored(workshop.slots(), count, words)?),
        tables: tables.iter().map(listed).collect(),
    })
}
