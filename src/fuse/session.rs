//! Mounting.

use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;

use nix::poll::{PollFd, PollFlags, poll};

use super::adapter::KernelAdapter;
use super::error::FuseError;
use super::options::MountOptions;
use crate::fs::Filesystem;

/// Threads that serve the kernel. Each needs a buffer as long as the longest write.
const WORKERS: usize = 12;
/// The address space that their buffers take. Little of it is ever touched.
pub const BUFFER_BYTES: u64 = WORKERS as u64 * (16 << 20);

/// A mounted filesystem. Dropping this unmounts it, lazily.
pub struct FuseSession {
    session: fuser::Session<KernelAdapter>,
    link: KernelLink,
}

/// Tells whether the kernel still has the filesystem, under any path and in any namespace.
#[derive(Clone)]
pub struct KernelLink(Arc<OwnedFd>);

/// Mounts a filesystem. Requests wait until it is served.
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
    let link = KernelLink(session.as_fd().try_clone_to_owned().map_err(failed)?.into());
    Ok(FuseSession { session, link })
}

impl FuseSession {
    /// The session's connection to the kernel.
    pub fn link(&self) -> KernelLink {
        self.link.clone()
    }

    /// Answers requests until the filesystem has been unmounted, by anyone. The caller then closes
    /// it.
    pub fn serve(self) -> Result<(), FuseError> {
        self.session.run().map_err(FuseError::Connection)
    }
}

impl KernelLink {
    /// False from the moment that the last copy of the mount is gone.
    pub fn is_up(&self) -> bool {
        let mut device = [PollFd::new(self.0.as_fd(), PollFlags::empty())];
        poll(&mut device, 0u8) != Ok(1)
    }
}
