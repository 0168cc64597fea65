//! Reads blocks from a store that is full, read-only or damaged.

use std::sync::Arc;

use super::options::Options;
use super::reader::Reader;
use super::secret::{BlockId, is_lost};
use crate::crypto::Key;
use crate::device::{Access, Block, Device, check_batch};
use crate::error::{Error, Result};
use crate::shuffle::{Extent, Item};
use crate::store::Store;

/// A read-only device that fetches each block's own slot and no other. It is not oblivious.
pub struct Rescue(Reader);

impl Rescue {
    /// Opens the newest committed state. This client's next mount reshuffles, so that its probes
    /// cannot be linked with the slots that were read here.
    pub fn open(store: Arc<dyn Store>, key: &Key, mut options: Options) -> Result<Self> {
        options.take_over = true;
        let mut reader = Reader::open(store, key, &options)?;
        reader.damage.drain(..).for_each(|d| options.warn(d));
        let client = &mut reader.admission.client;
        client.memory.exposed = true;
        if client.log_path().is_none() || client.save().is_err() {
            options.warn("cannot note the rescue; run `melfs resize` before the next mount".into());
        }
        Ok(Self(reader))
    }

    fn cached(&self, block: BlockId) -> Option<Item> {
        let mut caches = self.0.hierarchy.caches();
        caches.find_map(|cache| cache.get(block)).cloned()
    }

    fn extent(&self, block: BlockId) -> Option<Extent<'_>> {
        let (place, slot) = self.0.hierarchy.find(block)?;
        self.0.hierarchy.tables[place].table.extent(slot).next()
    }

    /// Each block's newest entry, which says so if it is lost; `None` if it was never accessed.
    fn entries(&self, blocks: &[BlockId]) -> Result<Vec<Option<Item>>> {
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
            (Err(Error::Damaged(_)), [block]) => {
                Ok(vec![Some(self.0.slots.item(block.lost_label(), &[]))])
            }
            (Err(Error::Damaged(_)), _) => {
                let (front, back) = blocks.split_at(blocks.len() / 2);
                Ok([self.entries(front)?, self.entries(back)?].concat())
            }
            (Err(other), _) => Err(other),
        }
    }
}

/// The reads of a batch for a device that cannot be written.
pub fn reads<'a>(
    device: &dyn Device,
    batch: &'a mut [Access<'_>],
) -> Result<Vec<(Block, &'a mut [u8])>> {
    check_batch(device, batch)?;
    let read = |access: &'a mut Access<'_>| match access {
        Access::Read(block, buffer) => Some(Ok((*block, &mut **buffer))),
        Access::Write(..) => Some(Err(Error::Invalid("the volume is open read-only".into()))),
        Access::Dummy => None,
    };
    batch.iter_mut().filter_map(read).collect()
}

impl Device for Rescue {
    fn block_size(&self) -> usize {
        self.0.slots.payload()
    }

    fn blocks(&self) -> u64 {
        self.0.hierarchy.settings.blocks().into()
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
