//! Turns each call of a [`Store`] into requests.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

use super::address::BucketAddress;
use super::config::BucketConfig;
use super::documents::ListingPage;
use super::error::{RequestError, S3Error, WrongReply};
use super::options::S3Options;
use super::requests::Connections;
use super::retry::{RetryPhase, RetryPolicy};
use super::signing::Signer;
use super::stall::{Link, Pulse};
use super::suitable;
use crate::store::environment::Environment;
use crate::store::{Listed, Range, Store, StoreError, name};

const OUTAGE_WAIT: Duration = Duration::from_secs(300);
/// A wrong endpoint looks like an outage, so the first request does not wait long.
const OPEN_WAIT: Duration = Duration::from_secs(5);
/// The longest range that counts as small: a slot of a 64 KiB block.
const SMALL: usize = 65 << 10;
const SMALL_IN_FLIGHT: usize = 512;
const LARGE_IN_FLIGHT: usize = 32;
/// S3's limit for one bulk delete.
const DELETES_AT_ONCE: usize = 1000;
/// How often a delete is sent to a server that accepts it and keeps the objects.
const DELETE_ROUNDS: usize = 3;
/// Ends a listing that the server would carry on for ever.
const MOST_PAGES: usize = 10_000;
const PAGE: usize = 1000;

/// Objects under a prefix of a bucket.
pub struct S3Store {
    address: BucketAddress,
    /// The location and endpoint, for messages.
    label: String,
    /// A connection keeps a buffer as large as the replies it has seen, so the many connections
    /// that carry probes carry nothing else.
    small: Connections,
    large: Connections,
    /// One permit for each range that may be in flight.
    small_permits: Semaphore,
    large_permits: Semaphore,
    retry: RetryPolicy,
    /// Drives the connections. Requests themselves run on their caller's thread.
    runtime: Runtime,
}

impl S3Store {
    /// Opens `s3://bucket/prefix`, and checks with one listing that keys, bucket and access are right.
    pub fn open(
        location: &str,
        options: S3Options,
        environment: &Environment,
    ) -> Result<Self, S3Error> {
        let address = BucketAddress::parse(location)?;
        let config = BucketConfig::load(&address.bucket, environment, options.instance_role)?;
        let (signer, link) = (Arc::new(Signer::new(&config)?), Arc::new(Link::new()));
        let wait = options.outage_wait.unwrap_or(OUTAGE_WAIT);
        let keys_renew = options.instance_role;
        let store = Self {
            address,
            label: format!("{location} at {}", config.endpoint),
            small: Connections::new(&config, &signer, &link)?,
            large: Connections::new(&config, &signer, &link)?,
            small_permits: Semaphore::new(SMALL_IN_FLIGHT),
            large_permits: Semaphore::new(LARGE_IN_FLIGHT),
            retry: RetryPolicy::new(wait, RetryPhase::Working { keys_renew }, &link),
            runtime: start_runtime()?,
        };
        let briefly = RetryPolicy::new(wait.min(OPEN_WAIT), RetryPhase::Opening, &link);
        store.runtime.block_on(async {
            let keys = briefly.run(0, async |_| signer.keys().await);
            keys.await.map_err(S3Error::NoRole)?;
            store.check_bucket(&briefly).await
        })?;
        Ok(store)
    }

    /// Lists a folder that is empty or nearly so.
    async fn check_bucket(&self, retry: &RetryPolicy) -> Result<(), S3Error> {
        let prefix = self.address.prefix_of(name::TRIALS);
        self.list_page(retry, &prefix, "").await.map(drop)
    }

    async fn create(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let key = self.address.key(name)?;
        let (payload, mut attempts) = (Bytes::copy_from_slice(data), 0);
        let put = async |pulse: &Pulse| {
            attempts += 1;
            self.large.put(&key, payload.clone(), pulse).await
        };
        let created = self.retry.run(data.len(), put).await;
        // An attempt whose reply was lost may be what took the name.
        if created.map_err(|error| self.error(error))?
            || attempts > 1 && self.holds(&key, data).await?
        {
            return Ok(());
        }
        Err(StoreError::Exists(name.to_owned()))
    }

    async fn holds(&self, key: &str, data: &[u8]) -> Result<bool, S3Error> {
        let mut stored = vec![0; data.len() + 1];
        let length = self.fetch(key, 0, &mut stored).await?;
        Ok(length.is_some_and(|length| stored[..length] == *data))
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
        match self.fetch(&key, range.offset, into).await? {
            Some(length) if length >= wanted => Ok(()),
            Some(_) => Err(StoreError::Short(range.name.to_owned())),
            None => Err(StoreError::Missing(range.name.to_owned())),
        }
    }

    async fn fetch(
        &self,
        key: &str,
        offset: u64,
        into: &mut [u8],
    ) -> Result<Option<usize>, S3Error> {
        let (connections, permits) = if into.len() <= SMALL {
            (&self.small, &self.small_permits)
        } else {
            (&self.large, &self.large_permits)
        };
        let _permit = permits.acquire().await;
        let get = async |pulse: &Pulse| connections.get(key, offset, into, pulse).await;
        let length = self.retry.run(0, get).await;
        length.map_err(|error| self.error(error))
    }

    async fn list_page(
        &self,
        retry: &RetryPolicy,
        prefix: &str,
        token: &str,
    ) -> Result<ListingPage, S3Error> {
        let list = async |pulse: &Pulse| self.large.list(prefix, token, pulse).await;
        retry.run(0, list).await.map_err(|error| self.error(error))
    }

    /// The objects in a folder whose name is valid, without foreign ones.
    async fn list_pages(&self, folder: &str) -> Result<Vec<Listed>, S3Error> {
        let prefix = self.address.prefix_of(folder);
        let (mut listed, mut token) = (Vec::new(), String::new());
        for _ in 0..MOST_PAGES {
            let page = self.list_page(&self.retry, &prefix, &token).await?;
            listed.extend(page.contents.iter().filter_map(|entry| {
                let file = entry.key.strip_prefix(&prefix)?;
                let (name, size) = (format!("{folder}/{file}"), entry.size);
                name::is_valid_part(file).then_some(Listed { name, size })
            }));
            match page.next_continuation_token {
                next if next.is_empty() => return Ok(listed),
                next if next == token || listed.len() > MOST_PAGES * PAGE => break,
                next => token = next,
            }
        }
        Err(self.error(WrongReply::EndlessListing.into()))
    }

    async fn remove(&self, names: &[String]) -> Result<(), StoreError> {
        let keys = names.iter().map(|name| self.address.key(name));
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        for _ in 0..DELETE_ROUNDS {
            let delete = async |pulse: &Pulse| self.large.delete(&keys, pulse).await;
            let confirmed = self.retry.run(0, delete).await;
            // Some servers leave out of their reply the keys that were gone already.
            if confirmed.map_err(|error| self.error(error))? || !self.lists_any(names).await? {
                return Ok(());
            }
        }
        Err(self.error(WrongReply::NotDeleted.into()).into())
    }

    async fn lists_any(&self, names: &[String]) -> Result<bool, S3Error> {
        let folders = names.iter().filter_map(|name| name.split('/').next());
        let names: HashSet<_> = names.iter().collect();
        for folder in folders.collect::<BTreeSet<_>>() {
            let listed = self.list_pages(folder).await?;
            if listed.iter().any(|object| names.contains(&object.name)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn error(&self, source: RequestError) -> S3Error {
        let store = self.label.clone();
        S3Error::Request { store, source }
    }
}

impl Store for S3Store {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.runtime.block_on(self.create(name, data))
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let requests = ranges.iter_mut().map(|range| self.fill(range));
        let requests = requests.collect::<FuturesUnordered<_>>();
        let result = self.runtime.block_on(requests.try_collect());
        // Some servers also say "no such key" when the whole bucket is away.
        if let Err(StoreError::Missing(_)) = result {
            self.runtime.block_on(self.check_bucket(&self.retry))?;
        }
        result
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let folder = name::check_folder(folder)?;
        let mut listed = self.runtime.block_on(self.list_pages(folder))?;
        listed.sort_unstable();
        listed.dedup_by(|a, b| a.name == b.name);
        Ok(listed)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        let mut lists = names.chunks(DELETES_AT_ONCE);
        lists.try_for_each(|names| self.runtime.block_on(self.remove(names)))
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

fn start_runtime() -> Result<Runtime, S3Error> {
    tokio::runtime::Builder::new_multi_thread()
        .thread_name("melfs-s3")
        .worker_threads(2)
        // Each new connection looks its host up on such a thread.
        .max_blocking_threads(16)
        .enable_all()
        .build()
        .map_err(S3Error::Threads)
}
