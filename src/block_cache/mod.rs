//! Sealed copies of used blocks, kept on the client from one mount to the next.
//!
//! The copies count only while the volume is as the mount that saved them left it. Whatever fails
//! here costs an access and nothing else.
//!
//! | file | what it holds |
//! |---|---|
//! | `cached.rs` | the device that answers reads from the copies |
//! | `index.rs` | which block has which place, and which are being accessed |
//! | `file.rs` | the file: sealed copies, and then the sealed index |

mod cached;
mod file;
mod index;
#[cfg(test)]
mod tests;

pub use cached::CachedDevice;
