//! Packs: blocks that small files and the tails of larger ones share.
//!
//! Fragments name a pack by its number and not by its block, so the newest pack can move to a new
//! block to take more. Files that are synced one by one are packed as tightly as any.

use super::codec::{Reader, record};
use super::dirty::DirtyBlock;
use super::error::{Step, malformed};
use super::extent::{Extent, Place};
use super::inode::Inode;
use super::state::State;
use super::tree::{GLOBAL, Kind};
use crate::error::Result;

/// The record of a pack.
#[derive(Clone, Copy)]
pub(super) struct Pack {
    pub block: u64,
    /// How many extents name it. Its block is freed with the last.
    pub fragments: u32,
}

impl Pack {
    pub fn decode(bytes: &[u8], blocks: u64) -> Result<Self> {
        let mut reader = Reader::new(bytes, "pack");
        let (block, fragments) = (reader.u64()?, reader.u32()?);
        reader.require((2..blocks).contains(&block) && (1..=1 << 20).contains(&fragments))?;
        Ok(Self { block, fragments })
    }
}

/// A pack that is being filled.
#[derive(Clone)]
pub(super) struct OpenPack {
    number: u64,
    record: Pack,
    bytes: Vec<u8>,
}

pub(super) fn worth_packing(length: u64, block_size: u64) -> bool {
    (1..=block_size / 8 * 7).contains(&length)
}

impl State {
    pub fn pack_record(&mut self, number: u64) -> Step<Pack> {
        let blocks = self.space.blocks;
        let pack = self.tree.get(Kind::Pack.key(GLOBAL, number), |bytes| {
            Pack::decode(bytes, blocks)
        })?;
        Ok(pack.ok_or_else(|| malformed("pack"))?)
    }

    pub fn save_pack(&mut self, number: u64, pack: Pack) -> Step<()> {
        self.tree.put(
            Kind::Pack.key(GLOBAL, number),
            &record![pack.block, pack.fragments],
        )
    }

    /// Moves a file's tail out of its own block, into the first of `packs` that has room.
    pub fn pack(
        &mut self,
        packs: &mut Vec<OpenPack>,
        mut inode: Inode,
        block: u64,
        tail: DirtyBlock,
    ) -> Step<()> {
        let (index, length) = (tail.index, tail.bytes.len());
        let room = self.block_size as usize - length;
        // An empty stand-in tells `unmap` that the device never saw this block.
        self.dirty.insert(
            block,
            DirtyBlock {
                bytes: Vec::new(),
                ..tail
            },
        );
        self.unmap(&mut inode, index..index + 1)?;
        let chosen = packs
            .iter()
            .position(|pack| pack.bytes.len() <= room)
            .unwrap_or(packs.len());
        if chosen == packs.len() {
            packs.push(self.start_pack(room)?);
        }
        let pack = &mut packs[chosen];
        let place = Place::Fragment {
            pack: pack.number,
            start: pack.bytes.len() as u32,
            length: length as u32,
        };
        pack.bytes.extend(&tail.bytes);
        pack.record.fragments += 1;
        self.save_pack(pack.number, pack.record)?;
        self.map(
            &mut inode,
            Extent {
                first: index,
                count: 1,
                place,
            },
        )?;
        self.save(&inode)
    }

    /// Moves the open pack to a new block if it holds at most `room` bytes, or starts a new pack.
    fn start_pack(&mut self, room: usize) -> Step<OpenPack> {
        let block = self.space.allocate(&mut self.tree)?;
        if let Some(mut pack) = self.open_pack.take_if(|pack| pack.bytes.len() <= room) {
            self.space.free(
                &mut self.tree,
                std::mem::replace(&mut pack.record.block, block),
            )?;
            return Ok(pack);
        }
        self.totals.next_pack += 1;
        let bytes = Vec::with_capacity(self.block_size as usize);
        Ok(OpenPack {
            number: self.totals.next_pack - 1,
            record: Pack {
                block,
                fragments: 0,
            },
            bytes,
        })
    }

    /// Hands the packs to the disk, and keeps the emptiest open.
    pub fn write_packs(&mut self, packs: Vec<OpenPack>) {
        let candidates = packs.iter().chain(&self.open_pack);
        if let Some(emptiest) = candidates
            .min_by_key(|pack| pack.bytes.len())
            .filter(|_| !packs.is_empty())
        {
            self.open_pack = Some(emptiest.clone());
        }
        for pack in packs {
            self.disk.write_data(pack.record.block, pack.bytes);
        }
    }

    /// One of a pack's fragments is gone.
    pub fn leave_pack(&mut self, number: u64) -> Step<()> {
        let mut pack = self.pack_record(number)?;
        pack.fragments -= 1;
        if let Some(open) = self.open_pack.as_mut().filter(|open| open.number == number) {
            open.record = pack;
        }
        if pack.fragments > 0 {
            return self.save_pack(number, pack);
        }
        self.open_pack.take_if(|open| open.number == number);
        self.tree.remove(Kind::Pack.key(GLOBAL, number))?;
        self.space.free(&mut self.tree, pack.block)
    }
}
