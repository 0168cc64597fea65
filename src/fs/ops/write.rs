//! Writing files. Stored bytes past the end of a file are always zeros.

use nix::errno::Errno;

use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::{extents, inodes};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{ExtentPlace, Ino, Inode, MAX_SIZE};

/// The most that is written under the lock at once. No block is longer.
const LONGEST_PIECE: usize = 1 << 20;

impl Filesystem {
    /// Writes to a file. It writes less than all only when the volume fills up or the file reaches
    /// its largest size.
    pub fn write(&self, ino: Ino, offset: u64, data: &[u8]) -> FsResult<usize> {
        let room = MAX_SIZE.saturating_sub(offset);
        if room == 0 && !data.is_empty() {
            return Err(Errno::EFBIG.into());
        }
        let data = &data[..(data.len() as u64).min(room) as usize];
        let mut done = 0;
        while done < data.len() {
            let piece = &data[done..data.len().min(done + LONGEST_PIECE)];
            match self.edit(|parts| write(parts, ino, offset + done as u64, piece)) {
                Ok(written) => done += written,
                Err(error) if done == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(done)
    }
}

/// Writes block after block while there is room, and at least one.
fn write(parts: &mut FsParts, ino: Ino, offset: u64, data: &[u8]) -> Tried<usize> {
    let FsParts {
        ledger,
        write_back,
        read_ahead,
        ..
    } = parts;
    let (geometry, mut inode) = (ledger.geometry(), inodes::file(ledger.tree(), ino)?);
    let (bytes, block_size) = (
        offset..offset + data.len() as u64,
        geometry.block_size as usize,
    );
    // A short overwrite has to read its block, so a run of them gains from read-ahead.
    if bytes.start < inode.attr.size && data.len() < block_size {
        read_ahead.follow(ledger.tree(), write_back, &inode, &bytes)?;
    }
    let mut edges = write_back.edges(ledger.tree(), &inode, &bytes)?;
    let mut done = 0;
    for index in geometry.indexes(&bytes) {
        let start = ((offset + done as u64) % geometry.block_size) as usize;
        let part = &data[done..data.len().min(done + block_size - start)];
        let need = match extents::place(ledger.tree(), ino, index)? {
            Some(ExtentPlace::Blocks(_) | ExtentPlace::Promised) => SpaceNeed::Replacement,
            _ => SpaceNeed::Blocks(1),
        };
        match ledger.admit(need) {
            Err(_) if done > 0 => break,
            admitted => admitted?,
        }
        let change = |block: &mut Vec<u8>| splice(block, start, part);
        write_back.change_block(ledger, &mut inode, index, &mut edges, change)?;
        done += part.len();
    }
    inode.attr.size = inode.attr.size.max(offset + done as u64);
    finish_change(parts, &mut inode)?;
    Ok(done)
}

/// Ends a change to a file's content.
pub fn finish_change(parts: &mut FsParts, inode: &mut Inode) -> Tried<()> {
    inode.touch();
    parts
        .xattrs
        .drop_capabilities(parts.ledger.tree(), inode.ino())?;
    inodes::save(parts.ledger.tree(), inode)?;
    parts.write_back.flush_if_full(&mut parts.ledger)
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
