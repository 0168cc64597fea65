//! A cache's entries on the store: one slot for each access, added to by each commit.

use std::sync::Arc;

use super::pinned_objects::Pins;
use super::root_format::{CacheRecord, Piece};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::tables::{BlockId, Cache};
use crate::slots::{Item, LABEL, SlotStore, Span, SpanId, SpanSize, Stripe, WIDEST_STRIPE};

/// The positions of a stripe's slots are the places of its entries in the cache.
#[derive(Clone, Default)]
pub struct Journal {
    /// The first access of the cache.
    start: u64,
    spans: Vec<(Arc<Span>, Vec<Piece>)>,
    /// Entries written.
    len: u32,
    /// Whether this session made the last span, and so may add to it.
    is_open: bool,
}

fn size(pieces: &[Piece]) -> SpanSize {
    let mut size = SpanSize::default();
    for (slots, per_object, has_parity) in pieces.iter().map(|piece| piece.shape()) {
        size.objects += slots.div_ceil(per_object) + u32::from(has_parity);
        size.slots += u64::from(slots + per_object * u32::from(has_parity));
    }
    size
}

impl Journal {
    pub fn starting_at(start: u64) -> Self {
        Self {
            start,
            ..Self::default()
        }
    }

    pub fn load(slots: &SlotStore, record: &CacheRecord, pins: &mut Pins) -> Self {
        let span = |(id, pieces): &(SpanId, Vec<Piece>)| {
            (pins.old_span(slots, *id, size(pieces)), pieces.clone())
        };
        Self {
            start: record.start,
            spans: record.journal.iter().map(span).collect(),
            len: record.blocks.len() as u32 - record.carried,
            is_open: false,
        }
    }

    /// The accesses whose entries are written.
    pub fn accesses(&self) -> std::ops::Range<u64> {
        self.start..self.start + u64::from(self.len)
    }

    /// Writes further entries, and lets go of each as soon as it is written.
    pub fn append(&mut self, slots: &SlotStore, entries: Vec<Option<Item>>) -> VolumeResult<()> {
        let largest = slots.messages.per_object;
        let mut entries = entries.into_iter();
        while entries.len() > 0 {
            if !std::mem::replace(&mut self.is_open, true) {
                self.spans.push((slots.new_span(), Vec::new()));
            }
            let part = entries.by_ref().take((largest * WIDEST_STRIPE) as usize);
            let mut part: Vec<_> = part.collect();
            let count = part.len() as u32;
            let objects = count.div_ceil(largest.div_ceil(4)).next_multiple_of(2);
            let per_object = count.div_ceil(objects.min(WIDEST_STRIPE));
            let piece = Piece::Dealt(count, per_object, slots.messages.parity);
            let dealt = (0..count).map(|slot| part[piece.entry_in(slot) as usize].take());
            let dealt: Vec<_> = dealt.collect();
            let (_, pieces) = self.spans.last_mut().expect("an open journal has a span");
            pieces.push(piece);
            let stripe = self.stripes().last().expect("it was just added");
            slots.put(&[(stripe, &dealt)], true)?;
            self.len += count;
        }
        Ok(())
    }

    /// Names what is written, and carries the entries after it.
    pub fn record(
        &self,
        slots: &SlotStore,
        blocks: Vec<Option<BlockId>>,
        carried: &[Option<Item>],
        pins: &mut Pins,
    ) -> CacheRecord {
        self.pin(pins);
        let plain: Vec<_> = carried.iter().map(|e| slots.plain(e.as_ref())).collect();
        CacheRecord {
            start: self.start,
            journal: (self.spans.iter().map(|(span, p)| (span.id(), p.clone()))).collect(),
            carried: carried.len() as u32,
            carried_bytes: plain.concat(),
            blocks,
        }
    }

    pub fn pin(&self, pins: &mut Pins) {
        for (span, pieces) in &self.spans {
            pins.add(span, size(pieces).objects);
        }
    }

    pub fn stripes(&self) -> impl Iterator<Item = Stripe<'_>> {
        self.pieces().map(|(_, stripe)| stripe)
    }

    fn pieces(&self) -> impl Iterator<Item = (Piece, Stripe<'_>)> {
        let pieces = self.spans.iter().flat_map(|(span, pieces)| {
            pieces.iter().scan(0, move |next, &piece| {
                Some((
                    span,
                    std::mem::replace(next, *next + size(&[piece]).objects),
                    piece,
                ))
            })
        });
        pieces.scan(0, |next, (span, first, piece)| {
            let (slots, per_object, has_parity) = piece.shape();
            let stripe = Stripe {
                span,
                first,
                position: std::mem::replace(next, *next + u64::from(slots)),
                slots,
                per_object,
                has_parity,
            };
            Some((piece, stripe))
        })
    }

    /// For each position, the place of its entry in the cache.
    fn places(&self) -> Vec<usize> {
        let places = self.pieces().flat_map(|(piece, stripe)| {
            (0..stripe.slots)
                .map(move |slot| stripe.position as usize + piece.entry_in(slot) as usize)
        });
        places.collect()
    }

    /// The cache, if every slot can be had.
    pub fn read(&self, slots: &SlotStore, record: &CacheRecord) -> VolumeResult<Cache> {
        let objects: Vec<_> = self.stripes().flat_map(Stripe::objects).collect();
        let places = self.places();
        let items = slots.stream(&objects, |_, at| {
            record.blocks[places[at as usize]].is_some()
        })?;
        let items = items
            .into_iter()
            .map(|(_, at, item)| (places[at as usize], item));
        self.cache(slots, record, items)
    }

    /// The cache, with each entry that cannot be had marked as lost, and the positions of those.
    pub fn salvage(
        &self,
        slots: &SlotStore,
        record: &CacheRecord,
    ) -> VolumeResult<(Cache, Vec<u64>)> {
        let (mut items, mut positions, places) = (Vec::new(), Vec::new(), self.places());
        for object in self.stripes().flat_map(Stripe::objects) {
            let (whole, lost) = slots.salvage(object)?;
            positions.extend(&lost);
            let found = whole.into_iter().map(|(at, item)| (at, Some(item)));
            for (at, item) in found.chain(lost.into_iter().map(|at| (at, None))) {
                let place = places[at as usize];
                if let Some(block) = record.blocks[place] {
                    items.push((
                        place,
                        item.unwrap_or_else(|| slots.item(block.lost_label(), &[])),
                    ));
                }
            }
        }
        Ok((self.cache(slots, record, items.into_iter())?, positions))
    }

    fn cache(
        &self,
        slots: &SlotStore,
        record: &CacheRecord,
        items: impl Iterator<Item = (usize, Item)>,
    ) -> VolumeResult<Cache> {
        let mut entries = vec![None; self.len as usize];
        items.for_each(|(place, item)| entries[place] = Some(item));
        let carried = record.carried_bytes.chunks_exact(slots.payload() + LABEL);
        entries.extend(carried.map(|plain| slots.item_from(plain)));
        let mut cache = Cache::starting_at(self.start);
        for (&block, entry) in record.blocks.iter().zip(entries) {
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
