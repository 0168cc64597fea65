//! A table: places of equal room on the store, and the secret function that chooses among them.

use std::cmp::Reverse;
use std::sync::Arc;

use super::keyed::{Function, Permutation};
use crate::slots::{Array, Extent, Item, SlotResult, SlotStore};

/// Bytes before the block in an entry: the number of the access that made it.
pub const STAMP: usize = 8;

/// The public form of a table.
#[derive(Clone, Copy)]
pub struct Form {
    /// How many places.
    pub places: u32,
    /// Slots in a place.
    pub room: u32,
    /// Whether each key has a place of its own. If not, the places are hash buckets.
    pub permuted: bool,
}

impl Form {
    /// Slots in all places.
    pub fn slots(&self) -> u32 {
        self.places * self.room
    }
}

enum PlacementKey {
    Hash(Function),
    Permutation(Permutation),
}

/// Where the keys of one table are. Keys past the last block are the paper's fake elements.
pub struct Placement {
    pub form: Form,
    secret: PlacementKey,
}

impl Placement {
    pub fn random(form: Form) -> Arc<Self> {
        let secret = if form.permuted {
            PlacementKey::Permutation(Permutation::random(form.places))
        } else {
            PlacementKey::Hash(Function::random())
        };
        Arc::new(Self { form, secret })
    }

    /// The first slot of a key's place.
    pub fn start_of(&self, key: u32) -> u32 {
        let place = match &self.secret {
            PlacementKey::Hash(function) => function.below(self.form.places, key.into()),
            PlacementKey::Permutation(permutation) => permutation.of(key),
        };
        place * self.form.room
    }
}

/// Entries on the store. The client knows where one would be, but not whether it is there.
#[derive(Clone)]
pub struct PlacedTable {
    pub array: Array,
    pub placement: Arc<Placement>,
}

impl PlacedTable {
    /// An array that fits any placement: all dummies, or a single place.
    pub fn over(array: Array, form: Form) -> Self {
        let placement = Placement::random(form);
        Self { array, placement }
    }

    /// The slots of a key's place.
    pub fn place_of(&self, key: u32) -> impl Iterator<Item = Extent<'_>> {
        let start = u64::from(self.placement.start_of(key));
        let room = u64::from(self.placement.form.room);
        self.array.extents(start..start + room)
    }
}

/// The entries in these extents, by one request.
pub fn entries<'a>(
    slots: &SlotStore,
    extents: impl Iterator<Item = Extent<'a>>,
) -> SlotResult<Vec<Item>> {
    let found = slots.get(&extents.collect::<Vec<_>>(), |_, _| true)?;
    Ok(found.into_iter().map(|(_, _, entry)| entry).collect())
}

/// Keeps only the newest entry of each block.
pub fn keep_newest(entries: &mut Vec<Item>) {
    let stamp = |entry: &Item| {
        entry
            .payload()
            .first_chunk()
            .copied()
            .map(u64::from_le_bytes)
    };
    entries.sort_unstable_by_key(|entry| (entry.label(), Reverse(stamp(entry))));
    entries.dedup_by_key(|entry| entry.label());
}
