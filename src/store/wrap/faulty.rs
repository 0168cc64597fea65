//! Fails a chosen operation.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::forward::{Call, Wrapper};
use crate::store::{Store, StoreError};

/// How the chosen operation fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It has no effect. Later operations work.
    Refused,
    /// It takes effect, but its reply is lost. Later operations work.
    ReplyLost,
    /// Neither it nor any later operation has an effect, as when the client is killed.
    Dead,
    /// It and all later operations fail for lack of room, if they are puts.
    Full,
    /// It and all later puts leave half an object, and only then fail for lack of room, as a
    /// network filesystem reports at `close`.
    Late,
    /// If it is a get, it calls an object missing that is there. Later operations work.
    Glitch,
}

/// A store that fails its nth operation.
pub struct Faulty {
    inner: Arc<dyn Store>,
    nth: u64,
    fault: Fault,
    operations: AtomicU64,
}

impl Faulty {
    /// Fails operation `nth`, counting puts, gets, lists, deletes and syncs from zero.
    pub fn new(inner: Arc<dyn Store>, nth: u64, fault: Fault) -> Self {
        let operations = AtomicU64::new(0);
        Self {
            inner,
            nth,
            fault,
            operations,
        }
    }

    /// How many operations were asked for. The fault has struck if that is more than `nth`.
    pub fn operations(&self) -> u64 {
        self.operations.load(Ordering::SeqCst)
    }
}

impl Wrapper for Faulty {
    /// The operation's number.
    type Pending<'a> = u64;

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, call: Call<'_>) -> Result<u64, StoreError> {
        let number = self.operations.fetch_add(1, Ordering::SeqCst);
        let full = || StoreError::Full("a simulated full disk".to_owned());
        match (self.fault, call) {
            (Fault::Refused, _) if number == self.nth => Err(injected()),
            (Fault::Dead, _) if number >= self.nth => Err(injected()),
            (Fault::Full, Call::Put(..)) if number >= self.nth => Err(full()),
            (Fault::Late, Call::Put(name, data)) if number >= self.nth => {
                (self.inner.put(name, &data[..data.len() / 2])).and(Err(full()))
            }
            (Fault::Glitch, Call::Get([range, ..])) if number == self.nth => {
                Err(StoreError::Missing(range.name.to_owned()))
            }
            _ => Ok(number),
        }
    }

    fn after(&self, number: u64) -> Result<(), StoreError> {
        if self.fault == Fault::ReplyLost && number == self.nth {
            return Err(injected());
        }
        Ok(())
    }
}

fn injected() -> StoreError {
    StoreError::Unreachable("a simulated fault".to_owned())
}
