//! What a running volume shows of itself.

use crate::error::Error;
use crate::oram::layout::{RebuildStatus, TableStatus};
use crate::oram::sizing::VolumeSettings;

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
    /// Why the volume has stopped, if it has.
    pub stopped: Option<Error>,
}
