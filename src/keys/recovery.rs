//! The recovery key, and how it is written down.

use zeroize::Zeroizing;

use crate::crypto::{Key, Purpose};

const DIGITS: usize = 64;

/// 256 random bits that open a volume in place of its password.
pub struct RecoveryKey(Key);

impl RecoveryKey {
    /// A fresh key.
    pub fn random() -> Self {
        Self(Key::random())
    }

    pub(super) fn wrapping_key(&self) -> Key {
        self.0.derive(Purpose::Recovery, &[])
    }

    /// Eight groups of eight hexadecimal digits, joined by hyphens.
    pub fn to_text(&self) -> Zeroizing<String> {
        let digits = Zeroizing::new(hex::encode(self.0.expose()));
        let groups: Vec<_> = (0..DIGITS)
            .step_by(8)
            .map(|at| &digits[at..at + 8])
            .collect();
        Zeroizing::new(groups.join("-"))
    }

    /// Finds the key in text that holds it alone, in any case and grouping, or on a line of its own
    /// or after a colon, as in the saved output of `init`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut candidates = std::iter::once(text).chain(text.split(['\r', '\n', ':']));
        candidates.find_map(Self::parse_digits)
    }

    fn parse_digits(text: &str) -> Option<Self> {
        let separates = |c: char| c.is_whitespace() || "-\u{2010}\u{2013}\",".contains(c);
        let mut digits = Zeroizing::new(String::with_capacity(text.len()));
        digits.extend(text.chars().filter(|c| !separates(*c)));
        let mut valid = false;
        let key = Key::filled(|bytes| valid = hex::decode_to_slice(&*digits, bytes).is_ok());
        valid.then_some(Self(key))
    }
}
