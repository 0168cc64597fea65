//! A store in a directory: one file for each object.
//!
//! | file | its job |
//! |---|---|
//! | `store` | [`DirectoryStore`]: hands each request to one of the next five |
//! | `put`, `get`, `list`, `sync`, `lock` | one kind of request each |
//! | `write_back` | sends files to a local disk, a few at a time |
//! | `spares` | the files of deleted objects, which new ones overwrite |
//! | `reaper` | frees the blocks of removed files in the background |
//! | `outage` | asks a network folder again, until it answers or the time is up |
//! | `write_cache` | refuses a mount that uploads files late |
//! | `folders` | opens the store's folders and objects, and tells "absent" from "out of reach" |
//! | `medium` | says whether the directory is on a local disk |
//! | `owner` | lets root work in a user's store without locking the user out |
//! | `files`, `syscalls` | single calls to the kernel |
//! | `error` | the causes of failure, and which of them may pass |
//!
//! A local disk is trusted to mean what it says. Any other filesystem is called a *share*: it may
//! cache, report an error late, or go away and come back, so its answers are checked.

mod error;
mod files;
mod folders;
mod get;
mod list;
mod lock;
mod medium;
mod outage;
mod owner;
mod put;
mod reaper;
mod spares;
mod store;
mod sync;
mod syscalls;
mod write_back;
mod write_cache;

pub use store::DirectoryStore;
