//! Holds each call back until its bytes fit under a rate.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::forward::{Call, Wrapper};
use crate::store::rate_limit::RateLimit;
use crate::store::{Store, StoreError};

/// For a store that cannot pace the bytes within a call.
pub(in crate::store) struct RateLimited {
    inner: Arc<dyn Store>,
    limit: RateLimit,
}

impl RateLimited {
    pub(in crate::store) fn new(inner: Arc<dyn Store>, bytes_per_second: NonZeroU64) -> Self {
        let limit = RateLimit::new(Some(bytes_per_second));
        Self { inner, limit }
    }
}

impl Wrapper for RateLimited {
    type Pending<'a> = ();

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, call: Call<'_>) -> Result<(), StoreError> {
        match call {
            Call::Put(_, data) => self.limit.up.wait_for(data.len()),
            Call::Get(ranges) => {
                let bytes = ranges.iter().map(|range| range.into.len()).sum();
                self.limit.down.wait_for(bytes);
            }
            Call::List(_) | Call::Delete(_) | Call::Sync(_) => {}
        }
        Ok(())
    }
}
