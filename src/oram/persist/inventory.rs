//! What the store says it holds, set against what a root names.

use std::collections::HashMap;

use super::history::{Generation, Tenure};
use super::pinned_objects::Pins;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::slots::{DATA, Session, SlotStore, SpanId, Stripe};
use crate::store::{Store, StoreError};

/// The sizes of the objects that hold slots. Other programs' files are not in it.
pub struct Inventory(HashMap<(SpanId, u32), u64>);

impl Inventory {
    pub fn take(store: &dyn Store) -> VolumeResult<Self> {
        let listed = store.list(DATA)?.into_iter();
        let ours = listed.filter_map(|object| Some((SpanId::parse(&object.name)?, object.size)));
        Ok(Self(ours.collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Refuses objects from a session that the root does not come from.
    pub fn check_history(&self, tenure: &Tenure) -> VolumeResult<()> {
        let is_ours =
            |span: &SpanId| tenure.follows(span.session, Generation(span.session.start()));
        let stranger = self.0.keys().find(|(span, _)| !is_ours(span));
        stranger.map_or(Ok(()), |(span, object)| {
            Err(VolumeError::Stranger(span.name(*object)))
        })
    }

    /// Finds a missing or short object now, not when some access happens to probe it. One in a
    /// stripe with parity is only noted.
    pub fn check_holds(&self, slots: &SlotStore, stripe: Stripe<'_>) -> VolumeResult<()> {
        let mut may_lack_one = stripe.has_parity;
        for object in stripe.members() {
            let error = match self.0.get(&(stripe.span.id(), object.object())) {
                None => StoreError::Missing,
                Some(&size) if size < u64::from(object.len) * slots.slot_size() as u64 => {
                    StoreError::Short
                }
                Some(_) => continue,
            };
            if !std::mem::take(&mut may_lack_one) {
                return Err(error(object.name()).into());
            }
            slots.note_mended(object.name());
        }
        Ok(())
    }

    /// Bytes in the objects that are not named.
    pub fn leftover_bytes(&self, pins: &Pins) -> u64 {
        let unnamed = self
            .0
            .iter()
            .filter(|((span, n), _)| *n >= pins.objects(*span));
        unnamed.fold(0, |sum, (_, size)| sum.saturating_add(*size))
    }

    /// An object that `session` wrote and that is not named.
    pub fn leftover_of(&self, session: Session, pins: &Pins) -> Option<String> {
        let mut objects = self.0.keys();
        let found = objects.find(|(span, n)| span.session == session && *n >= pins.objects(*span));
        found.map(|(span, object)| span.name(*object))
    }

    /// An object that is named, and that the store lacks.
    pub fn missing(&self, pins: &Pins) -> Option<String> {
        let missing = pins.all().find(|object| !self.0.contains_key(object));
        missing.map(|(span, object)| span.name(object))
    }

    /// Deletes the objects that are not named, but for the spans to `spare`.
    pub fn delete_leftovers(
        &self,
        store: &dyn Store,
        pins: &Pins,
        spare: impl Fn(SpanId) -> bool,
    ) -> VolumeResult<()> {
        let objects = self.0.keys();
        let unnamed = objects.filter(|(span, n)| *n >= pins.objects(*span) && !spare(*span));
        let mut names: Vec<_> = unnamed.map(|(span, object)| span.name(*object)).collect();
        names.sort_unstable();
        if !names.is_empty() {
            store.delete(&names)?;
            // Until then, a store need not give their room back.
            store.sync(&[])?;
        }
        Ok(())
    }
}
