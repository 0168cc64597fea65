//! The control: blocks that are encrypted, and always kept in the same place.

use std::sync::Arc;

use super::workload::{BLOCK_SIZE, BLOCKS};
use crate::crypto::{Key, MESSAGE_OVERHEAD, open_message, seal_message};
use crate::device::{Access, Block, Device, check_batch};
use crate::error::{Error, Result};
use crate::store::{Range, Store, StoreError};

/// One sealed object for each block. It hides content, as an ordinary encrypted filesystem does.
pub struct Control {
    pub store: Arc<dyn Store>,
    pub key: Key,
}

fn name(block: Block) -> String {
    format!("data/{:08x}", block.0)
}

impl Control {
    fn get(&self, name: &str, buffer: &mut [u8]) -> Result<()> {
        let mut sealed = [0; BLOCK_SIZE + MESSAGE_OVERHEAD];
        let whole = Range {
            name,
            offset: 0,
            into: &mut sealed,
        };
        match self.store.get(&mut [whole]) {
            Err(StoreError::Missing(_)) => buffer.fill(0),
            fetched => {
                fetched?;
                let plain = open_message(&self.key, name.as_bytes(), &sealed);
                buffer.copy_from_slice(&plain.map_err(|_| Error::damaged(name))?);
            }
        }
        Ok(())
    }

    fn put(&self, name: &str, data: &[u8]) -> Result<()> {
        self.store.delete(&[name.into()])?;
        let sealed = seal_message(&self.key, name.as_bytes(), data);
        Ok(self.store.put(name, &sealed)?)
    }
}

impl Device for Control {
    fn block_size(&self) -> usize {
        BLOCK_SIZE
    }

    fn blocks(&self) -> u64 {
        BLOCKS
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        check_batch(self, batch)?;
        batch.iter_mut().try_for_each(|access| match access {
            Access::Read(block, buffer) => self.get(&name(*block), buffer),
            Access::Write(block, data) => self.put(&name(*block), data),
            Access::Dummy => Ok(()),
        })
    }

    fn commit(&self) -> Result<()> {
        Ok(self.store.sync(&[])?)
    }
}
