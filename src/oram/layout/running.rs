//! The tables of an open volume, as the engine sees them.

use std::sync::Arc;

use super::status::LayoutStatus;
use super::work::{Snapshot, Step};
use crate::crypto::Key;
use crate::oram::error::VolumeResult;
use crate::oram::tables::{BlockId, Cache, Slot};
use crate::slots::{Array, Item};

/// The engine calls these under its one lock, so none of them does I/O.
///
/// The same accesses on the same committed state must give the same probes, however far the
/// rebuilds have come. That is what makes a replay exact.
pub trait Layout: Send {
    /// The cache that accesses fill.
    fn cache(&self) -> &Cache;

    /// Every cache that the journal must hold, newest first.
    fn caches(&self) -> Vec<&Cache>;

    /// Gives the key from which later accesses draw, if they draw anything.
    fn set_draws(&mut self, _key: Key) {}

    /// The slots that the store may hold after a step, so that commits keep it within its peak.
    fn budget(&self) -> u64;

    /// How far accesses may go now.
    fn pressure(&self) -> Pressure;

    /// Begins an access: reserves its entry of the cache, and adds its probes.
    fn begin(&mut self, block: Option<BlockId>, probes: &mut Vec<Probe>) -> VolumeResult<Origin>;

    /// Ends the oldest access that has begun.
    fn end(&mut self, entry: Option<Item>);

    /// Makes one change to the set of tables or caches, if one is due. No access is in flight.
    fn advance(&mut self) -> Option<Change>;

    /// Whether a rebuild has a step to take.
    fn has_step(&self) -> bool;

    /// The most urgent step. The engine takes one at a time.
    fn take_step(&mut self) -> Option<Box<dyn Step>>;

    /// The steps that save the rebuilds under way, for an unmount.
    fn take_last_steps(&mut self) -> Vec<Box<dyn Step>>;

    /// The state after the accesses that have ended.
    fn snapshot(&self) -> Box<dyn Snapshot>;

    fn status(&self) -> LayoutStatus;
}

/// One slot to read for an access.
pub struct Probe {
    pub array: Arc<Array>,
    pub slot: Slot,
}

/// Secret: where an access finds its block.
pub enum Origin {
    /// The block was never accessed, or there is none.
    Nowhere,
    /// In this entry of [`Layout::cache`], which an access in flight may have yet to fill.
    Cache(usize),
    /// In an older cache.
    Entry(Item),
    /// In the probe at this place of the round's list.
    Probe(usize),
}

/// Public: what limits the next round.
#[derive(Clone, Copy)]
pub struct Pressure {
    /// Accesses that may begin before [`Layout::advance`] must make a change.
    pub until_change: u64,
    /// The most accesses whose probes fit in one request.
    pub per_request: usize,
    /// A rebuild is behind, so accesses should wait for a step if that comes soon.
    pub is_slowed: bool,
    /// It is so far behind that they must wait.
    pub is_held_back: bool,
}

/// What [`Layout::advance`] did.
#[derive(PartialEq, Eq)]
pub enum Change {
    Small,
    /// It retired much of the store, which only a commit can free.
    WorthCommitting,
}
