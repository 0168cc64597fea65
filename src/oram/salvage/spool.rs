//! The blocks that a scan keeps, so that they can be read without the store seeing which.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::read_only::reads;
use crate::crypto::{Key, SlotCipher, TAG};
use crate::device::{Access, Block, Device};
use crate::error::{Error, Result};
use crate::oram::error::{VolumeError, VolumeResult};

/// Blocks in a nameless temporary file, sealed under a key that ends with the process.
pub struct Spool {
    file: File,
    cipher: SlotCipher,
    places: HashMap<Block, u64>,
    lost: Vec<Block>,
    block_size: usize,
    blocks: u64,
}

fn spool_error(error: io::Error) -> VolumeError {
    VolumeError::TemporaryFile(Arc::new(error))
}

impl Spool {
    pub fn new(block_size: usize, blocks: u64) -> VolumeResult<Self> {
        Ok(Self {
            file: tempfile::tempfile().map_err(spool_error)?,
            cipher: SlotCipher::new(&Key::random()),
            places: HashMap::new(),
            lost: Vec::new(),
            block_size,
            blocks,
        })
    }

    /// Each block comes once, so each place is sealed once.
    pub fn add(&mut self, block: Block, data: &[u8]) -> VolumeResult<()> {
        let (place, mut sealed) = (self.places.len() as u64, vec![0; data.len() + TAG]);
        self.cipher.seal(place, data, &mut sealed);
        self.places.insert(block, place);
        (self.file.write_all_at(&sealed, place * sealed.len() as u64)).map_err(spool_error)
    }

    /// Makes reads of these sorted blocks fail.
    pub fn mark_lost(&mut self, lost: Vec<Block>) {
        self.lost = lost;
    }

    fn fetch(&self, place: u64, buffer: &mut [u8]) -> VolumeResult<()> {
        let mut sealed = vec![0; buffer.len() + TAG];
        let offset = place * sealed.len() as u64;
        (self.file.read_exact_at(&mut sealed, offset)).map_err(spool_error)?;
        let opened = self.cipher.open(place, &sealed, buffer);
        opened.map_err(|_| spool_error(io::Error::other("it was changed")))
    }
}

impl Device for Spool {
    fn block_size(&self) -> usize {
        self.block_size
    }

    fn blocks(&self) -> u64 {
        self.blocks
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let mut outcome = Ok(());
        for (block, buffer) in reads(self, batch)? {
            match self.places.get(&block) {
                Some(&place) => self.fetch(place, buffer)?,
                None => buffer.fill(0),
            }
            if self.lost.binary_search(&block).is_ok() {
                outcome = outcome.and(Err(Error::Lost(block)));
            }
        }
        outcome
    }

    fn commit(&self) -> Result<()> {
        Ok(())
    }
}
