//! The keys of the tree, and the pointers between its nodes.

use std::ops::RangeInclusive;

use crate::error::Result;
use crate::fs::codec::{Reader, record};

/// What a record holds. The numbers are part of the format.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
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

/// The object that owns the records of the filesystem as a whole. The others are inodes.
pub const GLOBAL: u64 = 0;

impl Kind {
    pub fn key(self, object: u64, offset: u64) -> Key {
        let kind = self as u8;
        Key {
            object,
            kind,
            offset,
        }
    }

    /// The keys of this kind in one object, from an offset on.
    pub fn from(self, object: u64, offset: u64) -> RangeInclusive<Key> {
        self.key(object, offset)..=self.key(object, u64::MAX)
    }
}

/// Ordered field by field, so that an inode's records lie together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub object: u64,
    pub kind: u8,
    pub offset: u64,
}

impl Key {
    pub const MIN: Self = Self {
        object: 0,
        kind: 0,
        offset: 0,
    };
    pub const MAX: Self = Self {
        object: u64::MAX,
        kind: u8::MAX,
        offset: u64::MAX,
    };

    /// None for a kind that this version does not know.
    pub fn kind(&self) -> Option<Kind> {
        use Kind::*;
        let all = [
            Inode, Attributes, Target, Extent, Name, Entry, Pack, Orphan, Bitmap,
        ];
        all.into_iter().find(|&kind| kind as u8 == self.kind)
    }
}

/// The two blocks that hold a node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Pointer(pub [u64; 2]);

impl Pointer {
    pub const BYTES: usize = 16;

    /// Names a changed node, which has no blocks yet. Block 0 never holds a node.
    pub(super) fn unplaced(serial: u64) -> Self {
        Self([0, serial])
    }

    pub(super) fn is_placed(self) -> bool {
        self.0[0] != 0
    }

    pub fn encode(self) -> Vec<u8> {
        record![self.0[0], self.0[1]]
    }

    /// Reads a stored pointer of a filesystem with this many blocks.
    pub fn decode(reader: &mut Reader, blocks: u64) -> Result<Self> {
        let copies = [reader.u64()?, reader.u64()?];
        let inside = copies.iter().all(|block| (2..blocks).contains(block));
        reader.require(inside && copies[0] != copies[1])?;
        Ok(Self(copies))
    }
}
