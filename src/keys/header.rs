//! The bytes of a key header. docs/key-format.md has the layout.

use sha2::{Digest, Sha256};

use super::name::KeyName;
use super::password::HashCost;
use super::wrapping::{MAGIC, PasswordSlot, WrappedKey, preamble};
use crate::crypto::MESSAGE_OVERHEAD;

const CHECKSUM: usize = 32;
/// The sealed part without its names.
const LEAST_SEALED: usize = 32 + MESSAGE_OVERHEAD;

/// A header whose checksum and bounds hold. Only opening it shows that it is genuine.
#[derive(Clone, PartialEq, Eq)]
pub struct KeyHeader {
    pub(super) under_recovery: WrappedKey,
    pub(super) slots: Vec<PasswordSlot>,
    /// The previous master key and the slots' names. Format 1 has one slot, and nothing here.
    pub(super) sealed: Option<Vec<u8>>,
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

    /// A wrong password costs one hash for each.
    pub const MOST_SLOTS: usize = 16;

    /// Everything before the sealed part, which authenticates it.
    pub(super) fn clear_part(&self) -> Vec<u8> {
        let mut bytes = preamble(if self.sealed.is_some() { 2 } else { 1 });
        bytes.extend(self.under_recovery);
        bytes.extend(self.slots.iter().flat_map(PasswordSlot::encode));
        bytes
    }

    /// What a slot's wrapping authenticates beside its own cost and salt.
    pub(super) fn slot_context(&self) -> Vec<u8> {
        match self.sealed {
            Some(_) => preamble(2),
            None => [&preamble(1)[..], &self.under_recovery].concat(),
        }
    }

    /// The stored form.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = self.clear_part();
        bytes.extend(self.sealed.iter().flatten());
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
        let format = match number(rest)? {
            0 => return Err(HeaderFlaw::Damaged),
            newer @ 3.. => return Err(HeaderFlaw::Newer(newer)),
            known => known,
        };
        let under_recovery = take(rest)?;
        let (count, sealed_bytes) = match format {
            1 => (1, 0),
            _ => {
                let each = PasswordSlot::BYTES + KeyName::BYTES;
                let count = rest.len().saturating_sub(LEAST_SEALED) / each;
                (count, LEAST_SEALED + count * KeyName::BYTES)
            }
        };
        let slots = (0..count).map(|_| slot(rest)).collect::<Result<_, _>>()?;
        if rest.len() != sealed_bytes || !(1..=Self::MOST_SLOTS).contains(&count) {
            return Err(HeaderFlaw::Damaged);
        }
        let sealed = (format == 2).then(|| rest.to_vec());
        Ok(Self {
            under_recovery,
            slots,
            sealed,
        })
    }
}

fn slot(rest: &mut &[u8]) -> Result<PasswordSlot, HeaderFlaw> {
    Ok(PasswordSlot {
        cost: HashCost::bounded(number(rest)?, number(rest)?, number(rest)?)
            .ok_or(HeaderFlaw::Damaged)?,
        salt: take(rest)?,
        wrapped: take(rest)?,
    })
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], HeaderFlaw> {
    let (field, after) = rest.split_first_chunk().ok_or(HeaderFlaw::Damaged)?;
    *rest = after;
    Ok(*field)
}

fn number(rest: &mut &[u8]) -> Result<u32, HeaderFlaw> {
    take(rest).map(u32::from_le_bytes)
}
