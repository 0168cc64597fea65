//! Everything under the filesystem: the store, what watches it, and the device.

use std::fs::File;
use std::sync::Arc;

use super::job::MountJob;
use crate::cli::failure::{OrCannot, Outcome};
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
        Ok(Self {
            store,
            volume: Some(volume),
            paced,
            device,
        })
    }

    pub fn device(&self) -> Arc<dyn Device> {
        Arc::clone(&self.device)
    }

    pub fn close(&self) -> Outcome {
        let stopped = self.paced.as_ref().map_or(Ok(()), |paced| paced.stop());
        let closed = self.volume.as_ref().map_or(Ok(()), |volume| volume.close());
        Ok(closed.and(stopped)?)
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
