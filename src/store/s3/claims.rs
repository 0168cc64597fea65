//! Put-if-absent on a server that has no conditional put, but lists an object as soon as it is stored.
//!
//! A writer puts a *claim*, an empty object named `KEY~ID` with a random id, and then lists the
//! folder. It writes the object only if the listing shows its own claim and nothing else of that
//! key. Of two writers, the one whose claim was stored second sees the other's, so at most one wins.
//!
//! The winner's claim stays until the object is deleted, since a listing is no snapshot and could
//! miss both. No claim is ever broken for its age, since its owner may only be slow. A claim without
//! its object is listed as an empty object: to a volume, that is a put which was torn.

use std::time::Duration;

use super::bucket::{BucketClient, prefix_of};
use super::error::S3Error;
use super::requests::Condition;
use crate::store::outage::pause_after;

const ID_DIGITS: usize = 32;
/// How often the writer with the lowest id looks whether the others have withdrawn.
const LOOKS: u32 = 8;
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The key that is claimed, if `key` is a claim.
pub(super) fn claimed_by(key: &str) -> Option<&str> {
    let (claimed, id) = key.rsplit_once('~')?;
    (id.len() == ID_DIGITS && id.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(claimed)
}

/// Returns `false` if another put has taken the key.
pub(super) async fn put(bucket: &BucketClient, key: &str, data: &[u8]) -> Result<bool, S3Error> {
    let claim = format!("{key}~{:0ID_DIGITS$x}", rand::random::<u128>());
    bucket.put(&claim, &[], Condition::None).await?;
    match wins(bucket, key, &claim).await {
        Ok(true) => bucket.put(key, data, Condition::None).await,
        // The server is away, and the delete would wait for it again.
        Err(error @ S3Error::Request { .. }) => Err(error),
        lost => bucket.delete(&[claim]).await.and(lost),
    }
}

/// When claims meet, all but the lowest withdraw, so that as a rule one writer is left.
async fn wins(bucket: &BucketClient, key: &str, claim: &str) -> Result<bool, S3Error> {
    for look in 0..LOOKS {
        let listed = bucket.list(prefix_of(key)).await?;
        let keys = || listed.iter().map(|entry| &*entry.key);
        let claims: Vec<_> = keys()
            .filter(|other| claimed_by(other) == Some(key))
            .collect();
        if !claims.contains(&claim) {
            return Err(S3Error::NoExclusion);
        }
        if keys().any(|other| other == key) || claims.iter().any(|other| *other < claim) {
            return Ok(false);
        }
        if claims.iter().all(|other| *other == claim) {
            return Ok(true);
        }
        tokio::time::sleep(pause_after(look, LONGEST_PAUSE)).await;
    }
    Ok(false)
}

/// The claims on these keys, which go when the objects do.
pub(super) async fn on(bucket: &BucketClient, keys: &[&str]) -> Result<Vec<String>, S3Error> {
    let mut prefixes: Vec<_> = keys.iter().map(|key| prefix_of(key)).collect();
    prefixes.sort_unstable();
    prefixes.dedup();
    let mut claims = Vec::new();
    for prefix in prefixes {
        let listed = bucket
            .list(prefix)
            .await?
            .into_iter()
            .map(|entry| entry.key);
        claims.extend(listed.filter(|key| claimed_by(key).is_some_and(|key| keys.contains(&key))));
    }
    Ok(claims)
}
