//! A device on which long work shows nothing but its number of batches, which is then padded.

use std::sync::Arc;

use parking_lot::Mutex;

use super::allowance::stretched;
use crate::device::{Access, Block, Device};
use crate::error::Result;

/// Passes accesses on in their sequence, in batches of one length. Writes wait until they fill a
/// batch or a read follows them, and dummies fill what is left.
pub struct EvenBatches {
    device: Arc<dyn Device>,
    length: usize,
    allowance: usize,
    /// Gets the batches so far, and how many there will be.
    progress: Box<dyn Fn(u64, u64) + Send + Sync>,
    tally: Mutex<BatchTally>,
}

#[derive(Default)]
struct BatchTally {
    waiting: Vec<(Block, Vec<u8>)>,
    sent: usize,
}

impl EvenBatches {
    pub fn new(
        device: Arc<dyn Device>,
        length: usize,
        allowance: usize,
        progress: impl Fn(u64, u64) + Send + Sync + 'static,
    ) -> Arc<Self> {
        let (progress, tally) = (Box::new(progress), Mutex::default());
        Arc::new(Self {
            device,
            length,
            allowance,
            progress,
            tally,
        })
    }

    /// Sends the waiting writes, and then dummies until the allowance is used up, and commits.
    pub fn finish(&self) -> Result<()> {
        let mut tally = self.tally.lock();
        self.send(&mut tally, None)?;
        while tally.sent < stretched(self.allowance, tally.sent) {
            self.send(&mut tally, [Access::Dummy])?;
        }
        self.device.commit()
    }

    /// Sends the waiting writes and then these accesses.
    fn send<'a>(
        &self,
        tally: &mut BatchTally,
        more: impl IntoIterator<Item = Access<'a>>,
    ) -> Result<()> {
        let waiting = std::mem::take(&mut tally.waiting);
        let mut all: Vec<_> = more.into_iter().collect();
        all.splice(
            ..0,
            waiting
                .iter()
                .map(|(block, bytes)| Access::Write(*block, bytes)),
        );
        all.resize_with(all.len().next_multiple_of(self.length), || Access::Dummy);
        let mut outcome = Ok(());
        for batch in all.chunks_mut(self.length) {
            outcome = outcome.and(self.device.access(batch));
            tally.sent += 1;
            (self.progress)(
                tally.sent as u64,
                stretched(self.allowance, tally.sent) as u64,
            );
        }
        outcome
    }
}

impl Device for EvenBatches {
    fn block_size(&self) -> usize {
        self.device.block_size()
    }

    fn blocks(&self) -> u64 {
        self.device.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let mut tally = self.tally.lock();
        if batch
            .iter()
            .any(|access| matches!(access, Access::Read(..)))
        {
            return self.send(&mut tally, batch.iter_mut().map(reborrow));
        }
        for access in batch {
            if let Access::Write(block, bytes) = access {
                tally.waiting.push((*block, bytes.to_vec()));
            }
            if tally.waiting.len() == self.length {
                self.send(&mut tally, None)?;
            }
        }
        Ok(())
    }

    fn commit(&self) -> Result<()> {
        self.send(&mut self.tally.lock(), None)?;
        self.device.commit()
    }
}

fn reborrow<'a>(access: &'a mut Access<'_>) -> Access<'a> {
    match access {
        Access::Read(block, buffer) => Access::Read(*block, buffer),
        Access::Write(block, bytes) => Access::Write(*block, bytes),
        Access::Dummy => Access::Dummy,
    }
}
