//! A device of numbered blocks on hierarchical oblivious storage.
//!
//! `schedule`, `planner` and `forecast` see public numbers only. `hierarchy` decides what to probe
//! and does no I/O. `engine` joins it to the store, and `volume` is what callers hold.

mod access;
mod admission;
mod attempt;
mod cache;
mod client;
mod commit;
mod create;
mod engine;
mod forecast;
#[cfg(feature = "internals")]
pub mod fuzz;
mod hierarchy;
mod history;
mod inventory;
mod job;
mod journal;
mod load;
mod log;
mod log_format;
mod manifest;
mod named;
mod old_log;
mod open;
mod options;
mod pace;
mod planner;
mod reader;
mod rebuild;
mod rescue;
mod reshuffle;
mod root;
mod roots;
mod scan;
mod schedule;
mod secret;
mod settings;
mod soundness;
mod status;
mod survey;
mod table;
mod turn;
mod upkeep;
mod volume;
mod words;

pub use create::{create, exists};
pub use options::{Event, Options};
pub use pace::{PaceStatus, Paced};
pub use planner::forecast;
pub use rescue::Rescue;
pub use scan::scan;
pub use settings::{Replan, Settings};
pub use status::Status;
pub use volume::Volume;
#[cfg(feature = "internals")]
pub use {forecast::Forecast, scan::Scan, status::RebuildStatus};
