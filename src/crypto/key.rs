//! 256-bit keys, and the labelled derivations from a volume's master key.

use hkdf::Hkdf;
use sha2::Sha256;
use zeroize::Zeroizing;

/// A secret key. It lives on the heap, so that moves leave no copies, and is wiped when dropped.
#[derive(Clone)]
pub struct Key(Box<Zeroizing<[u8; 32]>>);

/// What a derived key is for. The labels are part of the format.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// The slots of one span of objects.
    Slots,
    /// One root.
    Root,
    /// The client's log of accesses.
    Log,
    /// What the client remembers of a volume, and the name that it keeps it under.
    Client,
    /// Wrapping the master key under a recovery key.
    Recovery,
    /// The mark in the top node of the filesystem's tree.
    Mark,
    /// The paths that one session draws.
    Draws,
    /// The path that an access shows if its block has none.
    FreshPath,
    /// The path that an access gives its block.
    NewPath,
    /// The blocks that a client keeps across mounts, and the name that it keeps them under.
    BlockCache,
    /// The seal on the key header.
    Header,
}

impl Purpose {
    fn label(self) -> &'static [u8] {
        match self {
            Self::Slots => b"melfs 1 slots\0",
            Self::Root => b"melfs 1 root\0",
            Self::Log => b"melfs 1 log\0",
            Self::Client => b"melfs 1 client\0",
            Self::Recovery => b"melfs 1 recovery\0",
            Self::Mark => b"melfs 2 mark\0",
            Self::Draws => b"melfs 2 draws\0",
            Self::FreshPath => b"melfs 2 fresh path\0",
            Self::NewPath => b"melfs 2 new path\0",
            Self::BlockCache => b"melfs 2 block cache\0",
            Self::Header => b"melfs 2 header\0",
        }
    }
}

impl Key {
    /// A key whose bytes `fill` writes in place.
    pub fn filled(fill: impl FnOnce(&mut [u8; 32])) -> Self {
        let mut key = Self(Box::default());
        fill(&mut key.0);
        key
    }

    /// A fresh random key.
    pub fn random() -> Self {
        Self::filled(|bytes| rand::fill(bytes))
    }

    /// HKDF-SHA-256 with no salt; the info is the purpose's label, then `context`.
    pub fn derive(&self, purpose: Purpose, context: &[u8]) -> Self {
        Self::filled(|bytes| {
            Hkdf::<Sha256>::new(None, self.expose())
                .expand_multi_info(&[purpose.label(), context], bytes)
                .expect("HKDF gives 32 bytes");
        })
    }

    /// The secret bytes.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivations_differ_by_purpose_and_context() {
        let key = Key::random();
        let root = key.derive(Purpose::Root, b"1");
        assert_eq!(root.expose(), key.derive(Purpose::Root, b"1").expose());
        assert_ne!(root.expose(), key.derive(Purpose::Root, b"2").expose());
        assert_ne!(root.expose(), key.derive(Purpose::Log, b"1").expose());
    }
}
