//! How a pass's scratch is cut, so that it can be freed as it is read.

use std::ops::Range;

use super::shape::{Phase, Shape, share};
use crate::slots::{Grid, Messages};

/// A part of what a pass writes, which is let go of as a whole.
#[derive(Clone, Debug)]
pub struct Tile {
    /// Its phase. The output comes after the last.
    pub depth: usize,
    /// Which of the phase's rows it has a part of.
    pub rows: Range<u32>,
    /// Which slots of each of those.
    pub columns: Range<u32>,
    /// The step that writes its first row.
    pub first_step: u32,
    /// After this many steps, nothing reads it.
    pub read_until: u32,
}

impl Shape {
    /// What a pass writes: the scratch of each phase, then the output. The next phase reads bucket
    /// after bucket, so a phase with one group is cut into strips, and one with more into bands.
    pub fn tiles(&self) -> Vec<Tile> {
        let (mut tiles, mut first_step) = (Vec::new(), 0);
        for (depth, (rows, width)) in self.rows().enumerate() {
            let whole = Tile {
                depth,
                rows: 0..rows,
                columns: 0..width,
                first_step,
                read_until: u32::MAX,
            };
            first_step += rows;
            let Some(phase) = self.phases.get(depth) else {
                tiles.push(whole);
                break;
            };
            let per_bucket = self.phases.get(depth + 1).map_or(1, Phase::rows);
            let groups = rows / phase.rows();
            let units = if groups == 1 { phase.fan_out } else { groups };
            let parts = self.parts.min(units);
            for Range { start, end } in (0..parts).map(|part| share(units, part, parts)) {
                let mut tile = whole.clone();
                if groups == 1 {
                    tile.columns = start * phase.batch..end * phase.batch;
                    tile.read_until = first_step + end * per_bucket;
                } else {
                    tile.rows = start * phase.rows()..end * phase.rows();
                    tile.first_step += tile.rows.start;
                    tile.read_until = first_step + end * phase.fan_out * per_bucket;
                }
                tiles.push(tile);
            }
        }
        tiles
    }

    /// The geometry of a tile. Scratch has no parity, since a pass can start again.
    pub fn grid(&self, tile: &Tile, messages: &Messages) -> Grid {
        let (rows, width) = (tile.rows.len() as u32, tile.columns.len() as u32);
        match tile.depth < self.phases.len() {
            true => Grid::new(rows, width, messages.per_object),
            false => Grid::protected(rows, width, messages),
        }
    }

    /// The most slots that a pass has on the store at once, if the output takes `output` in all.
    pub fn peak(&self, output: u64) -> u64 {
        let tiles = self.tiles();
        let held_after = |done: u32| -> u64 {
            let held = tiles
                .iter()
                .filter(|tile| done <= tile.read_until)
                .map(|tile| {
                    let rows =
                        (tile.rows.len() as u64).min(done.saturating_sub(tile.first_step).into());
                    match tile.depth < self.phases.len() {
                        true => rows * tile.columns.len() as u64,
                        false => (rows * output).div_ceil(self.buckets.into()),
                    }
                });
            held.sum()
        };
        let moments = tiles.iter().map(|tile| tile.read_until.min(self.steps()));
        moments.map(held_after).max().unwrap_or(0)
    }
}
