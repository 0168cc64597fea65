//! What a running volume shows of itself.

use serde::Serialize;

use super::engine::Engine;
use super::settings::Settings;

/// A volume's levels and rebuilds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// What the volume was made or last resized with.
    pub settings: Settings,
    /// Levels, the cache included.
    pub levels: u32,
    /// The number of the newest root.
    pub generation: u64,
    /// Accesses since the volume was made.
    pub accesses: u64,
    /// The live tables, newest first.
    pub tables: Vec<TableStatus>,
    /// The rebuilds whose deadline has not come.
    pub rebuilds: Vec<RebuildStatus>,
    /// Why the volume has stopped, if it has.
    pub stopped: Option<String>,
}

/// A live table.
#[derive(Clone, Debug, Serialize)]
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
#[derive(Clone, Debug, Serialize)]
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

impl Status {
    pub(super) fn of(engine: &Engine) -> Self {
        let state = engine.state.lock();
        let hierarchy = &state.hierarchy;
        let accesses = hierarchy.cache.ended();
        let tables = hierarchy.tables.iter().map(|live| TableStatus {
            level: live.table.level,
            entries: live.table.manifest.entries().into(),
            slots: live.table.slots().into(),
        });
        let rebuilds = hierarchy.rebuilds.iter().map(|rebuild| RebuildStatus {
            level: rebuild.stage as u32 + 1,
            done: rebuild.progress.0.into(),
            total: rebuild.progress.1.into(),
            accesses_left: rebuild.deadline - accesses,
        });
        Self {
            settings: hierarchy.settings,
            levels: hierarchy.schedule.levels(),
            generation: engine.roots.generation().0,
            accesses,
            tables: tables.collect(),
            rebuilds: rebuilds.collect(),
            stopped: state.stopped.as_ref().map(ToString::to_string),
        }
    }
}
