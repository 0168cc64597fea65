//! Turns a moment of the hierarchy into a durable root.

use std::sync::Arc;

use super::attempt::Checkpoint;
use super::hierarchy::Hierarchy;
use super::history::Tenure;
use super::journal::Journal;
use super::named::Named;
use super::root::{RebuildRecord, Root, TableRecord};
use super::schedule::Schedule;
use super::secret::BlockId;
use super::settings::Settings;
use super::table::Table;
use crate::error::Result;
use crate::shuffle::{Item, SlotStore};

/// The hierarchy after the accesses that have ended. Later accesses do not change it.
pub struct Snapshot {
    settings: Settings,
    schedule: Schedule,
    caches: Vec<Unwritten>,
    tables: Vec<Arc<Table>>,
    rebuilds: Vec<(usize, u64, Option<Checkpoint>)>,
}

/// A cache, and those of its entries that its journal lacks.
struct Unwritten {
    start: u64,
    blocks: Vec<Option<BlockId>>,
    entries: Vec<Option<Item>>,
}

/// What the last durable root holds.
pub struct Committed {
    pub tenure: Tenure,
    pub accesses: u64,
    pub journals: Vec<Journal>,
    pub named: Named,
}

impl Committed {
    pub fn snapshot(&self, hierarchy: &Hierarchy) -> Snapshot {
        let caches = hierarchy.caches().map(|cache| {
            let journal = self.journals.iter().find(|j| j.start == cache.start);
            Unwritten {
                start: cache.start,
                blocks: cache.listed().to_vec(),
                entries: cache.entries()[journal.map_or(0, |j| j.len)..].to_vec(),
            }
        });
        let rebuilds = hierarchy.rebuilds.iter();
        let rebuilds = rebuilds.map(|r| (r.stage, r.start, r.checkpoint.clone()));
        Snapshot {
            settings: hierarchy.settings,
            schedule: hierarchy.schedule.clone(),
            caches: caches.collect(),
            tables: (hierarchy.tables.iter().map(|live| Arc::clone(&live.table))).collect(),
            rebuilds: rebuilds.collect(),
        }
    }

    /// Writes the manifests and journal that a snapshot still lacks, and makes all that it names
    /// durable. Only then may its root be written, or a power cut could keep the root alone.
    pub fn prepare(&mut self, slots: &SlotStore, snapshot: Snapshot) -> Result<(Root, Named)> {
        let mut named = Named::default();
        let mut older = std::mem::take(&mut self.journals);
        let mut caches = Vec::new();
        for cache in snapshot.caches {
            let known = older.iter().position(|j| j.start == cache.start);
            let mut journal = known.map_or(Journal::starting_at(cache.start), |j| older.remove(j));
            journal.append(slots, cache.entries)?;
            caches.push(journal.record(cache.blocks, &mut named));
            self.journals.push(journal);
        }
        let tables = snapshot.tables.iter();
        let tables = tables.map(|table| record(slots, table, &mut named));
        let tables = tables.collect::<Result<_>>()?;
        let rebuild =
            |(stage, start, checkpoint): (usize, u64, Option<Checkpoint>)| RebuildRecord {
                stage,
                start,
                checkpoint: checkpoint.map(|c| c.map(|array| named.record(array))),
            };
        let mut rebuilds: Vec<_> = snapshot.rebuilds.into_iter().map(rebuild).collect();
        rebuilds.sort_by_key(|rebuild| rebuild.stage);
        let added = named.added_since(&self.named);
        if !added.is_empty() {
            slots.store.sync(&added)?;
        }
        let root = Root {
            tenure: self.tenure.clone(),
            settings: snapshot.settings,
            schedule: snapshot.schedule,
            caches,
            tables,
            rebuilds,
        };
        Ok((root, named))
    }
}

fn record(slots: &SlotStore, table: &Table, named: &mut Named) -> Result<TableRecord> {
    Ok(TableRecord {
        level: table.level,
        born: table.born,
        entries: table.manifest.entries(),
        slots: named.record(&table.array),
        manifests: (table.stored_manifest(slots)?.each_ref()).map(|copy| named.record(copy)),
    })
}
