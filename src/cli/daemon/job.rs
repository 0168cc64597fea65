//! What a daemon is asked to do.

use std::path::PathBuf;

use crate::cli::args::Mount;
use crate::cli::location::Location;
use crate::fuse::MountOptions;

/// What to mount, where and how.
pub struct MountJob<'a> {
    pub args: &'a Mount,
    pub location: Location,
    pub mountpoint: PathBuf,
    pub options: MountOptions,
}
