//! Writing blocks: gathered into batches, and written in the background.

use super::{Bytes, Disk, Queues};
use crate::device::{Access, Block};
use crate::error::Result;
use crate::fs::budget::IN_FLIGHT;

/// Blocks with their new contents, in the order of writing.
pub type Batch = Vec<(u64, Bytes)>;

impl Disk {
    /// Takes a block of file data to be written, and pads it with zeros. It can be read at once.
    pub(in crate::fs) fn write_data(&self, block: u64, mut bytes: Vec<u8>) {
        bytes.reserve_exact(self.budget.block_size - bytes.len());
        bytes.resize(self.budget.block_size, 0);
        let (bytes, mut queues) = (Bytes::new(bytes), self.queues.lock());
        queues.unwritten.insert(block, bytes.clone());
        self.stage(&mut queues, block, bytes);
    }

    /// Takes a copy of a node to be written.
    pub(in crate::fs) fn write_metadata(&self, block: u64, bytes: Bytes) {
        self.stage(&mut self.queues.lock(), block, bytes);
    }

    fn stage(&self, queues: &mut Queues, block: u64, bytes: Bytes) {
        queues.cache.pop(&block);
        queues.loading.remove(&block);
        queues.staged.push((block, bytes));
        if queues.staged.len() >= self.budget.batch && !self.is_draft {
            let (ticket, batch) = (queues.next_ticket, std::mem::take(&mut queues.staged));
            queues.next_ticket += 1;
            queues.tickets.insert(ticket);
            queues.writes.push_back((ticket, batch));
            self.to_write.notify_one();
        }
    }

    /// Holds a writer back while the device is behind.
    pub(in crate::fs) fn throttle(&self) {
        let mut queues = self.queues.lock();
        while queues.tickets.len() > IN_FLIGHT && queues.failure.is_none() {
            self.written.wait(&mut queues);
        }
    }

    /// Writes `last` strictly after every block that was handed over before this call.
    pub(in crate::fs) fn write_after_all(&self, last: Batch) -> Result<()> {
        let mut queues = self.queues.lock();
        let (end, mut batch) = (queues.next_ticket, std::mem::take(&mut queues.staged));
        while queues.tickets.first().is_some_and(|&first| first < end) && queues.failure.is_none() {
            self.written.wait(&mut queues);
        }
        drop(queues);
        batch.extend(last);
        self.write_now(&batch)
    }

    fn write_now(&self, batch: &Batch) -> Result<()> {
        self.healthy()?;
        let accesses = batch
            .iter()
            .map(|(block, bytes)| Access::Write(Block(*block), bytes));
        self.access(&mut accesses.collect::<Vec<_>>())
            .inspect_err(|error| self.fail(error))?;
        let mut queues = self.queues.lock();
        for (block, _) in batch {
            if let Some(bytes) = queues.unwritten.remove(block) {
                queues.cache.put(*block, bytes);
            }
        }
        Ok(())
    }

    /// The work of a write-back thread.
    pub(in crate::fs) fn serve_writes(&self) {
        let pop = |queues: &mut Queues| queues.writes.pop_front();
        while let Some((ticket, batch)) = self.next_job(&self.to_write, pop) {
            // A failure is kept, and the next change or sync reports it.
            if self.write_now(&batch).is_ok() {
                self.queues.lock().tickets.remove(&ticket);
                self.written.notify_all();
            }
        }
    }
}
