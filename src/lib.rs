//! An oblivious filesystem, and the block device under it.
//!
//! The `melfs` program mounts a volume. This library offers the same storage without FUSE, as a
//! [`Device`] of numbered blocks: whoever holds the [store](store::Store) cannot tell which block
//! was accessed, nor whether it was read or written. [`paper`] has the schemes that it is built on.
//!
//! ```
//! use std::sync::Arc;
//!
//! use melfs::store::DirectoryStore;
//! use melfs::{Block, Device, Settings, Volume};
//!
//! # let scratch = tempfile::tempdir().unwrap();
//! # let (folder, state) = (scratch.path().join("store"), scratch.path().join("state"));
//! let store = Arc::new(DirectoryStore::open(&folder, true)?);
//! let settings = Settings::new(64 << 20).memory(8 << 20).block_size(4096);
//! let recovery_key = Volume::create(&*store, "a long password", &settings)?;
//!
//! let volume = Volume::open(store.clone(), "a long password", &state)?;
//! volume.write(Block(7), &[42; 4096])?;
//! volume.commit()?;
//! volume.write(Block(7), &[43; 4096])?;
//! drop(volume); // As good as a crash: what was not committed is gone.
//!
//! let volume = Volume::open(store, "a long password", &state)?;
//! let mut block = [0; 4096];
//! volume.read(Block(7), &mut block)?;
//! assert_eq!(block, [42; 4096]);
//! volume.close()?;
//! # Ok::<(), melfs::Error>(())
//! ```

mod audit;
mod block;
mod block_cache;
mod cli;
mod crypto;
mod device;
mod error;
mod flaw;
mod fs;
mod fuse;
mod keys;
mod oram;
pub mod paper;
mod shuffle;
mod slots;
pub mod store;
mod volume;

/// The `melfs` program. Not a stable API.
#[doc(hidden)]
pub use cli::main as program;
pub use device::{Access, Block, Device};
pub use error::{Error, Result};
pub use oram::LayoutKind;
pub use volume::{OpenOptions, Settings, Volume};

/// Private modules, for this repository's tests, fuzzers and benchmarks. Not a stable API.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($name:ident),*) => { $(pub mod $name { pub use crate::$name::*; })* };
    }
    open!(audit, crypto, flaw, fs, fuse, keys, oram, shuffle, slots);

    pub mod store {
        pub use crate::store::{
            DirectoryStore, Lease, Listed, MemoryStore, Range, Store, StoreError, location::*,
            s3::*, wrap::*,
        };
    }
}
