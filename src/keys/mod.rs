//! The key header: a volume's master key, wrapped under its password and under its recovery key.
//!
//! Headers are numbered, and each is stored twice. The newest that has a whole copy is in force,
//! so a change writes the next number and only then deletes the others.

mod copies;
mod header;
mod password;
mod recovery;
#[cfg(test)]
mod tests;

pub use header::{Flaw, Header};
pub use password::{Cost, Password};
pub use recovery::RecoveryKey;

use crate::crypto::Key;
use crate::error::{Error, Result};
use crate::store::Store;
use copies::Copies;

/// What opens a volume.
pub enum Credential {
    /// The current password.
    Password(Password),
    /// The key that was printed when the volume was made.
    Recovery(RecoveryKey),
}

/// Whether the store holds a key header, whole or not.
pub fn exists(store: &dyn Store) -> Result<bool> {
    Ok(!Copies::list(store)?.is_empty())
}

/// Makes a master key and its first header, on a store that has none.
pub fn create(store: &dyn Store, password: &Password, cost: Cost) -> Result<(Key, RecoveryKey)> {
    let (master, recovery) = (Key::random(), RecoveryKey::random());
    let header = Header::new(&master, &recovery, password, cost)?;
    let copies = Copies::list(store)?;
    if !copies.is_empty() {
        return Err(Error::InUse(
            "another command is making a volume in this store".into(),
        ));
    }
    copies.replace(store, &header)?;
    Ok((master, recovery))
}

/// The master key.
pub fn unlock(store: &dyn Store, credential: &Credential) -> Result<Key> {
    Ok(Keyring::open(store, credential)?.master)
}

/// A master key, with the header that gave it.
pub struct Keyring {
    master: Key,
    header: Header,
    copies: Copies,
}

impl Keyring {
    /// Opens the header in force. One whole copy is enough.
    pub fn open(store: &dyn Store, credential: &Credential) -> Result<Self> {
        let copies = Copies::list(store)?;
        for header in copies.in_force(store)? {
            if let Some(master) = header.open(credential)? {
                return Ok(Self {
                    master,
                    header,
                    copies,
                });
            }
        }
        Err(Error::WrongPassword)
    }

    /// The master key.
    pub fn master(&self) -> &Key {
        &self.master
    }

    /// Replaces the password, and the hash's cost and the recovery key if they are given.
    pub fn change(
        self,
        store: &dyn Store,
        password: &Password,
        cost: Option<Cost>,
        recovery: Option<&RecoveryKey>,
    ) -> Result<()> {
        let cost = cost.unwrap_or(self.header.cost);
        let header = match recovery {
            Some(recovery) => Header::new(&self.master, recovery, password, cost)?,
            None => self.header.with_password(&self.master, password, cost)?,
        };
        self.copies.replace(store, &header)
    }

    /// What is wrong with the stored copies, one line for each fault.
    pub fn check(&self, store: &dyn Store) -> Result<Vec<String>> {
        self.copies.faults(store, &self.header)
    }

    /// Leaves two whole copies of the header, and no others.
    pub fn repair(&self, store: &dyn Store) -> Result<()> {
        self.copies.replace(store, &self.header)
    }
}
