//! The operations that callers see, as methods of `Filesystem`.
//!
//! Each takes the parts that it needs from the bundle under the lock. One that changes things makes
//! all its checks first, then asks the ledger to admit it, and only then changes anything.
//!
//! | file | system calls |
//! |---|---|
//! | `attributes.rs` | `stat`, `chmod`, `chown`, `utimensat`, `truncate` |
//! | `holes.rs` | `fallocate`, `lseek` |
//! | `lookup.rs` | finding and listing names, and giving up the references that this takes |
//! | `namespace.rs` | `mknod`, `mkdir`, `symlink`, `readlink`, `link`, `unlink`, `rmdir` |
//! | `read.rs` | `read` |
//! | `rename.rs` | `rename` |
//! | `statfs.rs` | `statfs` |
//! | `write.rs` | `write` |
//! | `xattr.rs` | extended attributes and ACLs |

mod attributes;
mod holes;
mod lookup;
mod namespace;
mod read;
mod rename;
mod statfs;
mod write;
mod xattr;

pub use attributes::AttributeChanges;
pub use holes::{Allocate, Seek};
#[cfg(test)]
pub use lookup::DirEntry;
pub use namespace::NewInode;
pub use rename::Rename;
pub use xattr::SetXattr;
