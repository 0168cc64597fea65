//! How long an inode lives: while it has a name, or the caller has a reference to it.
//!
//! | file | what it holds |
//! |---|---|
//! | `keeper.rs` | numbering new inodes, and destroying those that nothing keeps alive |
//! | `orphans.rs` | the inodes that have no name |
//! | `references.rs` | the caller's references |

mod keeper;
mod orphans;
mod references;

pub use keeper::InodeKeeper;
