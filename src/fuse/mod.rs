//! Translates kernel requests to filesystem calls, and errors to errno.
//!
//! | file | what it holds |
//! |---|---|
//! | `session.rs` | mounting, and waiting for the mount to end |
//! | `unmount.rs` | unmounting, from any process |
//! | `adapter.rs` | one method for each kernel request |
//! | `caller.rs` | what the process behind a request may do |
//! | `convert.rs` | values on their way between the kernel and the filesystem |
//! | `options.rs` | the mount options |
//! | `error.rs` | what can go wrong with mounting and unmounting |

mod adapter;
mod caller;
mod convert;
mod error;
mod options;
mod session;
mod unmount;

pub use error::FuseError;
pub use options::MountOptions;
pub use session::{BUFFER_BYTES, KernelLink, mount};
pub use unmount::unmount;
