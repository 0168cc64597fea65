//! A device that keeps writes to itself, so that work can be tried out and counted before the store
//! sees any of it.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::link::{BlockBytes, BlockWrites};
use crate::device::{Access, Device};
use crate::error::Result;
use crate::fs::records::FsBlock;

/// Reads what it was not given from the device under it, and never writes there.
pub struct Draft {
    base: Arc<dyn Device>,
    written: Mutex<DraftWrites>,
}

#[derive(Default)]
struct DraftWrites {
    in_turn: BlockWrites,
    newest: HashMap<FsBlock, BlockBytes>,
}

impl Draft {
    pub fn over(base: Arc<dyn Device>) -> Arc<Self> {
        let written = Mutex::default();
        Arc::new(Self { base, written })
    }

    /// Every write so far, oldest first. Any prefix of them is as safe as it was on the draft.
    pub fn writes(&self) -> BlockWrites {
        self.written.lock().in_turn.clone()
    }

    fn carry_out(&self, access: &mut Access<'_>) -> Result<()> {
        let mut written = self.written.lock();
        match access {
            Access::Read(block, buffer) => match written.newest.get(&(*block).into()) {
                Some(bytes) => buffer.copy_from_slice(bytes),
                None => self.base.read(*block, buffer)?,
            },
            Access::Write(block, data) => {
                // The two copies of a node follow each other, and can share one buffer.
                let previous = written.in_turn.last().map(|(_, bytes)| bytes);
                let twin = previous.filter(|bytes| bytes[..] == **data).cloned();
                let bytes = twin.unwrap_or_else(|| BlockBytes::new(data.to_vec()));
                written.newest.insert((*block).into(), bytes.clone());
                written.in_turn.push(((*block).into(), bytes));
            }
            Access::Dummy => {}
        }
        Ok(())
    }
}

impl Device for Draft {
    fn block_size(&self) -> usize {
        self.base.block_size()
    }

    fn blocks(&self) -> u64 {
        self.base.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let results = batch.iter_mut().map(|access| self.carry_out(access));
        results.fold(Ok(()), Result::and)
    }

    fn commit(&self) -> Result<()> {
        Ok(())
    }
}
