//! Keeps keys at hand, and fetches new ones before they expire.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use super::error::AwsError;
use super::keys::AccessKeys;
use super::settings::AwsSettings;
use super::source::KeySource;
use crate::store::environment::Environment;

/// Keys are renewed this long before they expire, or else halfway through their life.
const MARGIN: Duration = Duration::from_secs(600);
/// The least time between two fetches, however many requests want one.
const PAUSE: Duration = Duration::from_secs(1);

type Fetched = Result<Arc<AccessKeys>, Arc<AwsError>>;
/// The end of the last fetch, and what came of it.
type LastFetch = Option<(Instant, Fetched)>;

pub(in crate::store::s3) struct RenewedKeys {
    environment: Environment,
    instance_role: bool,
    is_fixed: bool,
    /// The keys in use, and when to look for new ones.
    held: Mutex<Option<(Arc<AccessKeys>, Option<SystemTime>)>>,
    /// Locked during a fetch.
    last_fetch: Arc<tokio::sync::Mutex<LastFetch>>,
}

impl RenewedKeys {
    /// Fetches nothing yet.
    pub(in crate::store::s3) fn new(settings: &AwsSettings, instance_role: bool) -> Arc<Self> {
        Arc::new(Self {
            environment: settings.environment.clone(),
            instance_role,
            is_fixed: KeySource {
                settings,
                instance_role,
            }
            .is_fixed(),
            held: Mutex::default(),
            last_fetch: Arc::default(),
        })
    }

    /// Whether keys that the server calls expired may be followed by others.
    pub(in crate::store::s3) fn can_change(&self) -> bool {
        !self.is_fixed
    }

    /// Waits only if there are no valid keys. A fetch goes on though its caller gives up.
    pub(in crate::store::s3) async fn get(self: &Arc<Self>) -> Fetched {
        let (now, held) = (SystemTime::now(), self.held.lock().clone());
        let has_come = |time: Option<SystemTime>| time.is_some_and(|time| time <= now);
        let Some((keys, due)) = held.filter(|(keys, _)| !has_come(keys.expires)) else {
            let turn = Arc::clone(&self.last_fetch).lock_owned().await;
            let fetched = tokio::spawn(Arc::clone(self).renew(turn)).await;
            return fetched.unwrap_or_else(|_| Err(AwsError::Cancelled.into()));
        };
        if has_come(due) {
            self.renew_soon();
        }
        Ok(keys)
    }

    /// Starts a fetch, unless one is under way. Until it succeeds, the old keys stay in use.
    pub(in crate::store::s3) fn renew_soon(self: &Arc<Self>) {
        if let Ok(turn) = Arc::clone(&self.last_fetch).try_lock_owned() {
            tokio::spawn(Arc::clone(self).renew(turn));
        }
    }

    async fn renew(self: Arc<Self>, mut last: OwnedMutexGuard<LastFetch>) -> Fetched {
        if let Some((_, fetched)) = last.as_ref().filter(|(time, _)| time.elapsed() < PAUSE) {
            return fetched.clone();
        }
        let fetched = self.fetch().await.map(Arc::new).map_err(Arc::new);
        match (&fetched, &*last) {
            (Ok(keys), _) => *self.held.lock() = Some((Arc::clone(keys), keys.expires.map(due))),
            (Err(error), Some((_, Ok(_)))) => log::warn!("cannot renew the S3 keys: {error}"),
            (Err(_), _) => {}
        }
        *last = Some((Instant::now(), fetched.clone()));
        fetched
    }

    /// Reads the files again, since other tools put new keys there.
    async fn fetch(&self) -> Result<AccessKeys, AwsError> {
        let source = KeySource {
            settings: &AwsSettings::load(&self.environment)?,
            instance_role: self.instance_role,
        };
        source.fetch().await
    }
}

fn due(expires: SystemTime) -> SystemTime {
    let life = expires
        .duration_since(SystemTime::now())
        .unwrap_or_default();
    expires - MARGIN.min(life / 2)
}
