//! Everything under the filesystem: the store, what watches it, and the device.

use std::fs::File;
use std::sync::Arc;

use super::job::MountJob;
use crate::block_cache::CachedDevice;
use crate::cli::failure::{OrCannot, Outcome};
use crate::cli::local;
use crate::cli::location::engine_options;
use crate::crypto::Key;
use crate::device::Device;
use crate::oram::{BlockVolume, Paced, Rescue};
use crate::store::{Counted, Recorded};

pub struct DeviceStack {
    pub store: Arc<Counted>,
    /// `None` in a rescue.
    pub volume: Option<Arc<BlockVolume>>,
    pub paced: Option<Arc<Paced>>,
    cache: Option<Arc<CachedDevice>>,
    device: Arc<dyn Device>,
}

impl DeviceStack {
    pub fn open(job: &MountJob<'_>, key: Key) -> Outcome<Self> {
        let pace = job.args.pacing.pace()?;
        let store = open_store(job)?;
        let mut options = engine_options(&job.args.overrides);
        if job.args.rescue {
            log::warn!("a rescue mount is not oblivious: the store can tell which blocks are read");
            let device = Arc::new(Rescue::open(store.clone(), &key, options)?);
            return Ok(Self {
                store,
                volume: None,
                paced: None,
                cache: None,
                device,
            });
        }
        options.lockstep = pace.is_some();
        let volume = Arc::new(BlockVolume::open(store.clone(), &key, options)?);
        let start = |pace| Paced::start(volume.clone(), pace).map(Arc::new);
        let paced = pace.map(start).transpose()?;
        let device: Arc<dyn Device> = match &paced {
            Some(paced) => paced.clone(),
            None => volume.clone(),
        };
        let cache = open_cache(job, &key, &volume, &device);
        Ok(Self {
            store,
            volume: Some(volume),
            paced,
            device: cache.clone().map_or(device, |cache| cache),
            cache,
        })
    }

    pub fn device(&self) -> Arc<dyn Device> {
        Arc::clone(&self.device)
    }

    /// The filesystem has made the accesses of its mount.
    pub fn mounted(&self) {
        self.cache.iter().for_each(|cache| cache.start_answering());
    }

    pub fn close(&self) -> Outcome {
        let stopped = self.paced.as_ref().map_or(Ok(()), |paced| paced.stop());
        let closed = self.volume.as_ref().map_or(Ok(()), |volume| volume.close());
        closed.and(stopped)?;
        if let (Some(cache), Some(volume)) = (&self.cache, &self.volume)
            && let Err(error) = cache.save(volume.status().session)
        {
            log::warn!("cannot save the cache of blocks: {error}");
        }
        Ok(())
    }
}

fn open_store(job: &MountJob<'_>) -> Outcome<Arc<Counted>> {
    let mut store = job.location.open()?;
    job.location.wait_for_closing_daemon(&*store);
    if let Some(path) = &job.args.trace {
        let file = File::create(path).or_cannot(format!("create the trace {}", path.display()))?;
        store = Arc::new(Recorded::json_lines(store, file));
    }
    Ok(Arc::new(Counted::new(store)))
}

/// The volume matters more than its cache, so a mount goes on without one.
fn open_cache(
    job: &MountJob<'_>,
    key: &Key,
    volume: &BlockVolume,
    device: &Arc<dyn Device>,
) -> Option<Arc<CachedDevice>> {
    let (size, left_by) = (job.args.cache_size?, volume.status().resumed_from);
    let cache = local::cache_path(&job.location.name)
        .and_then(|path| CachedDevice::open(device.clone(), key, &path, size, left_by));
    let warn =
        |error: &_| log::warn!("going on without a cache of blocks: {error}; check XDG_CACHE_HOME");
    cache.inspect_err(warn).ok().map(Arc::new)
}
