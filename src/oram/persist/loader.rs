//! Reads the journals and manifests that a root names.

use super::journal::Journal;
use super::pinned_objects::Pins;
use super::root_format::{ArrayRecord, CacheRecord, Root};
use super::root_store::damaged_object;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::sizing::Room;
use crate::oram::tables::{BlockId, Cache, Manifest, Slot, Table, word_lists};
use crate::slots::{Array, SlotStore, Stripe, StripeDamage};

/// What to do about damage that loses data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnDamage {
    Fail,
    /// What is loaded can then be read, but not probed.
    GoAround,
}

/// What a root names, as far as it was loaded.
#[derive(Clone, Default)]
pub struct Named {
    /// The slots of the tables.
    pub tables: Vec<Array>,
    /// Lists of words that have a mirror.
    pub lists: Vec<Array>,
    pub journals: Vec<Journal>,
}

impl Named {
    /// The stripes of all but the tables.
    pub fn beside_tables(&self) -> impl Iterator<Item = Stripe<'_>> {
        let lists = self.lists.iter().flat_map(Array::stripes);
        lists.chain(self.journals.iter().flat_map(Journal::stripes))
    }

    pub fn stripes(&self) -> impl Iterator<Item = Stripe<'_>> {
        (self.tables.iter().flat_map(Array::stripes)).chain(self.beside_tables())
    }
}

/// Loads the parts of one root, and pins each.
pub struct Loader<'a> {
    slots: &'a SlotStore,
    on_damage: OnDamage,
    pins: Pins,
    named: Named,
    /// For each journal, the positions that are lost.
    lost: Vec<Vec<u64>>,
    has_restored: bool,
    damage: Vec<String>,
}

impl<'a> Loader<'a> {
    pub fn new(slots: &'a SlotStore, on_damage: OnDamage) -> Self {
        Self {
            slots,
            on_damage,
            pins: Pins::default(),
            named: Named::default(),
            lost: Vec::new(),
            has_restored: false,
            damage: Vec::new(),
        }
    }

    pub fn slots(&self) -> &'a SlotStore {
        self.slots
    }

    /// The objects of all that was loaded.
    pub fn pins(&self) -> &Pins {
        &self.pins
    }

    pub fn named(&self) -> &Named {
        &self.named
    }

    /// Whether it has gone around damage that only a reshuffle puts right.
    pub fn has_gone_around(&self) -> bool {
        self.has_restored || self.damaged_slots() > 0
    }

    /// What was found damaged, in words.
    pub fn damage(&self) -> &[String] {
        &self.damage
    }

    /// How many slots of the journals are damaged.
    pub fn damaged_slots(&self) -> u64 {
        self.lost.iter().map(|at| at.len() as u64).sum()
    }

    /// What the next commit builds on.
    pub fn finish(self) -> (Pins, Vec<Journal>) {
        (self.pins, self.named.journals)
    }

    /// Pins an array, and reads none of it.
    pub fn array(&mut self, record: &ArrayRecord) -> Array {
        self.pins.old_array(self.slots, record)
    }

    /// Pins the slots of a table.
    pub fn table_slots(&mut self, record: &ArrayRecord) -> Array {
        let array = self.array(record);
        self.named.tables.push(array.clone());
        array
    }

    /// Pins a list of words that has a mirror.
    pub fn list(&mut self, record: &ArrayRecord) -> Array {
        let array = self.array(record);
        self.named.lists.push(array.clone());
        array
    }

    /// The root's caches, newest first.
    pub fn caches(&mut self, root: &Root) -> VolumeResult<Vec<Cache>> {
        root.caches.iter().map(|cache| self.cache(cache)).collect()
    }

    /// A table in a volume of `capacity` blocks, and the copies of its manifest if both are whole.
    pub fn table(
        &mut self,
        slots: &ArrayRecord,
        manifests: &[ArrayRecord; 2],
        room: Room,
        capacity: u32,
    ) -> VolumeResult<(Table, Option<[Array; 2]>)> {
        let array = self.table_slots(slots);
        let copies = manifests.each_ref().map(|copy| self.array(copy));
        let (mut whole, mut failure) = (None, None);
        for copy in &copies {
            let parse = |words: &mut dyn Iterator<Item = u32>| {
                Manifest::parse(words, room, array.grid.slots() as u32, capacity)
            };
            match word_lists::read(self.slots, copy, parse) {
                Ok(manifest) => whole = Some(manifest),
                Err(error) if error.is_damage() => {
                    (self.damage).push("a copy of the manifest of a table is damaged".into());
                    failure.get_or_insert(error);
                }
                Err(other) => return Err(other),
            }
        }
        let copies = failure.is_none().then_some(copies);
        let manifest = match (whole, failure) {
            (Some(manifest), _) => manifest,
            (None, cause) => {
                let cause = cause.expect("a copy that is not whole has failed");
                self.restore(&array, room, capacity, cause)?
            }
        };
        Ok((Table::new(array, manifest), copies))
    }

    /// Asks for the journals' damaged objects once more. Fails unless the same slots are damaged.
    pub fn confirm(&self) -> VolumeResult<()> {
        for (journal, lost) in self.named.journals.iter().zip(&self.lost) {
            self.slots.confirm(&hit(journal, lost))?;
        }
        Ok(())
    }

    fn cache(&mut self, record: &CacheRecord) -> VolumeResult<Cache> {
        let journal = Journal::load(self.slots, record, &mut self.pins);
        let (cache, lost) = match self.on_damage {
            OnDamage::GoAround => journal.salvage(self.slots, record)?,
            OnDamage::Fail => (journal.read(self.slots, record)?, Vec::new()),
        };
        let objects = hit(&journal, &lost).objects;
        (self.damage).extend(objects.iter().map(|object| damaged_object(&object.name())));
        self.named.journals.push(journal);
        self.lost.push(lost);
        Ok(cache)
    }

    /// Lists a table's blocks from the labels in its slots, since `cause` took its manifest. Were
    /// one of those unreadable too, any older version of any block might be stale, so that is refused.
    pub fn restore(
        &mut self,
        array: &Array,
        room: Room,
        capacity: u32,
        cause: VolumeError,
    ) -> VolumeResult<Manifest> {
        if self.on_damage == OnDamage::Fail || !cause.is_damage() {
            return Err(cause);
        }
        self.has_restored = true;
        let mut found = Vec::new();
        for object in array.stripes().flat_map(Stripe::objects) {
            let (items, lost) = self.slots.salvage(object)?;
            if !lost.is_empty() {
                return Err(VolumeError::ManifestsLost(object.name()));
            }
            found.extend((items.iter()).map(|(at, item)| (BlockId::of(item), Slot::at(*at))));
        }
        Ok(Manifest::restored(found, room, capacity))
    }
}

/// The journal's objects that hold any of these lost positions.
fn hit<'a>(journal: &'a Journal, lost: &[u64]) -> StripeDamage<'a> {
    let objects = journal.stripes().flat_map(Stripe::objects);
    let objects = objects.filter(|object| lost.iter().any(|at| object.positions().contains(at)));
    StripeDamage {
        objects: objects.collect(),
        lost: lost.to_vec(),
    }
}
