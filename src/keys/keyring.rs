//! What callers do with the key header: make, open, change, check and repair it.

use super::copies::{self, Copies};
use super::error::KeyError;
use super::header::{Credential, KeyHeader};
use super::password::{HashCost, Password};
use super::recovery::RecoveryKey;
use super::replace::replace;
use crate::crypto::Key;
use crate::store::Store;

/// Whether the store holds a key header, whole or not. It asks twice before it says no.
pub fn exists(store: &dyn Store) -> Result<bool, KeyError> {
    Ok(!copies::list(store)?.is_empty() || !copies::list(store)?.is_empty())
}

/// Makes a master key and its first header, on a store that has none.
pub fn create(
    store: &dyn Store,
    password: &Password,
    cost: HashCost,
) -> Result<(Key, RecoveryKey), KeyError> {
    let (master, recovery) = (Key::random(), RecoveryKey::random());
    let header = KeyHeader::new(&master, &recovery, password, cost)?;
    replace(store, 0, &header).map_err(|error| match error {
        KeyError::RivalWriter => KeyError::RivalVolume,
        // There was no earlier header to speak of.
        KeyError::Unchanged(cause) | KeyError::Undecided(cause) => *cause,
        KeyError::OldCopiesRemain(cause) => cause.into(),
        other => other,
    })?;
    Ok((master, recovery))
}

/// The master key.
pub fn unlock(store: &dyn Store, credential: &Credential) -> Result<Key, KeyError> {
    Ok(Keyring::open(store, credential)?.master)
}

/// A master key, with the header that gave it.
pub struct Keyring {
    master: Key,
    header: KeyHeader,
    /// The password authenticates the whole header. The recovery key authenticates only its own
    /// wrapping, and leaves the store free to choose the cost, the salt and the other wrapping.
    is_verified: bool,
    /// The highest number that the store had then.
    newest: u64,
}

impl Keyring {
    /// Opens the header in force. One whole copy is enough.
    pub fn open(store: &dyn Store, credential: &Credential) -> Result<Self, KeyError> {
        let copies = Copies::read(store)?;
        let mut failure = KeyError::WrongCredential;
        for header in copies.in_force()? {
            match header.open(credential) {
                Ok(Some(master)) => {
                    return Ok(Self {
                        master,
                        header: header.clone(),
                        is_verified: matches!(credential, Credential::Password(_)),
                        newest: copies.newest_number(),
                    });
                }
                Ok(None) => {}
                // A forged copy that asks for too much memory must not hide its twin.
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// The master key.
    pub fn master(&self) -> &Key {
        &self.master
    }

    /// The password hash's cost, if the credential has shown it to be genuine.
    pub fn verified_cost(&self) -> Option<HashCost> {
        self.is_verified.then(|| self.header.cost())
    }

    /// Replaces the password, and the recovery key if one is given. Without a `cost`, it takes the
    /// verified one, or else the default.
    pub fn change(
        self,
        store: &dyn Store,
        password: &Password,
        cost: Option<HashCost>,
        recovery: Option<&RecoveryKey>,
    ) -> Result<(), KeyError> {
        let cost = cost.or(self.verified_cost()).unwrap_or(HashCost::DEFAULT);
        let header = match recovery {
            Some(recovery) => KeyHeader::new(&self.master, recovery, password, cost)?,
            None => self.header.with_password(&self.master, password, cost)?,
        };
        replace(store, self.newest, &header)
    }

    /// What is wrong with the stored copies, one line for each fault.
    pub fn check(&self, store: &dyn Store) -> Result<Vec<String>, KeyError> {
        let copies = Copies::read(store)?;
        if copies.newest_number() > self.newest {
            // The password was changed meanwhile, so the header in force is no longer this one.
            return copies.faults(copies.in_force()?[0]);
        }
        copies.faults(&self.header)
    }

    /// Leaves two whole copies of the header, and no others. It takes a keyring that the password
    /// opened: otherwise a forged copy could replace the genuine one.
    pub fn repair(&self, store: &dyn Store) -> Result<(), KeyError> {
        if !self.is_verified {
            return Err(KeyError::Unverified);
        }
        replace(store, self.newest, &self.header)
    }
}
