//! Which blocks are free, and whether an operation may take some.
//!
//! | file | what it holds |
//! |---|---|
//! | `ledger.rs` | the tree together with its bitmap; every change is admitted here |
//! | `reserve.rs` | the arithmetic that keeps a full volume able to delete and commit |
//! | `bitmap.rs` | the map of blocks in use |

mod bitmap;
mod ledger;
mod reserve;

pub use ledger::SpaceLedger;
pub use reserve::{SpaceNeed, SpaceUsage};
