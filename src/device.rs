//! The block-access trait, shared by volumes and the paper's schemes.

use std::sync::Arc;

pub use crate::block::Block;
use crate::error::{Error, Result};

/// One access. The store cannot tell the three kinds apart.
#[non_exhaustive]
pub enum Access<'a> {
    /// Fills the buffer, one block long. A block that was never written reads as zeros.
    Read(Block, &'a mut [u8]),
    /// Replaces the block.
    Write(Block, &'a [u8]),
    /// Touches no block.
    Dummy,
}

impl Access<'_> {
    /// The block that this access touches.
    pub(crate) fn block(&self) -> Option<Block> {
        match self {
            Self::Read(block, _) | Self::Write(block, _) => Some(*block),
            Self::Dummy => None,
        }
    }
}

/// A device of numbered blocks, with batched access and atomic commit.
pub trait Device: Send + Sync {
    /// Bytes in a block.
    fn block_size(&self) -> usize;

    /// How many blocks there are.
    fn blocks(&self) -> u64;

    /// Carries out the accesses in order. Several threads may call this at once; their batches
    /// may interleave.
    fn access(&self, batch: &mut [Access<'_>]) -> Result<()>;

    /// Makes every access that has returned durable. After a crash the device holds the result of
    /// a prefix of its accesses, one that includes all that was committed.
    fn commit(&self) -> Result<()>;

    /// Reads one block.
    fn read(&self, block: Block, buffer: &mut [u8]) -> Result<()> {
        self.access(&mut [Access::Read(block, buffer)])
    }

    /// Writes one block.
    fn write(&self, block: Block, data: &[u8]) -> Result<()> {
        self.access(&mut [Access::Write(block, data)])
    }

    /// Only a paced device has these. Not a stable API.
    #[doc(hidden)]
    fn checkpoint_cues(&self) -> Option<Arc<dyn CheckpointCues>> {
        None
    }
}

/// How a paced device tells its filesystem when to write what it holds back.
///
/// Such a device commits by itself, so the filesystem runs no timer for checkpoints or commits.
pub trait CheckpointCues: Send + Sync {
    /// Says that a change waits for a checkpoint. It never blocks.
    fn note_change(&self);

    /// Says that the last checkpoint is written, and waits until the next is due. Returns false
    /// once the cues are stopped.
    fn wait(&self) -> bool;

    /// Says that no more checkpoints will be taken on cue.
    fn stop(&self);
}

/// Refuses a batch that names a block outside the device, or has a buffer of the wrong length.
pub(crate) fn check_batch(device: &dyn Device, batch: &[Access<'_>]) -> Result<()> {
    let (blocks, size) = (device.blocks(), device.block_size());
    for access in batch {
        let (block, length) = match access {
            Access::Read(block, buffer) => (block, buffer.len()),
            Access::Write(block, data) => (block, data.len()),
            Access::Dummy => continue,
        };
        if block.0 >= blocks || length != size {
            return Err(Error::Invalid(format!(
                "an access needs a block below {blocks} and a buffer of {size} bytes"
            )));
        }
    }
    Ok(())
}
