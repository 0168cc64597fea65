//! Sets one password, once all that could refuse it beforehand has been checked.

use super::contents::HeaderContents;
use super::error::KeyError;
use super::name::KeyName;
use super::password::{HashCost, Password};
use super::recovery::RecoveryKey;
use super::replace::replace;
use super::wrapping::HashedPassword;
use crate::store::Store;

/// A change of the header that waits only for its password.
pub struct PasswordChange {
    pub(super) contents: HeaderContents,
    /// The key that it replaces.
    pub(super) index: Option<usize>,
    pub(super) name: KeyName,
    pub(super) cost: HashCost,
    /// The highest number of a header that the store had.
    pub(super) newest: u64,
}

impl PasswordChange {
    /// Replaces the recovery key too.
    pub fn set_recovery(&mut self, recovery: &RecoveryKey) {
        self.contents.set_recovery(recovery);
    }

    /// Puts the password in force. Without a `cost`, it takes a verified one, or else the default.
    pub fn apply(
        mut self,
        store: &dyn Store,
        password: &Password,
        cost: Option<HashCost>,
    ) -> Result<(), KeyError> {
        self.contents.refuse_duplicate(password, self.index)?;
        let hash = HashedPassword::new(password, cost.unwrap_or(self.cost))?;
        let key = (self.name, hash.wrap(&self.contents.master));
        match self.index {
            Some(index) => self.contents.keys[index] = key,
            None => self.contents.keys.push(key),
        }
        replace(store, self.newest, &self.contents.seal())
    }
}
