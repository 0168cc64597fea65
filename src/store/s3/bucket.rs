//! Puts, gets, lists and deletes keys, each on the right connections and through an outage.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use nix::sys::resource::{Resource, getrlimit};

use super::config::BucketConfig;
use super::documents::{ListedKey, ListingPage};
use super::error::{RequestError, S3Error, WrongReply};
use super::options::S3Options;
use super::refusal::Ground;
use super::requests::{Condition, Connections};
use super::retry::{RetryPhase, RetryPolicy};
use super::stall::{Link, Pulse};

const OUTAGE_WAIT: Duration = Duration::from_secs(300);
/// A wrong endpoint looks like an outage, so the first request does not wait long.
const OPEN_WAIT: Duration = Duration::from_secs(5);
/// Some providers allow 256, and another command of the user's needs a few.
const USUAL_CONNECTIONS: usize = 250;
/// Enough to write one stripe and read another.
const MOST_LARGE_CONNECTIONS: usize = 36;
/// The longest range that counts as small: a slot of a 64 KiB block.
const SMALL: usize = 65 << 10;
/// S3's limit for one bulk delete.
const DELETES_IN_BULK: usize = 1000;
const SINGLE_DELETES_AT_ONCE: usize = 32;
/// How often a delete is sent to a server that accepts it and keeps the objects.
const DELETE_ROUNDS: usize = 3;
/// Ends a listing that the server would carry on for ever.
const MOST_PAGES: usize = 10_000;
const PAGE: usize = 1000;

pub(super) struct BucketClient {
    /// The location and endpoint, for messages.
    label: String,
    config: Arc<BucketConfig>,
    /// A connection keeps a buffer as large as the replies it has seen, so the many connections
    /// that carry probes carry nothing large.
    small: Arc<Connections>,
    large: Arc<Connections>,
    retry: RetryPolicy,
    lacks_bulk_delete: AtomicBool,
}

impl BucketClient {
    /// Checks that keys, bucket and access are right, by listing `prefix`.
    pub(super) async fn open(
        location: &str,
        config: BucketConfig,
        options: S3Options,
        prefix: &str,
    ) -> Result<Self, S3Error> {
        // This may wait for the user, so it is not timed like a request.
        match config.keys.get().await {
            Err(error) if !error.may_pass() => return Err(error.into()),
            _ => {}
        }
        let (config, link) = (Arc::new(config), Arc::new(Link::new()));
        let connect = |most| Connections::new(most, &config, &link).map(Arc::new);
        let all = options.connections.unwrap_or_else(usual_connections);
        let for_large = (all / 4).clamp(1, MOST_LARGE_CONNECTIONS);
        let large = connect(for_large)?;
        let small = match all.saturating_sub(for_large) {
            0 => Arc::clone(&large),
            rest => connect(rest)?,
        };
        let wait = options.outage_wait.unwrap_or(OUTAGE_WAIT);
        let keys_renew = config.keys.can_change();
        let mut client = Self {
            label: format!("{location} at {}", config.endpoint),
            config,
            small,
            large,
            retry: RetryPolicy::new(wait.min(OPEN_WAIT), RetryPhase::Opening, &link),
            lacks_bulk_delete: AtomicBool::new(false),
        };
        client.list_page(prefix, "").await?;
        client.retry = RetryPolicy::new(wait, RetryPhase::Working { keys_renew }, &link);
        Ok(client)
    }

    /// Returns `false` if another put has taken the key.
    pub(super) async fn put(
        &self,
        key: &str,
        data: &[u8],
        condition: Condition,
    ) -> Result<bool, S3Error> {
        let mut attempts = 0;
        let put = async |pulse: &Pulse| {
            attempts += 1;
            self.large.put(key, data, condition, pulse).await
        };
        let created = self.run(&self.large, data.len(), put).await?;
        // An attempt whose reply was lost may be what took the key.
        Ok(created || attempts > 1 && self.holds(key, data).await?)
    }

    async fn holds(&self, key: &str, data: &[u8]) -> Result<bool, S3Error> {
        let mut stored = vec![0; data.len() + 1];
        let length = self.get(key, 0, &mut stored).await?;
        Ok(length.is_some_and(|length| stored[..length] == *data))
    }

    /// Reads into a buffer that is not empty. Returns less than its length if the object ends
    /// first, and `None` if there is no such object.
    pub(super) async fn get(
        &self,
        key: &str,
        offset: u64,
        into: &mut [u8],
    ) -> Result<Option<usize>, S3Error> {
        let connections = if into.len() <= SMALL {
            &self.small
        } else {
            &self.large
        };
        let get = async |pulse: &Pulse| connections.get(key, offset, into, pulse).await;
        self.run(connections, 0, get).await
    }

    pub(super) async fn list_page(
        &self,
        prefix: &str,
        token: &str,
    ) -> Result<ListingPage, S3Error> {
        let list = async |pulse: &Pulse| self.large.list(prefix, token, pulse).await;
        self.run(&self.large, 0, list).await
    }

    /// The keys directly under `prefix`, foreign ones too.
    pub(super) async fn list(&self, prefix: &str) -> Result<Vec<ListedKey>, S3Error> {
        let (mut listed, mut token) = (Vec::new(), String::new());
        for _ in 0..MOST_PAGES {
            let page = self.list_page(prefix, &token).await?;
            listed.extend(page.contents);
            match page.next_continuation_token {
                next if next.is_empty() => return Ok(listed),
                next if next == token || listed.len() > MOST_PAGES * PAGE => break,
                next => token = next,
            }
        }
        Err(self.error(WrongReply::EndlessListing.into()))
    }

    pub(super) async fn delete(&self, keys: &[String]) -> Result<(), S3Error> {
        for keys in keys.chunks(DELETES_IN_BULK) {
            let mut rounds = 1;
            // Some servers leave out of their reply the keys that were gone already.
            while !self.send_deletes(keys).await? && self.lists_any(keys).await? {
                rounds += 1;
                if rounds > DELETE_ROUNDS {
                    return Err(self.error(WrongReply::NotDeleted.into()));
                }
            }
        }
        Ok(())
    }

    /// Returns whether the replies say of each key that it is gone.
    async fn send_deletes(&self, keys: &[String]) -> Result<bool, S3Error> {
        if !self.lacks_bulk_delete.load(Relaxed) {
            let delete = async |pulse: &Pulse| self.large.delete(keys, pulse).await;
            match self.run(&self.large, 0, delete).await {
                Err(error) if error.is_unsupported() => self.lacks_bulk_delete.store(true, Relaxed),
                confirmed => return confirmed,
            }
        }
        let deletes = stream::iter(keys).map(|key| {
            let delete = async move |pulse: &Pulse| self.small.delete_one(key, pulse).await;
            self.run(&self.small, 0, delete)
        });
        let confirmed: Vec<_> = deletes
            .buffer_unordered(SINGLE_DELETES_AT_ONCE)
            .try_collect()
            .await?;
        Ok(!confirmed.contains(&false))
    }

    async fn lists_any(&self, keys: &[String]) -> Result<bool, S3Error> {
        let prefixes: BTreeSet<_> = keys.iter().map(|key| prefix_of(key)).collect();
        let keys: HashSet<_> = keys.iter().collect();
        for prefix in prefixes {
            if (self.list(prefix).await?.iter()).any(|entry| keys.contains(&entry.key)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Repeats a request that uploads `bytes` on one of `connections`.
    async fn run<T>(
        &self,
        connections: &Connections,
        bytes: usize,
        mut attempt: impl AsyncFnMut(&Pulse) -> Result<T, RequestError>,
    ) -> Result<T, S3Error> {
        let _turn = connections.turn().await;
        let renewing = async |pulse: &Pulse| {
            attempt(pulse).await.inspect_err(|error| {
                if let Some(Ground::StaleToken | Ground::UnknownAccessKey) = error.ground() {
                    self.config.keys.renew_soon();
                }
            })
        };
        let answer = self.retry.run(bytes, renewing).await;
        answer.map_err(|error| self.error(error))
    }

    fn error(&self, source: RequestError) -> S3Error {
        let store = self.label.clone();
        S3Error::Request { store, source }
    }
}

/// A key up to its last slash.
pub(super) fn prefix_of(key: &str) -> &str {
    &key[..key.rfind('/').map_or(0, |slash| slash + 1)]
}

/// Sockets may take half of the files that the process may open.
fn usual_connections() -> usize {
    let files = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
    (files / 2).clamp(1, USUAL_CONNECTIONS as u64) as usize
}
