//! PlacementKey functions that cost a key of memory, where a table would cost a word an item.

use aes_gcm::aes::Aes256;
use aes_gcm::aes::cipher::{BlockCipherEncrypt, KeyInit};

use super::plan::root;
use crate::crypto::Key;

/// Far more than the ten of FF1, since the domains here are small.
const ROUNDS: u32 = 24;
/// The least values in each half of the Feistel network.
const LEAST_SIDE: u32 = 16;

/// A pseudorandom function: AES-256 under a fresh key.
pub struct Function(Aes256);

impl Function {
    pub fn random() -> Self {
        Self(Aes256::new(Key::random().expose().into()))
    }

    /// 128 bits for each input.
    pub fn of(&self, input: u64) -> u128 {
        let mut block = u128::from(input).to_le_bytes().into();
        self.0.encrypt_block(&mut block);
        u128::from_le_bytes(block.into())
    }

    /// A number below `end`.
    pub fn below(&self, end: u32, input: u64) -> u32 {
        (self.of(input) % u128::from(end)) as u32
    }
}

/// A pseudorandom permutation of `0..len`: a Feistel network on the next square, applied again
/// until the result is in range.
pub struct Permutation {
    function: Function,
    len: u32,
    side: u32,
}

impl Permutation {
    pub fn random(len: u32) -> Self {
        Self {
            function: Function::random(),
            len,
            side: root(len, 2).max(LEAST_SIDE),
        }
    }

    /// The place of `key`, which is below `len`.
    pub fn of(&self, key: u32) -> u32 {
        let mut place = self.on_square(key);
        while place >= self.len {
            place = self.on_square(place);
        }
        place
    }

    fn on_square(&self, value: u32) -> u32 {
        let side = self.side;
        let (mut left, mut right) = (value / side, value % side);
        for round in 0..ROUNDS {
            let input = u64::from(round) << 32 | u64::from(right);
            (left, right) = (right, (left + self.function.below(side, input)) % side);
        }
        left * side + right
    }
}

/// Whether `place` permutes `0..len`, in constant memory: the keys and their places must have the
/// same sum under a fresh function. Two different lists almost never do.
pub fn is_permutation(len: u32, place: impl Fn(u32) -> u32) -> bool {
    let function = Function::random();
    let add = |sum: u128, value: u32| sum.wrapping_add(function.of(value.into()));
    (0..len).fold(0, add) == (0..len).map(place).fold(0, add)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_permutation_takes_every_place_once() {
        for len in [1, 2, 255, 256, 257, 1000] {
            let permutation = Permutation::random(len);
            let mut places: Vec<_> = (0..len).map(|key| permutation.of(key)).collect();
            places.sort_unstable();
            assert!(places.into_iter().eq(0..len));
        }
    }

    #[test]
    fn every_order_of_three_is_as_likely() {
        let mut seen = std::collections::BTreeMap::new();
        for _ in 0..600 {
            let permutation = Permutation::random(3);
            *seen
                .entry([0, 1].map(|key| permutation.of(key)))
                .or_insert(0) += 1;
        }
        assert_eq!(seen.len(), 6);
        assert!(seen.values().all(|count| (45..165).contains(count)));
    }
}
