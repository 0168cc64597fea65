//! What the user can ask of a store on S3.

use std::num::NonZeroU64;
use std::time::Duration;

use crate::store::options::StoreOptions;

/// How to open a store on S3.
#[derive(Clone, Copy, Debug, Default)]
pub struct S3Options {
    /// Asks the cloud's metadata service for S3 keys.
    pub instance_role: bool,
    /// How long a request waits through an outage. `None` is five minutes.
    pub outage_wait: Option<Duration>,
    /// The most connections. `None` fits the caps that providers have.
    pub connections: Option<usize>,
    /// The most bytes a second, in each direction.
    pub limit_rate: Option<NonZeroU64>,
}

impl From<&StoreOptions> for S3Options {
    fn from(options: &StoreOptions) -> Self {
        Self {
            instance_role: options.instance_role,
            outage_wait: Some(options.outage_wait),
            connections: options.connections,
            limit_rate: options.limit_rate,
        }
    }
}
