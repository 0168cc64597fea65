//! Stores that stand in front of another, to watch it, to slow it or to make it misbehave.

mod counted;
#[cfg(feature = "internals")]
mod delayed;
#[cfg(feature = "internals")]
mod faulty;
mod forward;
mod limited;
#[cfg(feature = "internals")]
mod power_cut;
mod recorded;
#[cfg(feature = "internals")]
mod write_behind;

pub use counted::Counted;
pub(crate) use forward::{Call, Wrapper};
pub(super) use limited::RateLimited;
pub use recorded::{Recorded, Request};
#[cfg(feature = "internals")]
pub use {
    counted::Counts,
    delayed::Delayed,
    faulty::{Fault, Faulty},
    power_cut::PowerCut,
    recorded::TracedRange,
    write_behind::WriteBehind,
};
