//! Checks a volume by reading all of it in order, which shows the store nothing new.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::inventory::Inventory;
use super::load::damaged_object;
use super::options::Options;
use super::reader::Reader;
use super::rescue::reads;
use super::secret::BlockId;
use super::survey::Survey;
use crate::crypto::{Key, SlotCipher, TAG};
use crate::device::{Access, Block, Device};
use crate::error::{Error, Result};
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
) -> Result<Scan> {
    let reader = Reader::open(store, key, &options)?;
    let (slots, hierarchy) = (&reader.slots, &reader.hierarchy);
    if !options.accepts_strangers(false) {
        Inventory::take(&*slots.store)?.check_history(&reader.admission.found.root.tenure)?;
    }
    let mut spool = Spool::new(slots.payload(), hierarchy.settings.blocks().into())?;
    let survey = Survey::take(slots, hierarchy, &options, |entry| {
        let block = BlockId::of(entry).into();
        match keep(block, entry.payload()) {
            true => spool.add(block, entry.payload()),
            false => Ok(()),
        }
    })?;
    let mut damage = [&reader.damage[..], &survey.damage].concat();
    let tables = hierarchy
        .tables
        .iter()
        .map(|l| l.table.array.layout.slots());
    let caches = hierarchy.caches().map(|cache| cache.entries().len() as u64);
    let mut count = tables.chain(caches).sum();
    for object in reader.scratch.iter().flat_map(|array| array.objects()) {
        count += u64::from(object.len);
        match slots.get(&[object], |_, _| false) {
            Err(Error::Damaged(_)) => damage.push(damaged_object(&object.name())),
            other => drop(other?),
        }
    }
    spool.lost = survey.lost_blocks();
    let in_tables = survey.damaged.iter().map(|set| set.count_ones(..) as u64);
    Ok(Scan {
        slots: count,
        damage,
        damaged_slots: reader.damaged_slots + in_tables.sum::<u64>(),
        lost: survey.lost_blocks(),
        kept: Arc::new(spool),
    })
}

/// Blocks in a nameless temporary file, sealed under a key that ends with the process.
struct Spool {
    file: File,
    cipher: SlotCipher,
    places: HashMap<Block, u64>,
    lost: Vec<Block>,
    block_size: usize,
    blocks: u64,
}

fn spool_error(error: impl std::fmt::Debug) -> Error {
    Error::Other(format!(
        "cannot use a temporary file ({error:?}); set TMPDIR to a folder with room"
    ))
}

impl Spool {
    fn new(block_size: usize, blocks: u64) -> Result<Self> {
        Ok(Self {
            file: tempfile::tempfile().map_err(spool_error)?,
            cipher: SlotCipher::new(&Key::random()),
            places: HashMap::new(),
            lost: Vec::new(),
            block_size,
            blocks,
        })
    }

    /// Each block comes once, so each place is sealed once.
    fn add(&mut self, block: Block, data: &[u8]) -> Result<()> {
        let (place, mut sealed) = (self.places.len() as u64, vec![0; data.len() + TAG]);
        self.cipher.seal(place, data, &mut sealed);
        self.places.insert(block, place);
        (self.file.write_all_at(&sealed, place * sealed.len() as u64)).map_err(spool_error)
    }

    fn fetch(&self, place: u64, buffer: &mut [u8]) -> Result<()> {
        let mut sealed = vec![0; buffer.len() + TAG];
        let offset = place * sealed.len() as u64;
        (self.file.read_exact_at(&mut sealed, offset)).map_err(spool_error)?;
        (self.cipher.open(place, &sealed, buffer)).map_err(spool_error)
    }
}

impl Device for Spool {
    fn block_size(&self) -> usize {
        self.block_size
    }

    fn blocks(&self) -> u64 {
        self.blocks
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let mut outcome = Ok(());
        for (block, buffer) in reads(self, batch)? {
            match self.places.get(&block) {
                Some(&place) => self.fetch(place, buffer)?,
                None => buffer.fill(0),
            }
            if self.lost.binary_search(&block).is_ok() {
                outcome = outcome.and(Err(Error::Lost(block)));
            }
        }
        outcome
    }

    fn commit(&self) -> Result<()> {
        Ok(())
    }
}
