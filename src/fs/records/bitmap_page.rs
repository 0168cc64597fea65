//! One page of the map of blocks in use.

use super::codec::FieldReader;
use super::numbers::FsBlock;
use crate::fs::error::FsResult;

const WORDS: usize = 64;
/// The blocks that one page covers.
pub const PAGE_BLOCKS: u64 = 64 * WORDS as u64;

/// One bit for each block of a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PageBits([u64; WORDS]);

impl PageBits {
    pub const EMPTY: Self = Self([0; WORDS]);
    pub const FULL: Self = Self([u64::MAX; WORDS]);

    /// The number of the page that covers a block.
    pub fn page_of(block: FsBlock) -> u64 {
        block.expose() / PAGE_BLOCKS
    }

    /// The word that holds a block's bit, and the bit's mask.
    fn locate(block: FsBlock) -> (usize, u64) {
        let bit = block.expose() % PAGE_BLOCKS;
        (bit as usize / 64, 1 << (bit % 64))
    }

    /// Whether the bit of one of this page's blocks is set.
    pub fn contains(&self, block: FsBlock) -> bool {
        let (word, mask) = Self::locate(block);
        self.0[word] & mask != 0
    }

    /// Sets or clears the bit of one of this page's blocks, and returns what it was.
    pub fn replace(&mut self, block: FsBlock, value: bool) -> bool {
        let ((word, mask), was) = (Self::locate(block), self.contains(block));
        self.0[word] = self.0[word] & !mask | if value { mask } else { 0 };
        was
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// The lowest block of page `number` whose bit is clear in all of `pages`.
    pub fn first_clear(number: u64, pages: [&Self; 3]) -> Option<FsBlock> {
        (0..WORDS).find_map(|word| {
            let set = pages.iter().fold(0, |set, page| set | page.0[word]);
            let bit = 64 * word as u64 + u64::from(set.trailing_ones());
            (set != u64::MAX).then(|| FsBlock::new(number * PAGE_BLOCKS + bit))
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.map(u64::to_le_bytes).as_flattened().to_vec()
    }

    pub fn decode(bytes: &[u8]) -> FsResult<Self> {
        let (mut reader, mut bits) = (FieldReader::new(bytes, "map of free blocks"), Self::EMPTY);
        for word in &mut bits.0 {
            *word = reader.u64()?;
        }
        Ok(bits)
    }
}
