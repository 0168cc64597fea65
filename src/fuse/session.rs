//! Mounting.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::MountOptions;
use super::adapter::Adapter;
use crate::error::{Error, Result};
use crate::fs::Filesystem;

/// Threads that serve the kernel. Each touches as much of its buffer as the longest write.
const WORKERS: usize = 12;

/// A mounted filesystem. Dropping this unmounts it, lazily.
pub struct Session(fuser::BackgroundSession);

/// Mounts a filesystem. It answers requests from the moment that this returns.
pub fn mount(
    filesystem: Arc<Filesystem>,
    mountpoint: &Path,
    options: &MountOptions,
) -> Result<Session> {
    let failed = |error| explain(mountpoint, &error);
    let mut config = options.config();
    config.n_threads = Some(WORKERS);
    let adapter = Adapter::new(filesystem, options);
    let notifier = adapter.notifier.clone();
    let session = fuser::Session::new(adapter, mountpoint, &config).map_err(failed)?;
    notifier.get_or_init(|| session.notifier());
    session.spawn().map(Session).map_err(failed)
}

impl Session {
    /// Returns once the filesystem has been unmounted, by anyone. The caller then closes it.
    pub fn wait(self) -> Result<()> {
        self.0
            .join()
            .map_err(|error| Error::Other(format!("the connection to the kernel failed: {error}")))
    }
}

fn explain(mountpoint: &Path, error: &io::Error) -> Error {
    let advice = match error.kind() {
        io::ErrorKind::NotFound => {
            "; check that it and /dev/fuse exist, and that fuse3 is installed"
        }
        io::ErrorKind::PermissionDenied => "; check that you may write to it and to /dev/fuse",
        _ => "",
    };
    let cause = error.to_string();
    Error::Other(format!(
        "cannot mount on {}: {}{advice}",
        mountpoint.display(),
        cause.trim()
    ))
}
