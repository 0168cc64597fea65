//! The cache: one entry for each access since the last flush, whatever the access was.

use std::collections::HashMap;

use super::block_ids::BlockId;
use crate::oram::sizing::Room;
use crate::slots::Item;

/// While it fills, entries never change, so any prefix of them is a state that the volume once had.
#[derive(Default)]
pub struct Cache {
    start: u64,
    /// The block of each access that has begun; `None` for a dummy access.
    blocks: Vec<Option<BlockId>>,
    /// The content after each access that has ended.
    entries: Vec<Option<Item>>,
    newest: HashMap<BlockId, usize>,
}

impl Cache {
    pub fn starting_at(start: u64) -> Self {
        Self {
            start,
            ..Self::default()
        }
    }

    /// The number of the access that made the first entry.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// Room for the filled entries, whatever they hold.
    pub fn room(&self) -> Room {
        Room::for_accesses(self.start..self.ended())
    }

    /// The number of the next access to begin.
    pub fn begun(&self) -> u64 {
        self.start + self.blocks.len() as u64
    }

    /// The number of the next access to end.
    pub fn ended(&self) -> u64 {
        self.start + self.entries.len() as u64
    }

    /// Reserves the next entry. Returns the block's entry before it, which may not be filled yet.
    pub fn reserve(&mut self, block: Option<BlockId>) -> Option<usize> {
        self.blocks.push(block);
        self.newest.insert(block?, self.blocks.len() - 1)
    }

    /// Fills the oldest entry that is only reserved.
    pub fn fill(&mut self, entry: Option<Item>) {
        self.entries.push(entry);
    }

    /// Turns a block's newest entry into a dummy's, now that it is held elsewhere.
    pub fn evict(&mut self, block: BlockId) {
        if let Some(place) = self.newest.remove(&block) {
            (self.blocks[place], self.entries[place]) = (None, None);
        }
    }

    /// Does the same to every entry that a later one supersedes. No access is in flight.
    pub fn evict_superseded(&mut self) {
        for (place, listed) in self.blocks.iter_mut().enumerate() {
            if listed.is_some_and(|block| self.newest.get(&block) != Some(&place)) {
                (*listed, self.entries[place]) = (None, None);
            }
        }
    }

    pub fn entries(&self) -> &[Option<Item>] {
        &self.entries
    }

    /// The block's newest entry, if that is filled.
    pub fn get(&self, block: BlockId) -> Option<&Item> {
        self.entries.get(*self.newest.get(&block)?)?.as_ref()
    }

    /// The block of each filled entry.
    pub fn listed(&self) -> &[Option<BlockId>] {
        &self.blocks[..self.entries.len()]
    }

    /// The filled entries, newest first.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.entries.iter().rev().flatten()
    }
}
