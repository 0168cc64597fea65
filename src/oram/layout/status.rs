//! What a layout shows of itself.

/// A layout's tables and rebuilds.
pub struct LayoutStatus {
    /// Levels, the cache included.
    pub levels: u32,
    pub tables: Vec<TableStatus>,
    pub rebuilds: Vec<RebuildStatus>,
    /// The memory that the index of the live tables takes. The store does not know this one.
    pub index_bytes: u64,
}

/// A live table, or all those of a level.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableStatus {
    /// From 1 upward; the cache is level 0.
    pub level: u32,
    /// How many tables this stands for.
    pub count: u64,
    /// Room for entries.
    pub entries: u64,
    /// Slots, dummies included.
    pub slots: u64,
}

/// A rebuild.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RebuildStatus {
    /// The level of the table that it makes.
    pub level: u32,
    /// Steps taken.
    pub done: u64,
    /// Steps in all.
    pub total: u64,
    /// Accesses until its table goes live.
    pub accesses_left: u64,
}
