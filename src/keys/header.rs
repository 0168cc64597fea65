//! The bytes of a key header. docs/key-format.md has the layout.

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::error::KeyError;
use super::password::{HashCost, Password};
use super::recovery::RecoveryKey;
use crate::crypto::{Key, MESSAGE_OVERHEAD, open_message, seal_message};

const MAGIC: &[u8; 8] = b"melfskey";
const FORMAT: u32 = 1;
const CHECKSUM: usize = 32;

type WrappedKey = [u8; 32 + MESSAGE_OVERHEAD];

/// What opens a volume.
pub enum Credential {
    /// The current password.
    Password(Password),
    /// The key that was printed when the volume was made.
    Recovery(RecoveryKey),
}

/// A header whose checksum and bounds hold. Only opening it shows that it is genuine.
#[derive(Clone, PartialEq, Eq)]
pub struct KeyHeader {
    under_recovery: WrappedKey,
    cost: HashCost,
    salt: [u8; 16],
    under_password: WrappedKey,
}

/// Why some bytes are not a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderFlaw {
    /// They are torn or altered, or ask for a hash beyond the bounds.
    Damaged,
    /// They are whole, and of this later format.
    Newer(u32),
}

impl KeyHeader {
    /// No format's header is longer, so no more is ever read.
    pub(super) const MAX_BYTES: u64 = 4096;

    pub(super) fn new(
        master: &Key,
        recovery: &RecoveryKey,
        password: &Password,
        cost: HashCost,
    ) -> Result<Self, KeyError> {
        let under_recovery = wrap(&recovery.wrapping_key(), &preamble(), master);
        Self::wrap_under_password(under_recovery, master, password, cost)
    }

    /// Keeps only the recovery key's wrapping, which either credential authenticates.
    pub(super) fn with_password(
        &self,
        master: &Key,
        password: &Password,
        cost: HashCost,
    ) -> Result<Self, KeyError> {
        Self::wrap_under_password(self.under_recovery, master, password, cost)
    }

    fn wrap_under_password(
        under_recovery: WrappedKey,
        master: &Key,
        password: &Password,
        cost: HashCost,
    ) -> Result<Self, KeyError> {
        let mut header = Self {
            under_recovery,
            cost,
            salt: rand::random(),
            under_password: [0; _],
        };
        let key = password.hash(&header.salt, cost)?;
        header.under_password = wrap(&key, &header.bound_by_password(), master);
        Ok(header)
    }

    pub(super) fn cost(&self) -> HashCost {
        self.cost
    }

    /// The master key, or `None` if the credential is not this header's.
    pub(super) fn open(&self, credential: &Credential) -> Result<Option<Key>, KeyError> {
        Ok(match credential {
            Credential::Password(password) => {
                let key = password.hash(&self.salt, self.cost)?;
                unwrap(&key, &self.bound_by_password(), &self.under_password)
            }
            Credential::Recovery(recovery) => {
                unwrap(&recovery.wrapping_key(), &preamble(), &self.under_recovery)
            }
        })
    }

    /// Everything before the password's wrapping, which authenticates it.
    fn bound_by_password(&self) -> Vec<u8> {
        let mut bytes = preamble();
        bytes.extend(self.under_recovery);
        bytes.extend(self.cost.fields().into_iter().flat_map(u32::to_le_bytes));
        bytes.extend(self.salt);
        bytes
    }

    /// The stored form.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = self.bound_by_password();
        bytes.extend(self.under_password);
        bytes.extend(Sha256::digest(&bytes));
        bytes
    }

    /// Undoes [`Self::encode`]. Any bytes are safe to pass.
    pub fn parse(bytes: &[u8]) -> Result<Self, HeaderFlaw> {
        let (body, checksum) = bytes
            .split_last_chunk::<CHECKSUM>()
            .ok_or(HeaderFlaw::Damaged)?;
        if Sha256::digest(body)[..] != checksum[..] {
            return Err(HeaderFlaw::Damaged);
        }
        Self::parse_body(body)
    }

    /// Parses what the checksum covers. Any bytes are safe to pass.
    pub fn parse_body(body: &[u8]) -> Result<Self, HeaderFlaw> {
        let rest = &mut body.strip_prefix(MAGIC).ok_or(HeaderFlaw::Damaged)?;
        match number(rest)? {
            FORMAT => {}
            0 => return Err(HeaderFlaw::Damaged),
            newer => return Err(HeaderFlaw::Newer(newer)),
        }
        let header = Self {
            under_recovery: take(rest)?,
            cost: HashCost::bounded(number(rest)?, number(rest)?, number(rest)?)
                .ok_or(HeaderFlaw::Damaged)?,
            salt: take(rest)?,
            under_password: take(rest)?,
        };
        rest.is_empty().then_some(header).ok_or(HeaderFlaw::Damaged)
    }
}

fn preamble() -> Vec<u8> {
    [&MAGIC[..], &FORMAT.to_le_bytes()].concat()
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], HeaderFlaw> {
    let (field, after) = rest.split_first_chunk().ok_or(HeaderFlaw::Damaged)?;
    *rest = after;
    Ok(*field)
}

fn number(rest: &mut &[u8]) -> Result<u32, HeaderFlaw> {
    take(rest).map(u32::from_le_bytes)
}

fn wrap(key: &Key, bound: &[u8], master: &Key) -> WrappedKey {
    let sealed = seal_message(key, bound, master.expose());
    sealed.try_into().expect("a sealed key has a fixed length")
}

fn unwrap(key: &Key, bound: &[u8], wrapped: &WrappedKey) -> Option<Key> {
    let plain = Zeroizing::new(open_message(key, bound, wrapped).ok()?);
    Some(Key::filled(|bytes| bytes.copy_from_slice(&plain)))
}
