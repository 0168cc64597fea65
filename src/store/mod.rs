//! The untrusted side: objects that are written once.
//!
//! A name is a folder, a slash and a file name, such as `roots/0000000000000007-a`. Both
//! parts consist of ASCII letters, digits, `-`, `_` and `.`, and neither starts with a dot.
//!
//! [`open`] gives a store in a directory, in an S3 bucket or on an SFTP server.

mod directory;
mod environment;
pub(crate) mod location;
mod memory;
mod name;
mod options;
mod outage;
mod rate_limit;
pub(crate) mod s3;
mod sftp;
pub(crate) mod wrap;

pub use directory::DirectoryStore;
pub(crate) use location::is_remote;
pub use location::open;
pub use memory::MemoryStore;
pub use options::StoreOptions;
pub(crate) use wrap::*;

/// One range to read: `into.len()` bytes from `offset` in the object `name`.
pub struct Range<'a> {
    /// The object.
    pub name: &'a str,
    /// The first byte.
    pub offset: u64,
    /// Where the bytes go.
    pub into: &'a mut [u8],
}

/// An object, as a listing shows it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Listed {
    /// The whole name, folder included.
    pub name: String,
    /// The length that the store claims.
    pub size: u64,
}

/// A hold on a store. It ends when dropped, or with the process.
pub type Lease = Box<dyn std::any::Any + Send + Sync>;

/// Why a request failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// No such object.
    #[error("object {0} is missing")]
    Missing(String),
    /// The object ends before the range does, or the medium cannot read it.
    #[error("object {0} is cut short")]
    Short(String),
    /// A put found the name taken.
    #[error("object {0} already exists")]
    Exists(String),
    /// Another process holds the store's lock.
    #[error("{0}")]
    Locked(String),
    /// There is no room.
    #[error("{0}")]
    Full(String),
    /// The store does not answer, or refuses the request.
    #[error("{0}")]
    Unreachable(String),
}

/// Storage that sees every request, and may alter, withhold or replay anything.
pub trait Store: Send + Sync {
    /// Creates an object, unless the name is taken. Until it is synced, a power cut may drop or
    /// tear it. No name under `data/` is put twice, so there a store need not check.
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError>;

    /// Fills every range, or fails. The ranges go out together, and none is widened or merged.
    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError>;

    /// The objects in a folder such as `roots`, by name. A folder that does not exist is empty.
    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError>;

    /// Removes objects. One that is already gone is no error.
    fn delete(&self, names: &[String]) -> Result<(), StoreError>;

    /// Makes these objects durable. With no names, it makes earlier deletes durable.
    fn sync(&self, names: &[String]) -> Result<(), StoreError>;

    /// Says that a range is about to be read, so that a disk can start on it now.
    fn will_get(&self, _name: &str, _offset: u64, _length: usize) {}

    /// Says that an object will be synced, so that its write-back can start now.
    fn will_sync(&self, _name: &str) {}

    /// Keeps every other writer out, and also readers if `exclusive`. `None` means that this
    /// store has no locks, so it cannot tell a dead writer from a live one.
    fn lock(&self, _exclusive: bool) -> Result<Option<Lease>, StoreError> {
        Ok(None)
    }

    /// Whether a writer on another machine could hold the same lock at the same time. Such a lock
    /// does not show that the last writer is dead.
    fn lock_may_be_local(&self) -> bool {
        false
    }

    /// Fails if the store cannot hold a volume. `init` calls it before writing anything.
    fn check_suitable(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// How many more bytes the store can take, if it can tell.
    fn free_space(&self) -> Option<u64> {
        None
    }

    /// Whether a request costs a network round trip, so that few large ones beat many small ones.
    fn is_remote(&self) -> bool {
        false
    }
}
