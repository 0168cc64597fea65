//! Tries out what a volume needs of its server, on small objects that are deleted again.

use futures_util::future::join_all;

use super::bucket::{BucketClient, prefix_of};
use super::claims;
use super::error::S3Error;
use super::requests::Condition;

const RIVALS: u8 = 4;
const LENGTH: usize = 16;

/// How a server can keep two writers from putting one name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exclusion {
    /// It honours `If-None-Match`.
    Conditions,
    /// See [`claims`].
    Claims,
}

impl Exclusion {
    /// Returns `false` if another put has taken the key.
    pub(super) async fn put(
        self,
        bucket: &BucketClient,
        key: &str,
        data: &[u8],
    ) -> Result<bool, S3Error> {
        match self {
            Self::Conditions => bucket.put(key, data, Condition::IfAbsent).await,
            Self::Claims => claims::put(bucket, key, data).await,
        }
    }

    /// The quick trial of each writer, since a volume may have been copied from another server.
    /// Claims check the listing each time that they are used.
    pub(super) async fn detect(bucket: &BucketClient, key: &str) -> Result<Self, S3Error> {
        let put = |byte| async move { bucket.put(key, &[byte], Condition::IfAbsent).await };
        match put(0).await {
            Err(error) if error.is_unsupported() => return Ok(Self::Claims),
            first => first?,
        };
        let is_ignored = put(1).await?;
        bucket.delete(&[key.to_owned()]).await?;
        Ok(if is_ignored {
            Self::Claims
        } else {
            Self::Conditions
        })
    }

    /// The thorough trial before a volume is made. Returns whether just one of several rival puts
    /// wins, and fails if the winner's object cannot be read and listed at once.
    pub(super) async fn holds(self, bucket: &BucketClient, key: &str) -> Result<bool, S3Error> {
        let rival = |byte| async move {
            Ok((self.put(bucket, key, &[byte; LENGTH]).await?).then_some(byte))
        };
        let results = join_all((0..RIVALS).map(rival)).await.into_iter();
        let winners: Result<Vec<_>, S3Error> = results.filter_map(Result::transpose).collect();
        let verdict = match winners {
            Err(error) if error.is_unsupported() && self == Self::Conditions => return Ok(false),
            Ok(winners) if winners.len() == 1 => is_there(bucket, key, winners[0]).await,
            Ok(_) => Ok(false),
            Err(error @ S3Error::Request { .. }) => return Err(error),
            Err(error) => Err(error),
        };
        let mut keys = claims::on(bucket, &[key]).await?;
        keys.push(key.to_owned());
        bucket.delete(&keys).await.and(verdict)
    }
}

/// Whether the object is the winner's.
async fn is_there(bucket: &BucketClient, key: &str, winner: u8) -> Result<bool, S3Error> {
    let listed = bucket.list(prefix_of(key)).await?;
    if !listed.iter().any(|entry| entry.key == key) {
        return Err(S3Error::ListsLate);
    }
    let mut part = [!winner; LENGTH / 2];
    match bucket.get(key, 1, &mut part).await? {
        Some(length) if length == part.len() => Ok(part == [winner; LENGTH / 2]),
        _ => Err(S3Error::ReadsLate),
    }
}
