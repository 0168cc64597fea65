//! The client's log: the blocks of each round of accesses, durable before its probes go out.
//!
//! After a crash, the same accesses on the committed state make the same probes. A log that may
//! lack a round is worthless, so every doubt makes [`Log::read`] give nothing.
//!
//! The file is made beforehand and overwritten in place, so a sync has no metadata to write. Each
//! sector is sealed by itself: a power cut leaves it old or new, and anything else is damage.

use std::collections::VecDeque;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::log_format::{BLOCKS_IN_SECTOR, LogContents, LogHead, LogPart, Round, SECTOR, parse};
use super::notes::open_private;
use super::old_log;
use crate::crypto::{Key, Purpose};
use crate::oram::tables::BlockId;
use crate::slots::Id;

/// Sectors in a new log. It doubles whenever the rounds since the last commit fill it.
const FIRST_SECTORS: u64 = 256;
/// Milliseconds that may pass between reading the clock and the write that records it.
const SLACK: u64 = 2000;

pub struct Log {
    path: PathBuf,
    file: Arc<File>,
    key: Key,
    head: LogHead,
    /// The number of the next access.
    next: u64,
    /// Every access before this one is durable in the log, or committed.
    durable: u64,
    free: Vec<u64>,
    /// The sectors in use, oldest first, each with the number of the access after its last.
    used: VecDeque<(u64, u64)>,
}

fn milliseconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as u64)
}

/// When the file was made, in nanoseconds, or 0 if its filesystem does not say.
fn birth(file: &Metadata) -> u64 {
    let since = file.created().ok().map(|t| t.duration_since(UNIX_EPOCH));
    since
        .and_then(Result::ok)
        .map_or(0, |s| s.as_nanos() as u64)
}

/// Whether the file is the one that the log was written to, and nothing has touched it since. A
/// copy that was put back lacks the rounds after it was taken. No tool can set a file's birth or
/// its ctime, so only a snapshot of the whole filesystem gets past this.
fn is_original(file: &Metadata, contents: &LogContents) -> bool {
    let changed = (file.ctime(), file.ctime_nsec());
    let changed_at = changed.0.saturating_mul(1000) + changed.1 / 1_000_000;
    birth(file) == contents.birth
        && changed == (file.mtime(), file.mtime_nsec())
        && changed_at <= contents.written.saturating_add(SLACK) as i64
}

impl Log {
    /// The key of the log with this id.
    pub fn key(master: &Key, id: Id) -> Key {
        master.derive(Purpose::Log, &id.0)
    }

    /// Replaces the file by a log of `rounds`, the first of which starts at access `first`.
    pub fn create(path: &Path, key: Key, first: u64, rounds: &[Round]) -> io::Result<Self> {
        let draft = path.with_extension("new");
        let file = open_private(&draft)?;
        file.set_len(0)?;
        let mut log = Self {
            path: path.to_owned(),
            head: LogHead {
                first,
                sectors: 1,
                birth: birth(&file.metadata()?),
            },
            file: Arc::new(file),
            key,
            next: first,
            durable: first,
            free: Vec::new(),
            used: VecDeque::new(),
        };
        log.grow()?;
        rounds.iter().try_for_each(|round| log.append(round))?;
        log.file.sync_data()?;
        log.durable = log.next;
        fs::rename(draft, path)?;
        // Renaming sets the ctime alone, which would make the log look like a copy.
        log.write_head()?;
        log.file.sync_all()?;
        log.sync_folder()?;
        Ok(log)
    }

    /// The rounds from access `from` on, if the log can be trusted to hold them all.
    pub fn read(path: &Path, key: &Key, from: u64) -> Option<Vec<Round>> {
        let (bytes, file) = (fs::read(path).ok()?, path.metadata().ok()?);
        match parse(&bytes, key, from) {
            Some(contents) => is_original(&file, &contents).then_some(contents.rounds),
            None => old_log::parse(&bytes, key, from, old_log::this_boot()),
        }
    }

    /// Adds a round. Its probes must wait until [`Self::file`] is synced.
    pub fn append(&mut self, round: &[Option<BlockId>]) -> io::Result<()> {
        let end = self.next + round.len() as u64;
        for blocks in round.chunks(BLOCKS_IN_SECTOR) {
            if self.free.is_empty() {
                self.grow()?;
            }
            let sector = self.free.pop().expect("growing frees sectors");
            let part = LogPart {
                first: self.next,
                round_end: end,
                durable: self.durable,
                blocks: blocks.to_vec(),
            };
            self.write(sector, &part.seal(&self.key, now()))?;
            self.next += blocks.len() as u64;
            self.used.push_back((sector, self.next));
        }
        Ok(())
    }

    /// The file to sync, which can be done without holding the log.
    pub fn file(&self) -> Arc<File> {
        Arc::clone(&self.file)
    }

    /// Notes that a sync has covered every access before `end`.
    pub fn note_synced(&mut self, end: u64) {
        self.durable = self.durable.max(end);
    }

    /// Frees the sectors of the accesses before `end`, which a root now covers. The newest stays,
    /// to show how far the log had come.
    pub fn note_committed(&mut self, end: u64) {
        self.note_synced(end);
        while let Some((sector, _)) = self.used.pop_front_if(|(_, after)| *after < end) {
            self.free.push(sector);
        }
    }

    /// Makes sure that no later mount trusts this log.
    pub fn discard(self) -> io::Result<()> {
        self.remove()
    }

    /// The same, for a log that will take no more rounds.
    pub fn remove(&self) -> io::Result<()> {
        match fs::remove_file(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed.and_then(|()| self.sync_folder()),
        }
    }

    /// The zeros are durable before the head counts them, so a file that is too short is damaged.
    fn grow(&mut self) -> io::Result<()> {
        let added = self.head.sectors..FIRST_SECTORS.max(2 * self.head.sectors);
        self.write_head()?;
        let zeros = vec![0; (added.end - added.start) as usize * SECTOR];
        self.write(added.start, &zeros)?;
        self.file.sync_data()?;
        self.head.sectors = added.end;
        self.free.extend(added.rev());
        self.write_head()
    }

    fn write_head(&self) -> io::Result<()> {
        self.write(0, &self.head.seal(&self.key, now()))
    }

    fn write(&self, sector: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, sector * SECTOR as u64)
    }

    fn sync_folder(&self) -> io::Result<()> {
        (self.path.parent()).map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }
}

fn now() -> u64 {
    milliseconds(SystemTime::now())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn round(blocks: std::ops::Range<u32>) -> Round {
        blocks.map(|block| Some(BlockId(block))).collect()
    }

    #[test]
    fn a_log_is_trusted_only_whole() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("log"), Key::random());
        let rounds = [vec![Some(BlockId(7)), None], round(9..10)];
        Log::create(&path, key.clone(), 10, &rounds).unwrap();
        assert!(Log::read(&path, &key, 12).unwrap() == rounds[1..]);
        for uncovered in [9, 11, 14] {
            assert!(Log::read(&path, &key, uncovered).is_none());
        }
        let bytes = fs::read(&path).unwrap();
        for at in (0..bytes.len()).step_by(97) {
            assert!(parse(&bytes[..at], &key, 10).is_none());
            let mut flipped = bytes.clone();
            flipped[at] ^= 1;
            assert!(parse(&flipped, &key, 10).is_none());
        }
    }

    #[test]
    fn committed_rounds_make_room_and_the_others_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("log"), Key::random());
        let rounds = vec![round(0..1000); 300];
        let mut log = Log::create(&path, key.clone(), 0, &rounds).unwrap();
        let size = path.metadata().unwrap().len();
        for done in 300..900 {
            log.note_committed((done - 1) * 1000);
            log.append(&rounds[0]).unwrap();
        }
        assert_eq!(path.metadata().unwrap().len(), size);
        assert!(Log::read(&path, &key, 898_000).unwrap() == rounds[..2]);
        assert!(Log::read(&path, &key, 300_000).is_none());
    }

    /// Of the sectors written since the last sync, a power cut keeps any.
    #[test]
    fn a_power_cut_costs_only_rounds_that_were_not_synced() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("log"), Key::random());
        let rounds = [round(0..5), round(5..250), round(250..253), round(0..200)];
        let mut log = Log::create(&path, key.clone(), 0, &rounds[..1]).unwrap();
        let before = fs::read(&path).unwrap();
        rounds[1..].iter().for_each(|r| log.append(r).unwrap());
        let after = fs::read(&path).unwrap();
        let sector = |n: usize| n * SECTOR..(n + 1) * SECTOR;
        let unsynced = (0..after.len() / SECTOR).filter(|&n| before[sector(n)] != after[sector(n)]);
        let unsynced: Vec<_> = unsynced.collect();
        assert_eq!(unsynced.len(), 6);
        for kept in 0..1u32 << unsynced.len() {
            let mut bytes = before.clone();
            for (_, &n) in (0..).zip(&unsynced).filter(|(bit, _)| kept >> bit & 1 == 1) {
                bytes[sector(n)].copy_from_slice(&after[sector(n)]);
            }
            let whole = [1, 1, 1, 2, 3, 3, 4][kept.trailing_ones() as usize];
            assert!(parse(&bytes, &key, 0).unwrap().rounds == rounds[..whole]);
        }

        // A sector that a later one knows to have been synced cannot be lost that way.
        log.note_synced(453);
        log.append(&rounds[0]).unwrap();
        let mut bytes = fs::read(&path).unwrap();
        bytes[sector(unsynced[3])].fill(0);
        assert!(parse(&bytes, &key, 0).is_none());
    }
}
