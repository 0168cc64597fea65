//! The process behind a mount.
//!
//! | file | its job |
//! |---|---|
//! | `serve` | serves a mount, from opening the volume to its last commit |
//! | `background` | leaves the terminal once the mount is ready |
//! | `ending` | the ways in which a mount ends |
//! | `report`, `pace_report` | what `status` shows |
//! | `served`, `device_stack` | the open filesystem, and everything under it |
//! | `job` | what to mount, where and how |

pub mod background;
mod device_stack;
mod ending;
mod job;
mod pace_report;
mod report;
mod serve;
mod served;

pub use job::MountJob;
pub use report::StatusReport;
pub use serve::serve;
