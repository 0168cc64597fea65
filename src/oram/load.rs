//! Builds the hierarchy that a root describes.

use std::sync::OnceLock;

use super::cache::Cache;
use super::hierarchy::Hierarchy;
use super::journal::Journal;
use super::manifest::Manifest;
use super::named::Named;
use super::root::{CacheRecord, Root, TableRecord};
use super::secret::{BlockId, BlockSet, Slot};
use super::table::{Live, Table};
use super::words;
use crate::error::{Error, Result};
use crate::shuffle::{Array, Extent, SlotStore};

/// Reads a root's journals and manifests.
pub struct Loader<'a> {
    slots: &'a SlotStore,
    /// Go on around damage. The hierarchy can then be read, but not probed.
    tolerant: bool,
    pub named: Named,
    pub journals: Vec<Journal>,
    /// What was found damaged, in words.
    pub damage: Vec<String>,
    /// For each journal, the positions that are damaged.
    damaged_entries: Vec<Vec<u64>>,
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

pub fn damaged_object(name: &str) -> String {
    format!("object {name} is missing or damaged")
}

impl<'a> Loader<'a> {
    pub fn new(slots: &'a SlotStore, tolerant: bool) -> Self {
        Self {
            slots,
            tolerant,
            named: Named::default(),
            journals: Vec::new(),
            damage: Vec::new(),
            damaged_entries: Vec::new(),
        }
    }

    pub fn load(&mut self, root: &Root) -> Result<Hierarchy> {
        let caches = root.caches.iter().map(|record| self.cache(record));
        let mut caches = caches.collect::<Result<Vec<_>>>()?.into_iter();
        let capacity = root.settings.blocks();
        let tables = root.tables.iter().map(|table| self.table(table, capacity));
        let mut hierarchy = Hierarchy {
            settings: root.settings,
            schedule: root.schedule.clone(),
            cache: caches.next().unwrap_or_default(),
            frozen: caches.next(),
            tables: tables.collect::<Result<_>>()?,
            resources: root.settings.resources(self.slots.store.is_remote()),
            rebuilds: Vec::new(),
        };
        if !self.tolerant {
            self.resume(root, &mut hierarchy)?;
        }
        Ok(hierarchy)
    }

    /// How many slots of the journals are damaged.
    pub fn damaged_slots(&self) -> u64 {
        self.damaged_entries.iter().map(|at| at.len() as u64).sum()
    }

    /// Asks for the journals' damaged objects once more. Fails unless the same slots are damaged.
    pub fn confirm(&self) -> Result<()> {
        let journals = self.journals.iter().zip(&self.damaged_entries);
        let mut objects = journals.flat_map(|(journal, damaged)| hit(journal, damaged));
        objects.try_for_each(|(object, damaged)| self.slots.confirm(object, &damaged))
    }

    /// Restores what was probed, and the rebuilds that were running.
    fn resume(&mut self, root: &Root, hierarchy: &mut Hierarchy) -> Result<()> {
        let mut newer: BlockSet = hierarchy.cached().collect();
        for live in &mut hierarchy.tables {
            live.recall(root.accesses(), &mut newer)?;
        }
        for record in &root.rebuilds {
            let rebuild = hierarchy.start(record.stage, record.start);
            if let Some(checkpoint) = &record.checkpoint {
                rebuild.progress = (checkpoint.done, checkpoint.shape.steps());
                rebuild.checkpoint = Some(checkpoint.map(|a| self.named.old_array(self.slots, a)));
            }
        }
        Ok(())
    }

    fn cache(&mut self, record: &CacheRecord) -> Result<Cache> {
        let journal = Journal::load(self.slots, record, &mut self.named);
        let (cache, damaged) = match self.tolerant {
            true => journal.salvage(self.slots, &record.blocks)?,
            false => (journal.read(self.slots, &record.blocks)?, Vec::new()),
        };
        for (object, _) in hit(&journal, &damaged) {
            self.damage.push(damaged_object(&object.name()));
        }
        self.damaged_entries.push(damaged);
        self.journals.push(journal);
        Ok(cache)
    }

    fn table(&mut self, record: &TableRecord, capacity: u32) -> Result<Live> {
        let array = self.named.old_array(self.slots, &record.slots);
        let copies = (record.manifests.each_ref()).map(|c| self.named.old_array(self.slots, c));
        let mut whole = None;
        let mut failures = Vec::new();
        for copy in &copies {
            let slots = array.layout.slots() as u32;
            let parse = |words: &mut dyn Iterator<Item = u32>| {
                Manifest::parse(words, record.entries, slots, capacity)
            };
            match words::read(self.slots, copy, parse) {
                Ok(manifest) => whole = Some(manifest),
                Err(error @ Error::Damaged(_)) => failures.push(error),
                Err(other) => return Err(other),
            }
        }
        let level = record.level;
        let lost = |_| format!("a copy of the manifest of a table in level {level} is damaged");
        self.damage.extend(failures.iter().map(lost));
        let manifest = match whole {
            Some(manifest) => manifest,
            None if self.tolerant => self.restore(&array, record.entries)?,
            None => return Err(failures.remove(0)),
        };
        Ok(Live::new(Table {
            level,
            born: record.born,
            array,
            manifest,
            // Without them, the next commit writes two new ones.
            copies: match failures.is_empty() {
                true => copies.into(),
                false => OnceLock::new(),
            },
        }))
    }

    /// Lists a table's blocks from the labels in its slots. Were one of those unreadable too, any
    /// older version of any block might be stale, so that is refused.
    fn restore(&self, array: &Array, entries: u32) -> Result<Manifest> {
        let mut found = Vec::new();
        for object in array.objects() {
            let (items, damaged) = self.slots.salvage(object)?;
            if !damaged.is_empty() {
                let cause = format!(
                    "both manifests of a table are lost, and so is part of {}, so no block is \
                     known to be current",
                    object.name()
                );
                return Err(super::roots::unfinished(cause, "restore a backup"));
            }
            found.extend((items.iter()).map(|(at, item)| (BlockId::of(item), Slot(*at as u32))));
        }
        Ok(Manifest::restored(found, entries))
    }
}
