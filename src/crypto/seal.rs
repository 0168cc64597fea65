//! AES-256-GCM, in two shapes: slots with counted nonces, and messages with random ones.

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{AeadInOut, KeyInit};

use super::Key;

/// Bytes of authentication tag after each sealed slot.
pub const TAG: usize = 16;
const NONCE: usize = 12;
/// Bytes that sealing adds to a message.
pub const MESSAGE_OVERHEAD: usize = NONCE + TAG;

/// The bytes were not sealed with this key for this place.
#[derive(Debug, PartialEq, Eq)]
pub struct Forged;

#[cfg(feature = "fast-aes")]
pub use fast::FastCipher as SlotCipher;
#[cfg(not(feature = "fast-aes"))]
pub use portable::PortableCipher as SlotCipher;

/// A slot's nonce is its position, so a key must seal each position at most once.
fn slot_nonce(position: u64) -> [u8; NONCE] {
    let mut nonce = [0; NONCE];
    nonce[..8].copy_from_slice(&position.to_le_bytes());
    nonce
}

#[cfg(feature = "fast-aes")]
mod fast {
    use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

    use super::{Forged, Key, slot_nonce};

    /// Seals slots with AWS-LC.
    pub struct FastCipher(LessSafeKey);

    impl FastCipher {
        /// A cipher for a key that has sealed nothing else.
        pub fn new(key: &Key) -> Self {
            let key = UnboundKey::new(&AES_256_GCM, key.expose()).expect("a key has 32 bytes");
            Self(LessSafeKey::new(key))
        }

        /// Seals `plain` into `sealed`, which is one tag longer.
        pub fn seal(&self, position: u64, plain: &[u8], sealed: &mut [u8]) {
            let nonce = Nonce::assume_unique_for_key(slot_nonce(position));
            let (body, tag) = sealed.split_at_mut(plain.len());
            self.0
                .seal_out_of_place_scatter(nonce, Aad::empty(), plain, body, &[], tag)
                .expect("the lengths match");
        }

        /// Opens `sealed` into `plain`, which is one tag shorter.
        pub fn open(&self, position: u64, sealed: &[u8], plain: &mut [u8]) -> Result<(), Forged> {
            let nonce = Nonce::assume_unique_for_key(slot_nonce(position));
            let (body, tag) = sealed.split_at(plain.len());
            self.0
                .open_separate_gather(nonce, Aad::empty(), body, tag, plain)
                .map_err(|_| Forged)
        }
    }
}

#[cfg(any(test, not(feature = "fast-aes")))]
mod portable {
    use super::{Aes256Gcm, Forged, Key, cipher, open_into, seal_into, slot_nonce};

    /// Seals slots in pure Rust.
    pub struct PortableCipher(Aes256Gcm);

    impl PortableCipher {
        /// A cipher for a key that has sealed nothing else.
        pub fn new(key: &Key) -> Self {
            Self(cipher(key))
        }

        /// Seals `plain` into `sealed`, which is one tag longer.
        pub fn seal(&self, position: u64, plain: &[u8], sealed: &mut [u8]) {
            seal_into(&self.0, &slot_nonce(position), &[], plain, sealed);
        }

        /// Opens `sealed` into `plain`, which is one tag shorter.
        pub fn open(&self, position: u64, sealed: &[u8], plain: &mut [u8]) -> Result<(), Forged> {
            open_into(&self.0, &slot_nonce(position), &[], sealed, plain)
        }
    }
}

fn cipher(key: &Key) -> Aes256Gcm {
    Aes256Gcm::new(key.expose().into())
}

fn seal_into(cipher: &Aes256Gcm, nonce: &[u8; NONCE], bound: &[u8], plain: &[u8], out: &mut [u8]) {
    let (body, tag) = out.split_at_mut(plain.len());
    body.copy_from_slice(plain);
    let made = cipher.encrypt_inout_detached(nonce.into(), bound, body.into());
    tag.copy_from_slice(&made.expect("a message is far below the cipher's limit"));
}

fn open_into(
    cipher: &Aes256Gcm,
    nonce: &[u8; NONCE],
    bound: &[u8],
    sealed: &[u8],
    plain: &mut [u8],
) -> Result<(), Forged> {
    let (body, tag) = sealed.split_last_chunk::<TAG>().ok_or(Forged)?;
    plain.copy_from_slice(body);
    cipher
        .decrypt_inout_detached(nonce.into(), bound, plain.into(), tag.into())
        .map_err(|_| Forged)
}

/// A random nonce, then the ciphertext and its tag. `bound` is authenticated but not included.
pub fn seal_message(key: &Key, bound: &[u8], plain: &[u8]) -> Vec<u8> {
    let nonce: [u8; NONCE] = rand::random();
    let mut sealed = nonce.to_vec();
    sealed.resize(plain.len() + MESSAGE_OVERHEAD, 0);
    seal_into(&cipher(key), &nonce, bound, plain, &mut sealed[NONCE..]);
    sealed
}

/// Undoes [`seal_message`]. Any bytes are safe to pass.
pub fn open_message(key: &Key, bound: &[u8], sealed: &[u8]) -> Result<Vec<u8>, Forged> {
    let (nonce, rest) = sealed.split_first_chunk::<NONCE>().ok_or(Forged)?;
    let mut plain = vec![0; rest.len().checked_sub(TAG).ok_or(Forged)?];
    open_into(&cipher(key), nonce, bound, rest, &mut plain)?;
    Ok(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_backend_opens_the_others_slots() {
        let key = Key::random();
        let (default, portable) = (SlotCipher::new(&key), portable::PortableCipher::new(&key));
        let (mut one, mut other, mut plain) = ([0; 100 + TAG], [0; 100 + TAG], [0; 100]);
        default.seal(7, &[1; 100], &mut one);
        portable.seal(7, &[1; 100], &mut other);
        assert_eq!(one, other);
        assert_eq!(portable.open(7, &one, &mut plain), Ok(()));
        assert_eq!(plain, [1; 100]);
        assert_eq!(default.open(7, &other, &mut plain), Ok(()));
        assert_eq!(default.open(8, &other, &mut plain), Err(Forged));
    }

    #[test]
    fn a_message_opens_only_whole_and_in_its_place() {
        let key = Key::random();
        let sealed = seal_message(&key, b"here", b"text");
        assert_eq!(open_message(&key, b"here", &sealed), Ok(b"text".to_vec()));
        assert_eq!(open_message(&key, b"there", &sealed), Err(Forged));
        for cut in 0..sealed.len() {
            assert_eq!(open_message(&key, b"here", &sealed[..cut]), Err(Forged));
        }
    }
}
