//! The library's face of a volume: a password and a store in, a block device out.

use std::path::Path;
use std::sync::Arc;

use crate::device::{Access, Device};
use crate::error::{Error, Result};
use crate::keys::{self, Credential, HashCost, Keyring, Password, RecoveryKey};
use crate::oram::{self, LayoutKind};
use crate::store::Store;

/// The size of a new volume, and what its client may spend on it.
#[derive(Clone, Debug)]
pub struct Settings(oram::VolumeSettings);

impl Settings {
    /// A volume of `size` bytes, in blocks of 16 KiB, with 256 MiB of memory.
    pub fn new(size: u64) -> Self {
        Self(oram::VolumeSettings {
            size,
            ..oram::VolumeSettings::default()
        })
    }

    /// The client's memory in bytes. More of it means less traffic.
    #[must_use]
    pub fn memory(self, memory: u64) -> Self {
        Self(oram::VolumeSettings { memory, ..self.0 })
    }

    /// Bytes in a block: a power of two from 4 KiB to 1 MiB.
    #[must_use]
    pub fn block_size(self, block_size: u32) -> Self {
        Self(oram::VolumeSettings {
            block_size,
            ..self.0
        })
    }

    /// Which tables the volume has. The default is [`LayoutKind::Tiered`].
    #[must_use]
    pub fn layout(self, layout: LayoutKind) -> Self {
        Self(oram::VolumeSettings { layout, ..self.0 })
    }

    /// Whether any one lost object can be made up for. It is on, unless the store has its own.
    #[must_use]
    pub fn parity(self, parity: bool) -> Self {
        Self(oram::VolumeSettings { parity, ..self.0 })
    }
}

/// How to open a [`Volume`] that [`Volume::open`] refuses. Every option is off at first.
#[derive(Clone)]
pub struct OpenOptions(oram::Options);

impl OpenOptions {
    /// `state` is the client's folder, as in [`Volume::open`].
    pub fn new(state: &Path) -> Self {
        Self(oram::Options {
            state_dir: Some(state.into()),
            ..oram::Options::default()
        })
    }

    /// Accepts a store that gave [`Error::RolledBack`], such as a restored backup, and reshuffles
    /// it first.
    #[must_use]
    pub fn allow_rollback(mut self, allow: bool) -> Self {
        self.0.allow_rollback = allow;
        self
    }

    /// With a rollback, deletes for good the objects that are newer than the store's root. Without
    /// this, such a store is refused as a copy that may be unfinished.
    #[must_use]
    pub fn discard_unfinished(mut self, discard: bool) -> Self {
        self.0.discard_unfinished = discard;
        self
    }

    /// Opens a volume that gave [`Error::InUse`] because a dead client had it. If that client is
    /// alive after all, its next commit fails.
    #[must_use]
    pub fn take_over(mut self, take_over: bool) -> Self {
        self.0.take_over = take_over;
        self
    }

    /// Opens a volume with its password.
    pub fn open(&self, store: Arc<dyn Store>, password: &str) -> Result<Volume> {
        self.unlock(store, &Credential::Password(Password::new(password)))
    }

    /// Opens a volume with the recovery key that [`Volume::create`] returned.
    pub fn open_with_recovery_key(&self, store: Arc<dyn Store>, key: &str) -> Result<Volume> {
        let key = RecoveryKey::parse(key).ok_or(Error::WrongPassword)?;
        self.unlock(store, &Credential::Recovery(key))
    }

    fn unlock(&self, store: Arc<dyn Store>, credential: &Credential) -> Result<Volume> {
        let keyring = Keyring::open(&*store, credential)?;
        let mut options = self.0.clone();
        options.previous_key = keyring.previous().cloned();
        let volume = oram::BlockVolume::open(Arc::clone(&store), keyring.master(), options)?;
        // The volume is under the new key by now, and the next opening tries this again.
        if let Err(error) = keyring.finish_rekey(&*store) {
            log::warn!("the key header still holds the previous master key: {error}");
        }
        Ok(Volume(volume))
    }
}

/// A [`Device`] whose store cannot tell which blocks are accessed, or how.
///
/// After a crash it holds exactly what was last committed. Any failure but [`Error::Invalid`] and
/// [`Error::Lost`] stops it: every later call fails the same way, until it is opened again.
pub struct Volume(oram::BlockVolume);

impl Volume {
    /// Makes an empty volume, and returns its recovery key. That key stands in for the password,
    /// in [`OpenOptions::open_with_recovery_key`] and in `melfs passwd`.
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
    /// the log that makes recovery quick and the notes that expose a rollback. [`OpenOptions`] has
    /// the ways past an error.
    ///
    /// The blocks of a volume that `melfs mount` uses are its filesystem; writing them destroys it.
    pub fn open(store: Arc<dyn Store>, password: &str, state: &Path) -> Result<Self> {
        OpenOptions::new(state).open(store, password)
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
