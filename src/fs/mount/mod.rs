//! An open filesystem.
//!
//! | file | what it holds |
//! |---|---|
//! | `filesystem.rs` | `Filesystem`: opening, syncing, closing, and the background threads |
//! | `opening.rs` | the fixed accesses with which every mount starts, and a new filesystem |
//! | `repack.rs` | getting back the room in packs that have lost fragments |
//! | `runner.rs` | the lock, under which operations are tried until they finish |
//! | `checkpoint.rs` | writing what has changed, and then the superblock |
//! | `timer.rs` | when a checkpoint is due |
//! | `parts.rs` | the owners of data that the lock guards |

mod checkpoint;
mod filesystem;
mod opening;
mod parts;
mod repack;
mod runner;
mod timer;

pub use filesystem::{Filesystem, FsOptions};
pub use opening::format;
pub use parts::FsParts;
pub use runner::OpRunner;
