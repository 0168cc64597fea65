//! A rebuild's place in the schedule: its deadline, its progress, and how it slows accesses.

use std::sync::Arc;

use super::attempt::{Attempt, Checkpoint};
use super::job::Job;
use super::manifest::Manifest;
use crate::shuffle::Array;

pub struct Rebuild {
    pub stage: usize,
    pub start: u64,
    /// The number of the first access that probes the new table.
    pub deadline: u64,
    pub job: Arc<Job>,
    /// Steps taken, and steps in all.
    pub progress: (u32, u32),
    /// `None` before the first step, and while a thread has taken it out to work on.
    pub attempt: Option<Box<Attempt>>,
    /// What the next commit names.
    pub checkpoint: Option<Checkpoint>,
}

impl Rebuild {
    pub fn new(stage: usize, start: u64, deadline: u64, job: Job) -> Self {
        Self {
            stage,
            start,
            deadline,
            progress: (0, job.shape.steps()),
            job: Arc::new(job),
            attempt: None,
            checkpoint: None,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.attempt.as_ref().is_some_and(|a| a.is_done())
    }

    /// The first access that must wait for another step.
    pub fn allows(&self) -> u64 {
        self.prefers() + self.reserve()
    }

    /// The first access that should wait for another step, if that comes soon.
    pub fn prefers(&self) -> u64 {
        let (done, steps) = (u64::from(self.progress.0), u64::from(self.progress.1));
        let paced = self.deadline - self.start - self.reserve();
        self.start + paced * steps.min(done + 1) / steps
    }

    /// Accesses that are kept back, to let a few go on while the store stalls a step.
    fn reserve(&self) -> u64 {
        (self.deadline - self.start) / 6
    }

    /// The new table's slots and manifest, if the rebuild is ready.
    pub fn finish(self) -> Option<(Array, Manifest)> {
        self.attempt.map(|attempt| attempt.finish())
    }
}
