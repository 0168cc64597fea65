//! The forwarding that all wrappers share.

use crate::store::{Lease, Listed, Range, Store, StoreError};

/// One call to a store.
pub enum Call<'a> {
    Put(&'a str, &'a [u8]),
    Get(&'a [Range<'a>]),
    List(&'a str),
    Delete(&'a [String]),
    Sync(&'a [String]),
}

/// A store that sees each call before and after another store carries it out.
pub trait Wrapper: Send + Sync {
    /// What `before` hands to `after`.
    type Pending<'a>
    where
        Self: 'a;

    fn inner(&self) -> &dyn Store;

    /// An error keeps the call from the inner store.
    fn before(&self, call: Call<'_>) -> Result<Self::Pending<'_>, StoreError>;

    /// Runs if the inner store succeeded. An error replaces its answer.
    fn after(&self, _pending: Self::Pending<'_>) -> Result<(), StoreError> {
        Ok(())
    }
}

impl<W: Wrapper> Store for W {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        let pending = self.before(Call::Put(name, data))?;
        self.inner().put(name, data)?;
        self.after(pending)
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        let pending = self.before(Call::Get(ranges))?;
        self.inner().get(ranges)?;
        self.after(pending)
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        let pending = self.before(Call::List(folder))?;
        let listed = self.inner().list(folder)?;
        self.after(pending).map(|()| listed)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        let pending = self.before(Call::Delete(names))?;
        self.inner().delete(names)?;
        self.after(pending)
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        let pending = self.before(Call::Sync(names))?;
        self.inner().sync(names)?;
        self.after(pending)
    }

    fn will_get(&self, name: &str, offset: u64, length: usize) {
        self.inner().will_get(name, offset, length);
    }

    fn will_sync(&self, name: &str) {
        self.inner().will_sync(name);
    }

    fn lock(&self, exclusive: bool) -> Result<Option<Lease>, StoreError> {
        self.inner().lock(exclusive)
    }

    fn lock_may_be_local(&self) -> bool {
        self.inner().lock_may_be_local()
    }

    fn check_suitable(&self) -> Result<(), StoreError> {
        self.inner().check_suitable()
    }

    fn free_space(&self) -> Option<u64> {
        self.inner().free_space()
    }

    fn is_remote(&self) -> bool {
        self.inner().is_remote()
    }
}
