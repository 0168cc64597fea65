//! The stored format, as docs/filesystem-format.md describes it. Nothing here touches a device.
//!
//! | file | what it holds |
//! |---|---|
//! | `superblock.rs` | blocks 0 and 1, which say where the tree starts |
//! | `mark.rs` | the copy of the superblock in the top node |
//! | `node.rs`, `pointer.rs` | one node of the tree, and the two blocks that hold it |
//! | `key.rs` | the keys of the tree, and the kinds of record |
//! | `inode.rs`, `time.rs` | what `stat` tells about a file |
//! | `entry.rs` | a name in a directory |
//! | `extent.rs`, `pack.rs` | where file data is |
//! | `xattrs.rs`, `acl.rs` | extended attributes, and those of them that are ACLs |
//! | `bitmap_page.rs` | a page of the map of blocks in use |
//! | `numbers.rs` | inode numbers and block numbers, which are secret |
//! | `geometry.rs` | the size of a filesystem, and the limits of the format |
//! | `codec.rs` | little-endian fields |

pub mod acl;
mod bitmap_page;
mod codec;
mod entry;
mod extent;
mod geometry;
mod inode;
mod key;
mod mark;
mod node;
mod numbers;
mod pack;
mod pointer;
mod superblock;
mod time;
mod xattrs;

pub use bitmap_page::{PAGE_BLOCKS, PageBits};
#[cfg(test)]
pub(super) use codec::record;
pub use entry::{
    FIRST_POSITION, NameEntry, NameSalt, check_name, decode_positions, encode_positions,
};
pub use extent::{ExtentPlace, FileExtent};
pub use geometry::{FsGeometry, MAX_COUNT, MAX_NAME, MAX_SIZE, MIN_BLOCKS};
pub use inode::{Attributes, FileKind, Inode, PERMISSIONS};
pub use key::{RecordKey, RecordKind};
pub use mark::{MarkKey, TopMark};
pub use node::{MAX_VALUE, NODE_MAGIC, Node};
pub use numbers::{FsBlock, Ino};
pub use pack::Pack;
pub use pointer::{NodePointer, TreeTop};
pub use superblock::{SUPERBLOCK_COPIES, Superblock, Totals};
pub use time::Time;
pub use xattrs::Xattrs;
