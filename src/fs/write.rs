//! Writing files. Stored bytes past the end of a file are always zeros.

use std::ops::Range;

use nix::errno::Errno;

use super::dirty::DirtyBlock;
use super::error::{FsResult, Halt, Step};
use super::extent::{Extent, Place};
use super::inode::{Ino, Inode};
use super::room::Need;
use super::state::State;
use super::{Filesystem, MAX_SIZE};

/// What the indexes that an operation changes only in part held before it.
pub(super) type Edges = Vec<(u64, Vec<u8>)>;

impl Filesystem {
    /// Writes to a file. It writes less than all only when the volume fills up or the file reaches
    /// its largest size.
    pub fn write(&self, ino: Ino, offset: u64, data: &[u8]) -> FsResult<usize> {
        let room = MAX_SIZE.saturating_sub(offset);
        if room == 0 && !data.is_empty() {
            return Err(Errno::EFBIG.into());
        }
        let data = &data[..(data.len() as u64).min(room) as usize];
        let (mut done, most) = (0, self.core.disk.budget.block_size.max(1 << 20));
        while done < data.len() {
            let part = &data[done..data.len().min(done + most)];
            match self.edit(|state| state.write(ino, offset + done as u64, part)) {
                Ok(written) => done += written,
                Err(error) if done == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(done)
    }
}

impl State {
    /// Writes block after block while there is room, and at least one.
    fn write(&mut self, ino: Ino, offset: u64, data: &[u8]) -> Step<usize> {
        let mut inode = self.file(ino)?;
        let bytes = offset..offset + data.len() as u64;
        if bytes.start < inode.attr.size && (data.len() as u64) < self.block_size {
            self.follow(&inode, &bytes)?;
        }
        let mut edges = self.edges(&inode, &bytes)?;
        let mut done = 0;
        for index in self.indexes(&bytes) {
            let start = ((offset + done as u64) % self.block_size) as usize;
            let part = &data[done..data.len().min(done + self.block_size as usize - start)];
            let need = match self.place(ino, index)? {
                Some(Place::Blocks(_) | Place::Promised) => Need::Replacement,
                _ => Need::Blocks(1),
            };
            match self.admit(need) {
                Err(_) if done > 0 => break,
                admitted => admitted?,
            }
            self.change_block(&mut inode, index, &mut edges, |block| {
                splice(block, start, part)
            })?;
            done += part.len();
        }
        inode.attr.size = inode.attr.size.max(offset + done as u64);
        self.modified(&mut inode)?;
        Ok(done)
    }

    /// Ends a change to a file's content.
    pub fn modified(&mut self, inode: &mut Inode) -> Step<()> {
        inode.touch();
        self.drop_capabilities(inode.ino())?;
        self.save(inode)?;
        self.relieve()
    }

    /// The stored content of the indexes at the two ends of a range, where the range leaves some
    /// of it in place. Halts until that is in memory.
    pub fn edges(&mut self, inode: &Inode, bytes: &Range<u64>) -> Step<Edges> {
        let indexes = self.indexes(bytes);
        let mut ends = vec![indexes.start, indexes.end.saturating_sub(1)];
        ends.dedup();
        let (mut edges, mut missing) = (Edges::new(), Vec::new());
        for index in ends.into_iter().filter(|index| indexes.contains(index)) {
            let start = index * self.block_size;
            let end = (start + self.block_size).min(inode.attr.size);
            if start >= end || (bytes.start <= start && end <= bytes.end) {
                continue;
            }
            let source = self.sources(inode.ino(), index..index + 1)?.pop();
            let Some(source) = source.filter(|source| self.dirty.get(source.block).is_none())
            else {
                continue;
            };
            let length = source.span.len().min((end - start) as usize);
            match self.disk.cached(source.block) {
                Some(stored) => edges.push((index, stored[source.span][..length].to_vec())),
                None => missing.push(source.block),
            }
        }
        if missing.is_empty() {
            Ok(edges)
        } else {
            Err(Halt::NeedData(missing))
        }
    }

    /// Changes the bytes of one index, in a block that the device has not seen yet.
    pub fn change_block(
        &mut self,
        inode: &mut Inode,
        index: u64,
        edges: &mut Edges,
        change: impl FnOnce(&mut Vec<u8>),
    ) -> Step<()> {
        let waiting = match self.place(inode.ino(), index)? {
            Some(Place::Blocks(block)) => self.dirty.remove(block).map(|dirty| (block, dirty)),
            _ => None,
        };
        let (block, mut dirty) = match waiting {
            Some(waiting) => waiting,
            None => {
                self.unmap(inode, index..index + 1)?;
                let block = self.space.allocate(&mut self.tree)?;
                self.map(
                    inode,
                    Extent {
                        first: index,
                        count: 1,
                        place: Place::Blocks(block),
                    },
                )?;
                let edge = edges.iter_mut().find(|(edge, _)| *edge == index);
                let bytes = edge
                    .map(|(_, bytes)| std::mem::take(bytes))
                    .unwrap_or_default();
                (
                    block,
                    DirtyBlock {
                        ino: inode.ino(),
                        index,
                        bytes,
                    },
                )
            }
        };
        change(&mut dirty.bytes);
        self.dirty.insert(block, dirty);
        Ok(())
    }
}

/// Puts `part` into a block at `start`, lengthening the block as far as it must.
fn splice(block: &mut Vec<u8>, start: usize, part: &[u8]) {
    let end = start + part.len();
    if end > block.capacity() {
        block.reserve_exact(end.next_power_of_two() - block.len());
    }
    if end >= block.len() {
        block.resize(start, 0);
        block.extend_from_slice(part);
    } else {
        block[start..end].copy_from_slice(part);
    }
}
