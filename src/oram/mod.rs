//! A device of numbered blocks on oblivious storage.
//!
//! Each of these uses only those below it.
//!
//! | folder or file | its job |
//! |---|---|
//! | `engine/` | an open volume: rounds of accesses, commits, background work and the pace |
//! | `salvage/` | reads a volume without probing it: scan, survey and rescue |
//! | `blueprints` | chooses a volume's layout |
//! | `tiered/` | the layout of c levels, each rebuilt whole by the Melbourne shuffle |
//! | `rolling/` | the layout of one shuffle that never ends |
//! | `layout/` | all that the engine knows of a layout |
//! | `client/` | what the client keeps, and the checks before a volume is opened |
//! | `persist/` | roots, the journal, and which objects a root needs |
//! | `tables/` | the cache, tables and their manifests; the types of secret numbers |
//! | `options` | how to open a volume, and what it reports meanwhile |
//! | `error` | what can go wrong |
//! | `sizing/` | settings, and how memory is shared out: public numbers only |

mod blueprints;
mod client;
mod engine;
mod error;
#[cfg(feature = "internals")]
pub mod fuzz;
mod layout;
mod options;
mod persist;
mod rolling;
mod salvage;
mod sizing;
mod tables;
mod tiered;

pub use blueprints::forecast;
pub use client::is_under;
pub use engine::*;
pub use error::VolumeError;
pub use options::{Event, Options};
pub use salvage::{Rescue, Scan, scan};
pub use sizing::{LayoutKind, Replan, SettingsError, VolumeSettings, default_memory};
#[cfg(feature = "internals")]
pub use {
    layout::RebuildStatus,
    sizing::{Forecast, Room},
    tables::{LiveSlots, ProbedSlots},
};
