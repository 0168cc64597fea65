//! Every use of the device. Nothing here holds a lock while the device works.
//!
//! | file | what it holds |
//! |---|---|
//! | `handle.rs` | `Disk`, which joins the next three |
//! | `write_queue.rs` | writes, gathered into batches for background threads |
//! | `read_cache.rs` | cached file data, and the reads that are under way |
//! | `link.rs` | the device itself, and the timer that commits after any access |
//! | `superblocks.rs` | reading the two copies of the superblock |
//! | `draft.rs` | a stand-in device on which work is tried before the store sees it |
//! | `padding.rs` | accesses that are filled up with dummies to a fixed number |
//! | `even_batches.rs` | the same for long work, in batches of one length |
//! | `allowance.rs` | those fixed numbers, which follow from public ones alone |
//! | `budget.rs` | the sizes of the caches and batches |
//! | `alarm.rs` | a timer |

mod alarm;
pub mod allowance;
mod budget;
mod draft;
mod even_batches;
mod handle;
mod link;
mod padding;
mod read_cache;
mod superblocks;
mod write_queue;

pub use budget::IN_FLIGHT;
pub use draft::Draft;
pub use even_batches::EvenBatches;
pub use handle::Disk;
pub use link::{BlockBytes, BlockWrites, DeviceLink, in_both};
pub use padding::{PaddedReads, write_padded};
pub use read_cache::{BlockLoad, ClaimedLoads};
pub use superblocks::StoredSuperblock;
