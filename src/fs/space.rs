//! Which blocks are in use: a bitmap, kept in the tree in pages of 4,096 blocks.

use std::collections::{BTreeMap, HashSet};

use super::codec::Reader;
use super::error::{Step, malformed};
use super::superblock::COPIES;
use super::tree::{GLOBAL, Kind, Tree};
use crate::error::{Error, Result};

const WORDS: usize = 64;
pub(super) const PAGE_BLOCKS: u64 = 64 * WORDS as u64;
pub(super) type Bits = [u64; WORDS];

/// A page of the bitmap that is in memory.
struct Page {
    used: Bits,
    /// Freed since the last checkpoint began, so the state on the device may still need them.
    freed: Bits,
    /// Freed before the checkpoint in progress began: reusable when it has been written.
    releasing: Bits,
    /// Whether `used` differs from the tree's record.
    changed: bool,
}

impl Page {
    fn first_free(&self) -> Option<u64> {
        (0..WORDS).find_map(|word| {
            let taken = self.used[word] | self.freed[word] | self.releasing[word];
            (taken != u64::MAX).then(|| 64 * word as u64 + u64::from(taken.trailing_ones()))
        })
    }
}

pub(super) struct Space {
    pub blocks: u64,
    pub used: u64,
    freed: u64,
    releasing: u64,
    pages: BTreeMap<u64, Page>,
    /// The page where the search for a free block starts.
    lowest: u64,
    /// Pages that were found full, so that a search need not read them again.
    full: HashSet<u64>,
}

impl Space {
    pub fn new(blocks: u64, used: u64) -> Self {
        let (pages, full) = Default::default();
        Self {
            blocks,
            used,
            freed: 0,
            releasing: 0,
            pages,
            lowest: 0,
            full,
        }
    }

    /// Blocks that are no longer used, but wait for a checkpoint.
    pub fn held(&self) -> u64 {
        self.freed + self.releasing
    }

    fn page(&mut self, tree: &mut Tree, number: u64) -> Step<&mut Page> {
        use std::collections::btree_map::Entry;
        Ok(match self.pages.entry(number) {
            Entry::Occupied(page) => page.into_mut(),
            Entry::Vacant(place) => {
                let used = stored_page(tree, number)?;
                place.insert(Page {
                    used,
                    freed: [0; WORDS],
                    releasing: [0; WORDS],
                    changed: false,
                })
            }
        })
    }

    /// Makes the search for free blocks start near this one, and not read the pages below it unless
    /// it has to.
    pub fn search_from(&mut self, block: u64) {
        self.lowest = block / PAGE_BLOCKS;
    }

    /// Takes the lowest block that no state, current or stored, needs.
    pub fn allocate(&mut self, tree: &mut Tree) -> Step<u64> {
        let pages = self.blocks.div_ceil(PAGE_BLOCKS);
        for number in (self.lowest..pages).chain(0..self.lowest) {
            self.lowest = number;
            if self.full.contains(&number) {
                continue;
            }
            let (first, end) = (number * PAGE_BLOCKS, self.blocks);
            let page = self.page(tree, number)?;
            if let Some(bit) = page.first_free().filter(|bit| first + bit < end) {
                page.used[bit as usize / 64] |= 1 << (bit % 64);
                page.changed = true;
                self.used += 1;
                return Ok(first + bit);
            }
            if !page.changed && page.used == [u64::MAX; WORDS] {
                self.pages.remove(&number);
            }
            self.full.insert(number);
        }
        Err(Error::Full("the volume has no free block; grow it with `melfs resize`".into()).into())
    }

    /// Frees a block. It is given out again once the next checkpoint is on the device.
    pub fn free(&mut self, tree: &mut Tree, block: u64) -> Step<()> {
        let (page, word, mask) = self.clear(tree, block)?;
        page.freed[word] |= mask;
        self.freed += 1;
        Ok(())
    }

    /// Frees a block that was allocated but never handed to the device, for reuse at once.
    pub fn give_back(&mut self, tree: &mut Tree, block: u64) -> Step<()> {
        self.clear(tree, block)?;
        self.reopen(block / PAGE_BLOCKS);
        Ok(())
    }

    fn clear(&mut self, tree: &mut Tree, block: u64) -> Step<(&mut Page, usize, u64)> {
        self.used = self.used.saturating_sub(1);
        let page = self.page(tree, block / PAGE_BLOCKS)?;
        let (word, mask) = ((block % PAGE_BLOCKS / 64) as usize, 1 << (block % 64));
        if page.used[word] & mask == 0 {
            return Err(malformed("map of free blocks").into());
        }
        page.used[word] &= !mask;
        page.changed = true;
        Ok((page, word, mask))
    }

    fn reopen(&mut self, number: u64) {
        self.full.remove(&number);
        self.lowest = self.lowest.min(number);
    }

    /// Brings the tree's records up to date. Returns whether any had changed.
    pub fn save(&mut self, tree: &mut Tree) -> Step<bool> {
        let mut saved = false;
        for (&number, page) in self.pages.iter_mut().filter(|(_, page)| page.changed) {
            store_page(tree, number, &page.used)?;
            page.changed = false;
            saved = true;
        }
        Ok(saved)
    }

    /// A checkpoint has taken its picture of the filesystem.
    pub fn begin_checkpoint(&mut self) {
        self.releasing = std::mem::take(&mut self.freed);
        for page in self.pages.values_mut() {
            page.releasing = std::mem::replace(&mut page.freed, [0; WORDS]);
        }
    }

    /// Its superblock has been written, so no crash can bring back a state that needs what it freed.
    pub fn end_checkpoint(&mut self) {
        self.releasing = 0;
        for (number, mut page) in std::mem::take(&mut self.pages) {
            if std::mem::replace(&mut page.releasing, [0; WORDS]) != [0; WORDS] {
                self.reopen(number);
            }
            if page.changed {
                self.pages.insert(number, page);
            }
        }
    }
}

/// A page as the tree has it. One that was never stored has only the superblock's bits.
fn stored_page(tree: &mut Tree, number: u64) -> Step<Bits> {
    let mut bits = tree
        .get(Kind::Bitmap.key(GLOBAL, number), decode_page)?
        .unwrap_or([0; WORDS]);
    if number == 0 {
        bits[0] |= (1 << COPIES.len()) - 1;
    }
    Ok(bits)
}

pub(super) fn store_page(tree: &mut Tree, number: u64, bits: &Bits) -> Step<()> {
    tree.put(
        Kind::Bitmap.key(GLOBAL, number),
        bits.map(u64::to_le_bytes).as_flattened(),
    )
}

pub(super) fn decode_page(bytes: &[u8]) -> Result<Bits> {
    let (mut reader, mut bits) = (Reader::new(bytes, "map of free blocks"), [0; WORDS]);
    for word in &mut bits {
        *word = reader.u64()?;
    }
    Ok(bits)
}
