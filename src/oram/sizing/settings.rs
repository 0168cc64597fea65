//! What the user chooses for a volume, and which choices cannot work.

use indicatif::BinaryBytes;
use serde::{Deserialize, Serialize};

pub(super) const KIB: u64 = 1 << 10;
pub(super) const MIB: u64 = 1 << 20;
const FEWEST_BLOCKS: u64 = 16;
const MOST_BLOCKS: u64 = 1 << 30;
/// The smallest memory, in blocks.
const FEWEST_SLOTS: u64 = 64;
pub const MOST_LEVELS: u32 = 24;
/// The index at its peak.
const INDEX_PER_BLOCK: u64 = 16;
/// An index up to this size counts as the process's overhead, not against the memory setting.
const FREE_INDEX: u64 = 16 * MIB;

/// Which tables a volume has, and how they are rebuilt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LayoutKind {
    /// Levels that are each rebuilt whole by the Melbourne shuffle.
    #[default]
    Tiered,
    /// One shuffle that never ends. It moves and stores about half as much.
    Rolling,
}

impl LayoutKind {
    pub(crate) const ALL: [Self; 2] = [Self::Tiered, Self::Rolling];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tiered => "tiered",
            Self::Rolling => "rolling",
        }
    }
}

/// The size of a volume, and what the client may spend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VolumeSettings {
    /// The capacity in bytes, rounded down to whole blocks.
    pub size: u64,
    /// The client's memory in bytes.
    pub memory: u64,
    /// Bytes in a block: a power of two from 4 KiB to 1 MiB.
    pub block_size: u32,
    /// Levels, the cache included. `None` lets the planner choose.
    pub levels: Option<u32>,
    /// Format 1 has only the default.
    #[serde(default)]
    pub layout: LayoutKind,
    /// Whether new tables and journals get parity. Those of a volume of format 1 do.
    #[serde(default = "yes")]
    pub parity: bool,
    /// The store's peak to plan for, in percent of the capacity. `None` lets the planner choose.
    #[serde(default)]
    pub space_percent: Option<u32>,
}

fn yes() -> bool {
    true
}

impl Default for VolumeSettings {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// Changes to a volume's settings. `None` keeps a value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replan {
    /// The capacity. The blocks beyond a smaller one are dropped.
    pub size: Option<u64>,
    /// The client's memory.
    pub memory: Option<u64>,
    /// Levels. With `None` the planner chooses anew.
    pub levels: Option<u32>,
    /// The layout.
    pub layout: Option<LayoutKind>,
    /// Whether tables and journals get parity.
    pub parity: Option<bool>,
    /// The store's peak. With `None` it is kept, unless the layout changes.
    pub space_percent: Option<u32>,
}

/// Why no volume can have some settings.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum SettingsError {
    #[error("the block size must be a power of two from 4K to 1M; try 16K")]
    BlockSize,
    #[error("a volume has 2 to {MOST_LEVELS} levels; leave them out to let the planner choose")]
    Levels,
    #[error(
        "with blocks of {} the size must be from {} to {}; change the size or the block size",
        BinaryBytes(*block), BinaryBytes(block * FEWEST_BLOCKS), BinaryBytes(block * MOST_BLOCKS)
    )]
    Size { block: u64 },
    #[error(
        "{} of memory is too little for {} in blocks of {}; it takes {least_mib} MiB or more",
        BinaryBytes(asked.memory), BinaryBytes(asked.size), BinaryBytes(asked.block_size.into())
    )]
    Memory {
        asked: VolumeSettings,
        least_mib: u64,
    },
    #[error("{0} levels do not fit this size; take 2, or let the planner choose")]
    LevelsDoNotFit(u32),
    #[error("no schedule fits so little memory; give it twice as much")]
    NoSchedule,
}

impl VolumeSettings {
    /// The default, for use in constants.
    pub const DEFAULT: Self = Self {
        size: 1024 * MIB,
        memory: 256 * MIB,
        block_size: 16 << 10,
        levels: None,
        layout: LayoutKind::Tiered,
        parity: true,
        space_percent: None,
    };

    pub(crate) fn blocks(&self) -> u32 {
        (self.size / u64::from(self.block_size.max(1))) as u32
    }

    pub(crate) fn index_bytes(&self) -> u64 {
        u64::from(self.blocks()) * INDEX_PER_BLOCK
    }

    /// Refuses settings that cannot work, and names some that can.
    pub(crate) fn check(&self) -> Result<(), SettingsError> {
        let block = u64::from(self.block_size);
        if !block.is_power_of_two() || !(4 * KIB..=MIB).contains(&block) {
            return Err(SettingsError::BlockSize);
        }
        if self.levels.is_some_and(|c| !(2..=MOST_LEVELS).contains(&c)) {
            return Err(SettingsError::Levels);
        }
        if !(FEWEST_BLOCKS..=MOST_BLOCKS).contains(&(self.size / block)) {
            return Err(SettingsError::Size { block });
        }
        // Where the index is large, the cache and the shuffle get at least a quarter as much.
        let least = self.charged_index() + (FEWEST_SLOTS * block).max(self.charged_index() / 4);
        if self.memory < least {
            let (asked, least_mib) = (*self, least.div_ceil(MIB));
            return Err(SettingsError::Memory { asked, least_mib });
        }
        Ok(())
    }

    pub(crate) fn replanned(&self, replan: Replan) -> Result<Self, SettingsError> {
        let layout = replan.layout.unwrap_or(self.layout);
        let settings = Self {
            size: replan.size.unwrap_or(self.size),
            memory: replan.memory.unwrap_or(self.memory),
            levels: replan.levels,
            layout,
            parity: replan.parity.unwrap_or(self.parity),
            space_percent: (replan.space_percent)
                .or(self.space_percent.filter(|_| layout == self.layout)),
            ..*self
        };
        settings.check()?;
        Ok(settings)
    }

    /// The part of the index that counts against the memory.
    pub(super) fn charged_index(&self) -> u64 {
        self.index_bytes().saturating_sub(FREE_INDEX)
    }
}
