//! File data on its way to and from the disk.
//!
//! | file | what it holds |
//! |---|---|
//! | `neighbours.rs` | spotting programs that read one small file after another |
//! | `read_ahead.rs` | spotting files that are read from front to back |
//! | `write_back.rs` | changing and freeing the blocks of a file, and handing them to the disk |
//! | `packer.rs` | putting the tails of files into shared blocks |
//! | `pack_search.rs` | finding the packs that are mostly empty |
//! | `dead_bytes.rs` | counting what deleted files have left in packs |
//! | `dirty.rs` | the blocks that wait for further writes |

mod dead_bytes;
mod dirty;
mod neighbours;
mod pack_search;
mod packer;
mod read_ahead;
mod write_back;

pub use neighbours::Neighbours;
pub use pack_search::{OwnedFragment, PackSearch};
pub use read_ahead::ReadAhead;
pub use write_back::{Edges, WriteBack};
