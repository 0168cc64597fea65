//! What a plan costs, on a full volume over a whole cycle.

use super::plan::{Calendar, SECURITY, TableSize, TreePlan};
use crate::oram::sizing::{Forecast, PUTS_PER_COMMIT, Resources, Room, VolumeSettings};
use crate::slots::{Grid, SLOT_OVERHEAD};

/// Words that are kept of each access.
pub const TRAIL_WORDS: u32 = 3;
/// The most bytes that a table or a list takes in the catalogue.
const CATALOGUE_ENTRY: u64 = 190;

/// One flush of a full volume, in slots.
#[derive(Default)]
pub struct FlushCost {
    /// Those of its tables, without parity.
    slots: u64,
    /// All that it writes.
    written: u64,
    objects: u64,
    /// Tables and lists that are live at one time, and their slots.
    arrays: u64,
    stored: u64,
    /// For one access: its probes, and those of them that the flush under way has read too.
    probes: f64,
    twice: f64,
    /// Ranges that it reads, if it leaves out the slots that were probed.
    ranges: f64,
}

pub struct TreeCosts<'a> {
    pub plan: &'a TreePlan,
    pub settings: &'a VolumeSettings,
    pub resources: &'a Resources,
}

impl TreeCosts<'_> {
    pub fn forecast(&self) -> Forecast {
        let (plan, flush) = (self.plan, self.flush());
        let (period, messages) = (f64::from(plan.period), self.resources.messages);
        let slot = f64::from(self.settings.block_size) + SLOT_OVERHEAD as f64;
        let (again, ranges) = match self.resources.bridge {
            0 => (flush.twice, flush.ranges),
            _ => (flush.probes, flush.objects as f64),
        };
        // A commit follows each flush.
        let journal = Grid::protected(1, plan.period, &messages).stored(1);
        let root = 1200.0 + 4.0 * f64::from(self.root_words());
        let read = flush.slots as f64 / period + again;
        let written = ((flush.written + journal.slots) as f64 + 2.0 * root / slot) / period;
        let commits = self.resources.journal_slots(plan.period)
            + self.resources.root_slots(self.settings, self.root_words());
        Forecast {
            levels: plan.last_level() as u32 + 1,
            blocks: self.settings.blocks().into(),
            cache_blocks: (plan.period * (plan.buckets + 3) / 2).into(),
            fan_ins: plan.fan_outs.clone(),
            phases: plan.last_level() as u32,
            probes_per_access: flush.probes,
            slots_per_access: read + written,
            bytes_read_per_access: read * slot,
            bytes_written_per_access: written * slot,
            gets_per_access: flush.probes + ranges / period,
            puts_per_access: (flush.objects + u64::from(journal.objects) + 2) as f64 / period,
            peak_store_bytes: ((self.budget_of(&flush) + commits) as f64 * slot) as u64,
            index_bytes: self.settings.index_bytes(),
            cycle_accesses: u64::from(plan.groups()) * u64::from(plan.period),
            gets_per_commit: 1.0,
            puts_per_commit: PUTS_PER_COMMIT,
            bytes_per_commit: 2.0 * root + self.resources.carried_per_commit() * slot,
        }
    }

    /// A bound on the slots that the tables, a flush and the journals need at any one time.
    pub fn budget(&self) -> u64 {
        self.budget_of(&self.flush())
    }

    /// What the leaves of a reshuffle take, with their lists and the catalogue.
    pub fn seeding(&self, seeded: Room) -> u64 {
        let (calendar, leaves) = (self.calendar(seeded), u64::from(self.plan.leaves));
        let group = |flush| {
            let leaf = self.plan.outputs(flush)[0];
            let size = calendar.size(flush, leaf, self.settings.blocks(), SECURITY);
            leaves * self.stored(size) + self.list(leaves * words(size))
        };
        let groups = calendar.first_period();
        (0..groups).map(group).sum::<u64>() + self.catalogue(groups * (leaves + 1))
    }

    /// Half a flush more than is needed, so that a flush can begin while the last one's inputs go.
    fn budget_of(&self, flush: &FlushCost) -> u64 {
        let (plan, capacity) = (self.plan, self.settings.blocks().into());
        // A leaf from a reshuffle may live one period longer than others.
        let leaf = |periods: u32| {
            let life = u64::from(periods) * u64::from(plan.period);
            self.stored(plan.size(plan.last_level(), capacity, life, SECURITY))
        };
        let longer = leaf(plan.groups() + 1).saturating_sub(leaf(plan.groups()));
        let journals = self
            .resources
            .journal_slots((plan.buckets + 1) * plan.period);
        flush.stored + flush.written * 3 / 2 + u64::from(plan.leaves) * longer + journals
    }

    fn flush(&self) -> FlushCost {
        let (plan, capacity) = (self.plan, self.settings.blocks());
        let calendar = self.calendar(Room::for_accesses(0..capacity.into()));
        let (number, mut cost) = (calendar.first_period(), FlushCost::default());
        let mut listed = u64::from(TRAIL_WORDS * plan.period);
        let outputs = plan.outputs(number);
        // All leaves are alike.
        for (rank, &spot) in outputs.iter().enumerate().skip(plan.leaves as usize - 1) {
            let count = if rank < plan.leaves as usize {
                plan.leaves.into()
            } else {
                1
            };
            let (size, life) = (
                calendar.size(number, spot, capacity, SECURITY),
                spot.retired_by - number,
            );
            let stored = Grid::protected(1, size.slots, &self.resources.messages).stored(1);
            let share = 1.0 / f64::from(plan.buckets_in(spot.level));
            let probed = (life - 1) as f64 * f64::from(plan.period) * share;
            let runs = probed * (1.0 - probed / f64::from(size.slots)) + f64::from(stored.objects);
            cost.slots += count * u64::from(size.slots);
            cost.written += count * stored.slots;
            cost.objects += count * u64::from(stored.objects);
            cost.arrays += count * life;
            cost.stored += count * life * stored.slots;
            cost.probes += (count * life) as f64 * share;
            cost.twice += count as f64 * share;
            cost.ranges += count as f64 * runs;
            listed += count * words(size);
        }
        cost.arrays += number;
        let (list, catalogue) = (self.list(listed), self.catalogue(cost.arrays));
        cost.written += list + catalogue;
        cost.objects += 4;
        cost.stored += number * list + catalogue;
        cost
    }

    fn calendar(&self, seeded: Room) -> Calendar {
        Calendar {
            plan: self.plan.clone(),
            origin: 0,
            seeded,
        }
    }

    /// The blocks of the caches, and the trails of two periods.
    fn root_words(&self) -> u32 {
        (self.plan.buckets + 1 + 2 * TRAIL_WORDS) * self.plan.period
    }

    fn stored(&self, size: TableSize) -> u64 {
        let grid = Grid::protected(1, size.slots, &self.resources.messages);
        grid.stored(1).slots
    }

    /// A list of words, with its mirror.
    fn list(&self, words: u64) -> u64 {
        let slots = (4 * words).div_ceil(self.settings.block_size.into());
        2 * slots.next_multiple_of(slots.div_ceil(self.resources.messages.per_object.into()))
    }

    fn catalogue(&self, arrays: u64) -> u64 {
        self.list(arrays * CATALOGUE_ENTRY / 4)
    }
}

/// The words of a table's manifest.
fn words(size: TableSize) -> u64 {
    u64::from(size.room.get()) + u64::from(size.slots)
}
