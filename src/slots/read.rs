//! Reads and verifies slots. Dummies are verified like items.

use super::error::{SlotError, SlotResult};
use super::item::{Buffer, Item, Label, label_of};
use super::parallel::flat_map;
use super::slot_store::SlotStore;
use super::stripe::Extent;
use crate::flaw::{self, Flaw};

/// Items, each with the index of its extent and its position.
type Kept = Vec<(usize, u64, Item)>;

/// Slots that were read and verified.
pub(super) struct Verified {
    pub kept: Kept,
    pub sealed: Buffer,
    pub was_mended: bool,
}

impl SlotStore {
    /// Reads the extents in one request and verifies every slot. Returns the items for which
    /// `keep(extent's index, position)` holds, each with those two numbers.
    pub fn get(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool,
    ) -> SlotResult<Kept> {
        Ok(self.read(extents, &keep)?.kept)
    }

    pub(super) fn read(
        &self,
        extents: &[Extent<'_>],
        keep: &dyn Fn(usize, u64) -> bool,
    ) -> SlotResult<Verified> {
        let mut sealed = self.buffer_for(extents);
        let fetched = self.fetch(extents, &mut sealed.bytes, &[]);
        let (kept, was_mended) = match fetched.and_then(|()| self.open(extents, &sealed, keep)) {
            // One bad answer is not damage. The same request again shows the store nothing new.
            Err(error) if error.is_damage() => {
                let mended = self.fetch_and_mend(extents, &mut sealed.bytes, keep)?;
                let kept = self.open(extents, &sealed, keep)?;
                (mended.iter()).for_each(|extent| self.note_mended(extent.name()));
                (kept, !mended.is_empty())
            }
            outcome => (outcome?, false),
        };
        Ok(Verified {
            kept,
            sealed,
            was_mended,
        })
    }

    fn open(
        &self,
        extents: &[Extent<'_>],
        sealed: &Buffer,
        keep: &dyn Fn(usize, u64) -> bool,
    ) -> SlotResult<Kept> {
        let mut sealed = sealed.bytes.chunks_exact(self.slot_size());
        let mut plain = self.items.take(self.dummy.len());
        let mut kept = Vec::new();
        for (index, extent) in extents.iter().enumerate() {
            for (position, sealed) in extent.positions().zip(&mut sealed) {
                let opened = (extent.stripe.span.cipher).open(position, sealed, &mut plain.bytes);
                if opened.is_err() && flaw::has(Flaw::MendsOnlyEntries) && !keep(index, position) {
                    continue;
                }
                opened.map_err(|_| SlotError::Forged(extent.name()))?;
                if label_of(&plain.bytes) != Label::DUMMY && keep(index, position) {
                    let full = std::mem::replace(&mut plain, self.items.take(self.dummy.len()));
                    kept.push((index, position, Item::new(full)));
                }
            }
        }
        Ok(kept)
    }

    /// Like [`Self::get`] for any amount: in several requests, and in no particular order.
    pub fn stream(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool + Sync,
    ) -> SlotResult<Kept> {
        let requests = cut(extents, self.messages.per_get);
        // A disk that is busy writing makes each read wait, so all of them wait together.
        for (&origin, part) in requests.iter().flat_map(|(o, parts)| o.iter().zip(parts)) {
            if flaw::has(Flaw::AnnouncesOnlyEntries) && !part.positions().any(|p| keep(origin, p)) {
                continue;
            }
            let (offset, length) = (self.bytes(part.offset) as u64, self.bytes(part.len));
            self.store.will_get(&part.name(), offset, length);
        }
        flat_map(self.threads(), &requests, |(origins, parts)| {
            let _admitted = self.in_flight.admit(parts.iter().map(|p| p.len).sum());
            let mut kept = self.get(parts, |part, position| keep(origins[part], position))?;
            kept.iter_mut().for_each(|kept| kept.0 = origins[kept.0]);
            Ok(kept)
        })
    }
}

/// Groups extents into requests of at most `most` slots, and notes which extent each part is of.
/// Only an extent that no request could hold is split.
fn cut<'a>(extents: &[Extent<'a>], most: u32) -> Vec<(Vec<usize>, Vec<Extent<'a>>)> {
    let mut requests: Vec<(Vec<usize>, Vec<Extent<'a>>)> = Vec::new();
    let mut room = 0;
    for (origin, extent) in extents.iter().enumerate() {
        for skip in (0..extent.len).step_by(most as usize) {
            let part = extent.part(skip, most.min(extent.len - skip));
            match requests.last_mut().filter(|_| part.len <= room) {
                Some((origins, parts)) => {
                    origins.push(origin);
                    parts.push(part);
                }
                None => {
                    requests.push((vec![origin], vec![part]));
                    room = most;
                }
            }
            room -= part.len;
        }
    }
    requests
}
