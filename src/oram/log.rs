//! The client's log: the blocks of each round of accesses, written before its probes go out.
//!
//! After a crash, the same accesses on the committed state make the same probes. A log that may
//! lack any round is worthless, so its header states its whole length, and the boot that wrote it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::client::open_private;
use super::secret::BlockId;
use super::words;
use crate::crypto::{Key, MESSAGE_OVERHEAD, Purpose, open_message, seal_message};
use crate::shuffle::Id;

/// A boot's id; all zeros in a log that is synced, and so outlives its boot.
pub type Boot = [u8; 36];
const SYNCED: Boot = [0; 36];
/// The first access, the whole length and the boot, sealed.
const HEADER: usize = 8 + 8 + size_of::<Boot>() + MESSAGE_OVERHEAD;
/// A commit shortens a log that has grown beyond this.
const LONG: u64 = 1 << 20;

/// The blocks of accesses whose probes go out together.
pub type Round = Vec<Option<BlockId>>;

pub struct Log {
    path: PathBuf,
    file: Arc<File>,
    key: Key,
    boot: Boot,
    first: u64,
    length: u64,
}

pub fn key(master: &Key, id: Id) -> Key {
    master.derive(Purpose::Log, &id.0)
}

fn this_boot() -> Option<Boot> {
    let id = fs::read("/proc/sys/kernel/random/boot_id").ok()?;
    id.first_chunk().copied()
}

impl Log {
    /// Replaces the file by a log of `rounds`, the first of which starts at access `first`.
    pub fn create(
        path: &Path,
        key: Key,
        synced: bool,
        first: u64,
        rounds: &[Round],
    ) -> io::Result<Self> {
        let draft = path.with_extension("new");
        let mut log = Self {
            path: path.to_owned(),
            file: Arc::new(open_private(&draft)?),
            key,
            boot: this_boot().filter(|_| !synced).unwrap_or(SYNCED),
            first,
            length: HEADER as u64,
        };
        log.file.set_len(0)?;
        log.write_header()?;
        rounds.iter().try_for_each(|round| log.append(round))?;
        log.to_sync().map_or(Ok(()), |file| file.sync_data())?;
        fs::rename(draft, path)?;
        log.sync_folder()?;
        Ok(log)
    }

    /// The rounds from access `from` on, if the log can be trusted to hold them all.
    pub fn read(path: &Path, key: &Key, from: u64) -> Option<Vec<Round>> {
        parse(&fs::read(path).ok()?, key, from, this_boot())
    }

    /// A kill between the two writes leaves the round out, rightly: it has not been probed.
    pub fn append(&mut self, round: &[Option<BlockId>]) -> io::Result<()> {
        let plain = words::to_bytes(round.iter().copied().map(BlockId::to_word));
        let sealed = seal_message(&self.key, &place(self.first, self.length), &plain);
        let record = [&(sealed.len() as u32).to_le_bytes()[..], &sealed].concat();
        self.file.write_all_at(&record, self.length)?;
        self.length += record.len() as u64;
        self.write_header()
    }

    /// The file, if it must be synced before the probes go out.
    pub fn to_sync(&self) -> Option<Arc<File>> {
        (self.boot == SYNCED).then(|| Arc::clone(&self.file))
    }

    /// Drops the rounds before access `from`, which a root now covers, if that is worth doing.
    pub fn shorten(&mut self, from: u64) -> io::Result<()> {
        if self.length > LONG {
            let rounds = Self::read(&self.path, &self.key, from);
            let rounds = rounds.ok_or_else(|| io::Error::other("it was changed"))?;
            let synced = self.boot == SYNCED;
            *self = Self::create(&self.path, self.key.clone(), synced, from, &rounds)?;
        }
        Ok(())
    }

    /// Makes sure that no later mount trusts this log.
    pub fn discard(self) -> io::Result<()> {
        match fs::remove_file(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed.and_then(|()| self.sync_folder()),
        }
    }

    fn sync_folder(&self) -> io::Result<()> {
        let folder = self.path.parent().filter(|_| self.boot == SYNCED);
        folder.map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }

    fn write_header(&self) -> io::Result<()> {
        let plain = [&place(self.first, self.length)[..], &self.boot].concat();
        (self.file).write_all_at(&seal_message(&self.key, &[], &plain), 0)
    }
}

fn place(first: u64, offset: u64) -> Vec<u8> {
    [first, offset].map(u64::to_le_bytes).concat()
}

/// [`Log::read`] on a file's bytes, in the given boot. Any bytes are safe to pass.
pub fn parse(bytes: &[u8], key: &Key, from: u64, boot: Option<Boot>) -> Option<Vec<Round>> {
    let header = open_message(key, &[], bytes.get(..HEADER)?).ok()?;
    let (first, rest) = header.split_first_chunk()?;
    let (length, written_in) = rest.split_first_chunk()?;
    let (first, length) = (u64::from_le_bytes(*first), u64::from_le_bytes(*length));
    (written_in == SYNCED || written_in == boot?).then_some(())?;
    let mut rest = bytes.get(HEADER..length as usize)?;
    let (mut covered, mut rounds) = (from.checked_sub(first)?, Vec::new());
    while let Some((size, after)) = rest.split_first_chunk() {
        let bound = place(first, length - rest.len() as u64);
        let sealed;
        (sealed, rest) = after.split_at_checked(u32::from_le_bytes(*size) as usize)?;
        let plain = open_message(key, &bound, sealed).ok()?;
        let round: Round = words::from_bytes(&plain).map(BlockId::from_word).collect();
        match covered {
            0 => rounds.push(round),
            _ => covered = covered.checked_sub(round.len() as u64)?,
        }
    }
    (covered == 0 && rest.is_empty()).then_some(rounds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_is_trusted_only_whole_and_in_its_boot_unless_synced() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("log"), Key::random());
        let rounds = [vec![Some(BlockId(7)), None], vec![Some(BlockId(9))]];
        for synced in [false, true] {
            Log::create(&path, key.clone(), synced, 10, &rounds).unwrap();
            assert!(Log::read(&path, &key, 12).unwrap() == rounds[1..]);
            for uncovered in [9, 11, 14] {
                assert!(Log::read(&path, &key, uncovered).is_none());
            }
            let bytes = fs::read(&path).unwrap();
            assert_eq!(parse(&bytes, &key, 10, Some([1; 36])).is_some(), synced);
            for cut in 0..bytes.len() {
                assert!(parse(&bytes[..cut], &key, 10, this_boot()).is_none());
            }
        }
    }

    #[test]
    fn shortening_keeps_the_rounds_that_no_root_covers() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("log"), Key::random());
        let rounds = vec![vec![None; 1000]; 300];
        let mut log = Log::create(&path, key.clone(), false, 0, &rounds).unwrap();
        log.shorten(299_000).unwrap();
        log.append(&[Some(BlockId(1))]).unwrap();
        assert!(fs::metadata(&path).unwrap().len() < 5000);
        assert_eq!(Log::read(&path, &key, 299_000).unwrap().len(), 2);
    }
}
