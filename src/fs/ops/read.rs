//! Reading files.

use std::sync::Arc;

use crate::fs::catalog::extents::{self, IndexLocation};
use crate::fs::catalog::inodes;
use crate::fs::disk::{BlockLoad, ClaimedLoads, Disk};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::Ino;

/// A read that has been looked up, and can be finished without the lock.
#[derive(Default)]
struct PreparedRead {
    /// Zeros, with the dirty blocks filled in.
    output: Vec<u8>,
    pending: Vec<(IndexLocation, Arc<BlockLoad>)>,
    claimed: ClaimedLoads,
}

impl Filesystem {
    /// Reads up to `length` bytes of a file. Fewer come back only at its end.
    pub fn read(&self, ino: Ino, offset: u64, length: usize) -> FsResult<Vec<u8>> {
        let disk = self.runner().disk();
        if offset == 0 {
            // Damage to a neighbour is no reason to fail, and this file's own is met below.
            let _ = self.view(|parts| {
                let (tree, write_back) = (parts.ledger.tree(), &parts.write_back);
                parts.neighbours.follow(tree, write_back, ino)
            });
        }
        'again: loop {
            let mut read = self.view(|parts| prepare(parts, disk, ino, offset, length))?;
            disk.cache().fetch(read.claimed);
            for (location, load) in read.pending {
                let Some(bytes) = load.wait()? else {
                    continue 'again;
                };
                let start = location.index * disk.link().geometry().block_size;
                overlay(&mut read.output, offset, &bytes[location.span], start);
            }
            return Ok(read.output);
        }
    }
}

fn prepare(
    parts: &mut FsParts,
    disk: &Disk,
    ino: Ino,
    offset: u64,
    length: usize,
) -> Tried<PreparedRead> {
    let FsParts {
        ledger,
        write_back,
        read_ahead,
        ..
    } = parts;
    let (geometry, tree) = (ledger.geometry(), ledger.tree());
    let inode = inodes::file(tree, ino)?;
    let bytes = offset..offset.saturating_add(length as u64).min(inode.attr.size);
    let mut read = PreparedRead::default();
    if bytes.is_empty() {
        return Ok(read);
    }
    let locations = extents::locate(tree, ino, geometry.indexes(&bytes))?;
    let is_sequential = read_ahead.follow(tree, write_back, &inode, &bytes)?;
    read.output = vec![0; (bytes.end - offset) as usize];
    for location in locations {
        if let Some(dirty) = write_back.dirty(location.block) {
            overlay(
                &mut read.output,
                offset,
                dirty,
                location.index * geometry.block_size,
            );
            continue;
        }
        // Blocks that a sequential reader has passed must not push out those read ahead of it.
        if !is_sequential {
            disk.cache().keep(location.block);
        }
        let load = disk.cache().request(location.block, &mut read.claimed);
        read.pending.push((location, load));
    }
    Ok(read)
}

/// Copies the overlap of two pieces of a file, each given with its offset.
fn overlay(output: &mut [u8], output_offset: u64, input: &[u8], input_offset: u64) {
    let input = input
        .get(output_offset.saturating_sub(input_offset) as usize..)
        .unwrap_or_default();
    let output = &mut output[input_offset.saturating_sub(output_offset) as usize..];
    let length = input.len().min(output.len());
    output[..length].copy_from_slice(&input[..length]);
}
