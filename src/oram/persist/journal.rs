//! A cache's entries on the store: one slot for each access, added to by each commit.

use std::sync::Arc;

use super::pinned_objects::Pins;
use super::root_format::CacheRecord;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::tables::{BlockId, Cache};
use crate::slots::{Extent, Item, SlotStore, Span, SpanId};

/// Objects that are written together. A rebuild may be writing too, and each takes a buffer.
const AT_ONCE: usize = 2;

/// An entry's position is its place in the cache.
#[derive(Default)]
pub struct Journal {
    /// The first access of the cache.
    start: u64,
    /// Spans, each with the number of slots in each of its objects.
    spans: Vec<(Arc<Span>, Vec<u32>)>,
    /// Entries written.
    len: usize,
    /// Whether this session made the last span, and so may add to it.
    is_open: bool,
}

impl Journal {
    pub fn starting_at(start: u64) -> Self {
        Self {
            start,
            ..Self::default()
        }
    }

    pub fn load(slots: &SlotStore, record: &CacheRecord, pins: &mut Pins) -> Self {
        let span = |(id, objects): &(SpanId, Vec<u32>)| {
            let span = pins.old_span(slots, *id, objects.len() as u32);
            (span, objects.clone())
        };
        Self {
            start: record.start,
            spans: record.journal.iter().map(span).collect(),
            len: record.blocks.len(),
            is_open: false,
        }
    }

    /// The accesses whose entries are written.
    pub fn accesses(&self) -> std::ops::Range<u64> {
        self.start..self.start + self.len as u64
    }

    /// Writes further entries, and lets go of each as soon as it is written.
    pub fn append(&mut self, slots: &SlotStore, entries: Vec<Option<Item>>) -> VolumeResult<()> {
        let per_object = slots.messages.per_object as usize;
        let mut entries = entries.into_iter();
        while entries.len() > 0 {
            if !std::mem::replace(&mut self.is_open, true) {
                self.spans.push((slots.new_span(), Vec::new()));
            }
            let part = entries.by_ref().take(per_object * AT_ONCE);
            let part: Vec<_> = part.collect();
            let (_, objects) = self.spans.last_mut().expect("an open journal has a span");
            objects.extend(part.chunks(per_object).map(|object| object.len() as u32));
            let new = self.objects().filter(|o| o.position >= self.len as u64);
            slots.put(&new.zip(part.chunks(per_object)).collect::<Vec<_>>(), true)?;
            self.len += part.len();
        }
        Ok(())
    }

    pub fn record(&self, blocks: Vec<Option<BlockId>>, pins: &mut Pins) -> CacheRecord {
        let span = |(span, objects): &(Arc<Span>, Vec<u32>)| {
            (pins.add(span, objects.len() as u32), objects.clone())
        };
        CacheRecord {
            start: self.start,
            journal: self.spans.iter().map(span).collect(),
            blocks,
        }
    }

    pub fn objects(&self) -> impl Iterator<Item = Extent<'_>> {
        let spans = self.spans.iter();
        let objects = spans.flat_map(|(span, lens)| (0..).zip(lens).map(move |o| (span, o)));
        objects.scan(0, |next, (span, (object, &len))| {
            let position = std::mem::replace(next, *next + u64::from(len));
            Some(Extent {
                span,
                object,
                offset: 0,
                position,
                len,
            })
        })
    }

    /// The cache, if every slot is whole.
    pub fn read(&self, slots: &SlotStore, blocks: &[Option<BlockId>]) -> VolumeResult<Cache> {
        let items = slots.stream(&self.objects().collect::<Vec<_>>(), |_, _| true)?;
        self.cache(blocks, items.into_iter().map(|(_, at, item)| (at, item)))
    }

    /// The cache, with each damaged entry marked as lost, and the damaged positions.
    pub fn salvage(
        &self,
        slots: &SlotStore,
        blocks: &[Option<BlockId>],
    ) -> VolumeResult<(Cache, Vec<u64>)> {
        let (mut items, mut positions) = (Vec::new(), Vec::new());
        for object in self.objects() {
            let (whole, damaged) = slots.salvage(object)?;
            positions.extend(&damaged);
            let lost = |at: u64| Some((at, slots.item(blocks[at as usize]?.lost_label(), &[])));
            items.extend(
                whole
                    .into_iter()
                    .chain(damaged.into_iter().filter_map(lost)),
            );
        }
        Ok((self.cache(blocks, items.into_iter())?, positions))
    }

    fn cache(
        &self,
        blocks: &[Option<BlockId>],
        items: impl Iterator<Item = (u64, Item)>,
    ) -> VolumeResult<Cache> {
        let mut entries = vec![None; blocks.len()];
        items.for_each(|(position, item)| entries[position as usize] = Some(item));
        let mut cache = Cache::starting_at(self.start);
        for (&block, entry) in blocks.iter().zip(entries) {
            if entry.as_ref().map(BlockId::of) != block {
                return Err(VolumeError::Inconsistent(
                    "the journal does not match the root",
                ));
            }
            cache.reserve(block);
            cache.fill(entry);
        }
        Ok(cache)
    }
}
