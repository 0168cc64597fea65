//! Where a file's data is. An *index* counts blocks from the start of a file.

use std::ops::Range;

use super::codec::{FieldReader, record};
use super::geometry::{FsGeometry, MAX_SIZE};
use super::key::{RecordKey, RecordKind};
use super::numbers::{FsBlock, Ino};
use crate::fs::error::FsResult;

/// Consecutive indexes of a file. Its key is the last of them, so that the first record at or
/// after an index is the one that holds it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileExtent {
    pub first: u64,
    pub count: u64,
    pub place: ExtentPlace,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExtentPlace {
    /// Consecutive blocks, from this one.
    Blocks(FsBlock),
    /// The start of one index, in a pack. The rest of it is zeros.
    Fragment { pack: u64, start: u32, length: u32 },
    /// Zeros, for which `fallocate` has promised room.
    Promised,
}

impl FileExtent {
    /// An extent of one index.
    pub fn single(index: u64, place: ExtentPlace) -> Self {
        Self {
            first: index,
            count: 1,
            place,
        }
    }

    pub fn end(&self) -> u64 {
        self.first + self.count
    }

    pub fn key(&self, ino: Ino) -> RecordKey {
        RecordKind::Extent.key(ino, self.end() - 1)
    }

    /// The part that lies in a range of indexes.
    pub fn clip(&self, range: Range<u64>) -> Option<Self> {
        let (first, end) = (self.first.max(range.start), self.end().min(range.end));
        let place = match self.place {
            ExtentPlace::Blocks(block) => {
                ExtentPlace::Blocks(block.plus(first.min(self.end()).saturating_sub(self.first)))
            }
            other => other,
        };
        (first < end).then(|| Self {
            first,
            count: end - first,
            place,
        })
    }

    /// The capacity that it takes, in bytes.
    pub fn allocated(&self, block_size: u64) -> u64 {
        match self.place {
            ExtentPlace::Fragment { length, .. } => length.into(),
            _ => self.count * block_size,
        }
    }

    /// The one extent that this and `next` make, if they continue each other.
    pub fn join(&self, next: &Self) -> Option<Self> {
        let continues = match (self.place, next.place) {
            (ExtentPlace::Blocks(start), ExtentPlace::Blocks(other)) => {
                start.plus(self.count) == other
            }
            (ExtentPlace::Promised, ExtentPlace::Promised) => true,
            _ => false,
        };
        continues.then_some(Self {
            count: self.count + next.count,
            ..*self
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        match self.place {
            ExtentPlace::Blocks(block) => record![1u8, self.count, block.expose()],
            ExtentPlace::Fragment {
                pack,
                start,
                length,
            } => record![2u8, pack, start, length],
            ExtentPlace::Promised => record![3u8, self.count],
        }
    }

    pub fn decode(key: RecordKey, bytes: &[u8], geometry: FsGeometry) -> FsResult<Self> {
        let FsGeometry { blocks, block_size } = geometry;
        let mut reader = FieldReader::new(bytes, "extent");
        let (tag, number) = (reader.u8()?, reader.u64()?);
        let (count, place) = match tag {
            1 => {
                let block = reader.u64()?;
                reader.require(block >= 2 && block.saturating_add(number) <= blocks)?;
                (number, ExtentPlace::Blocks(FsBlock::new(block)))
            }
            2 => {
                let (start, length) = (reader.u32()?, reader.u32()?);
                reader.require(length > 0 && u64::from(start) + u64::from(length) <= block_size)?;
                (
                    1,
                    ExtentPlace::Fragment {
                        pack: number,
                        start,
                        length,
                    },
                )
            }
            _ => (number, ExtentPlace::Promised),
        };
        reader.require((1..=3).contains(&tag) && key.offset <= MAX_SIZE / block_size)?;
        reader.require((1..=blocks.min(key.offset + 1)).contains(&count))?;
        Ok(Self {
            first: key.offset + 1 - count,
            count,
            place,
        })
    }
}
