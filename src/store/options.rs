//! What can be chosen when a store is opened from its address.

use std::num::NonZeroU64;
use std::time::Duration;

/// How [`open`](super::open) reaches a store.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct StoreOptions {
    pub(crate) create: bool,
    pub(crate) outage_wait: Duration,
    pub(crate) instance_role: bool,
    pub(crate) connections: Option<usize>,
    pub(crate) limit_rate: Option<NonZeroU64>,
    /// Lets a directory keep the files of deleted objects for new ones, until deletes are synced.
    pub(crate) reuse_files: bool,
}

impl StoreOptions {
    /// Opens a store that exists, and waits up to five minutes through an outage.
    pub const fn new() -> Self {
        Self {
            create: false,
            outage_wait: Duration::from_secs(300),
            instance_role: false,
            connections: None,
            limit_rate: None,
            reuse_files: false,
        }
    }

    /// Makes the directory and its parents if they are not there. A bucket is never made.
    pub const fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// How long a request to a server, or to a directory on a network or FUSE filesystem, is repeated
    /// before the store counts as unreachable.
    pub const fn outage_wait(mut self, wait: Duration) -> Self {
        self.outage_wait = wait;
        self
    }

    /// Lets an S3 store ask the cloud's metadata service for its keys.
    pub const fn instance_role(mut self, allowed: bool) -> Self {
        self.instance_role = allowed;
        self
    }

    /// Opens at most this many connections, but at least one. By default they are 250 to an S3
    /// server, and 4 to an SFTP server.
    pub const fn connections(mut self, most: usize) -> Self {
        self.connections = Some(if most == 0 { 1 } else { most });
        self
    }

    /// Moves at most this many bytes of objects a second, in each direction. Zero is no limit.
    pub const fn limit_rate(mut self, bytes_per_second: u64) -> Self {
        self.limit_rate = NonZeroU64::new(bytes_per_second);
        self
    }
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self::new()
    }
}
