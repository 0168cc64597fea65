//! Room for entries, as opposed to their secret number.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The most entries that a table can hold: the accesses that fed it, up to the volume's capacity.
///
/// Tables and rebuilds are sized by this type alone. It is made from numbers of accesses, and the
/// length of a list of blocks does not convert to it:
///
/// ```compile_fail,E0423
/// let live_blocks = [3, 5, 8];
/// melfs::internals::oram::Room(live_blocks.len() as u32);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Room(u32);

impl Room {
    /// One entry for each of these accesses, whatever they were.
    pub fn for_accesses(accesses: Range<u64>) -> Self {
        Self((accesses.end - accesses.start).min(u32::MAX.into()) as u32)
    }

    /// Room for the entries of all `parts`, in a volume of `capacity` blocks.
    pub fn merging(parts: impl IntoIterator<Item = Self>, capacity: u32) -> Self {
        let sum: u64 = parts.into_iter().map(|room| u64::from(room.0)).sum();
        Self(sum.min(capacity.into()) as u32)
    }

    /// How many entries fit.
    pub fn get(self) -> u32 {
        self.0
    }
}
