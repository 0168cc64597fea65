//! Truncation, `fallocate`, and finding holes.

use std::ops::Range;

use nix::errno::Errno;

use super::error::{FsResult, Step};
use super::extent::{Extent, Place};
use super::inode::{Ino, Inode};
use super::room::Need;
use super::state::State;
use super::write::Edges;
use super::{Filesystem, MAX_SIZE};

/// What `fallocate` does to its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocate {
    /// Make it read as zeros.
    pub zero: bool,
    /// Promise room for it. Zeroing without this punches a hole.
    pub promise: bool,
    /// Lengthen the file to the end of it.
    pub extend: bool,
}

/// What `lseek` looks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seek {
    /// The next stored byte.
    Data,
    /// The next hole, or the end of the file.
    Hole,
}

impl Filesystem {
    /// Reserves, zeros or frees a range of a file.
    pub fn allocate(&self, ino: Ino, offset: u64, length: u64, how: Allocate) -> FsResult<()> {
        let end = offset
            .checked_add(length)
            .filter(|&end| end <= MAX_SIZE)
            .ok_or(Errno::EFBIG)?;
        if length == 0 {
            return Err(Errno::EINVAL.into());
        }
        let bytes = offset..end;
        self.edit(|state| {
            let mut inode = state.file(ino)?;
            let edges = how.zero.then(|| state.edges(&inode, &bytes)).transpose()?;
            let missing = if how.promise {
                state.unmapped(ino, state.indexes(&bytes))?
            } else {
                0
            };
            state.admit(if missing > 0 {
                Need::Blocks(missing)
            } else {
                edges.as_ref().map_or(Need::Nothing, need_for)
            })?;
            if let Some(edges) = edges {
                state.zero(&mut inode, &bytes, edges)?;
            }
            if how.promise {
                state.promise(&mut inode, state.indexes(&bytes))?;
            }
            if how.extend {
                inode.attr.size = inode.attr.size.max(end);
            }
            state.modified(&mut inode)
        })
    }

    /// The offset of the first data or hole at or after `offset`. Promised room counts as a hole.
    pub fn seek(&self, ino: Ino, offset: u64, target: Seek) -> FsResult<u64> {
        self.view(|state| {
            let (size, block_size) = (state.file(ino)?.attr.size, state.block_size);
            let (mut hole, mut data) = (offset / block_size, None);
            state.scan_extents(ino, hole, |extent| {
                if extent.place == Place::Promised {
                    return target == Seek::Data;
                }
                data.get_or_insert(extent.first);
                let adjoins = extent.first <= hole;
                if adjoins {
                    hole = extent.end();
                }
                target == Seek::Hole && adjoins
            })?;
            let found = match target {
                Seek::Data => data
                    .map(|index| index * block_size)
                    .filter(|&start| start < size),
                Seek::Hole => Some((hole * block_size).min(size)),
            };
            Ok(found
                .filter(|_| offset < size)
                .ok_or(Errno::ENXIO)?
                .max(offset))
        })
    }
}

/// Zeroing a part of an index takes a new block, and a pack may keep the old one in use.
fn need_for(edges: &Edges) -> Need {
    if edges.is_empty() {
        Need::Nothing
    } else {
        Need::Replacement
    }
}

impl State {
    /// Sets a file's size. This admits the operation.
    pub fn truncate(&mut self, inode: &mut Inode, size: u64) -> Step<()> {
        if size > MAX_SIZE {
            return Err(Errno::EFBIG.into());
        }
        if size > inode.attr.size {
            self.admit(Need::Nothing)?;
        } else {
            let cut = size..MAX_SIZE + 1;
            let edges = if size < inode.attr.size {
                self.edges(inode, &cut)?
            } else {
                Edges::new()
            };
            self.admit(need_for(&edges))?;
            self.zero(inode, &cut, edges)?;
        }
        inode.attr.size = size;
        Ok(())
    }

    /// Frees the indexes that lie in the range, and zeros its parts of those at the ends.
    fn zero(&mut self, inode: &mut Inode, bytes: &Range<u64>, mut edges: Edges) -> Step<()> {
        let (size, touched) = (self.block_size, self.indexes(bytes));
        self.unmap(inode, bytes.start.div_ceil(size)..bytes.end / size)?;
        let mut ends = vec![touched.start, touched.end - 1];
        ends.dedup();
        for index in ends {
            let (start, end) = (
                bytes.start.max(index * size),
                bytes.end.min((index + 1) * size),
            );
            if start >= inode.attr.size
                || matches!(
                    self.place(inode.ino(), index)?,
                    None | Some(Place::Promised)
                )
            {
                continue;
            }
            let part = (start - index * size) as usize..(end - index * size) as usize;
            if part.start == 0 && end >= inode.attr.size {
                self.unmap(inode, index..index + 1)?;
                continue;
            }
            self.change_block(inode, index, &mut edges, |block| {
                match part.end < block.len() {
                    true => block[part].fill(0),
                    false => block.truncate(part.start),
                }
            })?;
        }
        Ok(())
    }

    /// How many indexes of a range have no block of their own, stored or promised.
    fn unmapped(&mut self, ino: Ino, range: Range<u64>) -> Step<u64> {
        let mut missing = range.end - range.start;
        self.scan_extents(ino, range.start, |extent| {
            let own = extent
                .clip(range.clone())
                .filter(|part| !matches!(part.place, Place::Fragment { .. }));
            missing = missing.saturating_sub(own.map_or(0, |part| part.count));
            extent.end() < range.end
        })?;
        Ok(missing)
    }

    /// Promises a block for each hole in the range.
    fn promise(&mut self, inode: &mut Inode, mut range: Range<u64>) -> Step<()> {
        while !range.is_empty() {
            let next = self.first_extent(inode.ino(), range.clone())?;
            let gap = range.start..next.map_or(range.end, |next| next.first);
            if !gap.is_empty() {
                self.map(
                    inode,
                    Extent {
                        first: gap.start,
                        count: gap.end - gap.start,
                        place: Place::Promised,
                    },
                )?;
            }
            range.start = next.map_or(range.end, |next| next.end());
        }
        Ok(())
    }
}
