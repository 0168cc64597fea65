//! Works out damaged slots from the rest of their stripes.

use super::error::{SlotError, SlotResult};
use super::parity;
use super::slot_store::SlotStore;
use super::stripe::Extent;
use crate::flaw::{self, Flaw};
use crate::store::StoreError;

impl SlotStore {
    /// Fetches what the store has of the extents, and works out the slots that fail their check
    /// from their stripes. Returns those. The reads follow from where the damage is alone.
    pub(super) fn fetch_and_mend<'a>(
        &self,
        extents: &[Extent<'a>],
        buffer: &mut [u8],
        keep: &dyn Fn(usize, u64) -> bool,
    ) -> SlotResult<Vec<Extent<'a>>> {
        let mut absent = Vec::new();
        while let Err(error) = self.fetch(extents, buffer, &absent) {
            let SlotError::Store(StoreError::Missing(name) | StoreError::Short(name)) = &error
            else {
                return Err(error);
            };
            let has_parity = |e: &Extent<'_>| e.stripe.has_parity && e.name() == *name;
            if absent.contains(name) || !extents.iter().any(has_parity) {
                return Err(error);
            }
            absent.push(name.clone());
        }
        let (mut mended, mut rest) = (Vec::new(), buffer);
        for (index, extent) in extents.iter().enumerate() {
            let sealed;
            (sealed, rest) = rest.split_at_mut(self.bytes(extent.len));
            if flaw::has(Flaw::MendsOnlyEntries) && !extent.positions().any(|at| keep(index, at)) {
                continue;
            }
            for run in self.failing_runs(extent, sealed, absent.contains(&extent.name())) {
                let start = self.bytes(run.offset - extent.offset);
                self.mend(run, &mut sealed[start..][..self.bytes(run.len)])?;
                mended.push(run);
            }
        }
        Ok(mended)
    }

    fn failing_runs<'a>(&self, extent: &Extent<'a>, sealed: &[u8], all: bool) -> Vec<Extent<'a>> {
        let (mut runs, mut plain) = (Vec::<Extent<'a>>::new(), self.dummy.clone());
        let slots = sealed.chunks_exact(self.slot_size());
        for ((skip, position), sealed) in (0..).zip(extent.positions()).zip(slots) {
            if all || (extent.stripe.span.cipher.open(position, sealed, &mut plain)).is_err() {
                match runs
                    .last_mut()
                    .filter(|run| run.positions().end == position)
                {
                    Some(run) => run.len += 1,
                    None => runs.push(extent.part(skip, 1)),
                }
            }
        }
        runs
    }

    /// Fills `sealed` with the XOR of the run's peers. It is yet to be verified.
    fn mend(&self, run: Extent<'_>, sealed: &mut [u8]) -> SlotResult<()> {
        if !run.stripe.has_parity {
            return Err(SlotError::Forged(run.name()));
        }
        sealed.fill(0);
        let peers: Vec<_> = run.peers().collect();
        for peers in peers.chunks((self.messages.per_get / run.len).max(1) as usize) {
            let mut buffer = self.buffer_for(peers);
            match self.fetch(peers, &mut buffer.bytes, &[]) {
                Err(error) if error.is_damage() => self.fetch(peers, &mut buffer.bytes, &[])?,
                fetched => fetched?,
            }
            let mut rest = &buffer.bytes[..];
            for peer in peers {
                let bytes;
                (bytes, rest) = rest.split_at(self.bytes(peer.len));
                parity::add(sealed, bytes);
            }
        }
        Ok(())
    }
}
