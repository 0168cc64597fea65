//! Changes the blocks of files, keeps them dirty for a while, and hands them to the disk.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::dead_bytes::DeadBytes;
use super::dirty::{DirtyBlock, DirtyBlocks};
use super::pack_search::OwnedFragment;
use super::packer::{Packer, worth_packing};
use crate::fs::alloc::{SpaceLedger, SpaceNeed};
use crate::fs::catalog::{extents, inodes, packs};
use crate::fs::disk::Disk;
use crate::fs::halt::{OpHalt, Tried};
use crate::fs::records::{Attributes, ExtentPlace, FileExtent, FsBlock, Inode};
use crate::fs::tree::Tree;

/// The *edges* of a change: the indexes that it covers only in part, each with its old content.
pub type Edges = Vec<(u64, Vec<u8>)>;

/// Owns the file data that the disk has not been given yet.
pub struct WriteBack {
    disk: Arc<Disk>,
    dirty: DirtyBlocks,
    packer: Packer,
}

impl WriteBack {
    pub fn new(disk: Arc<Disk>, next_pack: u64) -> Self {
        Self {
            packer: Packer::new(disk.link().geometry(), next_pack),
            disk,
            dirty: DirtyBlocks::new(),
        }
    }

    pub fn next_pack(&self) -> u64 {
        self.packer.next_number()
    }

    pub fn dead_bytes(&mut self) -> &mut DeadBytes {
        self.packer.dead_bytes()
    }

    fn block_size(&self) -> u64 {
        self.disk.link().geometry().block_size
    }

    /// The start of a block, if it is dirty. The rest of it is zeros.
    pub fn dirty(&self, block: FsBlock) -> Option<&[u8]> {
        self.dirty.get(block)
    }

    /// About how many blocks packing will give back.
    pub fn packing_gain(&self) -> u64 {
        let block_size = self.block_size();
        let short = self
            .dirty
            .lengths()
            .filter(|&length| worth_packing(length, block_size));
        short.map(|length| block_size - length).sum::<u64>() / block_size
    }

    /// An inode's attributes as callers see them. The kernel keeps them for long, so a tail that is
    /// about to be packed already counts at its length.
    pub fn attributes(&self, tree: &mut Tree, inode: &Inode) -> Tried<Attributes> {
        let (mut attr, block_size) = (inode.attr, self.block_size());
        if inode.is_directory() {
            attr.size = 4096;
        } else if attr.allocated >= block_size
            && inode.packed == 0
            && !attr.size.is_multiple_of(block_size)
            && !self.dirty.is_empty()
            && let Some(ExtentPlace::Blocks(block)) =
                extents::place(tree, attr.ino, attr.size / block_size)?
            && let Some(length) = self.dirty.get(block).map(|tail| tail.len() as u64)
            && worth_packing(length, block_size)
        {
            attr.allocated -= block_size - length;
        }
        Ok(attr)
    }

    /// The edges of a change to a range of bytes, where they are not dirty already. Halts until
    /// their content is cached.
    pub fn edges(&self, tree: &mut Tree, inode: &Inode, bytes: &Range<u64>) -> Tried<Edges> {
        let (indexes, block_size) = (tree.geometry().indexes(bytes), self.block_size());
        let mut ends = vec![indexes.start, indexes.end.saturating_sub(1)];
        ends.dedup();
        let (mut edges, mut missing) = (Edges::new(), Vec::new());
        for index in ends.into_iter().filter(|index| indexes.contains(index)) {
            let start = index * block_size;
            let end = (start + block_size).min(inode.attr.size);
            if start >= end || (bytes.start <= start && end <= bytes.end) {
                continue;
            }
            let old = extents::locate(tree, inode.ino(), index..index + 1)?.pop();
            let Some(old) = old.filter(|old| self.dirty.get(old.block).is_none()) else {
                continue;
            };
            let length = old.span.len().min((end - start) as usize);
            match self.disk.cache().get(old.block) {
                Some(stored) => edges.push((index, stored[old.span][..length].to_vec())),
                None => missing.push(old.block),
            }
        }
        match missing.is_empty() {
            true => Ok(edges),
            false => Err(OpHalt::NeedData(missing)),
        }
    }

    /// Changes the bytes of one index. Unless it is dirty already, it moves to a new block first,
    /// since the stored state still needs the old one. The caller saves the inode.
    pub fn change_block(
        &mut self,
        ledger: &mut SpaceLedger,
        inode: &mut Inode,
        index: u64,
        edges: &mut Edges,
        change: impl FnOnce(&mut Vec<u8>),
    ) -> Tried<()> {
        let waiting = match extents::place(ledger.tree(), inode.ino(), index)? {
            Some(ExtentPlace::Blocks(block)) => {
                self.dirty.remove(block).map(|dirty| (block, dirty))
            }
            _ => None,
        };
        let (block, mut dirty) = match waiting {
            Some(waiting) => waiting,
            None => {
                self.unmap(ledger, inode, index..index + 1)?;
                let (ino, block) = (inode.ino(), ledger.allocate()?);
                let extent = FileExtent::single(index, ExtentPlace::Blocks(block));
                extents::insert(ledger.tree(), inode, extent)?;
                let edge = edges.iter_mut().find(|(edge, _)| *edge == index);
                let bytes = edge
                    .map(|(_, bytes)| std::mem::take(bytes))
                    .unwrap_or_default();
                (block, DirtyBlock { ino, index, bytes })
            }
        };
        change(&mut dirty.bytes);
        self.dirty.insert(block, dirty);
        Ok(())
    }

    /// Makes a range of indexes a hole, and frees what it held. The caller saves the inode.
    pub fn unmap(
        &mut self,
        ledger: &mut SpaceLedger,
        inode: &mut Inode,
        range: Range<u64>,
    ) -> Tried<()> {
        while let Some(gone) = extents::cut(ledger.tree(), inode, range.clone())? {
            match gone.place {
                ExtentPlace::Blocks(start) => {
                    for block in start.run(gone.count) {
                        match self.dirty.remove(block) {
                            Some(_) => ledger.give_back(block)?,
                            None => ledger.free(block)?,
                        }
                    }
                }
                ExtentPlace::Fragment { pack, length, .. } => {
                    self.packer
                        .drop_fragment(ledger, pack, inode.ino(), length)?
                }
                ExtentPlace::Promised => ledger.withdraw_promise(gone.count),
            }
        }
        Ok(())
    }

    /// Moves fragments from the front of a queue into new packs while there is room, and at least
    /// one. This admits the operation.
    pub fn repack(
        &mut self,
        ledger: &mut SpaceLedger,
        queue: &mut VecDeque<OwnedFragment>,
    ) -> Tried<()> {
        let contents = self.contents(ledger.tree(), queue)?;
        queue
            .iter()
            .for_each(|fragment| self.packer.close(fragment.pack));
        let most_dirty = self.disk.link().budget().dirty_nodes;
        for bytes in contents {
            let OwnedFragment { ino, index, .. } = queue[0];
            if let Some(bytes) = bytes {
                let has_begun = ledger.has_begun();
                match ledger.admit(SpaceNeed::Replacement) {
                    Err(_) if has_begun => break,
                    admitted => admitted?,
                }
                let mut inode = inodes::get(ledger.tree(), ino)?;
                self.unmap(ledger, &mut inode, index..index + 1)?;
                self.packer.pack(ledger, inode, index, &bytes)?;
            }
            queue.pop_front();
            if ledger.tree().nodes().dirty_count() >= most_dirty {
                break;
            }
        }
        self.packer.flush(&self.disk);
        Ok(())
    }

    /// The bytes of each fragment that its file still has. Halts until they are cached.
    fn contents(
        &self,
        tree: &mut Tree,
        fragments: &VecDeque<OwnedFragment>,
    ) -> Tried<Vec<Option<Vec<u8>>>> {
        inodes::gather(tree, fragments.iter().map(|fragment| fragment.ino))?;
        let (mut contents, mut missing) = (Vec::new(), Vec::new());
        for fragment in fragments {
            if extents::place(tree, fragment.ino, fragment.index)? != Some(fragment.place()) {
                contents.push(None);
                continue;
            }
            let block = packs::get(tree, fragment.pack)?.block;
            let span = fragment.start as usize..(fragment.start + fragment.length) as usize;
            self.disk.cache().keep(block);
            match self.disk.cache().get(block) {
                Some(stored) => contents.push(Some(stored[span].to_vec())),
                None => missing.push(block),
            }
        }
        match missing.is_empty() {
            true => Ok(contents),
            false => Err(OpHalt::NeedData(missing)),
        }
    }

    /// Hands the older half of the dirty blocks to the disk, once they fill their budget.
    pub fn flush_if_full(&mut self, ledger: &mut SpaceLedger) -> Tried<()> {
        let limit = self.disk.link().budget().dirty_bytes;
        match self.dirty.weight() > limit {
            true => self.flush_oldest(ledger, limit / 2),
            false => Ok(()),
        }
    }

    pub fn flush_all(&mut self, ledger: &mut SpaceLedger) -> Tried<()> {
        self.flush_oldest(ledger, usize::MAX)
    }

    /// Hands about this many bytes of the oldest dirty blocks to the disk. Tails go into packs.
    fn flush_oldest(&mut self, ledger: &mut SpaceLedger, bytes: usize) -> Tried<()> {
        let target = self.dirty.weight().saturating_sub(bytes);
        while self.dirty.weight() > target
            && let Some((block, dirty)) = self.dirty.pop_oldest()
        {
            match packable(ledger, &dirty)? {
                Some(mut inode) => {
                    extents::cut(ledger.tree(), &mut inode, dirty.index..dirty.index + 1)?;
                    ledger.give_back(block)?;
                    self.packer.pack(ledger, inode, dirty.index, &dirty.bytes)?;
                }
                None => self.disk.writes().write_data(block, dirty.bytes),
            }
        }
        self.packer.flush(&self.disk);
        Ok(())
    }
}

/// The inode whose tail this is, if it should go into a pack.
fn packable(ledger: &mut SpaceLedger, dirty: &DirtyBlock) -> Tried<Option<Inode>> {
    let (room, block_size) = (ledger.headroom(), ledger.geometry().block_size);
    // Packing changes records, which must not eat up what the checkpoint needs.
    if !worth_packing(dirty.bytes.len() as u64, block_size) || room.spare() < room.margin() / 2 + 2
    {
        return Ok(None);
    }
    let inode = inodes::get(ledger.tree(), dirty.ino)?;
    let is_tail = dirty.index + 1 == inode.attr.size.div_ceil(block_size);
    Ok((is_tail && inode.packed == 0).then_some(inode))
}
