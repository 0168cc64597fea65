//! A layout's work on the store. It runs outside the engine's lock.

use crate::oram::error::VolumeResult;
use crate::oram::options::Options;
use crate::oram::persist::{LayoutRecord, Pins};
use crate::slots::SlotStore;

/// One step of a rebuild.
pub trait Step {
    fn run(&mut self, workshop: &dyn Workshop) -> VolumeResult<()>;

    /// Shows the layout what was done, under the engine's lock. Returns whether a commit should
    /// follow.
    fn finish(self: Box<Self>) -> bool;
}

/// A moment of a layout. Later accesses do not change it.
pub trait Snapshot {
    /// Writes what the store still lacks of it, and pins all that the record names.
    fn record(self: Box<Self>, slots: &SlotStore, pins: &mut Pins) -> VolumeResult<LayoutRecord>;
}

/// What the engine lends to a step or a reshuffle.
pub trait Workshop {
    fn slots(&self) -> &SlotStore;

    /// Where warnings and progress go.
    fn options(&self) -> &Options;

    /// Frees what the store no longer needs, if this many more slots would take it past its plan.
    fn make_room(&self, slots: u64) -> VolumeResult<()>;
}
