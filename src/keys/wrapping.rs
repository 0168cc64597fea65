//! The master key, wrapped under one password or under the recovery key.

use zeroize::Zeroizing;

use super::error::KeyError;
use super::password::{HashCost, Password};
use crate::crypto::{Key, MESSAGE_OVERHEAD, open_message, seal_message};

pub(super) const MAGIC: &[u8; 8] = b"melfskey";

pub(super) type WrappedKey = [u8; 32 + MESSAGE_OVERHEAD];

/// The first bytes of a header.
pub(super) fn preamble(format: u32) -> Vec<u8> {
    [&MAGIC[..], &format.to_le_bytes()].concat()
}

/// One password's part of a header.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct PasswordSlot {
    pub cost: HashCost,
    pub salt: [u8; 16],
    pub wrapped: WrappedKey,
}

/// A password's hash, and what it was made with.
pub(super) struct HashedPassword {
    cost: HashCost,
    salt: [u8; 16],
    key: Key,
}

impl PasswordSlot {
    pub(super) const BYTES: usize = 12 + 16 + size_of::<WrappedKey>();

    pub(super) fn encode(&self) -> Vec<u8> {
        [&parameters(self.cost, &self.salt)[..], &self.wrapped].concat()
    }

    /// `None` if it is another password's. The wrapping also authenticates `context`.
    pub(super) fn open(
        &self,
        password: &Password,
        context: &[u8],
    ) -> Result<Option<(Key, HashedPassword)>, KeyError> {
        let Self { cost, salt, .. } = *self;
        let key = password.hash(&salt, cost)?;
        let bound = [context, &parameters(cost, &salt)].concat();
        let master = unwrap(&key, &bound, &self.wrapped);
        Ok(master.map(|master| (master, HashedPassword { cost, salt, key })))
    }
}

impl HashedPassword {
    pub(super) fn new(password: &Password, cost: HashCost) -> Result<Self, KeyError> {
        let salt = rand::random();
        let key = password.hash(&salt, cost)?;
        Ok(Self { cost, salt, key })
    }

    /// A slot for a header of format 2.
    pub(super) fn wrap(&self, master: &Key) -> PasswordSlot {
        let Self { cost, salt, .. } = *self;
        let bound = [preamble(2), parameters(cost, &salt)].concat();
        let wrapped = wrap(&self.key, &bound, master);
        PasswordSlot {
            cost,
            salt,
            wrapped,
        }
    }
}

fn parameters(cost: HashCost, salt: &[u8; 16]) -> Vec<u8> {
    [cost.fields().map(u32::to_le_bytes).as_flattened(), salt].concat()
}

pub(super) fn wrap(key: &Key, bound: &[u8], master: &Key) -> WrappedKey {
    let sealed = seal_message(key, bound, master.expose());
    sealed.try_into().expect("a sealed key has a fixed length")
}

pub(super) fn unwrap(key: &Key, bound: &[u8], wrapped: &WrappedKey) -> Option<Key> {
    let plain = Zeroizing::new(open_message(key, bound, wrapped).ok()?);
    Some(Key::filled(|bytes| bytes.copy_from_slice(&plain)))
}
