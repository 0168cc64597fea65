//! An array of sealed slots on the store: rows of equal width, each cut into objects.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::SlotResult;
use super::item::Item;
use super::slot_store::{Messages, SlotStore};
use super::span::Span;
use super::stripe::{Extent, Stripe, WIDEST_STRIPE};
use super::trash::SpanSize;

/// The public geometry of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grid {
    /// How many rows. A row is written in one go.
    pub rows: u32,
    /// Slots in a row.
    pub width: u32,
    /// Slots in each of a row's objects but the last.
    pub per_object: u32,
    /// How many of a row's objects share one of parity. With 0 there is none; with 1 it is a copy.
    #[serde(default)]
    pub stripe: u32,
}

impl Grid {
    /// Rows that are cut evenly into objects of at most `most` slots.
    pub fn new(rows: u32, width: u32, most: u32) -> Self {
        Self {
            rows,
            width,
            per_object: width.div_ceil(width.div_ceil(most)),
            stripe: 0,
        }
    }

    /// Rows with parity, if the volume has any. Objects are made smaller to fill the stripes, but
    /// not so small that requests would cost more than the parity saves.
    pub fn protected(rows: u32, width: u32, messages: &Messages) -> Self {
        if !messages.parity {
            return Self::new(rows, width, messages.per_object);
        }
        let full = (width.div_ceil(messages.per_object)).next_multiple_of(WIDEST_STRIPE);
        let most = width.div_ceil(full).max(messages.per_object / 4);
        Self {
            stripe: WIDEST_STRIPE,
            ..Self::new(rows, width, most)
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

    /// What this many rows take on the store, parity included.
    pub fn stored(&self, rows: u32) -> SpanSize {
        let (mut objects, mut slots) =
            (self.width.div_ceil(self.per_object), u64::from(self.width));
        if self.stripe > 0 {
            let (full, rest) = (self.width / self.in_stripe(), self.width % self.in_stripe());
            objects += full + u32::from(rest > 0);
            slots += u64::from(full * self.per_object + rest.min(self.per_object));
        }
        SpanSize {
            objects: rows * objects,
            slots: u64::from(rows) * slots,
        }
    }

    /// Slots in each of a row's stripes but the last.
    fn in_stripe(&self) -> u32 {
        self.per_object * self.stripe.max(1)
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

    /// Every stripe of the rows that the runs cover.
    pub fn stripes(&self) -> impl Iterator<Item = Stripe<'_>> {
        (0..self.rows()).flat_map(|row| self.stripes_of(row))
    }

    /// Writes a row, once. `None` is a dummy. `lasting` says that it is likely to be synced.
    pub fn write_row(
        &self,
        slots: &SlotStore,
        row: u32,
        items: &[Option<Item>],
        lasting: bool,
    ) -> SlotResult<()> {
        slots.put(&self.cut_row(row, items).collect::<Vec<_>>(), lasting)
    }

    /// The stripes of a row, each with its part of `items`.
    pub fn cut_row<'a>(
        &'a self,
        row: u32,
        items: &'a [Option<Item>],
    ) -> impl Iterator<Item = (Stripe<'a>, &'a [Option<Item>])> {
        (self.stripes_of(row)).zip(items.chunks(self.grid.in_stripe() as usize))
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

    fn stripes_of(&self, row: u32) -> impl Iterator<Item = Stripe<'_>> {
        let starts = self.grid.start_of(row)..self.grid.start_of(row + 1);
        (starts.step_by(self.grid.in_stripe() as usize)).filter_map(|at| self.stripe_at(at))
    }

    fn rest_of_object(&self, position: u64) -> Option<Extent<'_>> {
        let stripe = self.stripe_at(position)?;
        let within = (position - stripe.position) as u32;
        let (object, skip) = (
            stripe.object(within / stripe.per_object),
            within % stripe.per_object,
        );
        Some(object.part(skip, object.len - skip))
    }

    fn stripe_at(&self, position: u64) -> Option<Stripe<'_>> {
        let grid = self.grid;
        let mut row = (position / u64::from(grid.width)) as u32;
        let column = (position % u64::from(grid.width)) as u32;
        let (earlier, within) = (column / grid.in_stripe(), column % grid.in_stripe());
        for run in &self.runs {
            if row < run.rows {
                return Some(Stripe {
                    span: &run.span,
                    first: grid.stored(row).objects + earlier * (grid.stripe + 1),
                    position: position - u64::from(within),
                    slots: grid.in_stripe().min(grid.width - (column - within)),
                    per_object: grid.per_object,
                    has_parity: grid.stripe > 0,
                });
            }
            row -= run.rows;
        }
        None
    }
}
