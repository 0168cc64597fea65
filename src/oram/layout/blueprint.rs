//! What a layout does for a volume that is not open.

use super::running::Layout;
use super::work::Workshop;
use crate::oram::error::VolumeResult;
use crate::oram::persist::{ArrayRecord, LayoutRecord, Loader, Root};
use crate::oram::sizing::{Forecast, VolumeSettings};
use crate::oram::tables::{Holdings, Sources};

/// One kind of layout. A root that it is handed has passed its seal, but may hold any numbers.
pub trait Blueprint: Sync {
    /// The record of a volume with no tables yet, and what that volume will cost.
    fn plan(
        &self,
        settings: &VolumeSettings,
        remote: bool,
    ) -> VolumeResult<(LayoutRecord, Forecast)>;

    /// The volume as a root left it, with all that was probed marked as such.
    fn resume(&self, root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Box<dyn Layout>>;

    /// The same, only to be read whole.
    fn holdings(&self, root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Holdings>;

    /// The arrays that the root names only to save work. No block is lost with them.
    fn savepoints(&self, root: &Root) -> VolumeResult<Vec<ArrayRecord>>;

    /// Makes the root stop naming those.
    fn drop_savepoints(&self, root: &mut Root) -> VolumeResult<()>;

    /// The most slots that [`Self::reshuffle`] adds to the store.
    fn reshuffle_room(
        &self,
        sources: &Sources,
        settings: &VolumeSettings,
        planned: &LayoutRecord,
        remote: bool,
    ) -> VolumeResult<u64>;

    /// Reads every slot that is not lost, and gives every block a new place that is independent of
    /// all that the store has seen. The sources may be another layout's. `now` is the number of the
    /// next access.
    fn reshuffle(
        &self,
        sources: Sources,
        now: u64,
        settings: &VolumeSettings,
        planned: &LayoutRecord,
        workshop: &dyn Workshop,
    ) -> VolumeResult<Box<dyn Layout>>;
}
