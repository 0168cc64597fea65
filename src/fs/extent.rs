//! Where a file's data is. An *index* counts blocks from the start of a file.

use std::ops::Range;

use super::codec::{Reader, record};
use super::error::Step;
use super::inode::{Ino, Inode};
use super::state::State;
use super::tree::{Key, Kind};
use crate::error::Result;

/// Consecutive indexes of a file. Its key is the last of them, so that the first record at or
/// after an index is the one that holds it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Extent {
    pub first: u64,
    pub count: u64,
    pub place: Place,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// Consecutive blocks, from this one.
    Blocks(u64),
    /// The start of one index, in a pack. The rest of it is zeros.
    Fragment { pack: u64, start: u32, length: u32 },
    /// Zeros, for which `fallocate` has promised room.
    Promised,
}

impl Extent {
    pub fn end(&self) -> u64 {
        self.first + self.count
    }

    pub fn key(&self, ino: Ino) -> Key {
        Kind::Extent.key(ino, self.end() - 1)
    }

    /// The part that lies in a range of indexes.
    pub fn clip(&self, range: Range<u64>) -> Option<Self> {
        let (first, end) = (self.first.max(range.start), self.end().min(range.end));
        let place = match self.place {
            Place::Blocks(block) => Place::Blocks(block + first.min(self.end()) - self.first),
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
            Place::Fragment { length, .. } => length.into(),
            _ => self.count * block_size,
        }
    }

    /// The one extent that this and `next` make, if they continue each other.
    fn join(&self, next: &Self) -> Option<Self> {
        let continues = match (self.place, next.place) {
            (Place::Blocks(start), Place::Blocks(other)) => start + self.count == other,
            (Place::Promised, Place::Promised) => true,
            _ => false,
        };
        continues.then_some(Self {
            count: self.count + next.count,
            ..*self
        })
    }

    fn encode(&self) -> Vec<u8> {
        match self.place {
            Place::Blocks(block) => record![1u8, self.count, block],
            Place::Fragment {
                pack,
                start,
                length,
            } => record![2u8, pack, start, length],
            Place::Promised => record![3u8, self.count],
        }
    }

    /// Reads an extent of a filesystem with this many blocks of this size.
    pub fn decode(key: Key, bytes: &[u8], blocks: u64, block_size: u64) -> Result<Self> {
        let mut reader = Reader::new(bytes, "extent");
        let (tag, number) = (reader.u8()?, reader.u64()?);
        let (count, place) = match tag {
            1 => {
                let block = reader.u64()?;
                reader.require(block >= 2 && block.saturating_add(number) <= blocks)?;
                (number, Place::Blocks(block))
            }
            2 => {
                let (start, length) = (reader.u32()?, reader.u32()?);
                reader.require(length > 0 && u64::from(start) + u64::from(length) <= block_size)?;
                (
                    1,
                    Place::Fragment {
                        pack: number,
                        start,
                        length,
                    },
                )
            }
            _ => (number, Place::Promised),
        };
        reader.require((1..=3).contains(&tag) && key.offset <= super::MAX_SIZE / block_size)?;
        reader.require((1..=blocks.min(key.offset + 1)).contains(&count))?;
        Ok(Self {
            first: key.offset + 1 - count,
            count,
            place,
        })
    }
}

impl State {
    /// Calls `visit` on the extents that end after an index, for as long as it returns true.
    pub fn scan_extents(
        &mut self,
        ino: Ino,
        from: u64,
        mut visit: impl FnMut(Extent) -> bool,
    ) -> Step<()> {
        let (blocks, size) = (self.space.blocks, self.block_size);
        self.tree.scan(Kind::Extent.from(ino, from), |key, bytes| {
            Ok(visit(Extent::decode(key, bytes, blocks, size)?))
        })
    }

    /// The parts of extents that lie in a range of indexes.
    pub fn extents(&mut self, ino: Ino, range: Range<u64>) -> Step<Vec<Extent>> {
        let mut found = Vec::new();
        self.scan_extents(ino, range.start, |extent| {
            found.extend(extent.clip(range.clone()));
            extent.end() < range.end
        })?;
        Ok(found)
    }

    /// The first extent that reaches into a range, whole.
    pub fn first_extent(&mut self, ino: Ino, range: Range<u64>) -> Step<Option<Extent>> {
        let mut found = None;
        self.scan_extents(ino, range.start, |extent| {
            found = extent.clip(range.clone()).map(|_| extent);
            false
        })?;
        Ok(found)
    }

    /// Where one index is. None is a hole.
    pub fn place(&mut self, ino: Ino, index: u64) -> Step<Option<Place>> {
        let extent = self.first_extent(ino, index..index + 1)?;
        Ok(extent
            .and_then(|extent| extent.clip(index..index + 1))
            .map(|part| part.place))
    }

    /// Fills a hole. The caller saves the inode.
    pub fn map(&mut self, inode: &mut Inode, mut extent: Extent) -> Step<()> {
        let (ino, blocks, size) = (inode.ino(), self.space.blocks, self.block_size);
        inode.attr.allocated += extent.allocated(size);
        match extent.place {
            Place::Fragment { length, .. } => inode.packed = length,
            Place::Promised => self.totals.promised += extent.count,
            Place::Blocks(_) => {}
        }
        if let Some(last) = extent.first.checked_sub(1) {
            let key = Kind::Extent.key(ino, last);
            let before = self
                .tree
                .get(key, |bytes| Extent::decode(key, bytes, blocks, size))?;
            if let Some(joined) = before.and_then(|before| before.join(&extent)) {
                self.tree.remove(key)?;
                extent = joined;
            }
        }
        self.tree.put(extent.key(ino), &extent.encode())
    }

    /// Makes a range of indexes a hole, and frees what it held. The caller saves the inode.
    pub fn unmap(&mut self, inode: &mut Inode, range: Range<u64>) -> Step<()> {
        let ino = inode.ino();
        while let Some(extent) = self.first_extent(ino, range.clone())? {
            match extent.clip(range.end..u64::MAX) {
                Some(after) => self.tree.put(after.key(ino), &after.encode())?,
                None => self.tree.remove(extent.key(ino))?,
            }
            if let Some(before) = extent.clip(0..range.start) {
                self.tree.put(before.key(ino), &before.encode())?;
            }
            if let Some(gone) = extent.clip(range.clone()) {
                self.release(inode, gone)?;
            }
        }
        Ok(())
    }

    fn release(&mut self, inode: &mut Inode, extent: Extent) -> Step<()> {
        inode.attr.allocated = inode
            .attr
            .allocated
            .saturating_sub(extent.allocated(self.block_size));
        match extent.place {
            Place::Blocks(start) => {
                for block in start..start + extent.count {
                    match self.dirty.remove(block) {
                        Some(_) => self.space.give_back(&mut self.tree, block)?,
                        None => self.space.free(&mut self.tree, block)?,
                    }
                }
            }
            Place::Fragment { pack, .. } => {
                inode.packed = 0;
                self.leave_pack(pack)?;
            }
            Place::Promised => {
                self.totals.promised = self.totals.promised.saturating_sub(extent.count)
            }
        }
        Ok(())
    }
}
