//! Reads blocks from a store that is full, read-only or damaged.

use std::sync::Arc;

use super::read_only::{ReadOnlyVolume, reads};
use crate::crypto::Key;
use crate::device::{Access, Device};
use crate::error::{Error, Result};
use crate::oram::error::VolumeResult;
use crate::oram::options::Options;
use crate::oram::tables::{BlockId, is_lost};
use crate::slots::{Extent, Item, SlotResult};
use crate::store::Store;

/// A read-only device that fetches each block's own slot and no other. It is not oblivious.
pub struct Rescue(ReadOnlyVolume);

impl Rescue {
    /// Opens the newest committed state. This client's next mount reshuffles, so that its probes
    /// cannot be linked with the slots that were read here.
    pub fn open(store: Arc<dyn Store>, key: &Key, mut options: Options) -> VolumeResult<Self> {
        options.take_over = true;
        let mut reader = ReadOnlyVolume::open(store, key, &options)?;
        reader.damage.drain(..).for_each(|d| options.warn(d));
        reader.slots = reader.slots.reporting_to(options.mending_reporter());
        let client = &mut reader.admission.client;
        if !client.keeps_notes() || client.note_rescue().is_err() {
            options.warn(
                "cannot note the rescue; resize the volume before it is next mounted, so \
                 that it is reshuffled"
                    .into(),
            );
        }
        Ok(Self(reader))
    }

    fn cached(&self, block: BlockId) -> Option<Item> {
        let mut caches = self.0.holdings.caches.iter();
        caches.find_map(|cache| cache.get(block)).cloned()
    }

    fn extent(&self, block: BlockId) -> Option<Extent<'_>> {
        let (index, slot) = self.0.holdings.find(block)?;
        self.0.holdings.tables[index.0].array.slot(slot.0.into())
    }

    /// Each block's newest entry, which says so if it is lost; `None` if it was never accessed.
    fn entries(&self, blocks: &[BlockId]) -> SlotResult<Vec<Option<Item>>> {
        let mut entries: Vec<_> = blocks.iter().map(|&block| self.cached(block)).collect();
        let uncached = (0..blocks.len()).filter(|&index| entries[index].is_none());
        let stored = uncached.filter_map(|index| Some((index, self.extent(blocks[index])?)));
        let (indices, extents): (Vec<_>, Vec<_>) = stored.unzip();
        match (self.0.slots.stream(&extents, |_, _| true), blocks) {
            (Ok(items), _) => {
                for (extent, _, item) in items {
                    entries[indices[extent]] = Some(item);
                }
                Ok(entries)
            }
            (Err(error), _) if !error.is_damage() => Err(error),
            (Err(_), [block]) => Ok(vec![Some(self.0.slots.item(block.lost_label(), &[]))]),
            (Err(_), _) => {
                let (front, back) = blocks.split_at(blocks.len() / 2);
                Ok([self.entries(front)?, self.entries(back)?].concat())
            }
        }
    }
}

impl Device for Rescue {
    fn block_size(&self) -> usize {
        self.0.slots.payload()
    }

    fn blocks(&self) -> u64 {
        self.0.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let reads = reads(self, batch)?;
        let blocks: Vec<_> = reads.iter().map(|(block, _)| (*block).into()).collect();
        let mut outcome = Ok(());
        for ((block, buffer), entry) in reads.into_iter().zip(self.entries(&blocks)?) {
            match entry {
                Some(entry) if is_lost(&entry) => outcome = outcome.and(Err(Error::Lost(block))),
                Some(entry) => buffer.copy_from_slice(entry.payload()),
                None => buffer.fill(0),
            }
        }
        outcome
    }

    fn commit(&self) -> Result<()> {
        Ok(())
    }
}
