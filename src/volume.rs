//! The library's face of a volume: a password and a store in, a block device out.

use std::path::Path;
use std::sync::Arc;

use crate::device::{Access, Device};
use crate::error::{Error, Result};
use crate::keys::{self, Credential, HashCost, Password};
use crate::oram;
use crate::store::Store;

/// The size of a new volume, and what its client may spend on it.
#[derive(Clone, Debug)]
pub struct Settings(oram::Settings);

impl Settings {
    /// A volume of `size` bytes, in blocks of 16 KiB, with 256 MiB of memory.
    pub fn new(size: u64) -> Self {
        Self(oram::Settings {
            size,
            ..oram::Settings::default()
        })
    }

    /// The client's memory in bytes. More of it means less traffic.
    #[must_use]
    pub fn memory(self, memory: u64) -> Self {
        Self(oram::Settings { memory, ..self.0 })
    }

    /// Bytes in a block: a power of two from 4 KiB to 1 MiB.
    #[must_use]
    pub fn block_size(self, block_size: u32) -> Self {
        Self(oram::Settings {
            block_size,
            ..self.0
        })
    }
}

/// A [`Device`] whose store cannot tell which blocks are accessed, or how.
///
/// After a crash it holds exactly what was last committed. Any failure but [`Error::Invalid`] and
/// [`Error::Lost`] stops it: every later call fails the same way, until it is opened again.
pub struct Volume(oram::Volume);

impl Volume {
    /// Makes an empty volume, and returns its recovery key. With that key, `melfs passwd` sets a new
    /// password.
    pub fn create(store: &dyn Store, password: &str, settings: &Settings) -> Result<String> {
        oram::forecast(&settings.0, store.is_remote())?;
        if oram::exists(store)? || keys::exists(store)? {
            return Err(Error::Invalid(
                "this store holds a volume, or the start of one; choose another".into(),
            ));
        }
        store.check_suitable()?;
        let (key, recovery) = keys::create(store, &Password::new(password), HashCost::DEFAULT)?;
        oram::create(store, &key, &settings.0)?;
        Ok(recovery.to_text().to_string())
    }

    /// Opens a volume, and recovers it if it was not closed. `state` is a folder on the client, for
    /// the log that makes recovery quick and the memory that exposes a rollback.
    ///
    /// The blocks of a volume that `melfs mount` uses are its filesystem; writing them destroys it.
    pub fn open(store: Arc<dyn Store>, password: &str, state: &Path) -> Result<Self> {
        let key = keys::unlock(&*store, &Credential::Password(Password::new(password)))?;
        let options = oram::Options {
            state_dir: Some(state.into()),
            ..oram::Options::default()
        };
        oram::Volume::open(store, &key, options).map(Self)
    }

    /// Commits, and marks the volume unused. Dropping a volume without this is a crash.
    pub fn close(self) -> Result<()> {
        self.0.close()
    }
}

impl Device for Volume {
    fn block_size(&self) -> usize {
        self.0.block_size()
    }

    fn blocks(&self) -> u64 {
        self.0.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        self.0.access(batch)
    }

    fn commit(&self) -> Result<()> {
        self.0.commit()
    }
}
