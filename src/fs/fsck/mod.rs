//! Checking a filesystem, and mending it after blocks were lost.
//!
//! Both work on the copy of the metadata that a scan of the whole store has kept, so the store does
//! not see where the tree is or how large.
//!
//! | file | what it holds |
//! |---|---|
//! | `repair.rs` | working a repair out on a draft, and writing it with padding |
//! | `mend.rs` | carrying out the fixes |
//! | `inspect.rs` | the check, and its report |
//! | `rebuild.rs` | rebuilding a lost superblock from the newest marked top node |
//! | `unmarked.rs` | the same for a filesystem from before there were marks |
//! | `paths.rs` | the paths of the files that have lost something |
//! | `survey.rs` | one pass over the tree, which feeds the next four |
//! | `inode_audit.rs` | whether one inode agrees with its other records |
//! | `name_tally.rs` | whether names and counts of links agree |
//! | `block_tally.rs` | whether the bitmap and the packs agree with what is in use |
//! | `diagnosis.rs` | the problems found, and the fixes for them |
//! | `walk.rs` | visiting both copies of every node |

mod block_tally;
mod diagnosis;
mod inode_audit;
mod inspect;
mod mend;
mod name_tally;
mod paths;
mod rebuild;
mod repair;
mod survey;
mod unmarked;
mod walk;

pub use inspect::{CheckReport, check, is_metadata};
pub use repair::RepairPlan;
