//! The cache's file, as docs/filesystem-format.md describes it.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use crate::crypto::{Key, MESSAGE_OVERHEAD, Purpose, open_message, seal_message};
use crate::device::Block;
use crate::slots::Id;

/// The random bytes with which a sealed message starts.
const NONCE: usize = 12;
/// In the index: a block, a place and a nonce.
const RECORD: usize = 8 + 4 + NONCE;
/// The last bytes of the file, which say how long the sealed index is.
const TRAILER: usize = 8;

/// Where a block's copy is. The nonce tells it from any other copy that was ever in that place, so
/// nothing has to be synced.
#[derive(Clone, Copy)]
pub struct SealedCopy {
    pub place: u32,
    nonce: [u8; NONCE],
}

pub struct CacheFile {
    file: File,
    copy_key: Key,
    index_key: Key,
    /// The length of a sealed copy.
    stride: u64,
    /// How many copies fit, together with their index.
    places: u32,
}

impl CacheFile {
    /// Opens or makes a file that stays within `most_bytes`, and locks it.
    pub fn open(path: &Path, master: &Key, block_size: usize, most_bytes: u64) -> io::Result<Self> {
        let file = (OpenOptions::new().read(true).write(true))
            .create(true)
            .truncate(false)
            .mode(0o600)
            .custom_flags(libc::O_NOFOLLOW)
            .open(path)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another mount is using it"),
            TryLockError::Error(error) => error,
        })?;
        let stride = (block_size + MESSAGE_OVERHEAD) as u64;
        let room = most_bytes.saturating_sub((MESSAGE_OVERHEAD + TRAILER) as u64);
        Ok(Self {
            file,
            copy_key: master.derive(Purpose::BlockCache, b"copies"),
            index_key: master.derive(Purpose::BlockCache, b"index"),
            stride,
            places: u32::try_from(room / (stride + RECORD as u64)).unwrap_or(u32::MAX),
        })
    }

    pub fn places(&self) -> u32 {
        self.places
    }

    /// The copies that the session `left_by` saved and that still fit, the least recently used
    /// first. The file is cut back to them.
    pub fn take_index(&self, left_by: Option<Id>) -> io::Result<Vec<(Block, SealedCopy)>> {
        let index = left_by
            .and_then(|session| self.read_index(session))
            .unwrap_or_default();
        let records = index.as_chunks::<RECORD>().0.iter();
        let mut copies: Vec<_> = records.filter_map(|record| decode(record)).collect();
        copies.retain(|(_, copy)| copy.place < self.places);
        self.file.set_len(self.end_of(&copies))?;
        Ok(copies)
    }

    fn read_index(&self, session: Id) -> Option<Vec<u8>> {
        let end = self
            .file
            .metadata()
            .ok()?
            .len()
            .checked_sub(TRAILER as u64)?;
        let mut trailer = [0; TRAILER];
        self.file.read_exact_at(&mut trailer, end).ok()?;
        let length = u64::from_le_bytes(trailer);
        let longest = end / self.stride * RECORD as u64 + MESSAGE_OVERHEAD as u64;
        let start = end.checked_sub(length).filter(|_| length <= longest)?;
        let mut sealed = vec![0; length as usize];
        self.file.read_exact_at(&mut sealed, start).ok()?;
        open_message(&self.index_key, &session.0, &sealed).ok()
    }

    /// Ends the file with the index of these copies, for whoever resumes from `session`, and
    /// unlocks it.
    pub fn put_index(&self, copies: &[(Block, SealedCopy)], session: Id) -> io::Result<()> {
        let index: Vec<u8> = copies.iter().flat_map(encode).collect();
        let mut sealed = seal_message(&self.index_key, &session.0, &index);
        sealed.extend((sealed.len() as u64).to_le_bytes());
        self.file.set_len(self.end_of(copies))?;
        self.file.write_all_at(&sealed, self.end_of(copies))?;
        self.file.unlock()
    }

    fn end_of(&self, copies: &[(Block, SealedCopy)]) -> u64 {
        let ends = copies
            .iter()
            .map(|(_, copy)| self.start_of(copy.place) + self.stride);
        ends.max().unwrap_or(0)
    }

    fn start_of(&self, place: u32) -> u64 {
        u64::from(place) * self.stride
    }

    pub fn write(&self, block: Block, place: u32, bytes: &[u8]) -> io::Result<SealedCopy> {
        let sealed = seal_message(&self.copy_key, &block.0.to_le_bytes(), bytes);
        self.file.write_all_at(&sealed, self.start_of(place))?;
        Ok(SealedCopy {
            place,
            nonce: sealed.as_chunks().0[0],
        })
    }

    /// None if the place no longer holds that very copy.
    pub fn read(&self, block: Block, copy: SealedCopy) -> Option<Vec<u8>> {
        let mut sealed = vec![0; self.stride as usize];
        self.file
            .read_exact_at(&mut sealed, self.start_of(copy.place))
            .ok()?;
        let sealed = Some(&sealed).filter(|sealed| sealed.starts_with(&copy.nonce))?;
        open_message(&self.copy_key, &block.0.to_le_bytes(), sealed).ok()
    }
}

fn encode((block, copy): &(Block, SealedCopy)) -> Vec<u8> {
    [
        &block.0.to_le_bytes()[..],
        &copy.place.to_le_bytes(),
        &copy.nonce,
    ]
    .concat()
}

fn decode(record: &[u8]) -> Option<(Block, SealedCopy)> {
    let (block, rest) = record.split_first_chunk()?;
    let (place, nonce) = rest.split_first_chunk()?;
    let (place, nonce) = (u32::from_le_bytes(*place), nonce.try_into().ok()?);
    Some((
        Block(u64::from_le_bytes(*block)),
        SealedCopy { place, nonce },
    ))
}
