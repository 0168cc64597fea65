//! Each block's path, the draws, and what is kept of each access.

use super::costs::TRAIL_WORDS;
use crate::crypto::{Key, Purpose};
use crate::flaw::{self, Flaw};
use crate::oram::tables::BlockId;

/// A leaf, and so one bucket in each level. It is secret until an access shows it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Path(pub u32);

impl Path {
    /// Its bucket in a level that has this many.
    pub fn among(self, buckets: u32) -> u32 {
        self.0 % buckets
    }
}

/// What is kept of an access, for as long as a table that it probed is live.
#[derive(Clone, Copy)]
pub struct Trail {
    pub block: Option<BlockId>,
    /// The path that it probed.
    pub shown: Path,
    /// The path that it gave its block.
    pub given: Path,
}

impl Trail {
    pub fn words(trails: &[Self]) -> impl Iterator<Item = u32> {
        (trails.iter()).flat_map(|t| [BlockId::to_word(t.block), t.shown.0, t.given.0])
    }

    /// Undoes [`Self::words`], in a volume with so many blocks and paths. Any words are safe to pass.
    pub fn parse(words: &[u32], capacity: u32, paths: u32) -> Option<Vec<Self>> {
        let (trails, []) = words.as_chunks::<{ TRAIL_WORDS as usize }>() else {
            return None;
        };
        let trail = |&[block, shown, given]: &[u32; 3]| {
            let block = BlockId::from_word(block);
            let (shown, given) = (Path(shown), Path(given));
            let fits = block.is_none_or(|b| b.0 < capacity) && shown.0.max(given.0) < paths;
            fits.then_some(Self {
                block,
                shown,
                given,
            })
        };
        trails.iter().map(trail).collect()
    }
}

/// The path of every block that was ever accessed.
pub struct PathIndex {
    /// One more than the path, so that the pages of untouched blocks take no memory.
    of_block: Vec<u32>,
    paths: u32,
    draws: Key,
}

impl PathIndex {
    pub fn new(capacity: u32, paths: u32) -> Self {
        Self {
            of_block: vec![0; capacity as usize],
            paths,
            draws: Key::random(),
        }
    }

    pub fn set_draws(&mut self, key: Key) {
        self.draws = key;
    }

    pub fn get(&self, block: BlockId) -> Option<Path> {
        self.of_block[block.0 as usize].checked_sub(1).map(Path)
    }

    pub fn set(&mut self, block: BlockId, path: Path) {
        self.of_block[block.0 as usize] = path.0 + 1;
    }

    /// Takes the path that an access shows, and gives its block a new one. Both draws follow from
    /// the access's number, so a replay makes them again.
    pub fn access(&mut self, number: u64, block: Option<BlockId>, is_cached: bool) -> Trail {
        let fresh = self.draw(Purpose::FreshPath, number);
        let own = block.and_then(|block| self.get(block));
        let (mut shown, mut given) = (own.unwrap_or(fresh), self.draw(Purpose::NewPath, number));
        if flaw::has(Flaw::EvenPaths) {
            given = Path((number % u64::from(self.paths)) as u32);
        } else if flaw::has(Flaw::OneLabel) {
            given = fresh;
        } else if flaw::has(Flaw::CachedBlockKeepsPath) && is_cached {
            given = shown;
        } else if flaw::has(Flaw::UnwrittenBlockHasFixedPath) && own.is_none() {
            shown = Path(BlockId::to_word(block) % self.paths);
        }
        block.inspect(|&block| self.set(block, given));
        Trail {
            block,
            shown,
            given,
        }
    }

    /// The bias of the remainder is under 2^-96.
    fn draw(&self, purpose: Purpose, number: u64) -> Path {
        let number = if flaw::has(Flaw::RandomDraws) {
            rand::random()
        } else {
            number
        };
        let bits = self.draws.derive(purpose, &number.to_le_bytes());
        let bits = u128::from_le_bytes(bits.expose().as_chunks().0[0]);
        Path((bits % u128::from(self.paths)) as u32)
    }
}
