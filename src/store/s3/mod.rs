//! A store in an S3 bucket.

mod config;
mod environment;
mod failure;
mod pool;
mod retry;
mod suitable;
mod transport;
mod xml;

use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use futures::stream::FuturesUnordered;
use object_store::path::Path;
use tokio::runtime::Runtime;

use self::config::{Address, Config};
pub use self::environment::Environment;
use self::failure::Failure;
use self::pool::Pool;
use self::retry::Patience;
use super::{Listed, OpenOptions, Range, Store, StoreError, name};
use crate::error::{Error, Result};

const OUTAGE_WAIT: Duration = Duration::from_secs(300);
/// A wrong endpoint looks like an outage, so the first request does not wait long.
const OPEN_WAIT: Duration = Duration::from_secs(5);
/// The longest range that counts as small: a slot of a 64 KiB block.
const SMALL: usize = 65 << 10;
const SMALL_IN_FLIGHT: usize = 512;
const LARGE_IN_FLIGHT: usize = 32;
/// S3's limit for one bulk delete.
const DELETES_AT_ONCE: usize = 1000;
/// Ends a listing that the server would carry on for ever.
const MOST_PAGES: usize = 10_000;
const PAGE: usize = 1000;

/// Objects under a prefix of a bucket.
pub struct S3Store {
    address: Address,
    /// The location and endpoint, for messages.
    label: String,
    /// A connection keeps a buffer as large as the replies it has seen, so the many connections
    /// that carry probes carry nothing else.
    small: Pool,
    large: Pool,
    patience: Patience,
    /// Drives the connections. Requests themselves run on their caller's thread.
    runtime: Runtime,
}

impl S3Store {
    /// Opens `s3://bucket/prefix`, and checks with one listing that keys, bucket and access are right.
    pub fn open(location: &str, options: OpenOptions, environment: &Environment) -> Result<Self> {
        let address = Address::parse(location)?;
        let config = Config::load(&address.bucket, environment, options.instance_role)?;
        let small = Pool::new(&config, SMALL_IN_FLIGHT, None)?;
        let wait = options.outage_wait.unwrap_or(OUTAGE_WAIT);
        let store = Self {
            address,
            label: format!("{location} at {}", config.endpoint),
            large: Pool::new(&config, LARGE_IN_FLIGHT, Some(small.keys()))?,
            small,
            patience: Patience::new(wait, "try again when it is back, or raise --outage-wait"),
            runtime: start_runtime()?,
        };
        store.runtime.block_on(store.greet(wait.min(OPEN_WAIT)))?;
        Ok(store)
    }

    async fn greet(&self, wait: Duration) -> Result<(), StoreError> {
        let patience = Patience::new(wait, "check the network and the endpoint");
        let keys = async || Ok(self.small.keys().get_credential().await?);
        patience.begin(0).run(keys).await.map_err(|failure| {
            StoreError::Unreachable(format!(
                "there are no S3 keys: this machine has no role, so drop --instance-role or \
                 attach one. Its metadata service gave: {failure}"
            ))
        })?;
        let prefix = self.address.folder(suitable::FOLDER)?;
        let list = async || self.large.list(&prefix, None).await;
        patience
            .begin(0)
            .run(list)
            .await
            .map_err(|failure| self.error(failure))?;
        Ok(())
    }

    async fn create(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let key = self.address.key(name)?;
        let payload = Bytes::copy_from_slice(data);
        let mut attempts = self.patience.begin(data.len());
        let put = async || self.large.put(&key, payload.clone()).await;
        match attempts.run(put).await {
            // An attempt whose reply was lost may be what took the name.
            Err(Failure::Taken) if attempts.repeated() && self.holds(&key, data).await? => Ok(()),
            Err(Failure::Taken) => Err(StoreError::Exists(name.to_owned())),
            result => result.map_err(|failure| self.error(failure)),
        }
    }

    async fn holds(&self, key: &Path, data: &[u8]) -> Result<bool, StoreError> {
        let mut stored = vec![0; data.len() + 1];
        match self.fetch(key, 0, &mut stored).await {
            Ok(length) => Ok(stored[..length] == *data),
            Err(Failure::Missing) => Ok(false),
            Err(failure) => Err(self.error(failure)),
        }
    }

    async fn fill(&self, range: &mut Range<'_>) -> Result<(), StoreError> {
        let key = self.address.key(range.name)?;
        let wanted = range.into.len();
        // HTTP has no empty range, yet the object must be there.
        let into = if wanted == 0 {
            &mut [0]
        } else {
            &mut *range.into
        };
        match self.fetch(&key, range.offset, into).await {
            Ok(length) if length >= wanted => Ok(()),
            Ok(_) => Err(StoreError::Short(range.name.to_owned())),
            Err(Failure::Missing) => Err(StoreError::Missing(range.name.to_owned())),
            Err(failure) => Err(self.error(failure)),
        }
    }

    async fn fetch(&self, key: &Path, offset: u64, into: &mut [u8]) -> Result<usize, Failure> {
        let pool = if into.len() <= SMALL {
            &self.small
        } else {
            &self.large
        };
        let mut attempts = self.patience.begin(into.len());
        let _permit = pool.room.acquire().await;
        attempts
            .run(async || pool.get(key, offset, into).await)
            .await
    }

    async fn list_pages(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let prefix = self.address.folder(folder)?;
        let (mut listed, mut token) = (Vec::new(), None);
        for _ in 0..MOST_PAGES {
            let list = async || self.large.list(&prefix, token.clone()).await;
            let page = self
                .patience
                .begin(0)
                .run(list)
                .await
                .map_err(|failure| self.error(failure))?;
            listed.extend(page.result.objects.iter().filter_map(|object| {
                let file = object.location.as_ref().strip_prefix(&prefix)?;
                let name = format!("{folder}/{file}");
                name::is_valid_part(file).then_some(Listed {
                    name,
                    size: object.size,
                })
            }));
            match page.page_token.filter(|next| !next.is_empty()) {
                None => return Ok(listed),
                next if next == token || listed.len() > MOST_PAGES * PAGE => break,
                next => token = next,
            }
        }
        Err(self.error(Failure::Garbled("the listing does not end".to_owned())))
    }

    fn error(&self, failure: Failure) -> StoreError {
        let message = format!("{}: {failure}", self.label);
        match failure {
            Failure::Full(_) => StoreError::Full(message),
            _ => StoreError::Unreachable(message),
        }
    }
}

impl Store for S3Store {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.runtime.block_on(self.create(name, data))
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let requests = ranges.iter_mut().map(|range| self.fill(range));
        self.runtime
            .block_on(requests.collect::<FuturesUnordered<_>>().try_collect())
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let mut listed = self.runtime.block_on(self.list_pages(folder))?;
        listed.sort_unstable();
        listed.dedup_by(|a, b| a.name == b.name);
        Ok(listed)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        names.chunks(DELETES_AT_ONCE).try_for_each(|names| {
            let keys = names.iter().map(|name| self.address.key(name));
            let keys = keys.collect::<Result<Vec<_>, _>>()?;
            let delete = async || self.large.delete(keys.clone()).await;
            let deleted = self.runtime.block_on(self.patience.begin(0).run(delete));
            deleted.map_err(|failure| self.error(failure))
        })
    }

    /// What S3 has acknowledged is durable already.
    fn sync(&self, _names: &[String]) -> Result<(), StoreError> {
        Ok(())
    }

    fn check_suitable(&self) -> Result<(), StoreError> {
        suitable::check(self)
    }

    fn is_remote(&self) -> bool {
        true
    }
}

fn start_runtime() -> Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .thread_name("melfs-s3")
        .worker_threads(2)
        // Each new connection looks its host up on such a thread.
        .max_blocking_threads(16)
        .enable_all()
        .build()
        .map_err(|error| Error::Other(format!("cannot start the S3 client's threads: {error}")))
}
