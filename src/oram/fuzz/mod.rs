//! The bodies of the fuzz targets, which the tests run on seeded input too.
//!
//! Random bytes would never pass a seal, so each body seals what its input describes, or hands it
//! to the parser behind the seal. It returns whether the parser accepted it.

mod input;
mod lists;
mod logs;
mod roots;

pub use lists::{journal, manifest};
pub use logs::{log, old_log};
pub use roots::{rolling, root};
