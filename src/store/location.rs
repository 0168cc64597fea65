//! From what the user typed to a store.

use std::path::Path;
use std::sync::Arc;

use super::{DirectoryStore, Environment, S3Options, S3Store, Store, StoreOptions};
use crate::error::{Error, Result};

/// Whether `location` names a bucket and not a directory.
pub fn is_s3(location: &str) -> bool {
    scheme(location).is_some_and(|scheme| scheme.eq_ignore_ascii_case("s3"))
}

fn scheme(location: &str) -> Option<&str> {
    let (scheme, _) = location.split_once("://")?;
    (!scheme.contains('/')).then_some(scheme)
}

/// Opens a store from its address: a directory's path, or `s3://bucket/prefix`.
///
/// For S3, the keys, region and endpoint come from the `AWS_` variables and from the files in
/// `~/.aws`, as they do for the `melfs` program.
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
/// [`Error::Invalid`] if the address is neither of the two, and [`Error::Unreachable`] if the
/// directory cannot be opened. Settings for S3 that are missing or wrong give one of the same two.
pub fn open(address: &str, options: &StoreOptions) -> Result<Arc<dyn Store>> {
    if is_s3(address) {
        let options = S3Options {
            instance_role: options.instance_role,
            outage_wait: Some(options.outage_wait),
        };
        let store = S3Store::open(address, options, &Environment::of_process())?;
        return Ok(Arc::new(store));
    }
    if address.is_empty() || scheme(address).is_some() {
        return Err(Error::Invalid(format!(
            "{address:?} is not a store; give a directory or s3://bucket/prefix"
        )));
    }
    let store = DirectoryStore::open_with(Path::new(address), options)?;
    Ok(Arc::new(store))
}
