//! Extents in the tree: where each index of a file is.

use std::ops::Range;

use super::packs;
use crate::fs::halt::Tried;
use crate::fs::records::{ExtentPlace, FileExtent, FsBlock, Ino, Inode, RecordKind};
use crate::fs::tree::Tree;

/// Where the start of one index of a file is kept. The rest of the index is zeros.
pub struct IndexLocation {
    pub index: u64,
    pub block: FsBlock,
    /// The bytes of that block.
    pub span: Range<usize>,
}

/// Calls `visit` on the extents that end after an index, for as long as it returns true.
pub fn scan(
    tree: &mut Tree,
    ino: Ino,
    from: u64,
    mut visit: impl FnMut(FileExtent) -> bool,
) -> Tried<()> {
    let geometry = tree.geometry();
    tree.scan(RecordKind::Extent.from(ino, from), |key, bytes| {
        Ok(visit(FileExtent::decode(key, bytes, geometry)?))
    })
}

/// The first extent that reaches into a range of indexes, whole.
pub fn first(tree: &mut Tree, ino: Ino, range: Range<u64>) -> Tried<Option<FileExtent>> {
    let mut found = None;
    scan(tree, ino, range.start, |extent| {
        found = extent.clip(range.clone()).map(|_| extent);
        false
    })?;
    Ok(found)
}

/// Where one index is. None is a hole.
pub fn place(tree: &mut Tree, ino: Ino, index: u64) -> Tried<Option<ExtentPlace>> {
    let extent = first(tree, ino, index..index + 1)?;
    let part = extent.and_then(|extent| extent.clip(index..index + 1));
    Ok(part.map(|part| part.place))
}

/// Where the data of a range of indexes is, holes aside.
pub fn locate(tree: &mut Tree, ino: Ino, range: Range<u64>) -> Tried<Vec<IndexLocation>> {
    let mut parts = Vec::new();
    scan(tree, ino, range.start, |extent| {
        parts.extend(extent.clip(range.clone()));
        extent.end() < range.end
    })?;
    let (block_size, mut locations) = (tree.geometry().block_size as usize, Vec::new());
    for part in parts {
        match part.place {
            ExtentPlace::Blocks(start) => {
                let whole = |(block, index)| IndexLocation {
                    index,
                    block,
                    span: 0..block_size,
                };
                locations.extend(start.run(part.count).zip(part.first..).map(whole));
            }
            ExtentPlace::Fragment {
                pack,
                start,
                length,
            } => locations.push(IndexLocation {
                index: part.first,
                block: packs::get(tree, pack)?.block,
                span: start as usize..(start + length) as usize,
            }),
            ExtentPlace::Promised => {}
        }
    }
    Ok(locations)
}

/// Fills a hole. The caller has taken the room for it, and saves the inode.
pub fn insert(tree: &mut Tree, inode: &mut Inode, mut extent: FileExtent) -> Tried<()> {
    let (ino, geometry) = (inode.ino(), tree.geometry());
    inode.attr.allocated += extent.allocated(geometry.block_size);
    if let ExtentPlace::Fragment { length, .. } = extent.place {
        inode.packed = length;
    }
    if let Some(last) = extent.first.checked_sub(1) {
        let key = RecordKind::Extent.key(ino, last);
        let before = tree.get(key, |bytes| FileExtent::decode(key, bytes, geometry))?;
        if let Some(joined) = before.and_then(|before| before.join(&extent)) {
            tree.remove(key)?;
            extent = joined;
        }
    }
    tree.put(extent.key(ino), &extent.encode())
}

/// Takes the first extent that reaches into a range out of the file, as far as it lies in the
/// range, and returns that part. The caller frees what it held, and saves the inode.
pub fn cut(tree: &mut Tree, inode: &mut Inode, range: Range<u64>) -> Tried<Option<FileExtent>> {
    let ino = inode.ino();
    let Some(extent) = first(tree, ino, range.clone())? else {
        return Ok(None);
    };
    match extent.clip(range.end..u64::MAX) {
        Some(after) => tree.put(after.key(ino), &after.encode())?,
        None => tree.remove(extent.key(ino))?,
    }
    if let Some(before) = extent.clip(0..range.start) {
        tree.put(before.key(ino), &before.encode())?;
    }
    let block_size = tree.geometry().block_size;
    Ok(extent.clip(range).inspect(|gone| {
        inode.attr.allocated = inode
            .attr
            .allocated
            .saturating_sub(gone.allocated(block_size));
        if matches!(gone.place, ExtentPlace::Fragment { .. }) {
            inode.packed = 0;
        }
    }))
}
