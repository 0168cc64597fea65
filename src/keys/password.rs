//! Passwords, and the hash that turns one into a key.

use argon2::{Algorithm, Argon2, Block, Params, Version};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::error::KeyError;
use crate::crypto::Key;

/// A password in Unicode's composed form (NFC), wiped when dropped.
pub struct Password(Zeroizing<String>);

/// What Argon2id spends on one guess. It is always within bounds that a client can afford.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HashCost {
    kibibytes: u32,
    passes: u32,
    lanes: u32,
}

impl Password {
    /// The same password, whether its accents are composed or not, and whatever white space an
    /// editor left around it.
    pub fn new(text: &str) -> Self {
        // Composing at most triples the length, and a string that grew would leave a copy behind.
        let mut composed = Zeroizing::new(String::with_capacity(text.len() * 3));
        composed.extend(text.trim().nfc());
        Self(composed)
    }

    pub(super) fn hash(&self, salt: &[u8; 16], cost: HashCost) -> Result<Key, KeyError> {
        let params = Params::new(cost.kibibytes, cost.passes, cost.lanes, None)
            .expect("a cost is within Argon2's bounds");
        let mut memory = working_memory(params.block_count())?;
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
        Ok(Key::filled(|key| {
            argon2
                .hash_password_into_with_memory(self.0.as_bytes(), salt, key, &mut memory[..])
                .expect("the lengths are within Argon2's bounds");
        }))
    }
}

/// The hash's memory is ours, since the crate does not wipe what it allocates.
fn working_memory(blocks: usize) -> Result<Zeroizing<Vec<Block>>, KeyError> {
    let mut memory = Zeroizing::new(Vec::new());
    memory
        .try_reserve_exact(blocks)
        .map_err(|source| KeyError::OutOfMemory {
            mebibytes: blocks >> 10,
            source,
        })?;
    memory.resize(blocks, Block::new());
    Ok(memory)
}

impl HashCost {
    /// 256 MiB, three passes.
    pub const DEFAULT: Self = Self {
        kibibytes: 256 << 10,
        passes: 3,
        lanes: 4,
    };

    /// The default, with this many bytes of memory.
    pub fn with_memory(bytes: u64) -> Result<Self, KeyError> {
        let kibibytes = u32::try_from(bytes >> 10).unwrap_or(u32::MAX);
        Self::bounded(kibibytes, Self::DEFAULT.passes, Self::DEFAULT.lanes)
            .ok_or(KeyError::CostOutOfBounds)
    }

    /// `None` for a cost that would exhaust or stall the client, as a hostile store might ask.
    pub(super) fn bounded(kibibytes: u32, passes: u32, lanes: u32) -> Option<Self> {
        let within = (64..=2 << 20).contains(&kibibytes)
            && (1..=10).contains(&passes)
            && (1..=8).contains(&lanes);
        within.then_some(Self {
            kibibytes,
            passes,
            lanes,
        })
    }

    /// The memory in bytes.
    pub fn memory(self) -> u64 {
        u64::from(self.kibibytes) << 10
    }

    pub(super) fn fields(self) -> [u32; 3] {
        [self.kibibytes, self.passes, self.lanes]
    }
}
