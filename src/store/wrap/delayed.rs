//! Adds latency.

use std::sync::Arc;
use std::time::Duration;

use super::forward::{Call, Wrapper};
use crate::store::{Store, StoreError};

/// A store whose every call takes one more round trip. Calls from several threads overlap.
pub struct Delayed {
    inner: Arc<dyn Store>,
    round_trip: Duration,
}

impl Delayed {
    /// Adds `round_trip` to each call.
    pub fn new(inner: Arc<dyn Store>, round_trip: Duration) -> Self {
        Self { inner, round_trip }
    }
}

impl Wrapper for Delayed {
    type Pending<'a> = ();

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, _call: Call<'_>) -> Result<(), StoreError> {
        std::thread::sleep(self.round_trip);
        Ok(())
    }
}
