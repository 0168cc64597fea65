//! The predicted cost of a volume.

use serde::Serialize;

/// What a full volume costs, over a whole cycle of its last level.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// Levels, the cache included.
    pub levels: u32,
    /// The capacity in blocks.
    pub blocks: u64,
    /// Entries in a full cache.
    pub cache_blocks: u64,
    /// For each level between the cache and the last: its tables when full, or into how many it
    /// splits each bucket.
    pub fan_ins: Vec<u32>,
    /// Distribution phases in a rebuild of the last level.
    pub phases: u32,
    /// Live tables, on average.
    pub probes_per_access: f64,
    /// Slots read and written, rebuilds included.
    pub slots_per_access: f64,
    /// Bytes read from the store.
    pub bytes_read_per_access: f64,
    /// Bytes written to the store.
    pub bytes_written_per_access: f64,
    /// Ranges read.
    pub gets_per_access: f64,
    /// Objects written.
    pub puts_per_access: f64,
    /// The most that the store holds at once.
    pub peak_store_bytes: u64,
    /// The most memory that the index takes.
    pub index_bytes: u64,
    /// Accesses between two rebuilds of the last level.
    pub cycle_accesses: u64,
    /// Listings that a commit adds.
    pub gets_per_commit: f64,
    /// Objects that a commit adds.
    pub puts_per_commit: f64,
    /// Bytes that a commit adds, beyond the journal's slots.
    pub bytes_per_commit: f64,
}
