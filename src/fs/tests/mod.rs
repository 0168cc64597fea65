//! Tests of the filesystem on a device that needs no store.
//!
//! | file | what it holds |
//! |---|---|
//! | `accesses.rs`, `scale.rs` | what operations cost |
//! | `read_ahead.rs` | how many batches a walk over many files takes |
//! | `public_counts.rs` | that mounts and repairs all cost the same |
//! | `model.rs`, `reference.rs` | random operations and crashes, against a plain model |
//! | `semantics.rs`, `full.rs` | rules that the model does not cover |
//! | `repack.rs`, `shrink.rs` | getting room back, and giving it up |
//! | `damage.rs` | lost blocks and malformed metadata |
//! | `lost_superblock.rs` | rebuilding the superblock, with marks and without |
//! | `format.rs` | the stored bytes |
//! | `support.rs`, `device.rs` | helpers, and the device |

mod accesses;
mod damage;
mod device;
mod format;
mod full;
mod lost_superblock;
mod model;
mod public_counts;
mod read_ahead;
mod reference;
mod repack;
mod scale;
mod semantics;
mod shrink;
mod support;
