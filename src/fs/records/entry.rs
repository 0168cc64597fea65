//! Directory entries. Each has two records: one by position, for listing, and one by the hash of
//! its name, for lookups.
//!
//! Positions rise and are never reused. A listing runs from the newest down, so it never meets an
//! entry twice, and never chases new ones. That also visits the inodes one after another in
//! the tree.

use nix::errno::Errno;
use sha2::{Digest, Sha256};

use super::codec::{FieldReader, record};
use super::geometry::{MAX_COUNT, MAX_NAME};
use super::key::{RecordKey, RecordKind};
use super::numbers::Ino;
use crate::fs::error::{FsError, FsResult};

/// Positions 1 and 2 are `.` and `..`.
pub const FIRST_POSITION: u64 = 3;

/// A name in a directory, and the inode that it stands for.
#[derive(Clone)]
pub struct NameEntry {
    pub directory: Ino,
    pub position: u64,
    pub ino: Ino,
    pub name: Vec<u8>,
}

impl NameEntry {
    /// The position is inverted, so that the newest entry has the lowest key.
    pub fn key_at(directory: Ino, position: u64) -> RecordKey {
        RecordKind::Entry.key(directory, !position)
    }

    pub fn key(&self) -> RecordKey {
        Self::key_at(self.directory, self.position)
    }

    pub fn encode(&self) -> Vec<u8> {
        [&record![self.ino.expose()], &self.name[..]].concat()
    }

    pub fn decode(key: RecordKey, bytes: &[u8]) -> FsResult<Self> {
        let mut reader = FieldReader::new(bytes, "directory entry");
        let (ino, name, position) = (Ino::new(reader.u64()?), reader.rest(), !key.offset);
        reader
            .require(check_name(name).is_ok() && (FIRST_POSITION..MAX_COUNT).contains(&position))?;
        Ok(Self {
            directory: key.object,
            position,
            ino,
            name: name.to_vec(),
        })
    }
}

/// Random bytes that go into the hash of every name, so that nobody can choose names that collide.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NameSalt(pub(super) [u8; 16]);

impl NameSalt {
    pub fn random() -> Self {
        Self(rand::random())
    }

    /// The key of the record that lists the positions where this name may be.
    pub fn key(self, directory: Ino, name: &[u8]) -> RecordKey {
        let hash = Sha256::new()
            .chain_update(self.0)
            .chain_update(name)
            .finalize();
        RecordKind::Name.key(directory, u64::from_le_bytes(hash.as_chunks().0[0]))
    }
}

pub fn encode_positions(positions: &[u64]) -> Vec<u8> {
    positions
        .iter()
        .copied()
        .flat_map(u64::to_le_bytes)
        .collect()
}

/// The positions of the entries whose names share a hash.
pub fn decode_positions(bytes: &[u8]) -> FsResult<Vec<u64>> {
    match bytes.as_chunks() {
        (words @ [_, ..], []) if words.len() < 64 => {
            Ok(words.iter().copied().map(u64::from_le_bytes).collect())
        }
        _ => Err(FsError::Malformed("name index")),
    }
}

/// Refuses what cannot be the name of an entry.
pub fn check_name(name: &[u8]) -> Result<(), Errno> {
    if name.len() > MAX_NAME {
        return Err(Errno::ENAMETOOLONG);
    }
    let reserved = matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0);
    if reserved { Err(Errno::EINVAL) } else { Ok(()) }
}
