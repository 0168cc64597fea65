//! What the user can ask of a store on S3.

use std::time::Duration;

/// How to open a store on S3.
#[derive(Clone, Copy, Debug, Default)]
pub struct S3Options {
    /// Asks the cloud's metadata service for S3 keys.
    pub instance_role: bool,
    /// How long a request waits through an outage. `None` is five minutes.
    pub outage_wait: Option<Duration>,
}
