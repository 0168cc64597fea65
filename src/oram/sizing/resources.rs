//! How a volume's memory is shared out.

use super::settings::{KIB, MIB, VolumeSettings};
use crate::shuffle::ShuffleBudget;
use crate::slots::{Messages, WIDEST_STRIPE};

/// The most entries in the cache. The root lists them, so this bounds its size.
pub const MOST_CACHED: u32 = 1 << 22;

/// The most entries in any root.
pub const MOST_CARRIED: u32 = 32;
/// Entries that are worth writing to the journal, so that later roots need not carry them.
pub const WORTH_A_STRIPE: u32 = 8;

/// Two roots, and at every other small commit a stripe of three objects.
pub const PUTS_PER_COMMIT: f64 = 3.5;

/// The objects in a stripe, with its parity.
const STRIPE: usize = WIDEST_STRIPE as usize + 1;

/// A volume's memory, shared out. All of it is public.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// Entries that the cache and the frozen cache may hold together.
    pub cached: u32,
    /// Entries that may be in memory in all, beside the buffers of requests.
    pub entries: u32,
    /// Entries that a rare event may take from the process's overhead.
    pub lent: u32,
    pub shuffle: ShuffleBudget,
    pub messages: Messages,
    /// The most probes in one request.
    pub probes: u32,
    /// A rebuild reads through runs of up to this many probed slots, to save a request.
    pub bridge: u32,
    /// A rebuild takes a savepoint whenever it has written this many slots.
    pub savepoint_every: u64,
    /// The most entries that a root carries itself, to spare a commit the journal.
    pub carried: u32,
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
        // The many requests in flight to a remote store have buffers of their own.
        let set_aside = if remote && memory >= 32 * MIB {
            (memory / 4).min(32 * MIB)
        } else {
            0
        };
        let memory = memory - set_aside;
        // Steps stay short, unless larger ones spare the last table a second phase.
        let useful_bucket = slots(64 * MIB).max(16 * settings.blocks().isqrt());
        Self {
            cached: slots(memory / 100 * 56).min(MOST_CACHED),
            entries: slots(memory / 100 * 94),
            lent: slots(8 * MIB).max(160),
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
                // Far from the store, a whole stripe goes in one round trip, or in two.
                threads: if remote { STRIPE } else { 3 },
                in_flight: match remote {
                    true => slots(object) * if set_aside > 0 { 9 } else { 6 },
                    false => u32::MAX,
                },
                parity: settings.parity,
            },
            probes: slots(if remote { 6 * MIB } else { object }),
            bridge: if remote { slots(MIB) } else { 0 },
            savepoint_every: slots(memory.min(128 * MIB) * 64).into(),
            carried: (((512 * KIB).min(memory / 16) / u64::from(settings.block_size)) as u32)
                .min(MOST_CARRIED),
        }
    }

    /// The most that the roots take, in slots, with this many words after their JSON.
    pub fn root_slots(&self, settings: &VolumeSettings, words: u32) -> u64 {
        let bytes = 64 * KIB + 8 * u64::from(words);
        // Two copies each of the last root and the next.
        4 * (u64::from(self.carried) + bytes.div_ceil(settings.block_size.into()))
    }

    /// Entries that both copies of a root carry, on average, if commits are small.
    pub fn carried_per_commit(&self) -> f64 {
        2.0 * f64::from(self.carried.min(WORTH_A_STRIPE))
    }

    /// The most slots that journals take for this many entries, however they were committed.
    pub fn journal_slots(&self, entries: u32) -> u64 {
        let percent = match (self.messages.parity, self.carried >= WORTH_A_STRIPE) {
            (false, _) => 100,
            (true, true) => 160,
            (true, false) => 200,
        };
        (u64::from(entries) * percent).div_ceil(100)
    }
}
