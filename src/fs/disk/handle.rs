//! A device with its read cache and its write queue.

use std::sync::Arc;

use parking_lot::Mutex;

use super::link::DeviceLink;
use super::read_cache::ReadCache;
use super::write_queue::WriteQueue;
use crate::device::Device;
use crate::fs::error::FsResult;

pub struct Disk {
    link: Arc<DeviceLink>,
    cache: Arc<ReadCache>,
    writes: WriteQueue,
    /// Held during a commit, so that nobody takes one that has merely begun for one that is done.
    committing: Mutex<()>,
}

impl Disk {
    /// The caller starts threads that serve the cache and the queue.
    pub fn new(device: Arc<dyn Device>) -> FsResult<Arc<Self>> {
        Self::assemble(device, true)
    }

    /// A disk whose writes all wait for the next checkpoint.
    pub fn without_threads(device: Arc<dyn Device>) -> FsResult<Arc<Self>> {
        Self::assemble(device, false)
    }

    fn assemble(device: Arc<dyn Device>, has_threads: bool) -> FsResult<Arc<Self>> {
        let link = Arc::new(DeviceLink::new(device)?);
        let cache = Arc::new(ReadCache::new(link.clone()));
        let writes = WriteQueue::new(link.clone(), cache.clone(), has_threads);
        Ok(Arc::new(Self {
            link,
            cache,
            writes,
            committing: Mutex::new(()),
        }))
    }

    pub fn link(&self) -> &Arc<DeviceLink> {
        &self.link
    }

    pub fn cache(&self) -> &ReadCache {
        &self.cache
    }

    pub fn writes(&self) -> &WriteQueue {
        &self.writes
    }

    /// Makes every access that has returned durable. Does nothing if there was none.
    pub fn commit(&self) -> FsResult<()> {
        let _alone = self.committing.lock();
        let due = self.link.commit_alarm().clear();
        self.writes.healthy()?;
        if due {
            self.link
                .commit()
                .inspect_err(|error| self.writes.fail(error))?;
        }
        Ok(())
    }

    /// Ends the threads that serve this disk.
    pub fn stop(&self) {
        self.writes.stop();
        self.cache.stop();
        self.link.commit_alarm().stop();
    }
}
