//! `s3://bucket/prefix`, and the keys that a store's names have under it.

use object_store::path::Path;

use super::error::S3Error;
use crate::store::{StoreError, name};

/// A bucket, and the store's prefix in it.
pub(super) struct BucketAddress {
    pub(super) bucket: String,
    /// Empty, or ends with a slash.
    prefix: String,
}

impl BucketAddress {
    pub(super) fn parse(location: &str) -> Result<Self, S3Error> {
        let (_, rest) = location.split_once("://").unwrap_or_default();
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let prefix = Path::parse(prefix)
            .ok()
            .filter(|_| !prefix.starts_with('/'));
        match prefix {
            Some(prefix) if name::is_valid_part(bucket) => Ok(Self {
                bucket: bucket.to_owned(),
                prefix: prefix
                    .parts()
                    .map(|part| format!("{}/", part.as_ref()))
                    .collect(),
            }),
            _ => Err(S3Error::BadAddress(location.to_owned())),
        }
    }

    /// What the keys of a folder's objects start with. The folder's name must be valid.
    pub(super) fn prefix_of(&self, folder: &str) -> String {
        format!("{}{folder}/", self.prefix)
    }

    pub(super) fn key(&self, name: &str) -> Result<String, StoreError> {
        let (folder, file) = name::split(name)?;
        Ok(self.prefix_of(folder) + file)
    }
}
