//! The client's notes on a volume: who it is, and the newest root that it has written.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::crypto::{Key, MESSAGE_OVERHEAD, Purpose, open_message, seal_message};
use crate::oram::persist::{Generation, Sighting};
use crate::slots::{Id, Session};

/// The notes are padded to one sector, so that a power cut does not tear them.
const SECTOR: usize = 512;
/// The name of their file, and the context of their key.
const FILE: &str = "memory";

#[derive(Serialize, Deserialize)]
struct Notes {
    /// Tells this client's crash from another client's mount.
    id: Id,
    /// The newest root that this client has written, and in which session.
    newest: Option<(Generation, Session)>,
    /// Whether a rescue has read slots without hiding which.
    exposed: bool,
    /// Whether that root lists this client among its visits. The first release kept no such list.
    #[serde(default)]
    is_listed: bool,
}

/// This machine, as one of a volume's clients.
pub struct Client {
    notes: Notes,
    /// The volume's folder on the client, and the file of the notes, which is also the lock.
    place: Option<(PathBuf, File)>,
    key: Key,
}

/// Why a client cannot keep notes.
#[derive(Debug, thiserror::Error)]
pub enum NotesError {
    #[error("another process has them")]
    Locked,
    #[error("cannot use {}: {source}", folder.display())]
    Unusable { folder: PathBuf, source: io::Error },
}

/// Opens a file that only its owner can read, and keeps its content.
pub fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true).mode(0o600);
    options.open(path)
}

impl Client {
    /// A client with no folder to keep anything in. It is a new client at each mount.
    pub fn without_notes(master: &Key) -> Self {
        Self {
            notes: Notes {
                id: Id::random(),
                newest: None,
                exposed: false,
                is_listed: false,
            },
            place: None,
            key: master.derive(Purpose::Client, FILE.as_bytes()),
        }
    }

    /// Locks and reads the volume's folder under `state_dir`.
    pub fn open(state_dir: &Path, master: &Key, exclusive: bool) -> Result<Self, NotesError> {
        let name = master.derive(Purpose::Client, b"name");
        let folder = state_dir.join(hex::encode(&name.expose()[..16]));
        let unusable = |source| NotesError::Unusable {
            folder: folder.clone(),
            source,
        };
        let made = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder);
        let file = made.and_then(|()| open_private(&folder.join(FILE)));
        let file = file.map_err(unusable)?;
        let locked = match exclusive {
            true => file.try_lock(),
            false => file.try_lock_shared(),
        };
        locked.map_err(|error| match error {
            TryLockError::WouldBlock => NotesError::Locked,
            TryLockError::Error(error) => unusable(error),
        })?;
        let mut client = Self::without_notes(master);
        if let Some(notes) = read(&file, &client.key) {
            client.notes = notes;
        }
        client.place = Some((folder, file));
        Ok(client)
    }

    pub fn id(&self) -> Id {
        self.notes.id
    }

    pub fn keeps_notes(&self) -> bool {
        self.place.is_some()
    }

    /// Where the log of accesses goes.
    pub fn log_path(&self) -> Option<PathBuf> {
        self.place.as_ref().map(|(folder, _)| folder.join("log"))
    }

    /// The newest root that this client has written.
    pub fn sighting(&self) -> Option<Sighting> {
        self.notes.newest.map(|(generation, session)| Sighting {
            generation,
            session,
            client: self.notes.is_listed.then_some(self.notes.id),
        })
    }

    /// Whether a rescue has shown the store where blocks lie, since the last root.
    pub fn has_rescued(&self) -> bool {
        self.notes.exposed
    }

    pub fn note_rescue(&mut self) -> io::Result<()> {
        self.notes.exposed = true;
        self.save()
    }

    /// Notes a durable root. After a rescue, the first one demands a reshuffle by itself.
    pub fn note_root(
        &mut self,
        generation: Generation,
        session: Option<Session>,
    ) -> io::Result<()> {
        self.notes.newest = session.map(|session| (generation, session));
        (self.notes.is_listed, self.notes.exposed) = (true, false);
        self.save()
    }

    /// Writes the notes, durably.
    pub fn save(&self) -> io::Result<()> {
        let Some((folder, file)) = &self.place else {
            return Ok(());
        };
        let mut plain = serde_json::to_vec(&self.notes)?;
        plain.resize(SECTOR - MESSAGE_OVERHEAD, b' ');
        let is_new = file.metadata()?.len() == 0;
        file.write_all_at(&seal_message(&self.key, &[], &plain), 0)?;
        file.sync_data()?;
        if is_new {
            // The folders above may be new too. One that cannot be opened was not made here.
            for folder in folder.ancestors().take(4) {
                let _ = File::open(folder).and_then(|folder| folder.sync_all());
            }
        }
        Ok(())
    }

    /// Lets another process open the volume.
    pub fn release(&mut self) {
        // Closing is not enough: a child process shares the lock until it has started its program.
        if let Some((_, file)) = self.place.take() {
            let _ = file.unlock();
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.release();
    }
}

fn read(file: &File, key: &Key) -> Option<Notes> {
    let mut sealed = [0; SECTOR];
    file.read_exact_at(&mut sealed, 0).ok()?;
    serde_json::from_slice(&open_message(key, &[], &sealed).ok()?).ok()
}
