//! Where the bucket is and how to sign for it, checked before any request is sent.

use std::sync::Arc;

use reqwest::Certificate;

use super::aws::{AwsError, AwsSettings, RenewedKeys};
use super::options::S3Options;
use crate::store::environment::Environment;
use crate::store::rate_limit::RateLimit;

/// All that the connections to a bucket share.
pub(super) struct BucketConfig {
    pub(super) endpoint: String,
    pub(super) bucket_url: String,
    pub(super) region: String,
    pub(super) keys: Arc<RenewedKeys>,
    /// The certificates to trust in place of the system's.
    pub(super) trusted: Option<Vec<Certificate>>,
    pub(super) limit: RateLimit,
}

impl BucketConfig {
    pub(super) fn load(
        bucket: &str,
        environment: &Environment,
        options: S3Options,
    ) -> Result<Self, AwsError> {
        let settings = AwsSettings::load(environment)?;
        let (endpoint, bucket_url) = settings.bucket_urls(bucket)?;
        Ok(Self {
            region: settings.region()?.to_owned(),
            keys: RenewedKeys::new(&settings, options.instance_role),
            trusted: settings.trusted(&endpoint)?,
            limit: RateLimit::new(options.limit_rate),
            endpoint,
            bucket_url,
        })
    }
}
