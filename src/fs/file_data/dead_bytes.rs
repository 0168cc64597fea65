//! *Dead* bytes: those of fragments that are gone, in packs that are not. The format does not
//! record them, so this counts the ones that this mount has made.

use std::num::NonZeroUsize;

use lru::LruCache;

use crate::fs::records::{FsGeometry, Ino};

/// For how many packs the count is kept.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(1 << 14).expect("not zero");

pub struct DeadBytes {
    geometry: FsGeometry,
    by_pack: LruCache<u64, u64>,
    /// The *thinned* packs: those that are half dead. Each has a file that was in it.
    thinned: LruCache<u64, Ino>,
    /// The bytes since the last sweep. None before the first, when any number is possible.
    unswept: Option<u64>,
}

impl DeadBytes {
    pub fn new(geometry: FsGeometry) -> Self {
        Self {
            geometry,
            by_pack: LruCache::sparse(REMEMBERED),
            thinned: LruCache::sparse(REMEMBERED),
            unswept: None,
        }
    }

    /// A file has left a pack that others are still in.
    pub fn add(&mut self, pack: u64, ino: Ino, length: u32) {
        let dead = self.by_pack.get_or_insert_mut(pack, || 0);
        *dead += u64::from(length);
        if *dead >= self.geometry.block_size / 2 {
            self.thinned.put(pack, ino);
        }
        self.unswept = self.unswept.map(|bytes| bytes + u64::from(length));
    }

    pub fn remove_pack(&mut self, pack: u64) {
        let dead = self.by_pack.pop(&pack).unwrap_or(0);
        self.thinned.pop(&pack);
        self.unswept = self.unswept.map(|bytes| bytes.saturating_sub(dead));
    }

    /// A file from each of the thinned packs that are worth repacking now. Unless room is short,
    /// that is the older half of a pile, since a program that deletes a tree soon empties the rest.
    pub fn take_thinned(&mut self, room_is_short: bool) -> Vec<Ino> {
        let pile = (self.geometry.blocks / 16).clamp(4, 512) as usize;
        let count = match self.thinned.len() {
            all if room_is_short => all,
            all if all >= pile => all / 2,
            _ => 0,
        };
        let oldest = std::iter::from_fn(|| self.thinned.pop_lru());
        oldest.take(count).map(|(_, ino)| ino).collect()
    }

    /// Whether a *sweep*, which reads all these nodes, may find enough to be worth it. If so, it
    /// counts as begun.
    pub fn begin_sweep(&mut self, nodes: u64) -> bool {
        let enough = (2 + nodes / 16) * self.geometry.block_size;
        let is_due = self.unswept.is_none_or(|bytes| bytes >= enough);
        if is_due {
            self.unswept = Some(0);
        }
        is_due
    }
}
