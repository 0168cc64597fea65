//! From what the user typed to a store.

use std::path::Path;
use std::sync::Arc;

pub use super::environment::Environment;
use super::s3::S3Store;
use super::sftp::SftpStore;
use super::wrap::RateLimited;
use super::{DirectoryStore, Store, StoreOptions};
use crate::error::{Error, Result};

/// Whether `location` names a server and not a directory.
pub fn is_remote(location: &str) -> bool {
    scheme(location).is_some()
}

fn scheme(location: &str) -> Option<&str> {
    let (scheme, _) = location.split_once("://")?;
    (!scheme.contains('/')).then_some(scheme)
}

/// Opens a store from its address: a directory's path, `s3://bucket/prefix` or
/// `sftp://[user@]host[:port]/path`.
///
/// For S3, the keys, region and endpoint come from the `AWS_` variables and from the files in
/// `~/.aws`, as they do for the `melfs` program. For SFTP it runs `ssh`, or the command in
/// `MELFS_SFTP_COMMAND`.
///
/// ```
/// use std::time::Duration;
///
/// use melfs::store::{self, StoreOptions};
///
/// # let scratch = tempfile::tempdir().unwrap();
/// # let folder = scratch.path().join("store");
/// # let address = folder.to_str().unwrap();
/// assert!(store::open(address, &StoreOptions::new()).is_err());
///
/// let options = StoreOptions::new()
///     .create(true)
///     .outage_wait(Duration::from_secs(30));
/// let store = store::open(address, &options)?;
/// assert_eq!(store.list("roots")?, []);
/// # Ok::<(), melfs::Error>(())
/// ```
///
/// # Errors
///
/// [`Error::Invalid`] if the address is none of these, and [`Error::Unreachable`] if the store
/// cannot be opened. Settings for S3 that are missing or wrong give one of the same two.
pub fn open(address: &str, options: &StoreOptions) -> Result<Arc<dyn Store>> {
    open_in(&Environment::of_process(), address, options)
}

/// Like [`open`], with other variables than this process's.
pub fn open_in(
    environment: &Environment,
    address: &str,
    options: &StoreOptions,
) -> Result<Arc<dyn Store>> {
    Ok(
        match scheme(address).map(str::to_ascii_lowercase).as_deref() {
            Some("s3") => Arc::new(S3Store::open(address, options.into(), environment)?),
            Some("sftp") => Arc::new(SftpStore::open(address, options, environment)?),
            None if !address.is_empty() => {
                let store = Arc::new(DirectoryStore::open_with(Path::new(address), options)?);
                match options.limit_rate {
                    Some(rate) => Arc::new(RateLimited::new(store, rate)),
                    None => store,
                }
            }
            _ => {
                return Err(Error::Invalid(format!(
                    "{address:?} is not a store; give a directory or s3://bucket/prefix or \
                 sftp://host/path"
                )));
            }
        },
    )
}
