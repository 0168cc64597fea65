//! From what the user typed to a store.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::{DirectoryStore, Environment, S3Store, Store};
use crate::error::{Error, Result};

/// How to open a store.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenOptions {
    /// Makes the directory if there is none. A bucket is never made.
    pub create: bool,
    /// Asks the cloud's metadata service for S3 keys.
    pub instance_role: bool,
    /// How long a request to S3 waits through an outage. `None` is five minutes.
    pub outage_wait: Option<Duration>,
}

/// Whether `location` names a bucket and not a directory.
pub fn is_s3(location: &str) -> bool {
    scheme(location).is_some_and(|scheme| scheme.eq_ignore_ascii_case("s3"))
}

fn scheme(location: &str) -> Option<&str> {
    let (scheme, _) = location.split_once("://")?;
    (!scheme.contains('/')).then_some(scheme)
}

/// Opens a directory, or `s3://bucket/prefix`.
pub fn open(location: &str, options: OpenOptions) -> Result<Arc<dyn Store>> {
    if is_s3(location) {
        let store = S3Store::open(location, options, &Environment::of_process())?;
        return Ok(Arc::new(store));
    }
    if location.is_empty() || scheme(location).is_some() {
        return Err(Error::Invalid(format!(
            "{location:?} is not a store; give a directory or s3://bucket/prefix"
        )));
    }
    let store = DirectoryStore::open(Path::new(location), options.create)?;
    Ok(Arc::new(store))
}
