//! All that the engine knows of a layout.
//!
//! A layout decides which tables exist, which of them an access probes, and how they are rebuilt.
//! Slots, journal, commit, log, pace, scan and rescue are the same for every layout.
//!
//! | file | its job |
//! |---|---|
//! | `blueprint` | plans, loads and reshuffles volumes of one layout |
//! | `running` | the tables of an open volume |
//! | `work` | a layout's work on the store, and what the engine lends it |
//! | `window` | how a rebuild's work is spread over the accesses before its deadline |
//! | `status` | what a layout shows of itself |

mod blueprint;
mod running;
mod status;
mod window;
mod work;

pub use blueprint::Blueprint;
pub use running::{Change, Layout, Origin, Pressure, Probe};
pub use status::{LayoutStatus, RebuildStatus, TableStatus};
pub use window::Window;
pub use work::{Snapshot, Step, Workshop};
