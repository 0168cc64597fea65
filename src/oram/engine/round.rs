//! One round of accesses. Reads, writes and dummies take the same way up to the cache entry.

use std::ops::Range;

use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::{Layout, Origin, Probe};
use crate::oram::tables::BlockId;
use crate::slots::{Item, SlotStore};

/// An access: its block, and the new content if it is a write.
pub type BlockRequest<'a> = (Option<BlockId>, Option<&'a [u8]>);

/// A round whose probes are chosen.
pub struct BegunRound {
    /// The number of its first access.
    first: u64,
    origins: Vec<Origin>,
    probes: Vec<Probe>,
}

/// A round whose probes are in and verified.
pub struct ProbedRound {
    first: u64,
    origins: Vec<Origin>,
    /// `None` for a dummy, and for a read whose block is in the cache.
    entries: Vec<Option<Item>>,
}

impl BegunRound {
    pub fn begin(layout: &mut dyn Layout, blocks: &[Option<BlockId>]) -> VolumeResult<Self> {
        let (first, mut probes) = (layout.cache().begun(), Vec::new());
        let origins = blocks.iter().map(|&block| layout.begin(block, &mut probes));
        Ok(Self {
            first,
            origins: origins.collect::<VolumeResult<_>>()?,
            probes,
        })
    }

    /// The numbers of its accesses.
    pub fn accesses(&self) -> Range<u64> {
        self.first..self.first + self.origins.len() as u64
    }

    /// Sends all probes, and verifies them all. `requests` starts with this round's.
    pub fn probe(
        self,
        slots: &SlotStore,
        requests: &[BlockRequest<'_>],
    ) -> VolumeResult<ProbedRound> {
        let mut found = self.fetch(slots)?;
        let entry = |(origin, &(block, data)): (&Origin, &BlockRequest<'_>)| {
            let Some(block) = block else { return Ok(None) };
            let before = match origin {
                Origin::Nowhere => data.is_none().then(|| slots.item(block.label(), &[])),
                Origin::Cache(_) => None,
                Origin::Entry(item) => Some(item.clone()),
                Origin::Probe(place) => {
                    let own = found[*place]
                        .take()
                        .filter(|item| BlockId::of(item) == block);
                    let mismatch = "a slot does not match its table's manifest";
                    Some(own.ok_or(VolumeError::Inconsistent(mismatch))?)
                }
            };
            Ok(data.map(|data| slots.item(block.label(), data)).or(before))
        };
        Ok(ProbedRound {
            entries: (self.origins.iter().zip(requests).map(entry)).collect::<VolumeResult<_>>()?,
            first: self.first,
            origins: self.origins,
        })
    }

    /// For each probe, its entry if an access was after that.
    fn fetch(&self, slots: &SlotStore) -> VolumeResult<Vec<Option<Item>>> {
        let extents = self.probes.iter().map(|p| p.array.slot(p.slot.0.into()));
        let extents: Option<Vec<_>> = extents.collect();
        let extents = extents.ok_or(VolumeError::Inconsistent("a probe lies outside its table"))?;
        let mut is_own = vec![false; extents.len()];
        for origin in &self.origins {
            if let Origin::Probe(place) = origin {
                is_own[*place] = true;
            }
        }
        // Where requests are cheap, several of them share one small buffer.
        let per_request = match slots.store.is_remote() {
            true => usize::MAX,
            false => slots.messages.per_object as usize,
        };
        let mut found = vec![None; extents.len()];
        let parts = extents.chunks(per_request).zip(is_own.chunks(per_request));
        for ((extents, is_own), found) in parts.zip(found.chunks_mut(per_request)) {
            // The engine's tests tell probes from other reads by this line.
            log::trace!(target: "melfs::probes", "{}", self.first);
            for (place, _, item) in slots.get(extents, |place, _| is_own[place])? {
                found[place] = Some(item);
            }
        }
        Ok(found)
    }
}

impl ProbedRound {
    /// Whether all earlier rounds have ended.
    pub fn is_next(&self, layout: &dyn Layout) -> bool {
        layout.cache().ended() >= self.first
    }

    /// Fills the round's cache entries, and returns them.
    pub fn end(mut self, layout: &mut dyn Layout) -> Vec<Option<Item>> {
        for (entry, origin) in self.entries.iter_mut().zip(self.origins) {
            if let (None, Origin::Cache(earlier)) = (&entry, origin) {
                entry.clone_from(&layout.cache().entries()[earlier]);
            }
            layout.end(entry.clone());
        }
        self.entries
    }
}
