//! What a client remembers of a volume. All of it is sealed, and all of it is disposable.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::history::{Generation, Sighting};
use crate::crypto::{Key, MESSAGE_OVERHEAD, Purpose, open_message, seal_message};
use crate::error::{Error, Result};
use crate::shuffle::{Id, Session};

/// The memory is padded to one sector, so that a power cut does not tear it.
const SECTOR: usize = 512;

#[derive(Serialize, Deserialize)]
pub struct Memory {
    /// Tells this client's crash from another client's mount.
    pub id: Id,
    /// The newest root that this client has seen, and who wrote it.
    pub newest: Option<(Generation, Session)>,
    /// Whether a rescue has read slots without hiding which.
    pub exposed: bool,
    /// Whether `newest` lists this client among its visits. The first release kept no such list.
    #[serde(default)]
    pub is_listed: bool,
}

impl Memory {
    pub fn sighting(&self) -> Option<Sighting> {
        self.newest.map(|(generation, session)| Sighting {
            generation,
            session,
            client: self.is_listed.then_some(self.id),
        })
    }
}

pub struct Client {
    pub memory: Memory,
    /// The volume's folder on the client, and the memory's file, which is also the lock.
    home: Option<(PathBuf, File)>,
    key: Key,
}

/// Opens a file that only its owner can read, and keeps its content.
pub fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true).mode(0o600);
    options.open(path)
}

impl Client {
    /// A client that keeps nothing.
    pub fn homeless(master: &Key) -> Self {
        Self {
            memory: Memory {
                id: Id::random(),
                newest: None,
                exposed: false,
                is_listed: false,
            },
            home: None,
            key: master.derive(Purpose::Client, b"memory"),
        }
    }

    /// Locks and reads the volume's folder under `state_dir`. [`Error::Other`] says why that
    /// folder cannot be used.
    pub fn open(state_dir: &Path, master: &Key, exclusive: bool) -> Result<Self> {
        let name = master.derive(Purpose::Client, b"name");
        let folder = state_dir.join(hex::encode(&name.expose()[..16]));
        let unusable = |error| Error::Other(format!("cannot use {}: {error}", folder.display()));
        let made = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder);
        let file = made.and_then(|()| open_private(&folder.join("memory")));
        let file = file.map_err(unusable)?;
        let locked = match exclusive {
            true => file.try_lock(),
            false => file.try_lock_shared(),
        };
        locked.map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(
                "this machine has it, or a copy of it, open; unmount that first".into(),
            ),
            TryLockError::Error(error) => unusable(error),
        })?;
        let mut client = Self::homeless(master);
        if let Some(memory) = recall(&file, &client.key) {
            client.memory = memory;
        }
        client.home = Some((folder, file));
        Ok(client)
    }

    /// Where the log of accesses goes.
    pub fn log_path(&self) -> Option<PathBuf> {
        self.home.as_ref().map(|(folder, _)| folder.join("log"))
    }

    /// Writes the memory, durably.
    pub fn save(&self) -> io::Result<()> {
        let Some((folder, file)) = &self.home else {
            return Ok(());
        };
        let mut plain = serde_json::to_vec(&self.memory)?;
        plain.resize(SECTOR - MESSAGE_OVERHEAD, b' ');
        let is_new = file.metadata()?.len() == 0;
        file.write_all_at(&seal_message(&self.key, &[], &plain), 0)?;
        file.sync_data()?;
        if is_new {
            // The volume's folder and the two above it may be new too.
            for folder in folder.ancestors().take(4) {
                let _ = File::open(folder).and_then(|folder| folder.sync_all());
            }
        }
        Ok(())
    }

    /// Lets another process open the volume.
    pub fn release(&mut self) {
        // Closing is not enough: a child process shares the lock until it has started its program.
        if let Some((_, file)) = self.home.take() {
            let _ = file.unlock();
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.release();
    }
}

fn recall(file: &File, key: &Key) -> Option<Memory> {
    let mut sealed = [0; SECTOR];
    file.read_exact_at(&mut sealed, 0).ok()?;
    serde_json::from_slice(&open_message(key, &[], &sealed).ok()?).ok()
}
