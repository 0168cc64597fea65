//! The name of one of a volume's passwords.

use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::error::KeyError;

/// From 1 to 32 bytes of printable text, in Unicode's composed form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyName(String);

impl KeyName {
    pub(super) const BYTES: usize = 32;

    /// Padded with zeros.
    pub(super) fn encode(&self) -> [u8; Self::BYTES] {
        let mut bytes = [0; _];
        bytes[..self.0.len()].copy_from_slice(self.0.as_bytes());
        bytes
    }

    pub(super) fn decode(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        let text = str::from_utf8(bytes).ok()?;
        text.trim_end_matches('\0').parse().ok()
    }
}

/// The name of a volume's first password.
impl Default for KeyName {
    fn default() -> Self {
        Self("default".into())
    }
}

impl FromStr for KeyName {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let name: String = text.nfc().collect();
        let fits = (1..=Self::BYTES).contains(&name.len());
        let is_plain = name.trim() == name && !name.contains(char::is_control);
        (fits && is_plain)
            .then_some(Self(name))
            .ok_or(KeyError::BadName)
    }
}

impl Display for KeyName {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
