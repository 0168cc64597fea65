//! What a layout shows of itself. The store knows all of it.

/// A layout's tables and rebuilds.
pub struct LayoutStatus {
    /// Levels, the cache included.
    pub levels: u32,
    pub tables: Vec<TableStatus>,
    pub rebuilds: Vec<RebuildStatus>,
}

/// A live table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableStatus {
    /// From 1 upward; the cache is level 0.
    pub level: u32,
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
