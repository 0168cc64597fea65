//! Counts requests and bytes.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::forward::{Call, Wrapper};
use crate::store::{Store, StoreError};

/// What was asked of a store, whether or not it succeeded. Retries are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Ranges read. On S3 each is one GET.
    pub gets: u64,
    /// Calls that carried those ranges. Each is one round trip.
    pub get_calls: u64,
    /// Objects written.
    pub puts: u64,
    /// Listings.
    pub lists: u64,
    /// Calls that deleted objects.
    pub deletes: u64,
    /// Calls that synced objects or deletes.
    pub syncs: u64,
    /// Bytes in all ranges read.
    pub bytes_read: u64,
    /// Bytes in all objects written.
    pub bytes_written: u64,
}

impl std::ops::Sub for Counts {
    type Output = Self;

    /// What happened since `earlier`.
    fn sub(self, earlier: Self) -> Self {
        Self {
            gets: self.gets - earlier.gets,
            get_calls: self.get_calls - earlier.get_calls,
            puts: self.puts - earlier.puts,
            lists: self.lists - earlier.lists,
            deletes: self.deletes - earlier.deletes,
            syncs: self.syncs - earlier.syncs,
            bytes_read: self.bytes_read - earlier.bytes_read,
            bytes_written: self.bytes_written - earlier.bytes_written,
        }
    }
}

/// A store that keeps [`Counts`].
pub struct Counted {
    inner: Arc<dyn Store>,
    counts: Mutex<Counts>,
}

impl Counted {
    /// Starts at zero.
    pub fn new(inner: Arc<dyn Store>) -> Self {
        let counts = Mutex::default();
        Self { inner, counts }
    }

    /// The counts so far.
    pub fn counts(&self) -> Counts {
        *self.counts.lock()
    }
}

impl Wrapper for Counted {
    type Pending<'a> = ();

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, call: Call<'_>) -> Result<(), StoreError> {
        let mut counts = self.counts.lock();
        match call {
            Call::Get([]) | Call::Delete([]) => {}
            Call::Put(_, data) => {
                counts.puts += 1;
                counts.bytes_written += data.len() as u64;
            }
            Call::Get(ranges) => {
                counts.get_calls += 1;
                counts.gets += ranges.len() as u64;
                counts.bytes_read += ranges.iter().map(|r| r.into.len() as u64).sum::<u64>();
            }
            Call::List(_) => counts.lists += 1,
            Call::Delete(_) => counts.deletes += 1,
            Call::Sync(_) => counts.syncs += 1,
        }
        Ok(())
    }
}
