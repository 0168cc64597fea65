//! The levels of a storage scheme: their public plan, and their tables over time.

use super::client::{Workspace, check};
use super::plan::{Task, Variant, hash_room, root};
use super::rebuild::LevelRebuild;
use super::scheme::Scheme;
use super::table::{Form, PlacedTable, entries};
use crate::error::Result;
use crate::shuffle::Shape;
use crate::slots::{Array, Item, SlotStore};

const MOST_SLOTS: u64 = 1 << 26;

/// The sizes of a whole scheme, from public numbers alone.
pub struct SchemePlan {
    /// The cache: a single place.
    pub cache: Form,
    /// Slots that a step of a rebuild takes in.
    pub bucket: u32,
    /// The hash levels, then the permuted one.
    pub levels: Vec<LevelPlan>,
}

/// The sizes of one level.
pub struct LevelPlan {
    form: Form,
    /// Accesses that a table serves.
    period: u32,
    shape: Shape,
}

impl SchemePlan {
    /// With a cache of *m* entries, level *i* is rebuilt every *m*^*i* accesses. It has a bucket for
    /// each access between two rebuilds of the next.
    pub fn new(blocks: u32, scheme: Scheme) -> Result<Self> {
        let Scheme { c, .. } = scheme;
        check("c, for this many blocks,", c, 2..=blocks.ilog2().max(2))?;
        // A rebuild's batches take half the risk, and the new table's buckets the other half.
        let (m, security) = (root(blocks, c).max(2), scheme.security + 1);
        let longest = m.saturating_pow(c - 1);
        let room = if c > 2 {
            hash_room(longest, security)
        } else {
            1
        };
        let largest = u64::from(longest) * u64::from(room);
        check("a level's size, for this c,", largest, 1..=MOST_SLOTS)?;
        let form = |places, room, permuted| Form {
            places,
            room,
            permuted,
        };
        let mut forms = vec![form(1, m, false)];
        forms.extend((2..c).map(|i| form(m.pow(i), hash_room(m.pow(i), security), false)));
        forms.push(form(blocks + longest, 1, true));
        let bucket = if scheme.wide_messages { m * room } else { room };
        // The last level is a little longer than m^c, which must not cost it another phase.
        let bucket = bucket.max(root(blocks + longest, c));
        let level = |i: u32| {
            let (above, form) = (forms[i as usize - 1], forms[i as usize]);
            let task = Task {
                inputs: above.slots() + form.slots(),
                items: form.places.min(blocks),
                places: form.places,
                room: form.room,
                bucket,
                variant: Variant::Optimized,
                security,
            };
            LevelPlan {
                form,
                period: m.pow(i),
                shape: task.shape(),
            }
        };
        Ok(Self {
            cache: forms[0],
            bucket,
            levels: (1..c).map(level).collect(),
        })
    }
}

/// A table, and the rebuild that makes the next.
pub struct Level {
    plan: LevelPlan,
    table: PlacedTable,
    /// All dummies: the table after the level was handed down. The last level never is.
    blank: Option<Array>,
    rebuild: Option<LevelRebuild>,
}

impl Level {
    /// Writes an empty level.
    pub fn create(client: &Workspace, plan: LevelPlan) -> Result<Self> {
        let dummies = client.write(plan.form.slots(), plan.shape.width, |_| None)?;
        let table = PlacedTable::over(dummies, plan.form);
        Ok(Self {
            blank: (!plan.form.permuted).then(|| table.array.clone()),
            plan,
            table,
            rebuild: None,
        })
    }

    /// Accesses that the table has served, after `accesses` in all.
    pub fn age(&self, accesses: u64) -> u32 {
        (accesses % u64::from(self.plan.period)) as u32
    }

    /// The entries at a key's place in the table, and in the one that is being merged into it.
    ///
    /// One request serves both, since both retire when the rebuild ends: until then a block that
    /// was asked for here is found above, so neither is asked for it again.
    pub fn probe(&self, slots: &SlotStore, key: u32) -> Result<Vec<Item>> {
        let tables = self.rebuild.iter().map(LevelRebuild::incoming);
        let tables = tables.chain([&self.table]);
        Ok(entries(
            slots,
            tables.flat_map(|table| table.place_of(key)),
        )?)
    }

    /// Starts to merge the table of the level above into this one.
    pub fn start(&mut self, slots: &SlotStore, incoming: PlacedTable) {
        self.rebuild = Some(self.merge(slots, incoming));
    }

    /// The most steps that [`Self::keep_pace`] takes for one access, unless it overflows.
    pub fn pace(&self) -> u32 {
        self.plan.shape.steps().div_ceil(self.plan.period)
    }

    /// Takes an even share of the rebuild's steps, so that it ends with the table's last access.
    pub fn keep_pace(&mut self, slots: &SlotStore, accesses: u64) -> Result<()> {
        let served = u64::from(self.age(accesses - 1) + 1);
        let due = served * u64::from(self.plan.shape.steps()) / u64::from(self.plan.period);
        match &mut self.rebuild {
            Some(rebuild) => rebuild.advance(slots, due as u32),
            None => Ok(()),
        }
    }

    /// Merges a table into the level now, and deletes each phase's scratch once it has been read.
    pub fn rebuild_at_once(&mut self, client: &Workspace, incoming: PlacedTable) -> Result<()> {
        let mut rebuild = self.merge(&client.slots, incoming);
        for due in 1..=self.plan.shape.steps() {
            rebuild.advance(&client.slots, due)?;
            client.sweep()?;
        }
        self.table = rebuild.into_table();
        Ok(())
    }

    /// Serves from the new table. The rebuild must have taken all its steps.
    pub fn switch(&mut self) {
        if let Some(rebuild) = self.rebuild.take() {
            self.table = rebuild.into_table();
        }
    }

    /// Empties the level, and returns its table for the next.
    pub fn hand_down(&mut self) -> PlacedTable {
        let blank = self.blank.clone().expect("the last level has no next");
        std::mem::replace(&mut self.table, PlacedTable::over(blank, self.plan.form))
    }

    fn merge(&self, slots: &SlotStore, incoming: PlacedTable) -> LevelRebuild {
        let sources = [incoming, self.table.clone()];
        LevelRebuild::new(slots, sources, self.plan.form, self.plan.shape.clone())
    }
}
