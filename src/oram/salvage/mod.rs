//! Reads a volume without probing it, around any damage.
//!
//! | file | its job |
//! |---|---|
//! | `scan` | checks a whole volume, and keeps chosen blocks on the client |
//! | `rescue` | reads single blocks where they lie, which is not oblivious |
//! | `survey` | verifies every object, and works out what can be mended and which blocks are lost |
//! | `spool` | the blocks that a scan keeps |
//! | `read_only` | opens a volume without writing to its store |

mod read_only;
mod rescue;
mod scan;
mod spool;
mod survey;

pub use read_only::diagnose;
pub use rescue::Rescue;
pub use scan::{Scan, scan};
pub use survey::Survey;
