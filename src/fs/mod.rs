//! Inodes, directories, extents and allocation, inside a device's blocks.
//!
//! Nothing is overwritten in place. A *checkpoint* writes what has changed to free blocks and then
//! the superblock, so the device holds a whole filesystem after any prefix of its accesses.
//! Permissions are the caller's business: under FUSE, the kernel checks them.
//!
//! Each part uses only those below it in this table.
//!
//! | part | what it holds |
//! |---|---|
//! | `fsck/` | checking a filesystem, and repairing it |
//! | `shrink.rs` | making a filesystem smaller |
//! | `ops/` | the operations that callers see: one file for each family of system calls |
//! | `mount/` | an open filesystem: its lock, its threads, its checkpoints, and how it is opened |
//! | `lifetimes/` | numbering inodes, and destroying each when its names and references are gone |
//! | `file_data/` | file data on its way: dirty blocks, packs and read-ahead |
//! | `alloc/` | which blocks are free, and whether an operation may take some |
//! | `catalog/` | finding and storing inodes, names, extents and attributes in the tree |
//! | `tree/` | the copy-on-write B+ tree |
//! | `disk/` | every use of the device |
//! | `halt.rs` | how an operation lets go of the lock for slow work |
//! | `records/` | the stored format: bytes in and bytes out |
//! | `error.rs` | what can go wrong |

mod alloc;
mod catalog;
mod disk;
mod error;
mod file_data;
mod fsck;
mod halt;
mod lifetimes;
mod mount;
mod ops;
mod records;
mod shrink;
#[cfg(test)]
mod tests;
mod tree;

pub use error::{FsError, FsResult};
pub use fsck::{CheckReport, RepairPlan, check, is_metadata};
pub use mount::{Filesystem, FsOptions, format};
pub use ops::{Allocate, AttributeChanges, NewInode, Rename, Seek, SetXattr};
pub use records::{Attributes, FileKind, Ino, MAX_NAME, MIN_BLOCKS, Time};
pub use shrink::shrink;
