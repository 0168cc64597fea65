//! Seals and writes stripes. Dummies are sealed like items.

use super::error::SlotResult;
use super::item::{Buffer, Item};
use super::parallel::flat_map;
use super::parity::ParitySum;
use super::slot_store::SlotStore;
use super::stripe::{Extent, Stripe};

impl SlotStore {
    /// Writes whole stripes, several objects at once. `None` is a dummy. `lasting` says that they
    /// are likely to be synced.
    pub fn put(&self, stripes: &[(Stripe<'_>, &[Option<Item>])], lasting: bool) -> SlotResult<()> {
        let sums: Vec<_> = (stripes.iter().map(|(s, _)| ParitySum::of(s.width()))).collect();
        // Jobs start in order, so that of a parity waits only for objects that are being sealed.
        let mut jobs = Vec::new();
        for ((stripe, items), sum) in stripes.iter().zip(&sums) {
            let mut contents = items.chunks(stripe.per_object as usize);
            jobs.extend(
                stripe
                    .members()
                    .map(|member| (member, contents.next(), sum)),
            );
        }
        flat_map(self.threads(), &jobs, |&(object, items, sum)| {
            // A parity has its buffer already, and must not hold up the objects that it waits for.
            let _admitted = items.and_then(|_| self.in_flight.admit(object.len));
            let sealed = match items {
                Some(items) => self.seal(object, items, sum),
                None => sum.take().expect("a stripe has an object"),
            };
            let name = object.name();
            object.stripe.span.include(object.object(), object.len);
            (self.store).put(&name, &sealed.bytes[..self.bytes(object.len)])?;
            if lasting {
                self.store.will_sync(&name);
            }
            SlotResult::Ok(Vec::<()>::new())
        })?;
        Ok(())
    }

    fn seal(&self, object: Extent<'_>, items: &[Option<Item>], sum: &ParitySum) -> Buffer {
        let (stripe, length) = (object.stripe, self.bytes(object.len));
        let mut buffer = self.requests.take(length);
        let sealed = buffer.bytes.chunks_exact_mut(self.slot_size());
        for ((item, sealed), position) in items.iter().zip(sealed).zip(object.positions()) {
            (stripe.span.cipher).seal(position, self.plain(item.as_ref()), sealed);
        }
        if let Some(parity) = stripe.parity() {
            sum.add(&buffer.bytes[..length], || self.zeros(parity.len));
        }
        buffer
    }
}
