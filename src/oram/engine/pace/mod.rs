//! A volume that is accessed by a public timetable, so that the store cannot see its use.
//!
//! One thread makes every tick and every commit. Callers only decide which of a tick's accesses
//! are not dummies and, under [`Pace::Auto`], when a burst starts and each epoch's rate.
//!
//! | file | its job |
//! |---|---|
//! | `paced` | the block device that callers hold |
//! | `fixed` | the timetable of a constant rate |
//! | `bursts` | the timetable that rests, and then runs epochs |
//! | `rates` | the public list of an epoch's rates, and the choice among them |
//! | `ticker` | carries out ticks and commits, for either timetable |
//! | `backlog` | the accesses that wait for a tick |
//! | `cues` | tells the filesystem when to take a checkpoint |
//! | `mode` | the two paces, and the size of a first epoch |
//! | `status` | what a pace shows of itself |
//!
//! The [`Gate`](super::gate::Gate) then holds each request to the store until its time.

mod backlog;
mod bursts;
mod cues;
mod fixed;
mod mode;
mod paced;
mod rates;
mod status;
mod ticker;

pub use mode::Pace;
pub use paced::Paced;
pub use status::PaceStatus;
