//! Connections to the bucket, and single attempts at requests on them.

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AwsCredentialProvider};
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::path::Path;
use object_store::{GetOptions, ObjectStore, PutMode, RetryConfig};
use tokio::sync::Semaphore;

use super::config::Config;
use super::failure::{Failure, root_cause};
use super::transport::Connector;
use crate::error::{Error, Result};

/// Connections that stay open between requests.
pub(super) struct Pool {
    client: AmazonS3,
    /// One permit for each range that may be in flight.
    pub(super) room: Semaphore,
}

impl Pool {
    /// Sends nothing yet. With `keys`, it shares another pool's.
    pub(super) fn new(
        config: &Config,
        ranges: usize,
        keys: Option<&AwsCredentialProvider>,
    ) -> Result<Self> {
        // `object_store` resumes a cut body with a new range, and hides whether a put was repeated.
        let never = RetryConfig {
            max_retries: 0,
            ..RetryConfig::default()
        };
        let connector = Connector {
            trusted: config.trusted.clone(),
        };
        let mut builder = config
            .builder
            .clone()
            .with_retry(never)
            .with_http_connector(connector);
        if let Some(keys) = keys {
            builder = builder.with_credentials(keys.clone());
        }
        let client = builder.build().map_err(|error| {
            Error::Unreachable(format!(
                "cannot set up the S3 client: {}; check the AWS_* variables and the system's certificates",
                root_cause(&error)
            ))
        })?;
        Ok(Self {
            client,
            room: Semaphore::new(ranges),
        })
    }

    pub(super) fn keys(&self) -> &AwsCredentialProvider {
        self.client.credentials()
    }

    pub(super) async fn put(&self, key: &Path, data: Bytes) -> Result<(), Failure> {
        self.client
            .put_opts(key, data.into(), PutMode::Create.into())
            .await?;
        Ok(())
    }

    /// Reads into a buffer that is not empty. Returns less than its length if the object ends first.
    pub(super) async fn get(
        &self,
        key: &Path,
        offset: u64,
        into: &mut [u8],
    ) -> Result<usize, Failure> {
        let Some(end) = offset
            .checked_add(into.len() as u64)
            .filter(|end| *end < 1 << 62)
        else {
            return Ok(0);
        };
        let options = GetOptions::new().with_range(Some(offset..end));
        let reply = match self
            .client
            .get_opts(key, options)
            .await
            .map_err(Failure::from)
        {
            Err(Failure::PastEnd) => return Ok(0),
            reply => reply?,
        };
        let promised = (reply.range.end - reply.range.start) as usize;
        let mut body = reply.into_stream();
        let mut filled = 0;
        while let Some(chunk) = body.try_next().await? {
            into.get_mut(filled..filled + chunk.len())
                .ok_or_else(|| Failure::Garbled("it is longer than the range".to_owned()))?
                .copy_from_slice(&chunk);
            filled += chunk.len();
        }
        if filled != promised {
            return Err(Failure::Passing("the reply was cut short".to_owned()));
        }
        Ok(filled)
    }

    pub(super) async fn list(
        &self,
        prefix: &str,
        page_token: Option<String>,
    ) -> Result<PaginatedListResult, Failure> {
        let options = PaginatedListOptions {
            delimiter: Some("/".into()),
            page_token,
            ..PaginatedListOptions::default()
        };
        Ok(self.client.list_paginated(Some(prefix), options).await?)
    }

    pub(super) async fn delete(&self, keys: Vec<Path>) -> Result<(), Failure> {
        let deleted = self
            .client
            .delete_stream(stream::iter(keys).map(Ok).boxed());
        match deleted.try_collect::<Vec<_>>().await.map_err(Failure::from) {
            Ok(_) | Err(Failure::Missing) => Ok(()),
            Err(failure) => Err(failure),
        }
    }
}
