//! An oblivious filesystem, and the block device under it.

pub mod audit;
pub mod cli;
pub mod crypto;
mod device;
mod error;
pub mod fs;
pub mod fuse;
pub mod keys;
pub mod oram;
pub mod paper;
pub mod shuffle;
pub mod store;

pub use device::{Access, Block, Device};
pub use error::{Error, Result};

/// Private modules, for this repository's tests, fuzzers and benchmarks. Not a stable API.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($name:ident),*) => { $(pub mod $name { pub use crate::$name::*; })* };
    }
    open!(audit, cli, crypto, fs, fuse, keys, oram, shuffle, store);
}
