//! The public names of sessions, spans and objects.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The folder of all objects that hold slots.
pub const DATA: &str = "data";

/// 128 random bits, written as 32 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Id(pub [u8; 16]);

impl Id {
    /// A fresh one.
    pub fn random() -> Self {
        Self(rand::random())
    }

    fn parse(digits: &str) -> Option<Self> {
        hex::FromHex::from_hex(digits).ok().map(Self)
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for Id {
    type Error = &'static str;

    fn try_from(digits: String) -> Result<Self, Self::Error> {
        Self::parse(&digits).ok_or("an id has 32 hex digits")
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// One opening of a volume for writing: the generation of its first root, then 64 random bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Session(Id);

impl Session {
    /// A fresh session.
    pub fn starting_at(generation: u64) -> Self {
        let mut id = Id::random();
        id.0[..8].copy_from_slice(&generation.to_be_bytes());
        Self(id)
    }

    /// All of its bits.
    pub fn id(self) -> Id {
        self.0
    }

    /// The generation of the session's first root.
    pub fn start(self) -> u64 {
        (u128::from_be_bytes(self.0.0) >> 64) as u64
    }
}

/// The public name of a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SpanId {
    /// Who wrote it.
    pub session: Session,
    /// What its key is derived from.
    pub id: Id,
}

impl SpanId {
    /// What sets the span's key apart from all others.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        [self.session.id().0, self.id.0].concat()
    }

    /// The name of one of the span's objects.
    pub fn name(&self, object: u32) -> String {
        format!("{DATA}/{}-{}-{object:08x}", self.session.0, self.id)
    }

    /// Undoes [`Self::name`]. Any other name belongs to another program.
    pub fn parse(name: &str) -> Option<(Self, u32)> {
        let mut parts = name.strip_prefix(DATA)?.strip_prefix('/')?.split('-');
        let session = Session(Id::parse(parts.next()?)?);
        let id = Id::parse(parts.next()?)?;
        let object = u32::from_str_radix(parts.next()?, 16).ok()?;
        let span = Self { session, id };
        (span.name(object) == name).then_some((span, object))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_names_parse() {
        let span = SpanId {
            session: Session::starting_at(7),
            id: Id([0xab; 16]),
        };
        let name = span.name(10);
        assert_eq!(SpanId::parse(&name), Some((span, 10)));
        assert_eq!(span.session.start(), 7);
        let upper = name.replace("ab", "AB");
        for foreign in [
            &format!("{name}-1"),
            &format!("{name}.bak"),
            &upper,
            "data/x",
        ] {
            assert_eq!(SpanId::parse(foreign), None);
        }
    }
}
