//! What the user chooses for a volume, and how its memory is shared out.

use indicatif::BinaryBytes;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::shuffle::{Budget, Messages};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const FEWEST_BLOCKS: u64 = 16;
const MOST_BLOCKS: u64 = 1 << 30;
/// The smallest memory, in blocks.
const FEWEST_SLOTS: u64 = 64;
/// The most entries in the cache. The root lists them, so this bounds its size.
pub const MOST_CACHED: u32 = 1 << 22;
pub const MOST_LEVELS: u32 = 24;
/// The index at its peak, when the last table is rebuilt.
const INDEX_PER_BLOCK: u64 = 30;
/// An index up to this size counts as the process's overhead, not against the memory setting.
const FREE_INDEX: u64 = 16 * MIB;

/// The size of a volume, and what the client may spend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    /// The capacity in bytes, rounded down to whole blocks.
    pub size: u64,
    /// The client's memory in bytes.
    pub memory: u64,
    /// Bytes in a block: a power of two from 4 KiB to 1 MiB.
    pub block_size: u32,
    /// Levels, the cache included. `None` lets the planner choose.
    pub levels: Option<u32>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            size: 1024 * MIB,
            memory: 256 * MIB,
            block_size: 16 << 10,
            levels: None,
        }
    }
}

/// Changes to a volume's settings. `None` keeps a value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replan {
    /// A capacity no smaller than the present one.
    pub size: Option<u64>,
    /// The client's memory.
    pub memory: Option<u64>,
    /// Levels. With `None` the planner chooses anew.
    pub levels: Option<u32>,
}

/// A volume's memory, shared out. All of it is public.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// Entries that the cache and the frozen cache may hold together.
    pub cached: u32,
    pub shuffle: Budget,
    pub messages: Messages,
    /// The most probes in one request.
    pub probes: u32,
    /// A rebuild reads through runs of up to this many probed slots, to save a request.
    pub bridge: u32,
    /// A rebuild takes a checkpoint whenever it has written this many slots.
    pub checkpoint_every: u64,
}

impl Settings {
    pub(crate) fn blocks(&self) -> u32 {
        (self.size / u64::from(self.block_size)) as u32
    }

    pub(crate) fn index_bytes(&self) -> u64 {
        u64::from(self.blocks()) * INDEX_PER_BLOCK
    }

    /// Refuses settings that cannot work, and names some that can.
    pub(crate) fn check(&self) -> Result<()> {
        let block = u64::from(self.block_size);
        let refuse = |why: String| Err(Error::Invalid(why));
        if !block.is_power_of_two() || !(4 * KIB..=MIB).contains(&block) {
            return refuse("the block size must be a power of two from 4K to 1M; try 16K".into());
        }
        if self.levels.is_some_and(|c| !(2..=MOST_LEVELS).contains(&c)) {
            return refuse(format!(
                "a volume has 2 to {MOST_LEVELS} levels; leave them out to let the planner choose"
            ));
        }
        if !(FEWEST_BLOCKS..=MOST_BLOCKS).contains(&(self.size / block)) {
            let [block, least, most] =
                [1, FEWEST_BLOCKS, MOST_BLOCKS].map(|blocks| BinaryBytes(blocks * block));
            return refuse(format!(
                "with blocks of {block} the size must be from {least} to {most}; \
                 change the size or the block size"
            ));
        }
        // Where the index is large, the cache and the shuffle get at least a quarter as much.
        let least = self.charged_index() + (FEWEST_SLOTS * block).max(self.charged_index() / 4);
        if self.memory < least {
            return refuse(format!(
                "{} of memory is too little for {} in blocks of {}; use --memory {}M or more",
                BinaryBytes(self.memory),
                BinaryBytes(self.size),
                BinaryBytes(block),
                least.div_ceil(MIB),
            ));
        }
        Ok(())
    }

    pub(crate) fn replanned(&self, replan: Replan) -> Result<Self> {
        let settings = Self {
            size: replan.size.unwrap_or(self.size),
            memory: replan.memory.unwrap_or(self.memory),
            levels: replan.levels,
            ..*self
        };
        settings.check()?;
        if settings.blocks() < self.blocks() {
            return Err(Error::Invalid(format!(
                "a volume cannot shrink, and this one has {}; copy its files to a smaller one",
                BinaryBytes(self.size)
            )));
        }
        Ok(settings)
    }

    /// For settings that pass [`Self::check`].
    pub(crate) fn resources(&self, remote: bool) -> Resources {
        let memory = self.memory - self.charged_index();
        let slots = |bytes: u64| (bytes / u64::from(self.block_size)).clamp(1, 1 << 30) as u32;
        let object = match remote {
            true => (memory / 32).clamp(MIB, 4 * MIB),
            false => (memory / 64).clamp(256 * KIB, 8 * MIB),
        };
        // Where requests are cheap, slots are opened while the processor's cache still has them.
        let get = match remote {
            true => object,
            false => (object / 4).max(256 * KIB),
        };
        // Steps stay short, unless larger ones spare the last table a second phase.
        let useful_bucket = slots(64 * MIB).max(16 * self.blocks().isqrt());
        Resources {
            cached: slots(memory / 100 * 56).min(MOST_CACHED),
            shuffle: Budget {
                bucket: slots(memory / 100 * 28).min(useful_bucket),
                // The stash is sized for a 2^-64 event and is mostly near empty, so a small memory
                // may lend it up to 8 MiB of the process's overhead.
                stash: slots(memory / 10).clamp(slots(8 * MIB).min(256), useful_bucket),
                security: 64,
            },
            messages: Messages {
                per_object: slots(object),
                per_get: slots(get),
                threads: if remote { 6 } else { 3 },
            },
            probes: slots(if remote { 6 * MIB } else { object }),
            bridge: if remote { slots(MIB) } else { 0 },
            checkpoint_every: slots(memory.min(128 * MIB) * 64).into(),
        }
    }

    fn charged_index(&self) -> u64 {
        self.index_bytes().saturating_sub(FREE_INDEX)
    }
}
