//! What a daemon serves.

use std::path::PathBuf;
use std::sync::Arc;

use super::device_stack::DeviceStack;
use crate::fs::Filesystem;

/// An open volume with its filesystem, and where it is mounted.
pub struct Served {
    pub store: String,
    pub mountpoint: PathBuf,
    pub read_only: bool,
    pub log: Option<PathBuf>,
    pub engine: DeviceStack,
    pub fs: Arc<Filesystem>,
}
