//! Reads whole stripes around any damage, and writes a damaged object again.

use super::error::{SlotError, SlotResult};
use super::item::Item;
use super::parity;
use super::slot_store::SlotStore;
use super::stripe::{Extent, Stripe};

/// Items by position, and the positions that are lost.
pub type Salvaged = (Vec<(u64, Item)>, Vec<u64>);

/// What is wrong with a stripe.
#[derive(Default)]
pub struct StripeDamage<'a> {
    /// The members that are not as they were written.
    pub objects: Vec<Extent<'a>>,
    /// The positions that parity cannot mend.
    pub lost: Vec<u64>,
}

impl StripeDamage<'_> {
    /// Whether [`SlotStore::rewrite`] can put it right. That deletes the object first, so the rest
    /// of the stripe must be whole.
    pub fn is_mendable(&self) -> bool {
        self.lost.is_empty() && self.objects.len() <= 1
    }
}

impl SlotStore {
    /// Verifies a stripe and its parity, and hands every item that can be had to `visit`.
    pub fn examine<'a, E: From<SlotError>>(
        &self,
        stripe: Stripe<'a>,
        mut visit: impl FnMut(u64, Item) -> Result<(), E>,
    ) -> Result<StripeDamage<'a>, E> {
        let mut damage = StripeDamage::default();
        let mut sum = self.zeros(stripe.object(0).len);
        let mut sum_is_known = true;
        for object in stripe.objects() {
            let items = match self.read(&[object], &|_, _| true) {
                Ok(read) => {
                    damage.objects.extend(read.was_mended.then_some(object));
                    parity::add(&mut sum.bytes, &read.sealed.bytes[..self.bytes(object.len)]);
                    (read.kept.into_iter().map(|(_, at, item)| (at, item))).collect()
                }
                Err(error) if error.is_damage() => {
                    let (items, lost) = self.salvage(object)?;
                    damage.objects.push(object);
                    damage.lost.extend(lost);
                    sum_is_known = false;
                    items
                }
                Err(other) => return Err(other.into()),
            };
            (items.into_iter()).try_for_each(|(at, item)| visit(at, item))?;
        }
        // One bad answer is not damage.
        if let Some(parity) = stripe.parity()
            && !(sum_is_known
                && (self.holds(parity, &sum.bytes)? || self.holds(parity, &sum.bytes)?))
            && (sum_is_known || damage.objects.len() == 1)
        {
            damage.objects.push(parity);
        }
        Ok(damage)
    }

    /// Writes a member of a stripe again, durably, with the very bytes that it had. So no nonce
    /// seals anything new.
    pub fn rewrite(&self, member: Extent<'_>) -> SlotResult<()> {
        let stripe = member.stripe;
        let is_parity = member.member == stripe.width();
        let mut sum = self.zeros(member.len);
        for object in (stripe.objects()).filter(|o| is_parity || o.member == member.member) {
            let sealed = self.read(&[object], &|_, _| false)?.sealed;
            parity::add(&mut sum.bytes, &sealed.bytes[..self.bytes(object.len)]);
        }
        let name = [member.name()];
        self.store.delete(&name)?;
        // A delete that was still on its way could take the new object.
        self.store.sync(&[])?;
        (self.store).put(&name[0], &sum.bytes[..self.bytes(member.len)])?;
        Ok(self.store.sync(&name)?)
    }

    /// Reads what it can of an extent.
    pub fn salvage(&self, extent: Extent<'_>) -> SlotResult<Salvaged> {
        match self.get(&[extent], |_, _| true) {
            Ok(items) => {
                let items = items.into_iter().map(|(_, at, item)| (at, item));
                Ok((items.collect(), Vec::new()))
            }
            Err(error) if error.is_damage() && extent.len == 1 => {
                Ok((Vec::new(), extent.positions().collect()))
            }
            Err(error) if error.is_damage() => {
                let half = extent.len / 2;
                let (mut items, mut lost) = self.salvage(extent.part(0, half))?;
                let rest = self.salvage(extent.part(half, extent.len - half))?;
                items.extend(rest.0);
                lost.extend(rest.1);
                Ok((items, lost))
            }
            Err(other) => Err(other),
        }
    }

    /// Asks for a damaged stripe once more. Fails unless exactly the same positions are lost.
    pub fn confirm(&self, damage: &StripeDamage<'_>) -> SlotResult<()> {
        for object in &damage.objects {
            let lost = damage
                .lost
                .iter()
                .filter(|at| object.positions().contains(at));
            let lost: Vec<_> = lost.copied().collect();
            if !lost.is_empty() && self.salvage(*object)?.1 != lost {
                return Err(SlotError::Unsteady(object.name()));
            }
        }
        Ok(())
    }

    /// Whether an object starts with these bytes.
    fn holds(&self, object: Extent<'_>, expected: &[u8]) -> SlotResult<bool> {
        let (mut found, length) = (self.zeros(object.len), self.bytes(object.len));
        match self.fetch(&[object], &mut found.bytes, &[]) {
            Err(error) if error.is_damage() => Ok(false),
            fetched => fetched.map(|()| found.bytes[..length] == expected[..length]),
        }
    }
}
