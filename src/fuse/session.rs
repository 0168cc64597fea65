//! Mounting.

use std::path::Path;
use std::sync::Arc;

use super::adapter::KernelAdapter;
use super::error::FuseError;
use super::options::MountOptions;
use crate::fs::Filesystem;

/// Threads that serve the kernel. Each needs a buffer as long as the longest write.
const WORKERS: usize = 12;

/// A mounted filesystem. Dropping this unmounts it, lazily.
pub struct FuseSession(fuser::BackgroundSession);

/// Mounts a filesystem. It answers requests from the moment that this returns.
pub fn mount(
    filesystem: Arc<Filesystem>,
    mountpoint: &Path,
    options: &MountOptions,
) -> Result<FuseSession, FuseError> {
    let failed = |error| FuseError::Mount(mountpoint.into(), error);
    let mut config = options.config();
    config.n_threads = Some(WORKERS);
    let adapter = KernelAdapter::new(filesystem, options);
    let notifier = adapter.notifier();
    let session = fuser::Session::new(adapter, mountpoint, &config).map_err(failed)?;
    notifier.get_or_init(|| session.notifier());
    session.spawn().map(FuseSession).map_err(failed)
}

impl FuseSession {
    /// Returns once the filesystem has been unmounted, by anyone. The caller then closes it.
    pub fn wait(self) -> Result<(), FuseError> {
        self.0.join().map_err(FuseError::Connection)
    }
}
