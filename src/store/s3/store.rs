//! Turns each call of a [`Store`] into requests.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::runtime::{Handle, Runtime};

use super::address::BucketAddress;
use super::bucket::BucketClient;
use super::claims;
use super::config::BucketConfig;
use super::error::S3Error;
use super::options::S3Options;
use super::requests::Condition;
use super::trials::Exclusion;
use crate::store::environment::Environment;
use crate::store::{Listed, Range, Store, StoreError, name};

/// Objects under a prefix of a bucket.
pub struct S3Store {
    address: BucketAddress,
    bucket: BucketClient,
    /// Found out before the first put. All writers must use the same, so once a volume has claims,
    /// it keeps to them, whatever its server has learnt since.
    exclusion: Mutex<Option<Exclusion>>,
    threads: ClientThreads,
}

impl S3Store {
    /// Opens `s3://bucket/prefix`, and checks with one listing that keys, bucket and access are right.
    pub fn open(
        location: &str,
        options: S3Options,
        environment: &Environment,
    ) -> Result<Self, S3Error> {
        let address = BucketAddress::parse(location)?;
        let config = BucketConfig::load(&address.bucket, environment, options).map_err(Arc::new)?;
        let (threads, trials) = (ClientThreads::start()?, address.prefix_of(name::TRIALS));
        Ok(Self {
            bucket: threads.run(BucketClient::open(location, config, options, &trials))?,
            address,
            exclusion: Mutex::default(),
            threads,
        })
    }

    fn exclusion(&self) -> Result<Exclusion, StoreError> {
        let mut known = self.exclusion.lock();
        if let Some(exclusion) = *known {
            return Ok(exclusion);
        }
        let key = self.address.key(&name::for_trial())?;
        Ok(*known.insert(self.threads.run(Exclusion::detect(&self.bucket, &key))?))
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
        match self.bucket.get(&key, range.offset, into).await? {
            Some(length) if length >= wanted => Ok(()),
            Some(_) => Err(StoreError::Short(range.name.to_owned())),
            None => Err(StoreError::Missing(range.name.to_owned())),
        }
    }
}

impl Store for S3Store {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let key = self.address.key(name)?;
        let created = match self.exclusion()? {
            Exclusion::Claims if name::has_one_writer(name) => {
                self.threads
                    .run(self.bucket.put(&key, data, Condition::None))
            }
            exclusion => self.threads.run(exclusion.put(&self.bucket, &key, data)),
        };
        created?
            .then_some(())
            .ok_or_else(|| StoreError::Exists(name.to_owned()))
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let requests = ranges.iter_mut().map(|range| self.fill(range));
        let requests = requests.collect::<FuturesUnordered<_>>();
        let result = self.threads.run(requests.try_collect());
        // Some servers also say "no such key" when the whole bucket is away.
        if let Err(StoreError::Missing(_)) = result {
            let nearly_empty = self.address.prefix_of(name::TRIALS);
            self.threads.run(self.bucket.list_page(&nearly_empty, ""))?;
        }
        result
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let prefix = self.address.prefix_of(name::check_folder(folder)?);
        let mut sizes = BTreeMap::new();
        for entry in self.threads.run(self.bucket.list(&prefix))? {
            let claimed = claims::claimed_by(&entry.key);
            let file = claimed.unwrap_or(&entry.key).strip_prefix(&prefix);
            let Some(file) = file.filter(|file| name::is_valid_part(file)) else {
                continue;
            };
            let size = sizes.entry(format!("{folder}/{file}")).or_insert(0);
            match claimed {
                Some(_) => *self.exclusion.lock() = Some(Exclusion::Claims),
                None => *size = entry.size,
            }
        }
        Ok(sizes
            .into_iter()
            .map(|(name, size)| Listed { name, size })
            .collect())
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        let keys = names.iter().map(|name| self.address.key(name));
        let mut keys = keys.collect::<Result<Vec<_>, _>>()?;
        if *self.exclusion.lock() != Some(Exclusion::Conditions) {
            let contested = names
                .iter()
                .zip(&keys)
                .filter(|(name, _)| !name::has_one_writer(name));
            let contested: Vec<_> = contested.map(|(_, key)| key.as_str()).collect();
            keys.extend(self.threads.run(claims::on(&self.bucket, &contested))?);
        }
        Ok(self.threads.run(self.bucket.delete(&keys))?)
    }

    /// What S3 has acknowledged is durable already.
    fn sync(&self, _names: &[String]) -> Result<(), StoreError> {
        Ok(())
    }

    fn check_suitable(&self) -> Result<(), StoreError> {
        let first = self.exclusion()?;
        // Some servers check a condition and write in two steps, which only a race shows.
        let fallback = (first == Exclusion::Conditions).then_some(Exclusion::Claims);
        for exclusion in [first].into_iter().chain(fallback) {
            let key = self.address.key(&name::for_trial())?;
            if self.threads.run(exclusion.holds(&self.bucket, &key))? {
                *self.exclusion.lock() = Some(exclusion);
                return Ok(());
            }
        }
        Err(S3Error::NoExclusion.into())
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// Drives the connections. Requests themselves run on their caller's thread.
struct ClientThreads {
    handle: Handle,
    runtime: Option<Runtime>,
}

impl ClientThreads {
    fn start() -> Result<Self, S3Error> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .thread_name("melfs-s3")
            .worker_threads(2)
            // Each new connection looks its host up on such a thread.
            .max_blocking_threads(16)
            .enable_all()
            .build()
            .map_err(S3Error::Threads)?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    fn run<T>(&self, requests: impl Future<Output = T>) -> T {
        self.handle.block_on(requests)
    }
}

impl Drop for ClientThreads {
    /// Waits neither for a look-up nor for a process that fetches keys.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
