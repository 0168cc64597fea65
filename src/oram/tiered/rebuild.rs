//! A rebuild's place in the schedule: its deadline, its progress, and its steps.

use std::sync::Arc;

use parking_lot::Mutex;

use super::attempt::{RebuildAttempt, Savepoint};
use super::merge::RebuildJob;
use crate::oram::error::VolumeResult;
use crate::oram::layout::{Step, Window, Workshop};
use crate::oram::tables::Manifest;
use crate::slots::Array;

pub struct Rebuild {
    pub stage: usize,
    pub window: Window,
    job: Arc<RebuildJob>,
    /// Changed only under the engine's lock. It is shared so that a step can hand its work back.
    work: Arc<Mutex<Work>>,
}

struct Work {
    /// Steps taken, and steps in all.
    progress: (u32, u32),
    /// `None` before the first step, and while a step has it.
    attempt: Option<RebuildAttempt>,
    /// What the next commit names.
    savepoint: Option<Savepoint>,
}

impl Rebuild {
    pub fn new(
        stage: usize,
        window: Window,
        job: RebuildJob,
        savepoint: Option<Savepoint>,
    ) -> Self {
        let saved = savepoint.as_ref().map(|s| (s.done, s.shape.steps()));
        let work = Work {
            progress: saved.unwrap_or((0, job.shape.steps())),
            attempt: None,
            savepoint,
        };
        Self {
            stage,
            window,
            job: Arc::new(job),
            work: Arc::new(Mutex::new(work)),
        }
    }

    /// Steps taken, and steps in all.
    pub fn progress(&self) -> (u32, u32) {
        self.work.lock().progress
    }

    pub fn savepoint(&self) -> Option<Savepoint> {
        self.work.lock().savepoint.clone()
    }

    pub fn is_ready(&self) -> bool {
        (self.work.lock().attempt.as_ref()).is_some_and(RebuildAttempt::is_done)
    }

    /// The first access that must wait for another step.
    pub fn allows(&self) -> u64 {
        let (done, steps) = self.progress();
        (self.window).allows(steps.min(done + 1).into(), steps.into())
    }

    /// The first access that should wait for another step, if that comes soon.
    pub fn prefers(&self) -> u64 {
        let (done, steps) = self.progress();
        (self.window).prefers(steps.min(done + 1).into(), steps.into())
    }

    pub fn step(&self) -> Box<dyn Step> {
        self.lend(StepKind::Shuffle)
    }

    /// A step that only takes a savepoint, if there is anything to save.
    pub fn last_step(&self) -> Option<Box<dyn Step>> {
        let has_begun = (self.work.lock().attempt.as_ref()).is_some_and(|a| a.progress().0 > 0);
        has_begun.then(|| self.lend(StepKind::Save))
    }

    fn lend(&self, kind: StepKind) -> Box<dyn Step> {
        let mut work = self.work.lock();
        Box::new(RebuildStep {
            kind,
            job: Arc::clone(&self.job),
            attempt: work.attempt.take(),
            savepoint: work.savepoint.clone(),
            has_saved: false,
            work: Arc::clone(&self.work),
        })
    }

    /// The new table's slots and manifest, if the rebuild is ready.
    pub fn finish(self) -> Option<(Array, Manifest)> {
        self.work.lock().attempt.take().map(RebuildAttempt::finish)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum StepKind {
    Shuffle,
    Save,
}

struct RebuildStep {
    kind: StepKind,
    job: Arc<RebuildJob>,
    attempt: Option<RebuildAttempt>,
    savepoint: Option<Savepoint>,
    has_saved: bool,
    work: Arc<Mutex<Work>>,
}

impl RebuildStep {
    /// Goes on from the savepoint if that can be read, and else starts anew.
    fn begin(&self, workshop: &dyn Workshop) -> VolumeResult<RebuildAttempt> {
        let (slots, job) = (workshop.slots(), &self.job);
        match (self.savepoint.as_ref()).map(|saved| RebuildAttempt::resume(slots, job, saved)) {
            Some(Err(error)) if error.is_damage() => {
                (workshop.options())
                    .warn("a rebuild's savepoint is damaged; it starts again".into());
            }
            Some(resumed) => return resumed,
            None => {}
        }
        Ok(RebuildAttempt::new(slots, job))
    }
}

impl Step for RebuildStep {
    fn run(&mut self, workshop: &dyn Workshop) -> VolumeResult<()> {
        let attempt = self
            .attempt
            .take()
            .map_or_else(|| self.begin(workshop), Ok)?;
        let attempt = self.attempt.insert(attempt);
        if self.kind == StepKind::Shuffle {
            if attempt.is_done() {
                return Ok(());
            }
            attempt.step(workshop, &self.job)?;
            self.has_saved = attempt.is_savepoint_due();
        }
        if self.has_saved || self.kind == StepKind::Save {
            self.savepoint = Some(attempt.savepoint(workshop.slots())?);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> bool {
        let mut has_changed = self.has_saved;
        if let Some(attempt) = self.attempt {
            has_changed |= self.savepoint.is_some() && !attempt.has_savepoint();
            *self.work.lock() = Work {
                progress: attempt.progress(),
                // An attempt that has started again has no use for the savepoint of the last.
                savepoint: self.savepoint.filter(|_| attempt.has_savepoint()),
                attempt: Some(attempt),
            };
        }
        has_changed
    }
}
