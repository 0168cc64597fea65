//! Square-root and hierarchical storage: a cache on the store, and `c - 1` levels below it.

use std::sync::Arc;

use parking_lot::Mutex;

use super::client::{Workspace, check_limits};
use super::level::{Level, SchemePlan};
use super::scheme::Scheme;
use super::table::{PlacedTable, STAMP, entries, keep_newest};
use crate::device::{Access, Device, check_batch};
use crate::error::{Error, Result};
use crate::slots::Item;
use crate::store::Store;

/// An oblivious device whose client keeps only keys and counters between accesses.
///
/// Nothing outlives the value, so [`Device::commit`] has nothing to make durable. Any error but
/// [`Error::Invalid`] stops it: every later call returns that error.
pub struct Storage {
    blocks: u32,
    block_size: usize,
    state: Mutex<Levels>,
}

struct Levels {
    cache: PlacedTable,
    /// All dummies: the cache after it was handed down.
    blank: PlacedTable,
    levels: Vec<Level>,
    accesses: u64,
    /// The key of each table's first fake element: the number of blocks.
    first_fake: u32,
    deamortized: bool,
    stopped: Option<Error>,
    #[cfg(feature = "internals")]
    leaky: bool,
    client: Workspace,
}

impl Storage {
    /// Writes the empty levels of a device that reads as zeros.
    ///
    /// There may be up to 2²⁴ blocks, of up to 1 MiB.
    pub fn create(
        store: Arc<dyn Store>,
        blocks: u64,
        block_size: usize,
        scheme: Scheme,
    ) -> Result<Self> {
        check_limits(blocks, block_size, scheme.c, scheme.security)?;
        let blocks = blocks as u32;
        let plan = SchemePlan::new(blocks, scheme)?;
        let client = Workspace::new(store, STAMP + block_size, plan.bucket);
        let dummies = client.write(plan.cache.room, plan.cache.room, |_| None)?;
        let blank = PlacedTable::over(dummies, plan.cache);
        let levels = plan.levels.into_iter();
        let levels = levels.map(|level| Level::create(&client, level));
        let mut state = Levels {
            cache: blank.clone(),
            blank,
            levels: levels.collect::<Result<_>>()?,
            accesses: 0,
            first_fake: blocks,
            deamortized: scheme.deamortized,
            stopped: None,
            #[cfg(feature = "internals")]
            leaky: false,
            client,
        };
        if scheme.deamortized {
            state.turn_over()?;
        }
        Ok(Self {
            blocks,
            block_size,
            state: Mutex::new(state),
        })
    }

    /// Breaks the scheme, for tests that must catch a leak: it no longer asks for fake elements.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn make_leaky(&self) {
        self.state.lock().leaky = true;
    }
}

impl Device for Storage {
    fn block_size(&self) -> usize {
        self.block_size
    }

    fn blocks(&self) -> u64 {
        self.blocks.into()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        check_batch(self, batch)?;
        let mut state = self.state.lock();
        if state.stopped.is_none() {
            let outcome = batch.iter_mut().try_for_each(|access| state.access(access));
            state.stopped = outcome.err();
        }
        state.stopped.clone().map_or(Ok(()), Err)
    }

    fn commit(&self) -> Result<()> {
        self.access(&mut [])
    }
}

impl Levels {
    /// Reads the cache, probes each level, and writes the cache back.
    fn access(&mut self, access: &mut Access<'_>) -> Result<()> {
        let block = access.block().map(|block| block.0 as u32);
        let mut cached = entries(&self.client.slots, self.cache.place_of(0))?;
        let found = self.search(block, newest(cached.clone(), block))?;
        let mut payload = vec![0; self.client.slots.payload()];
        if let Some(entry) = found {
            payload.copy_from_slice(entry.payload());
        }
        let (stamp, content) = payload.split_at_mut(STAMP);
        stamp.copy_from_slice(&self.accesses.to_le_bytes());
        match access {
            Access::Read(_, buffer) => buffer.copy_from_slice(content),
            Access::Write(_, data) => content.copy_from_slice(data),
            Access::Dummy => {}
        }
        cached.extend(block.map(|block| self.client.slots.item(block.into(), &payload)));
        let (room, mut cached) = (self.cache.placement.form.room, cached.into_iter());
        self.cache.array = self.client.write(room, room, |_| cached.next())?;
        self.accesses += 1;
        self.rebuild()
    }

    /// Asks each level for the block until it is found, and the rest for their next fake element.
    fn search(&self, block: Option<u32>, mut found: Option<Item>) -> Result<Option<Item>> {
        for level in &self.levels {
            let wanted = block.filter(|_| found.is_none());
            #[cfg(feature = "internals")]
            let wanted = if self.leaky { block } else { wanted };
            let key = wanted.unwrap_or(self.first_fake + level.age(self.accesses));
            let entries = level.probe(&self.client.slots, key)?;
            found = found.or(newest(entries, block));
        }
        Ok(found)
    }

    /// The work that follows an access.
    fn rebuild(&mut self) -> Result<()> {
        if !self.deamortized {
            self.turn_over()?;
            return Ok(self.client.sweep()?);
        }
        for level in &mut self.levels {
            level.keep_pace(&self.client.slots, self.accesses)?;
        }
        self.turn_over()?;
        // Twice the objects that an access writes, so that deletes keep up without bursts.
        let written = 1 + self.levels.iter().map(Level::pace).sum::<u32>();
        Ok(self.client.delete(2 * written as usize)?)
    }

    /// Hands the cache, and each level, down to the next level if that one's period has ended.
    fn turn_over(&mut self) -> Result<()> {
        let ended = |level: &&Level| level.age(self.accesses) == 0;
        let due = self.levels.iter().take_while(ended).count();
        self.levels[..due].iter_mut().for_each(Level::switch);
        let incoming = |state: &mut Self, index: usize| match index.checked_sub(1) {
            Some(above) => state.levels[above].hand_down(),
            None => std::mem::replace(&mut state.cache, state.blank.clone()),
        };
        if self.deamortized {
            // Deepest first: a level's rebuild starts from what it has left after handing down.
            for index in (0..due).rev() {
                let table = incoming(self, index);
                self.levels[index].start(&self.client.slots, table);
            }
        } else {
            for index in 0..due {
                let table = incoming(self, index);
                self.levels[index].rebuild_at_once(&self.client, table)?;
            }
        }
        Ok(())
    }
}

/// The newest of these entries that is of this block.
fn newest(mut entries: Vec<Item>, block: Option<u32>) -> Option<Item> {
    entries.retain(|entry| Some(entry.label().number()) == block);
    keep_newest(&mut entries);
    entries.pop()
}
