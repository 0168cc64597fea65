//! An array of sealed slots on the store: rows of equal width, each cut into objects.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::SlotResult;
use super::item::Item;
use super::slot_store::{Extent, SlotStore};
use super::span::Span;

/// The public geometry of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grid {
    /// How many rows. A row is written in one go.
    pub rows: u32,
    /// Slots in a row.
    pub width: u32,
    /// Slots in each of a row's objects but the last.
    pub per_object: u32,
}

impl Grid {
    /// Rows that are cut evenly into objects of at most `most` slots.
    pub fn new(rows: u32, width: u32, most: u32) -> Self {
        Self {
            rows,
            width,
            per_object: width.div_ceil(width.div_ceil(most)),
        }
    }

    /// Slots in all rows.
    pub fn slots(&self) -> u64 {
        self.start_of(self.rows)
    }

    /// The position of a row's first slot.
    pub fn start_of(&self, row: u32) -> u64 {
        u64::from(row) * u64::from(self.width)
    }

    /// Objects in this many rows.
    pub fn objects(&self, rows: u32) -> u32 {
        rows * self.width.div_ceil(self.per_object)
    }
}

/// Consecutive rows that one session wrote.
#[derive(Clone)]
pub struct RowRun {
    /// Their objects.
    pub span: Arc<Span>,
    /// How many rows.
    pub rows: u32,
}

/// An array, or its first rows. Its objects live as long as any clone does.
#[derive(Clone)]
pub struct Array {
    /// The geometry.
    pub grid: Grid,
    /// Where the rows are, from the first on.
    pub runs: Vec<RowRun>,
}

impl Array {
    /// An array whose rows are yet to be written.
    pub fn new(slots: &SlotStore, grid: Grid) -> Self {
        let runs = Vec::new();
        Self { grid, runs }.completed(slots)
    }

    /// Adds a fresh span for the rows that are missing.
    pub fn completed(mut self, slots: &SlotStore) -> Self {
        let rows = self.grid.rows - self.rows();
        if rows > 0 {
            let span = slots.new_span();
            self.runs.push(RowRun { span, rows });
        }
        self
    }

    /// The first `rows` rows only.
    pub fn truncated(&self, mut rows: u32) -> Self {
        let mut array = self.clone();
        array.runs.retain_mut(|run| {
            run.rows = run.rows.min(rows);
            rows -= run.rows;
            run.rows > 0
        });
        array
    }

    /// The rows that the runs cover.
    pub fn rows(&self) -> u32 {
        self.runs.iter().map(|run| run.rows).sum()
    }

    /// Where the slots at these positions are, object by object.
    pub fn extents(&self, mut positions: Range<u64>) -> impl Iterator<Item = Extent<'_>> {
        std::iter::from_fn(move || {
            let left = positions.end.saturating_sub(positions.start);
            let mut extent = self.rest_of_object(positions.start).filter(|_| left > 0)?;
            extent.len = left.min(extent.len.into()) as u32;
            positions.start += u64::from(extent.len);
            Some(extent)
        })
    }

    /// Where one slot is.
    pub fn slot(&self, position: u64) -> Option<Extent<'_>> {
        self.extents(position..position + 1).next()
    }

    /// Every object, whole.
    pub fn objects(&self) -> impl Iterator<Item = Extent<'_>> {
        self.extents(0..self.grid.slots())
    }

    /// Writes a row, once. `None` is a dummy. `lasting` says that it is likely to be synced.
    pub fn write_row(
        &self,
        slots: &SlotStore,
        row: u32,
        items: &[Option<Item>],
        lasting: bool,
    ) -> SlotResult<()> {
        let extents = self.extents(self.grid.start_of(row)..self.grid.start_of(row + 1));
        let contents = items.chunks(self.grid.per_object as usize);
        slots.put(&extents.zip(contents).collect::<Vec<_>>(), lasting)
    }

    /// The items at these positions, in order. `None` is a dummy.
    pub fn read(&self, slots: &SlotStore, positions: Range<u64>) -> SlotResult<Vec<Option<Item>>> {
        let mut items = vec![None; (positions.end - positions.start) as usize];
        let extents: Vec<_> = self.extents(positions.clone()).collect();
        for (_, position, item) in slots.stream(&extents, |_, _| true)? {
            items[(position - positions.start) as usize] = Some(item);
        }
        Ok(items)
    }

    fn rest_of_object(&self, position: u64) -> Option<Extent<'_>> {
        let Grid {
            width, per_object, ..
        } = self.grid;
        let mut row = (position / u64::from(width)) as u32;
        let column = (position % u64::from(width)) as u32;
        for run in &self.runs {
            if row < run.rows {
                let offset = column % per_object;
                return Some(Extent {
                    span: &run.span,
                    object: self.grid.objects(row) + column / per_object,
                    offset,
                    position,
                    len: (per_object - offset).min(width - column),
                });
            }
            row -= run.rows;
        }
        None
    }
}
