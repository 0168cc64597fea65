//! The threads that rebuild, delete and commit between accesses.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::coordinator::{Chore, Engine};
use crate::oram::error::{VolumeError, VolumeResult};

const CHORES: [(&str, Chore); 3] = [
    ("rebuild", Chore::Rebuild),
    ("collect", Chore::Collect),
    ("commit", Chore::Commit),
];

/// Dropping this closes the engine to accesses, and waits until no thread works on it.
pub struct Background {
    engine: Arc<Engine>,
    threads: Vec<JoinHandle<()>>,
}

impl Background {
    /// In lockstep there are no threads, as accesses do all the work.
    pub fn start(engine: &Arc<Engine>) -> VolumeResult<Self> {
        let mut background = Self {
            engine: Arc::clone(engine),
            threads: Vec::new(),
        };
        for (name, chore) in CHORES.into_iter().filter(|_| !engine.is_in_lockstep()) {
            let engine = Arc::clone(engine);
            // The engine keeps the cause of a failure, and callers fetch it from there.
            let run = move || drop(engine.attend_to(chore));
            let thread = thread::Builder::new().name(name.into()).spawn(run);
            (background.threads).push(thread.map_err(|e| VolumeError::NoThread(Arc::new(e)))?);
        }
        Ok(background)
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.engine.refuse_more();
        for thread in self.threads.drain(..) {
            if thread.join().is_err() {
                self.engine.stop(VolumeError::ThreadFailed);
            }
        }
    }
}
