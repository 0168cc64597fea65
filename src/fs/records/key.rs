//! The keys of the tree.

use std::ops::RangeInclusive;

use super::numbers::Ino;

/// What a record holds. The numbers are part of the format.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum RecordKind {
    Inode = 1,
    Attributes = 2,
    Target = 3,
    Extent = 4,
    Name = 5,
    Entry = 6,
    Pack = 16,
    Orphan = 17,
    Bitmap = 18,
}

impl RecordKind {
    /// The key of one of an inode's records.
    pub fn key(self, object: Ino, offset: u64) -> RecordKey {
        let kind = self as u8;
        RecordKey {
            object,
            kind,
            offset,
        }
    }

    /// The key of a record of the filesystem as a whole.
    pub fn global(self, offset: u64) -> RecordKey {
        self.key(Ino::NONE, offset)
    }

    /// The keys of this kind in one object, from an offset on.
    pub fn from(self, object: Ino, offset: u64) -> RangeInclusive<RecordKey> {
        self.key(object, offset)..=self.key(object, u64::MAX)
    }
}

/// Keys are compared field by field, so an inode's records lie together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RecordKey {
    /// The inode that the record belongs to, or `Ino::NONE` for the filesystem as a whole.
    pub object: Ino,
    pub kind: u8,
    /// Tells records of one kind apart. What it means depends on the kind.
    pub offset: u64,
}

impl RecordKey {
    pub const MIN: Self = Self {
        object: Ino::NONE,
        kind: 0,
        offset: 0,
    };
    pub const MAX: Self = Self {
        object: Ino::new(u64::MAX),
        kind: u8::MAX,
        offset: u64::MAX,
    };

    /// The keys of all records of one inode.
    pub fn all_of(object: Ino) -> RangeInclusive<Self> {
        Self {
            object,
            ..Self::MIN
        }..=Self {
            object,
            ..Self::MAX
        }
    }

    /// None for a kind that this version does not know.
    pub fn kind(&self) -> Option<RecordKind> {
        use RecordKind::*;
        let all = [
            Inode, Attributes, Target, Extent, Name, Entry, Pack, Orphan, Bitmap,
        ];
        all.into_iter().find(|&kind| kind as u8 == self.kind)
    }
}
