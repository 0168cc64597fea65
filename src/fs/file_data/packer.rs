//! Moves the tails of files into packs, and frees a pack with its last fragment.

use super::dead_bytes::DeadBytes;
use crate::fs::alloc::SpaceLedger;
use crate::fs::catalog::{extents, inodes, packs};
use crate::fs::disk::Disk;
use crate::fs::halt::Tried;
use crate::fs::records::{ExtentPlace, FileExtent, FsGeometry, Ino, Inode, Pack};

/// A pack whose content is at hand, so that it can take more.
#[derive(Clone)]
struct OpenPack {
    number: u64,
    record: Pack,
    bytes: Vec<u8>,
}

pub struct Packer {
    next_number: u64,
    /// The packs that are being filled in the present round of write-back.
    filling: Vec<OpenPack>,
    /// The emptiest pack of earlier rounds. It is on the disk, but can move and take more.
    leftover: Option<OpenPack>,
    dead: DeadBytes,
}

pub fn worth_packing(length: u64, block_size: u64) -> bool {
    (1..=block_size / 8 * 7).contains(&length)
}

impl Packer {
    pub fn new(geometry: FsGeometry, next_number: u64) -> Self {
        Self {
            next_number,
            filling: Vec::new(),
            leftover: None,
            dead: DeadBytes::new(geometry),
        }
    }

    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    pub fn dead_bytes(&mut self) -> &mut DeadBytes {
        &mut self.dead
    }

    /// Adds nothing more to a pack of an earlier round.
    pub fn close(&mut self, number: u64) {
        self.leftover.take_if(|open| open.number == number);
    }

    /// Fills a hole in a file with a fragment, in the first pack that has room, and saves the inode.
    pub fn pack(
        &mut self,
        ledger: &mut SpaceLedger,
        mut inode: Inode,
        index: u64,
        bytes: &[u8],
    ) -> Tried<()> {
        let length = bytes.len();
        let fullest = ledger.geometry().block_size as usize - length;
        let fitting = self
            .filling
            .iter()
            .position(|pack| pack.bytes.len() <= fullest);
        let chosen = fitting.unwrap_or(self.filling.len());
        if fitting.is_none() {
            let pack = self.start_pack(ledger, fullest)?;
            self.filling.push(pack);
        }
        let (pack, tree) = (&mut self.filling[chosen], ledger.tree());
        let place = ExtentPlace::Fragment {
            pack: pack.number,
            start: pack.bytes.len() as u32,
            length: length as u32,
        };
        pack.bytes.extend(bytes);
        pack.record.fragments += 1;
        packs::save(tree, pack.number, pack.record)?;
        extents::insert(tree, &mut inode, FileExtent::single(index, place))?;
        inodes::save(tree, &inode)
    }

    /// Moves the leftover pack to a new block if it holds at most `fullest` bytes, or starts a new
    /// pack.
    fn start_pack(&mut self, ledger: &mut SpaceLedger, fullest: usize) -> Tried<OpenPack> {
        let block = ledger.allocate()?;
        if let Some(mut pack) = self.leftover.take_if(|pack| pack.bytes.len() <= fullest) {
            ledger.free(std::mem::replace(&mut pack.record.block, block))?;
            return Ok(pack);
        }
        self.next_number += 1;
        Ok(OpenPack {
            number: self.next_number - 1,
            record: Pack {
                block,
                fragments: 0,
            },
            bytes: Vec::with_capacity(ledger.geometry().block_size as usize),
        })
    }

    /// Ends a round: hands its packs to the disk, and keeps the emptiest at hand.
    pub fn flush(&mut self, disk: &Disk) {
        if self.filling.is_empty() {
            return;
        }
        let candidates = self.filling.iter().chain(&self.leftover);
        self.leftover = candidates.min_by_key(|pack| pack.bytes.len()).cloned();
        for pack in self.filling.drain(..) {
            disk.writes().write_data(pack.record.block, pack.bytes);
        }
    }

    /// A file's fragment is gone from a pack, which must not be one that is being filled.
    pub fn drop_fragment(
        &mut self,
        ledger: &mut SpaceLedger,
        number: u64,
        ino: Ino,
        length: u32,
    ) -> Tried<()> {
        let mut pack = packs::get(ledger.tree(), number)?;
        pack.fragments -= 1;
        if let Some(open) = self.leftover.as_mut().filter(|open| open.number == number) {
            open.record = pack;
        }
        if pack.fragments > 0 {
            self.dead.add(number, ino, length);
            return packs::save(ledger.tree(), number, pack);
        }
        self.close(number);
        self.dead.remove_pack(number);
        packs::remove(ledger.tree(), number)?;
        ledger.free(pack.block)
    }
}
