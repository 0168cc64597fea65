//! Where blocks are: the cache, tables, and the secret index of each table.
//!
//! | file | its job |
//! |---|---|
//! | `sources` | what a rebuild takes in, and how it is read |
//! | `holdings` | all the caches and tables of a volume, for those who read them whole |
//! | `table` | sealed slots with their manifest |
//! | `manifest` | which blocks a table holds, and its secret permutation |
//! | `packed` | a manifest's lists, in as few bits as they need |
//! | `cache` | one entry for each recent access |
//! | `slot_sets` | the slots that were probed, which is public, and those that are live, which is not |
//! | `block_ids` | the numbers that the store must not learn |
//! | `word_lists` | lists of 32-bit numbers, as bytes and in sealed slots |

mod block_ids;
mod cache;
mod holdings;
mod manifest;
mod packed;
mod slot_sets;
mod sources;
mod table;
pub mod word_lists;

pub use block_ids::{BlockId, BlockSet, Slot, TableIndex, is_lost};
pub use cache::Cache;
pub use holdings::{Holdings, Losses};
pub use manifest::Manifest;
#[cfg(feature = "internals")]
pub use slot_sets::LiveSlots;
pub use slot_sets::ProbedSlots;
pub use sources::{Feeder, InputTable, Sources};
pub use table::Table;
