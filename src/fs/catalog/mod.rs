//! Finds and stores each kind of record in the tree. Nothing here takes or frees a block.
//!
//! | file | what it holds |
//! |---|---|
//! | `directories.rs` | names, and the counts of links that go with them |
//! | `extents.rs` | where each index of a file is |
//! | `inodes.rs` | inodes |
//! | `packs.rs` | the records of packs |
//! | `xattrs.rs` | extended attributes |

pub mod directories;
pub mod extents;
pub mod inodes;
pub mod packs;
pub mod xattrs;
