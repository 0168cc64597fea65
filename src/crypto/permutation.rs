//! Secret uniform permutations.

use rand::seq::SliceRandom;

/// A fresh uniform permutation of `0..n`: Fisher-Yates, from a generator that the system seeds.
///
/// Volumes store the result, sealed, and never a seed, so no format depends on the generator.
pub fn permutation(n: u32) -> Vec<u32> {
    let mut order: Vec<u32> = (0..n).collect();
    order.shuffle(&mut rand::rng());
    order
}
