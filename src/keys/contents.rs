//! Opens a header into what it holds, and seals that into a header again.

use zeroize::Zeroizing;

use super::error::KeyError;
use super::header::KeyHeader;
use super::name::KeyName;
use super::password::Password;
use super::recovery::RecoveryKey;
use super::wrapping::{HashedPassword, PasswordSlot, WrappedKey, preamble, unwrap, wrap};
use crate::crypto::{Key, Purpose, open_message, seal_message};

/// What opens a volume.
pub enum Credential {
    /// One of the current passwords.
    Password(Password),
    /// The key that was printed when the volume was made.
    Recovery(RecoveryKey),
}

/// All that is known to be genuine in a header.
#[derive(Clone)]
pub(super) struct HeaderContents {
    pub master: Key,
    /// The master key before this one, until a rekey has finished.
    pub previous: Option<Key>,
    under_recovery: WrappedKey,
    /// Empty if the recovery key has opened a header whose other parts it cannot verify.
    pub keys: Vec<(KeyName, PasswordSlot)>,
}

/// The key whose password has opened a header.
pub(super) struct KeyInUse {
    pub index: usize,
    pub hash: HashedPassword,
}

impl HeaderContents {
    /// With no password yet.
    pub(super) fn new(master: Key, recovery: &RecoveryKey) -> Self {
        Self::bare(wrap_for_recovery(&master, recovery), master)
    }

    fn bare(under_recovery: WrappedKey, master: Key) -> Self {
        Self {
            master,
            previous: None,
            under_recovery,
            keys: Vec::new(),
        }
    }

    pub(super) fn set_recovery(&mut self, recovery: &RecoveryKey) {
        self.under_recovery = wrap_for_recovery(&self.master, recovery);
    }

    pub(super) fn open(
        header: &KeyHeader,
        credential: &Credential,
    ) -> Result<(Self, Option<KeyInUse>), KeyError> {
        match credential {
            Credential::Password(password) => Self::open_with_password(header, password),
            Credential::Recovery(recovery) => {
                let wrapped = header.under_recovery;
                let master = unwrap(&recovery.wrapping_key(), &preamble(1), &wrapped);
                let master = master.ok_or(KeyError::WrongCredential)?;
                let contents = Self::unseal(header, &master);
                Ok((contents.unwrap_or(Self::bare(wrapped, master)), None))
            }
        }
    }

    fn open_with_password(
        header: &KeyHeader,
        password: &Password,
    ) -> Result<(Self, Option<KeyInUse>), KeyError> {
        let mut failure = KeyError::WrongCredential;
        for (index, slot) in header.slots.iter().enumerate() {
            match slot.open(password, &header.slot_context()) {
                Ok(Some((master, hash))) => {
                    let contents = match header.sealed {
                        Some(_) => Self::unseal(header, &master).ok_or(KeyError::Forged)?,
                        // In format 1, the one wrapping authenticates the whole header.
                        None => Self {
                            keys: vec![(KeyName::default(), hash.wrap(&master))],
                            ..Self::bare(header.under_recovery, master)
                        },
                    };
                    return Ok((contents, Some(KeyInUse { index, hash })));
                }
                Ok(None) => {}
                // A key that takes too much memory must not hide the cheaper ones.
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn unseal(header: &KeyHeader, master: &Key) -> Option<Self> {
        let key = master.derive(Purpose::Header, &[]);
        let plain = open_message(&key, &header.clear_part(), header.sealed.as_ref()?);
        let plain = Zeroizing::new(plain.ok()?);
        let (previous, names) = plain.split_first_chunk::<32>()?;
        let names = names.as_chunks().0.iter().map(KeyName::decode);
        let keys = names.zip(&header.slots);
        Some(Self {
            master: master.clone(),
            previous: (*previous != [0; 32]).then(|| Key::filled(|key| *key = *previous)),
            under_recovery: header.under_recovery,
            keys: (keys.map(|(name, slot)| Some((name?, slot.clone())))).collect::<Option<_>>()?,
        })
    }

    pub(super) fn seal(&self) -> KeyHeader {
        let mut header = KeyHeader {
            under_recovery: self.under_recovery,
            slots: self.keys.iter().map(|(_, slot)| slot.clone()).collect(),
            sealed: Some(Vec::new()),
        };
        // It never grows, and so leaves no copy.
        let mut plain = Zeroizing::new(Vec::with_capacity(32 + self.keys.len() * KeyName::BYTES));
        plain.extend(self.previous.as_ref().map_or(&[0; 32], Key::expose));
        plain.extend(self.keys.iter().flat_map(|(name, _)| name.encode()));
        let key = self.master.derive(Purpose::Header, &[]);
        header.sealed = Some(seal_message(&key, &header.clear_part(), &plain));
        header
    }

    pub(super) fn position(&self, name: &KeyName) -> Result<usize, KeyError> {
        let found = self.keys.iter().position(|(other, _)| other == name);
        found.ok_or_else(|| KeyError::NoSuchKey(name.to_string()))
    }

    /// One password under two names would outlive the removal of either.
    pub(super) fn refuse_duplicate(
        &self,
        password: &Password,
        except: Option<usize>,
    ) -> Result<(), KeyError> {
        for (index, (name, slot)) in self.keys.iter().enumerate() {
            if Some(index) != except && slot.open(password, &preamble(2))?.is_some() {
                return Err(KeyError::SamePassword(name.to_string()));
            }
        }
        Ok(())
    }
}

/// It is the same in both formats, so that a header can be upgraded without the recovery key.
fn wrap_for_recovery(master: &Key, recovery: &RecoveryKey) -> WrappedKey {
    wrap(&recovery.wrapping_key(), &preamble(1), master)
}
