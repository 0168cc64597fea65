//! How a volume's memory is shared out.

use super::settings::{KIB, MIB, VolumeSettings};
use crate::shuffle::ShuffleBudget;
use crate::slots::Messages;

/// The most entries in the cache. The root lists them, so this bounds its size.
pub const MOST_CACHED: u32 = 1 << 22;

/// A volume's memory, shared out. All of it is public.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// Entries that the cache and the frozen cache may hold together.
    pub cached: u32,
    pub shuffle: ShuffleBudget,
    pub messages: Messages,
    /// The most probes in one request.
    pub probes: u32,
    /// A rebuild reads through runs of up to this many probed slots, to save a request.
    pub bridge: u32,
    /// A rebuild takes a savepoint whenever it has written this many slots.
    pub savepoint_every: u64,
}

impl Resources {
    /// For settings that pass their check.
    pub fn of(settings: &VolumeSettings, remote: bool) -> Self {
        let memory = settings.memory - settings.charged_index();
        let slots = |bytes: u64| (bytes / u64::from(settings.block_size)).clamp(1, 1 << 30) as u32;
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
        let useful_bucket = slots(64 * MIB).max(16 * settings.blocks().isqrt());
        Self {
            cached: slots(memory / 100 * 56).min(MOST_CACHED),
            shuffle: ShuffleBudget {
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
            savepoint_every: slots(memory.min(128 * MIB) * 64).into(),
        }
    }
}
