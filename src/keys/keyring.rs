//! What callers do with the key header: make, open, change, rekey, check and repair it.

use super::change::PasswordChange;
use super::contents::{Credential, HeaderContents, KeyInUse};
use super::copies::{self, Copies};
use super::error::KeyError;
use super::header::KeyHeader;
use super::name::KeyName;
use super::password::{HashCost, Password};
use super::recovery::RecoveryKey;
use super::replace::replace;
use super::wrapping::HashedPassword;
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
    let mut contents = HeaderContents::new(master.clone(), &recovery);
    let slot = HashedPassword::new(password, cost)?.wrap(&master);
    contents.keys.push((KeyName::default(), slot));
    replace(store, 0, &contents.seal()).map_err(|error| match error {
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
    Ok(Keyring::open(store, credential)?.contents.master)
}

/// A master key, with the header that gave it.
pub struct Keyring {
    contents: HeaderContents,
    header: KeyHeader,
    /// `None` for the recovery key.
    in_use: Option<KeyInUse>,
    /// Whether a rekey has begun, and has not moved the volume yet.
    lags: bool,
    /// The highest number that the store had then.
    newest: u64,
}

/// One of a volume's passwords, as far as it can be shown.
pub struct KeyListing {
    /// Its name.
    pub name: KeyName,
    /// What its hash costs.
    pub cost: HashCost,
    /// Whether it opened the keyring.
    pub is_in_use: bool,
}

impl Keyring {
    /// Opens the header in force. One whole copy is enough, and a forged one does not hide its twin.
    pub fn open(store: &dyn Store, credential: &Credential) -> Result<Self, KeyError> {
        let copies = Copies::read(store)?;
        let mut best = Err(KeyError::WrongCredential);
        for header in copies.in_force()? {
            let opened = HeaderContents::open(header, credential).map(|(contents, in_use)| Self {
                contents,
                header: header.clone(),
                in_use,
                lags: false,
                newest: copies.newest_number(),
            });
            match opened {
                Ok(keyring) if keyring.is_verified() => return Ok(keyring),
                Err(KeyError::WrongCredential) => {}
                _ if best.is_ok() => {}
                other => best = other,
            }
        }
        best
    }

    /// The master key. After [`Self::follow_volume`], it is the one that the volume is under.
    pub fn master(&self) -> &Key {
        self.previous()
            .filter(|_| self.lags)
            .unwrap_or(self.newest_master())
    }

    /// The master key that the volume is under once any rekey has finished.
    pub fn newest_master(&self) -> &Key {
        &self.contents.master
    }

    /// The master key that an unfinished rekey is replacing.
    pub fn previous(&self) -> Option<&Key> {
        self.contents.previous.as_ref()
    }

    /// During a rekey, asks whether the volume is still under the previous key.
    pub fn follow_volume<E>(
        &mut self,
        is_under: impl Fn(&Key) -> Result<bool, E>,
    ) -> Result<(), E> {
        self.lags = self.previous().map_or(Ok(false), is_under)?;
        Ok(())
    }

    /// Whether the whole header is known to be genuine, and not only the master key in it.
    pub fn is_verified(&self) -> bool {
        !self.contents.keys.is_empty()
    }

    fn require_verified(&self) -> Result<(), KeyError> {
        self.is_verified().then_some(()).ok_or(KeyError::Unverified)
    }

    fn index_in_use(&self) -> Option<usize> {
        self.in_use.as_ref().map(|key| key.index)
    }

    /// The volume's passwords, oldest first.
    pub fn list(&self) -> Result<Vec<KeyListing>, KeyError> {
        self.require_verified()?;
        let keys = self.contents.keys.iter().enumerate();
        let listings = keys.map(|(index, (name, slot))| KeyListing {
            name: name.clone(),
            cost: slot.cost,
            is_in_use: self.index_in_use() == Some(index),
        });
        Ok(listings.collect())
    }

    /// A copy of the contents to change. A rekey that is only finished later would not shut out a
    /// password that was replaced meanwhile, so it must come first.
    fn draft(&self) -> Result<HeaderContents, KeyError> {
        match self.previous() {
            Some(_) => Err(KeyError::RekeyUnfinished),
            None => Ok(self.contents.clone()),
        }
    }

    /// Prepares to replace the password of the key `name`. Without a name, it is the one in use, or
    /// the only one. Of a header that is not verified, no password is kept.
    pub fn replacing(&self, name: Option<&KeyName>) -> Result<PasswordChange, KeyError> {
        let contents = self.draft()?;
        let index = match (name, self.index_in_use(), contents.keys.len()) {
            (_, _, 0) => None,
            (Some(name), ..) => Some(contents.position(name)?),
            (None, Some(index), _) => Some(index),
            (None, None, 1) => Some(0),
            (None, None, _) => return Err(KeyError::WhichKey),
        };
        let old = index.map(|index| &contents.keys[index]);
        Ok(PasswordChange {
            name: (name.or(old.map(|key| &key.0)).cloned()).unwrap_or_default(),
            cost: old.map_or(HashCost::DEFAULT, |key| key.1.cost),
            index,
            contents,
            newest: self.newest,
        })
    }

    /// Prepares to add a password, at the cost of the one in use, or of the first.
    pub fn adding(&self, name: &KeyName) -> Result<PasswordChange, KeyError> {
        self.require_verified()?;
        let contents = self.draft()?;
        if contents.position(name).is_ok() {
            return Err(KeyError::NameTaken(name.to_string()));
        }
        if contents.keys.len() == KeyHeader::MOST_SLOTS {
            return Err(KeyError::TooManyKeys(KeyHeader::MOST_SLOTS));
        }
        Ok(PasswordChange {
            name: name.clone(),
            cost: contents.keys[self.index_in_use().unwrap_or(0)].1.cost,
            index: None,
            contents,
            newest: self.newest,
        })
    }

    /// Removes a password. The one in use stays, so that the caller is sure to know one that works.
    pub fn remove(&self, store: &dyn Store, name: &KeyName) -> Result<(), KeyError> {
        self.require_verified()?;
        let mut contents = self.draft()?;
        let index = contents.position(name)?;
        contents.keys.remove(index);
        if contents.keys.is_empty() {
            return Err(KeyError::LastKey);
        }
        if self.index_in_use() == Some(index) {
            return Err(KeyError::RemovesKeyInUse);
        }
        replace(store, self.newest, &contents.seal())
    }

    /// Puts a header in force that has a new master key, and the old one sealed under it. Only the
    /// password in use and `recovery` open it: the others could not be wrapped without being known.
    ///
    /// The caller then moves the volume to the new key, and calls [`Self::finish_rekey`].
    pub fn begin_rekey(self, store: &dyn Store, recovery: &RecoveryKey) -> Result<Self, KeyError> {
        let old = self.draft()?;
        let KeyInUse { index, hash } = self.in_use.ok_or(KeyError::WrongCredential)?;
        let mut contents = HeaderContents::new(Key::random(), recovery);
        let key = (old.keys[index].0.clone(), hash.wrap(&contents.master));
        (contents.keys, contents.previous) = (vec![key], Some(old.master));
        let header = contents.seal();
        match replace(store, self.newest, &header) {
            // Finishing deletes the old copies, or says that it could not.
            Ok(()) | Err(KeyError::OldCopiesRemain(_)) => Ok(Self {
                contents,
                header,
                in_use: Some(KeyInUse { index: 0, hash }),
                lags: true,
                newest: self.newest + 1,
            }),
            Err(error) => Err(error),
        }
    }

    /// Drops the previous master key, if there is one. A root under the new key must be durable.
    pub fn finish_rekey(&self, store: &dyn Store) -> Result<(), KeyError> {
        let mut contents = self.contents.clone();
        match contents.previous.take() {
            Some(_) => replace(store, self.newest, &contents.seal()),
            None => Ok(()),
        }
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

    /// Leaves two whole copies of the header, and no others. It must be verified: otherwise a
    /// forged copy could replace the genuine one.
    pub fn repair(&self, store: &dyn Store) -> Result<(), KeyError> {
        self.require_verified()?;
        replace(store, self.newest, &self.header)
    }
}
