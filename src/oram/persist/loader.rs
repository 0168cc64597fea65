//! Reads the journals and manifests that a root names.

use super::journal::Journal;
use super::pinned_objects::Pins;
use super::root_format::{ArrayRecord, CacheRecord, Root};
use super::root_store::damaged_object;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::sizing::Room;
use crate::oram::tables::{BlockId, Cache, Manifest, Slot, Table, word_lists};
use crate::slots::{Array, Extent, SlotStore};

/// What to do about damage that loses data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnDamage {
    Fail,
    /// What is loaded can then be read, but not probed.
    GoAround,
}

/// Loads the parts of one root, and pins each.
pub struct Loader<'a> {
    slots: &'a SlotStore,
    on_damage: OnDamage,
    pins: Pins,
    /// Each with its positions that are damaged.
    journals: Vec<(Journal, Vec<u64>)>,
    tables: Vec<Array>,
    damage: Vec<String>,
}

impl<'a> Loader<'a> {
    pub fn new(slots: &'a SlotStore, on_damage: OnDamage) -> Self {
        Self {
            slots,
            on_damage,
            pins: Pins::default(),
            journals: Vec::new(),
            tables: Vec::new(),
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

    /// The slots of the tables that were loaded.
    pub fn tables(&self) -> &[Array] {
        &self.tables
    }

    /// What was found damaged, in words.
    pub fn damage(&self) -> &[String] {
        &self.damage
    }

    /// How many slots of the journals are damaged.
    pub fn damaged_slots(&self) -> u64 {
        self.journals.iter().map(|(_, at)| at.len() as u64).sum()
    }

    /// What the next commit builds on.
    pub fn finish(self) -> (Pins, Vec<Journal>) {
        let journals = self.journals.into_iter().map(|(journal, _)| journal);
        (self.pins, journals.collect())
    }

    /// Pins an array, and reads none of it.
    pub fn array(&mut self, record: &ArrayRecord) -> Array {
        self.pins.old_array(self.slots, record)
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
        let array = self.array(slots);
        self.tables.push(array.clone());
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
            (None, Some(error)) if self.on_damage == OnDamage::Fail => return Err(error),
            (None, _) => self.restore(&array, room)?,
        };
        Ok((Table::new(array, manifest), copies))
    }

    /// Asks for the journals' damaged objects once more. Fails unless the same slots are damaged.
    pub fn confirm(&self) -> VolumeResult<()> {
        let mut objects =
            (self.journals.iter()).flat_map(|(journal, damaged)| hit(journal, damaged));
        Ok(objects.try_for_each(|(object, damaged)| self.slots.confirm(object, &damaged))?)
    }

    fn cache(&mut self, record: &CacheRecord) -> VolumeResult<Cache> {
        let journal = Journal::load(self.slots, record, &mut self.pins);
        let (cache, damaged) = match self.on_damage {
            OnDamage::GoAround => journal.salvage(self.slots, &record.blocks)?,
            OnDamage::Fail => (journal.read(self.slots, &record.blocks)?, Vec::new()),
        };
        let objects = hit(&journal, &damaged).map(|(object, _)| damaged_object(&object.name()));
        self.damage.extend(objects);
        self.journals.push((journal, damaged));
        Ok(cache)
    }

    /// Lists a table's blocks from the labels in its slots. Were one of those unreadable too, any
    /// older version of any block might be stale, so that is refused.
    fn restore(&self, array: &Array, room: Room) -> VolumeResult<Manifest> {
        let mut found = Vec::new();
        for object in array.objects() {
            let (items, damaged) = self.slots.salvage(object)?;
            if !damaged.is_empty() {
                return Err(VolumeError::ManifestsLost(object.name()));
            }
            found.extend((items.iter()).map(|(at, item)| (BlockId::of(item), Slot::at(*at))));
        }
        Ok(Manifest::restored(found, room))
    }
}

/// The journal's objects that hold any of these positions, each with those that it holds.
fn hit<'a>(
    journal: &'a Journal,
    positions: &[u64],
) -> impl Iterator<Item = (Extent<'a>, Vec<u64>)> {
    journal.objects().filter_map(|object| {
        let inside = object.position..object.position + u64::from(object.len);
        let hit: Vec<_> = positions
            .iter()
            .copied()
            .filter(|at| inside.contains(at))
            .collect();
        (!hit.is_empty()).then_some((object, hit))
    })
}
