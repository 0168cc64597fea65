//! Keys, sealing and secret permutations.

mod key;
mod permutation;
mod seal;

pub use key::{Key, Purpose};
pub use permutation::shuffle_with;
pub use seal::{MESSAGE_OVERHEAD, SlotCipher, TAG, open_message, seal_message};
