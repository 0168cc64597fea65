//! The kernel's side of a mount. A volume is known by its device number, which its bind mounts and
//! its copies in other namespaces share, and which stays the same when a folder above it moves.
//!
//! | file | its job |
//! |---|---|
//! | `removal` | unmounts every copy of a mount, or none |
//! | `users` | finds the processes that use a mount, or have a copy of it |
//! | `table` | reads the kernel's list of mounts |
//! | `paths` | resolves and compares paths, without entering a mount |
//! | `syscalls` | looks at a mount without being held up by its daemon |

mod paths;
mod removal;
mod syscalls;
mod table;
mod users;

pub use paths::{find, is_within, not_mounted, resolve};
pub use removal::{detach, detach_all, unmount_all};
pub use table::{DeviceNumber, Health, Mounted};
pub use users::has_only_unused_copies;
