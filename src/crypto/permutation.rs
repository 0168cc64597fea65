//! Secret uniform permutations.

use rand::RngExt;

/// Permutes a list of `n` uniformly, through `swap`: Fisher-Yates, from a generator that the system
/// seeds.
///
/// Volumes store the result, sealed, and never a seed, so no format depends on the generator.
pub fn shuffle_with(n: u32, mut swap: impl FnMut(usize, usize)) {
    let mut rng = rand::rng();
    (1..n).for_each(|last| swap(last as usize, rng.random_range(0..=last) as usize));
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use rand::{RngExt, TryRng};

    /// Gives the binary digits of a number just above one third.
    struct JustAboveAThird(u32);

    impl TryRng for JustAboveAThird {
        type Error = Infallible;

        fn try_next_u32(&mut self) -> Result<u32, Infallible> {
            self.0 += 1;
            Ok(if self.0 <= 2 { 0x5555_5555 } else { u32::MAX })
        }

        fn try_next_u64(&mut self) -> Result<u64, Infallible> {
            unreachable!("a range of u32 draws 32 bits at a time")
        }

        fn try_fill_bytes(&mut self, _: &mut [u8]) -> Result<(), Infallible> {
            unreachable!("a range of u32 draws 32 bits at a time")
        }
    }

    /// Without its feature `unbiased`, `rand` stops after 64 bits, and gives 0.
    #[test]
    fn draws_take_as_many_bits_as_exactness_needs() {
        assert_eq!(JustAboveAThird(0).random_range(0..3u32), 1);
    }
}
