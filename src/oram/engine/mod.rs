//! An open volume. It knows no layout but through [`Layout`](super::layout::Layout).
//!
//! | file | its job |
//! |---|---|
//! | `pace/` | accesses a volume by a public timetable |
//! | `volume` | the block device that callers hold |
//! | `gate` | holds each request of a paced volume until its time |
//! | `create`, `open` | make a volume; claim one, and recover it |
//! | `intent` | decides what opening must do: go on, replay, mend or reshuffle |
//! | `inspect` | loads a volume and checks it against the store, before it is claimed |
//! | `background` | the threads that rebuild, delete and commit |
//! | `coordinator` | runs batches, steps and commits on the parts below, and stops at a failure |
//! | `shared` | the layout and the log, under the one lock that all threads share |
//! | `round` | sends the probes of a round, and makes its cache entries |
//! | `throttle` | when a round may begin |
//! | `committer` | turns a moment of the volume into a durable root |
//! | `collector` | deletes the trash |
//! | `status` | what a volume shows of itself |

mod background;
mod collector;
mod committer;
mod coordinator;
mod create;
mod gate;
mod inspect;
mod intent;
mod open;
mod pace;
mod round;
mod shared;
mod status;
mod throttle;
mod volume;

pub use create::{create, exists};
pub use pace::{Pace, PaceStatus, Paced};
pub use status::VolumeStatus;
pub use volume::BlockVolume;
