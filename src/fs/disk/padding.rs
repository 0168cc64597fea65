//! Makes accesses whose number and batches are fixed beforehand, filling up with dummies.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::link::BlockBytes;
use crate::device::{Access, Block, Device};
use crate::error::{Error, Result};
use crate::fs::records::FsBlock;

/// Accesses in one batch of padded writes.
const BATCH: usize = 64;

/// A read-only device that passes on a fixed number of reads, each in a batch of its own. A block
/// that it has read before costs nothing.
pub struct PaddedReads {
    device: Arc<dyn Device>,
    rounds: usize,
    answers: Mutex<HashMap<Block, Result<Vec<u8>>>>,
}

impl PaddedReads {
    pub fn new(device: Arc<dyn Device>, rounds: usize) -> Arc<Self> {
        Arc::new(Self {
            device,
            rounds,
            answers: Mutex::default(),
        })
    }

    /// Whether it can read no more blocks.
    pub fn is_spent(&self) -> bool {
        self.answers.lock().len() == self.rounds
    }

    /// Makes a dummy access for each read that was not needed.
    pub fn finish(&self) -> Result<()> {
        let answers = self.answers.lock();
        let mut failures = answers.values().filter_map(|answer| answer.as_ref().err());
        if let Some(failure) = failures.find(|error| !matches!(error, Error::Lost(_))) {
            return Err(failure.clone());
        }
        (answers.len()..self.rounds).try_for_each(|_| self.device.access(&mut [Access::Dummy]))
    }

    fn carry_out(&self, access: &mut Access<'_>) -> Result<()> {
        let Access::Read(block, buffer) = access else {
            return Err(Error::Invalid("this device only reads".into()));
        };
        let mut answers = self.answers.lock();
        if !answers.contains_key(block) {
            if answers.len() == self.rounds {
                return Err(Error::Other("a mount may read no more blocks".into()));
            }
            let answer = self.device.read(*block, buffer);
            answers.insert(*block, answer.map(|()| buffer.to_vec()));
        }
        buffer.copy_from_slice(answers[block].as_ref().map_err(Error::clone)?);
        Ok(())
    }
}

impl Device for PaddedReads {
    fn block_size(&self) -> usize {
        self.device.block_size()
    }

    fn blocks(&self) -> u64 {
        self.device.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let results = batch.iter_mut().map(|access| self.carry_out(access));
        results.fold(Ok(()), Result::and)
    }

    fn commit(&self) -> Result<()> {
        Ok(())
    }
}

/// Makes the writes in turn, and then dummy accesses until there have been `total` in all.
pub fn write_padded(
    device: &dyn Device,
    writes: &[(FsBlock, BlockBytes)],
    total: usize,
) -> Result<()> {
    assert!(writes.len() <= total, "padding never drops a write");
    let access = |at: usize| match writes.get(at) {
        Some((block, bytes)) => Access::Write((*block).into(), bytes),
        None => Access::Dummy,
    };
    for start in (0..total).step_by(BATCH) {
        let mut batch: Vec<_> = (start..total.min(start + BATCH)).map(access).collect();
        device.access(&mut batch)?;
    }
    Ok(())
}
