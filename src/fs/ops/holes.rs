//! Truncation, `fallocate`, and finding holes.

use std::ops::Range;

use nix::errno::Errno;

use super::write::finish_change;
use crate::fs::alloc::{SpaceLedger, SpaceNeed};
use crate::fs::catalog::{extents, inodes};
use crate::fs::error::FsResult;
use crate::fs::file_data::{Edges, WriteBack};
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{ExtentPlace, FileExtent, Ino, Inode, MAX_SIZE};
use crate::fs::tree::Tree;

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
        self.edit(|parts| {
            let FsParts {
                ledger, write_back, ..
            } = parts;
            let (indexes, tree) = (ledger.geometry().indexes(&bytes), ledger.tree());
            let mut inode = inodes::file(tree, ino)?;
            let edges = how
                .zero
                .then(|| write_back.edges(tree, &inode, &bytes))
                .transpose()?;
            let missing = match how.promise {
                true => count_unmapped(tree, ino, indexes.clone())?,
                false => 0,
            };
            ledger.admit(match missing {
                0 => edges.as_ref().map_or(SpaceNeed::Nothing, need_for),
                _ => SpaceNeed::Blocks(missing),
            })?;
            if let Some(edges) = edges {
                zero(ledger, write_back, &mut inode, &bytes, edges)?;
            }
            if how.promise {
                promise(ledger, &mut inode, indexes)?;
            }
            if how.extend {
                inode.attr.size = inode.attr.size.max(end);
            }
            finish_change(parts, &mut inode)
        })
    }

    /// The offset of the first data or hole at or after `offset`. Promised room counts as a hole.
    pub fn seek(&self, ino: Ino, offset: u64, target: Seek) -> FsResult<u64> {
        self.view(|parts| {
            let tree = parts.ledger.tree();
            let (size, block_size) = (
                inodes::file(tree, ino)?.attr.size,
                tree.geometry().block_size,
            );
            let (mut hole, mut data) = (offset / block_size, None);
            extents::scan(tree, ino, hole, |extent| {
                if extent.place == ExtentPlace::Promised {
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
fn need_for(edges: &Edges) -> SpaceNeed {
    if edges.is_empty() {
        SpaceNeed::Nothing
    } else {
        SpaceNeed::Replacement
    }
}

/// Sets a file's size. This admits the operation.
pub fn truncate(
    ledger: &mut SpaceLedger,
    write_back: &mut WriteBack,
    inode: &mut Inode,
    size: u64,
) -> Tried<()> {
    if size > MAX_SIZE {
        return Err(Errno::EFBIG.into());
    }
    if size > inode.attr.size {
        ledger.admit(SpaceNeed::Nothing)?;
    } else {
        let cut = size..MAX_SIZE + 1;
        let edges = match size < inode.attr.size {
            true => write_back.edges(ledger.tree(), inode, &cut)?,
            false => Edges::new(),
        };
        ledger.admit(need_for(&edges))?;
        zero(ledger, write_back, inode, &cut, edges)?;
    }
    inode.attr.size = size;
    Ok(())
}

/// Frees the indexes that lie in the range, and zeros its parts of those at the ends.
fn zero(
    ledger: &mut SpaceLedger,
    write_back: &mut WriteBack,
    inode: &mut Inode,
    bytes: &Range<u64>,
    mut edges: Edges,
) -> Tried<()> {
    let (size, touched) = (
        ledger.geometry().block_size,
        ledger.geometry().indexes(bytes),
    );
    write_back.unmap(ledger, inode, bytes.start.div_ceil(size)..bytes.end / size)?;
    let mut ends = vec![touched.start, touched.end - 1];
    ends.dedup();
    for index in ends {
        let (start, end) = (
            bytes.start.max(index * size),
            bytes.end.min((index + 1) * size),
        );
        if start >= inode.attr.size {
            continue;
        }
        if let None | Some(ExtentPlace::Promised) =
            extents::place(ledger.tree(), inode.ino(), index)?
        {
            continue;
        }
        let part = (start - index * size) as usize..(end - index * size) as usize;
        if part.start == 0 && end >= inode.attr.size {
            write_back.unmap(ledger, inode, index..index + 1)?;
            continue;
        }
        write_back.change_block(ledger, inode, index, &mut edges, |block| {
            match part.end < block.len() {
                true => block[part].fill(0),
                false => block.truncate(part.start),
            }
        })?;
    }
    Ok(())
}

/// How many indexes of a range have no block of their own, stored or promised.
fn count_unmapped(tree: &mut Tree, ino: Ino, range: Range<u64>) -> Tried<u64> {
    let mut missing = range.end - range.start;
    extents::scan(tree, ino, range.start, |extent| {
        let part = extent.clip(range.clone());
        let own = part.filter(|part| !matches!(part.place, ExtentPlace::Fragment { .. }));
        missing = missing.saturating_sub(own.map_or(0, |part| part.count));
        extent.end() < range.end
    })?;
    Ok(missing)
}

/// Promises a block for each hole in the range.
fn promise(ledger: &mut SpaceLedger, inode: &mut Inode, mut range: Range<u64>) -> Tried<()> {
    while !range.is_empty() {
        let next = extents::first(ledger.tree(), inode.ino(), range.clone())?;
        let gap = range.start..next.map_or(range.end, |next| next.first);
        if !gap.is_empty() {
            let (first, count, place) = (gap.start, gap.end - gap.start, ExtentPlace::Promised);
            ledger.promise(count);
            extents::insert(
                ledger.tree(),
                inode,
                FileExtent {
                    first,
                    count,
                    place,
                },
            )?;
        }
        range.start = next.map_or(range.end, |next| next.end());
    }
    Ok(())
}
