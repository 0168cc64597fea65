//! What a running volume shows of itself.

use crate::error::Error;
use crate::oram::layout::{RebuildStatus, TableStatus};
use crate::oram::sizing::VolumeSettings;
use crate::slots::Id;

/// A volume's levels and rebuilds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VolumeStatus {
    /// What the volume was made or last resized with.
    pub settings: VolumeSettings,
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
    /// Objects that were found damaged since it was opened, and that parity makes up for.
    pub mended_objects: u64,
    /// What its slots take on the store now.
    pub stored_bytes: u64,
    /// The memory that the index of the live tables takes.
    #[allow(dead_code, reason = "the tests hold it to the forecast")]
    pub index_bytes: u64,
    /// Names this opening of the volume.
    pub session: Id,
    /// The opening that closed the volume last, if the blocks are exactly as that one left them.
    pub resumed_from: Option<Id>,
    /// Why the volume has stopped, if it has.
    pub stopped: Option<Error>,
}
