//! Lists of 32-bit words, as arrays of sealed slots and as bytes.

use crate::oram::error::{VolumeError, VolumeResult};
use crate::slots::{Array, Grid, Label, SlotResult, SlotStore};

pub fn to_bytes(words: impl Iterator<Item = u32>) -> Vec<u8> {
    words.flat_map(u32::to_le_bytes).collect()
}

pub fn from_bytes(bytes: &[u8]) -> impl Iterator<Item = u32> {
    let (words, _) = bytes.as_chunks();
    words.iter().copied().map(u32::from_le_bytes)
}

/// Writes `count` words, an object at a time. The count must be public.
pub fn write(slots: &SlotStore, count: u64, words: impl Iterator<Item = u32>) -> SlotResult<Array> {
    let array = striped(slots, count, 0);
    fill(slots, &array, words).map(|()| array)
}

/// The same, with a copy of each object that stands in for it.
pub fn write_mirrored(
    slots: &SlotStore,
    count: u64,
    words: impl Iterator<Item = u32>,
) -> SlotResult<Array> {
    let array = mirrored(slots, count);
    fill(slots, &array, words).map(|()| array)
}

/// Such an array, which can be named before [`fill`] has written it.
pub fn mirrored(slots: &SlotStore, count: u64) -> Array {
    striped(slots, count, 1)
}

fn striped(slots: &SlotStore, count: u64, stripe: u32) -> Array {
    let total = count.div_ceil(slots.payload() as u64 / 4) as u32;
    let rows = total.div_ceil(slots.messages.per_object);
    let grid = Grid::new(rows, total.div_ceil(rows), u32::MAX);
    Array::new(slots, Grid { stripe, ..grid })
}

pub fn fill(
    slots: &SlotStore,
    array: &Array,
    mut words: impl Iterator<Item = u32>,
) -> SlotResult<()> {
    let per_slot = slots.payload() / 4;
    (0..array.grid.rows).try_for_each(|row| {
        let slot = |_| Some(slots.item(Label(0), &to_bytes(words.by_ref().take(per_slot))));
        let items: Vec<_> = (0..array.grid.width).map(slot).collect();
        array.write_row(slots, row, &items, true)
    })
}

/// The first `count` words of an array, or all that it has.
pub fn read_first(slots: &SlotStore, array: &Array, count: u64) -> SlotResult<Vec<u32>> {
    let needed = count.div_ceil(slots.payload() as u64 / 4);
    let items = array.read(slots, 0..needed.min(array.grid.slots()))?;
    let words = items
        .iter()
        .flatten()
        .flat_map(|item| from_bytes(item.payload()));
    Ok(words.take(count as usize).collect())
}

/// Hands the words of an array, padding included, to `parse`, which gives `None` if they are wrong.
pub fn read<T>(
    slots: &SlotStore,
    array: &Array,
    parse: impl FnOnce(&mut dyn Iterator<Item = u32>) -> Option<T>,
) -> VolumeResult<T> {
    let mut failure = None;
    let rows = (0..array.grid.rows).map_while(|row| {
        let positions = array.grid.start_of(row)..array.grid.start_of(row + 1);
        let items = array.read(slots, positions);
        items.map_err(|error| failure = Some(error)).ok()
    });
    let items = rows.flatten().flatten();
    let parsed = parse(&mut items.flat_map(|item| from_bytes(item.payload()).collect::<Vec<_>>()));
    match failure {
        Some(error) => Err(error.into()),
        None => parsed.ok_or(VolumeError::Inconsistent(
            "a manifest does not fit its table",
        )),
    }
}
