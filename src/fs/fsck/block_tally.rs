//! Counts the blocks that are really in use, and compares them with the bitmap and the packs.

use std::collections::{BTreeMap, BTreeSet};

use super::diagnosis::{Diagnosis, Fix};
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{FsBlock, Pack, PageBits, RecordKind};

#[derive(Default)]
pub struct BlockTally {
    /// By page, the blocks that something holds.
    held: BTreeMap<u64, PageBits>,
    /// By page, the blocks that the stored bitmap says are in use.
    stored: BTreeMap<u64, PageBits>,
    held_twice: u64,
    /// Each pack's record, and how many fragments were found in it.
    packs: BTreeMap<u64, (Pack, u32)>,
    promised: u64,
}

impl BlockTally {
    pub fn hold(&mut self, block: FsBlock) {
        let page = self.held.entry(PageBits::page_of(block));
        self.held_twice += u64::from(page.or_insert(PageBits::EMPTY).replace(block, true));
    }

    pub fn holds(&self, block: FsBlock) -> bool {
        self.held
            .get(&PageBits::page_of(block))
            .is_some_and(|page| page.contains(block))
    }

    pub fn add_promised(&mut self, blocks: u64) {
        self.promised += blocks;
    }

    pub fn add_stored_page(&mut self, number: u64, bits: PageBits) {
        self.stored.insert(number, bits);
    }

    pub fn add_pack(&mut self, number: u64, pack: Pack) {
        self.packs.insert(number, (pack, 0));
    }

    /// Counts a fragment, and returns the block of its pack. Packs have the lowest keys, so all of
    /// them have been added by now.
    pub fn add_fragment(&mut self, pack: u64) -> FsResult<FsBlock> {
        let (pack, fragments) = self
            .packs
            .get_mut(&pack)
            .ok_or(FsError::Malformed("fragment"))?;
        *fragments += 1;
        Ok(pack.block)
    }

    /// Call it once, when every record has been met.
    pub fn reconcile(&mut self, diagnosis: &mut Diagnosis) {
        for (number, (pack, fragments)) in std::mem::take(&mut self.packs) {
            if fragments == 0 {
                let discard = Fix::Discard(RecordKind::Pack.global(number));
                diagnosis.plan("packs that hold nothing", [discard]);
                continue;
            }
            self.hold(pack.block);
            if fragments != pack.fragments {
                let recount = Fix::Pack(number, Pack { fragments, ..pack });
                diagnosis.plan("packs with a wrong count", [recount]);
            }
        }
        for _ in 0..self.held_twice {
            diagnosis.note("blocks that are in use twice");
        }
        for _ in self.corrected_pages() {
            diagnosis.note("pages of the map of free blocks that are wrong");
        }
    }

    pub fn used(&self) -> u64 {
        self.held.values().map(PageBits::count).sum()
    }

    pub fn promised(&self) -> u64 {
        self.promised
    }

    /// Whether any block of this page of the bitmap is in use.
    pub fn uses_page(&self, number: u64) -> bool {
        self.held.contains_key(&number)
    }

    /// The pages of the stored bitmap that are wrong, each as it should be.
    pub fn corrected_pages(&self) -> impl Iterator<Item = (u64, PageBits)> {
        let page = |pages: &BTreeMap<u64, PageBits>, number| {
            *pages.get(&number).unwrap_or(&PageBits::EMPTY)
        };
        let numbers: BTreeSet<u64> = self
            .held
            .keys()
            .chain(self.stored.keys())
            .copied()
            .collect();
        let pages = numbers
            .into_iter()
            .map(move |number| (number, page(&self.held, number)));
        pages.filter(move |(number, bits)| *bits != page(&self.stored, *number))
    }
}
