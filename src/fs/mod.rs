//! Inodes, directories, extents and allocation, inside a device's blocks.
//!
//! Nothing is overwritten in place. A *checkpoint* writes what has changed to free blocks and then
//! the superblock, so the device holds a whole filesystem after any prefix of its accesses.
//!
//! Permissions are the caller's business: under FUSE, the kernel checks them.

mod acl;
mod alarm;
mod allowance;
mod attributes;
mod budget;
mod checkpoint;
mod codec;
mod directory;
mod dirty;
mod disk;
mod draft;
mod error;
mod extent;
mod filesystem;
mod fsck;
mod holes;
mod inode;
mod lifetime;
mod namespace;
mod opening;
mod pack;
mod padding;
mod read;
mod rename;
mod room;
mod space;
mod state;
mod superblock;
#[cfg(test)]
mod tests;
mod tree;
mod write;
mod xattr;

pub use attributes::Changes;
pub use error::{FsError, FsResult};
pub use filesystem::{Filesystem, Options};
pub use fsck::{Repair, Report, check, is_metadata};
pub use holes::{Allocate, Seek};
pub use inode::{Attributes, FileKind, Ino, Time};
pub use namespace::NewInode;
pub use rename::Rename;
pub use xattr::SetXattr;

/// The inode of the root directory.
pub const ROOT: Ino = 1;
/// The fewest blocks that hold a filesystem.
pub const MIN_BLOCKS: u64 = 32;
/// The longest name, in bytes.
pub const MAX_NAME: usize = 255;
/// The largest size of a file.
pub const MAX_SIZE: u64 = i64::MAX as u64;
