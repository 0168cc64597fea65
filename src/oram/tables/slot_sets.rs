//! Two sets of a table's slots that must never be mixed up.

use fixedbitset::FixedBitSet;

use super::block_ids::Slot;

/// Public: the slots that the store knows to be of no more use, as it saw them probed, or damaged
/// them. A rebuild may leave these out, so this set can be counted and listed.
#[derive(Clone)]
pub struct ProbedSlots(FixedBitSet);

/// Secret: the slots that hold the newest entry of some block. It can be neither counted nor
/// listed, and cannot stand in for the slots that a rebuild leaves out:
///
/// ```compile_fail,E0308
/// use melfs::internals::oram::{LiveSlots, ProbedSlots};
///
/// fn plan_reads(leave_out: &ProbedSlots) {}
/// fn leak(live: &LiveSlots) {
///     plan_reads(live);
/// }
/// ```
pub struct LiveSlots(FixedBitSet);

impl ProbedSlots {
    /// None of a table's `slots` slots.
    pub(crate) fn none_of(slots: u32) -> Self {
        Self(FixedBitSet::with_capacity(slots as usize))
    }

    /// Whether the slot is new to the set.
    pub(crate) fn insert(&mut self, slot: Slot) -> bool {
        !self.0.put(slot.0 as usize)
    }

    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.0.contains(slot.0 as usize)
    }

    /// How many slots the table has.
    pub(crate) fn table_slots(&self) -> u32 {
        self.0.len() as u32
    }

    /// The slots that are not in the set, from the first on.
    pub(crate) fn unprobed(&self) -> impl Iterator<Item = u32> {
        self.0.zeroes().map(|slot| slot as u32)
    }

    pub(crate) fn unprobed_count(&self) -> u32 {
        self.0.count_zeroes(..) as u32
    }

    /// One bit for each slot.
    pub(crate) fn words(&self) -> impl ExactSizeIterator<Item = u32> {
        let bit = |first: usize, bit: usize| u32::from(self.0.contains(first + bit)) << bit;
        let word = move |first| (0..32).map(|place| bit(first, place)).sum();
        (0..self.0.len()).step_by(32).map(word)
    }

    /// Undoes [`Self::words`], for a table of `slots` slots.
    pub(crate) fn parse(words: &mut dyn Iterator<Item = u32>, slots: u32) -> Option<Self> {
        let (mut set, slots) = (Self::none_of(slots), slots as usize);
        for first in (0..slots).step_by(32) {
            let word = words.next()?;
            let bits = first..slots.min(first + 32);
            set.0
                .extend(bits.filter(|bit| word >> (bit - first) & 1 == 1));
        }
        Some(set)
    }
}

impl LiveSlots {
    /// Some of a table's `slots` slots.
    pub(crate) fn among(slots: u32, live: impl Iterator<Item = Slot>) -> Self {
        let mut set = FixedBitSet::with_capacity(slots as usize);
        set.extend(live.map(|slot| slot.0 as usize));
        Self(set)
    }

    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.0.contains(slot.0 as usize)
    }
}
