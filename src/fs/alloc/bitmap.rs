//! Which blocks are in use: a bitmap, kept in the tree in pages of 4,096 blocks.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};

use crate::fs::error::FsError;
use crate::fs::halt::Tried;
use crate::fs::records::{FsBlock, Ino, PAGE_BLOCKS, PageBits, RecordKind, SUPERBLOCK_COPIES};
use crate::fs::tree::Tree;

/// A page of the bitmap that has been read from the tree.
struct LoadedPage {
    used: PageBits,
    /// Freed since the last checkpoint began, so the state on the device may still need them.
    freed: PageBits,
    /// Freed before the checkpoint in progress began: reusable when it has been written.
    releasing: PageBits,
    /// Whether `used` differs from the tree's record.
    changed: bool,
}

pub struct Bitmap {
    /// The sums of the bits in all pages.
    used: u64,
    freed: u64,
    releasing: u64,
    pages: BTreeMap<u64, LoadedPage>,
    /// The page where the search for a free block starts.
    start: u64,
    /// Pages that were found full, so that a search need not read them again.
    full: HashSet<u64>,
    /// No block from this one on is given out.
    end: u64,
    /// The free blocks from there on.
    barred: u64,
}

impl Bitmap {
    pub fn new(used: u64) -> Self {
        let (pages, full) = Default::default();
        Self {
            used,
            freed: 0,
            releasing: 0,
            pages,
            start: 0,
            full,
            end: u64::MAX,
            barred: 0,
        }
    }

    pub fn used(&self) -> u64 {
        self.used
    }

    /// Blocks that are no longer used, but wait for a checkpoint.
    pub fn held(&self) -> u64 {
        self.freed + self.releasing
    }

    pub fn barred(&self) -> u64 {
        self.barred
    }

    /// Gives out no block from `end` on. Nothing may have been allocated or freed yet.
    pub fn bar_from(&mut self, tree: &mut Tree, end: u64) -> Tried<()> {
        let (blocks, mut used) = (tree.geometry().blocks, 0);
        let pages = RecordKind::Bitmap.from(Ino::NONE, end / PAGE_BLOCKS);
        tree.scan(pages, |key, bytes| {
            let (bits, first) = (
                PageBits::decode(bytes)?,
                key.offset.saturating_mul(PAGE_BLOCKS),
            );
            let beyond = first.max(end)..first.saturating_add(PAGE_BLOCKS).min(blocks);
            used += beyond
                .filter(|&block| bits.contains(FsBlock::new(block)))
                .count() as u64;
            Ok(true)
        })?;
        (self.end, self.barred) = (end, blocks - end - used);
        Ok(())
    }

    fn page(&mut self, tree: &mut Tree, number: u64) -> Tried<&mut LoadedPage> {
        Ok(match self.pages.entry(number) {
            Entry::Occupied(page) => page.into_mut(),
            Entry::Vacant(place) => place.insert(LoadedPage {
                used: stored_page(tree, number)?,
                freed: PageBits::EMPTY,
                releasing: PageBits::EMPTY,
                changed: false,
            }),
        })
    }

    /// Makes the search for free blocks start near this one, and not read the pages below it unless
    /// it has to.
    pub fn search_from(&mut self, block: FsBlock) {
        self.start = PageBits::page_of(block);
    }

    /// Takes the lowest block that no state, current or stored, needs.
    pub fn allocate(&mut self, tree: &mut Tree) -> Tried<FsBlock> {
        let blocks = tree.geometry().blocks.min(self.end);
        for number in (self.start..blocks.div_ceil(PAGE_BLOCKS)).chain(0..self.start) {
            self.start = number;
            if self.full.contains(&number) {
                continue;
            }
            let page = self.page(tree, number)?;
            let free = PageBits::first_clear(number, [&page.used, &page.freed, &page.releasing]);
            if let Some(block) = free.filter(|&block| block < FsBlock::new(blocks)) {
                page.used.replace(block, true);
                page.changed = true;
                self.used += 1;
                return Ok(block);
            }
            if !page.changed && page.used == PageBits::FULL {
                self.pages.remove(&number);
            }
            self.full.insert(number);
        }
        Err(FsError::NoFreeBlock.into())
    }

    /// Frees a block. It is given out again once the next checkpoint is on the device.
    pub fn free(&mut self, tree: &mut Tree, block: FsBlock) -> Tried<()> {
        let is_barred = block >= FsBlock::new(self.end);
        let page = self.clear(tree, block)?;
        if is_barred {
            self.barred += 1;
        } else {
            page.freed.replace(block, true);
            self.freed += 1;
        }
        Ok(())
    }

    /// Frees a block that was allocated but never handed to the device, for reuse at once.
    pub fn give_back(&mut self, tree: &mut Tree, block: FsBlock) -> Tried<()> {
        self.clear(tree, block)?;
        self.reopen(PageBits::page_of(block));
        Ok(())
    }

    fn clear(&mut self, tree: &mut Tree, block: FsBlock) -> Tried<&mut LoadedPage> {
        self.used = self.used.saturating_sub(1);
        let page = self.page(tree, PageBits::page_of(block))?;
        if !page.used.replace(block, false) {
            return Err(FsError::Malformed("map of free blocks").into());
        }
        page.changed = true;
        Ok(page)
    }

    /// A page has a block to give again.
    fn reopen(&mut self, number: u64) {
        self.full.remove(&number);
        self.start = self.start.min(number);
    }

    /// Brings the tree's records up to date. Returns whether any had changed.
    pub fn save(&mut self, tree: &mut Tree) -> Tried<bool> {
        let mut saved = false;
        for (&number, page) in self.pages.iter_mut().filter(|(_, page)| page.changed) {
            tree.put(RecordKind::Bitmap.global(number), &page.used.encode())?;
            page.changed = false;
            saved = true;
        }
        Ok(saved)
    }

    /// A checkpoint has fixed what it will write.
    pub fn begin_checkpoint(&mut self) {
        self.releasing = std::mem::take(&mut self.freed);
        for page in self.pages.values_mut() {
            page.releasing = std::mem::replace(&mut page.freed, PageBits::EMPTY);
        }
    }

    /// Its superblock has been written, so no crash can bring back a state that needs what it
    /// freed.
    pub fn end_checkpoint(&mut self) {
        self.releasing = 0;
        for (number, mut page) in std::mem::take(&mut self.pages) {
            if std::mem::replace(&mut page.releasing, PageBits::EMPTY) != PageBits::EMPTY {
                self.reopen(number);
            }
            if page.changed {
                self.pages.insert(number, page);
            }
        }
    }
}

/// A page as the tree has it. One that was never stored has only the superblock's bits.
fn stored_page(tree: &mut Tree, number: u64) -> Tried<PageBits> {
    let stored = tree.get(RecordKind::Bitmap.global(number), PageBits::decode)?;
    let mut bits = stored.unwrap_or(PageBits::EMPTY);
    if number == 0 {
        for block in SUPERBLOCK_COPIES {
            bits.replace(block, true);
        }
    }
    Ok(bits)
}
