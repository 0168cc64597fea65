//! The shuffles and storage schemes of *The Melbourne Shuffle* (Ohrimenko, Goodrich, Tamassia and
//! Upfal, 2014), on the code that volumes use.
//!
//! - A [`SealedArray`] is permuted on the store by the [`Shuffle`] that it was uploaded with.
//! - [`Storage`] is a [`Device`](crate::Device): square-root or hierarchical, as its [`Scheme`] says.
//!
//! These are references, with no stored format. Each value keeps its keys in memory and deletes its
//! objects when it is dropped. Give it a store that holds no volume.
//!
//! ```
//! use std::sync::Arc;
//!
//! use melfs::paper::{Scheme, SealedArray, Shuffle, Storage};
//! use melfs::store::MemoryStore;
//! use melfs::{Block, Device};
//!
//! let store = Arc::new(MemoryStore::default());
//! let fill = |key: u32, item: &mut [u8]| item[0] = b"stressed"[key as usize];
//! let mut array = SealedArray::upload(store.clone(), 8, 1, Shuffle::default(), fill)?;
//! array.shuffle(|key| 7 - key)?;
//! let mut word = Vec::new();
//! array.scan(|_key, item| word.extend_from_slice(item))?;
//! assert_eq!(word, b"desserts");
//!
//! let storage = Storage::create(store, 100, 4, Scheme::default())?;
//! storage.write(Block(42), b"cake")?;
//! let mut block = [0; 4];
//! storage.read(Block(42), &mut block)?;
//! assert_eq!(&block, b"cake");
//! # Ok::<(), melfs::Error>(())
//! ```

// `storage` is made of `level`s, whose `table`s a `rebuild` merges; `scheme` chooses its kind.
// `sealed_array` is the shuffle by itself. Both take their sizes from `plan`, their secret functions
// from `keyed`, and their slots from `client`.
mod client;
mod keyed;
mod level;
mod plan;
mod rebuild;
mod scheme;
mod sealed_array;
mod storage;
mod table;

pub use plan::Variant;
pub use scheme::Scheme;
pub use sealed_array::{SealedArray, Shuffle};
pub use storage::Storage;
