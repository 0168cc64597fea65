//! Checks a volume by reading all of it in order, which shows the store nothing new.

use std::sync::Arc;

use super::read_only::ReadOnlyVolume;
use super::spool::Spool;
use super::survey::Survey;
use crate::crypto::Key;
use crate::device::{Block, Device};
use crate::oram::error::VolumeResult;
use crate::oram::options::Options;
use crate::oram::persist::{Inventory, damaged_object};
use crate::oram::tables::BlockId;
use crate::slots::SlotError;
use crate::store::Store;

/// What a scan found.
pub struct Scan {
    /// Slots in the tables, the journal and the rebuilds in progress.
    pub slots: u64,
    /// What is damaged, in words.
    pub damage: Vec<String>,
    /// Slots of the tables and the journal whose content is gone, dummies and stale entries
    /// included. Unlike the length of `lost`, the store knows this number.
    pub damaged_slots: u64,
    /// Blocks whose content is gone, sorted.
    pub lost: Vec<Block>,
    /// The blocks that were chosen to be kept. Lost ones fail, and the others read as zeros.
    pub kept: Arc<dyn Device>,
}

/// Verifies every slot that the newest root names, and writes nothing to the store. Keeps the
/// blocks that `keep` chooses, so that they can be read without the store seeing which.
pub fn scan(
    store: Arc<dyn Store>,
    key: &Key,
    options: Options,
    keep: &(dyn Fn(Block, &[u8]) -> bool + Sync),
) -> VolumeResult<Scan> {
    let reader = ReadOnlyVolume::open(store, key, &options)?;
    let (slots, holdings) = (&reader.slots, &reader.holdings);
    if !options.accepts_strangers(false) {
        Inventory::take(&*slots.store)?.check_history(&reader.admission.found.root.tenure)?;
    }
    let mut spool = Spool::new(slots.payload(), reader.blocks())?;
    let survey = Survey::take(slots, (holdings, &reader.named), &options, |entry| {
        let block = BlockId::of(entry).into();
        match keep(block, entry.payload()) {
            true => spool.add(block, entry.payload()),
            false => Ok(()),
        }
    })?;
    let mut damage = reader.damage.clone();
    let objects = survey.damaged.iter().map(|name| damaged_object(name));
    damage.extend(objects.filter(|said| !reader.damage.contains(said)));
    let tables = holdings.tables.iter().map(|table| table.array.grid.slots());
    let caches = holdings
        .caches
        .iter()
        .map(|cache| cache.entries().len() as u64);
    let mut count = tables.chain(caches).sum();
    for stripe in reader.savepoints.iter().flat_map(|array| array.stripes()) {
        count += u64::from(stripe.slots);
        let objects = slots.examine::<SlotError>(stripe, |_, _| Ok(()))?.objects;
        damage.extend(objects.iter().map(|object| damaged_object(&object.name())));
    }
    spool.mark_lost(survey.lost_blocks());
    let in_tables =
        (survey.losses.slots.iter()).map(|set| set.table_slots() - set.unprobed_count());
    Ok(Scan {
        damaged_slots: reader.damaged_slots + in_tables.map(u64::from).sum::<u64>(),
        slots: count,
        damage,
        lost: survey.lost_blocks(),
        kept: Arc::new(spool),
    })
}
