//! A flush's deadline and progress, and its steps.

use std::sync::Arc;

use parking_lot::Mutex;

use super::catalogue::Catalogue;
use super::flush_run::{FlushResult, FlushRun, Move};
use crate::flaw::{self, Flaw};
use crate::oram::error::VolumeResult;
use crate::oram::layout::{Step, Window, Workshop};

pub struct Flush {
    pub window: Window,
    /// Public: the slots that the steps have moved, after each.
    marks: Vec<u64>,
    /// Changed only under the engine's lock. It is shared so that a step can hand its work back.
    work: Arc<Mutex<FlushWork>>,
}

#[derive(Default)]
struct FlushWork {
    done: usize,
    /// `None` at the end, and while a step has it.
    run: Option<FlushRun>,
    result: Option<FlushResult>,
}

impl Flush {
    pub fn begin(window: Window, run: FlushRun) -> Self {
        let last = if flaw::has(Flaw::PacingByEntries) {
            64 * run.carry.len() as u64
        } else {
            0
        };
        let weights = run.moves.iter().map(Move::weight).chain([last + 1]);
        let marks = weights.scan(0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self {
            window,
            marks: marks.collect(),
            work: Arc::new(Mutex::new(FlushWork {
                run: Some(run),
                ..FlushWork::default()
            })),
        }
    }

    /// One that an earlier session finished.
    pub fn finished(window: Window, result: FlushResult) -> Self {
        Self {
            window,
            marks: vec![1],
            work: Arc::new(Mutex::new(FlushWork {
                done: 1,
                run: None,
                result: Some(result),
            })),
        }
    }

    /// Steps taken, and steps in all.
    pub fn progress(&self) -> (usize, usize) {
        (self.work.lock().done, self.marks.len())
    }

    /// Unless it is ready: the slots moved after the next step, and after all.
    pub fn next_mark(&self) -> Option<(u64, u64)> {
        Some((*self.marks.get(self.work.lock().done)?, *self.marks.last()?))
    }

    /// The catalogue that goes live with it, once it is ready.
    pub fn catalogue(&self) -> Option<Arc<Catalogue>> {
        (self.work.lock().result.as_ref()).map(|result| Arc::clone(&result.catalogue))
    }

    pub fn step(&self) -> Option<Box<dyn Step>> {
        self.lend(false)
    }

    /// All the steps that are left, if that is less work than a later mount would repeat. Else
    /// what it has written goes to the trash.
    pub fn last_step(&self) -> Option<Box<dyn Step>> {
        let (step, done) = (self.lend(true)?, self.progress().0);
        let moved = self.marks.get(done.checked_sub(1)?)?;
        (2 * moved >= *self.marks.last()?).then_some(step)
    }

    /// What it made, if it is ready.
    pub fn take_result(&self) -> Option<FlushResult> {
        self.work.lock().result.take()
    }

    fn lend(&self, to_the_end: bool) -> Option<Box<dyn Step>> {
        let mut work = self.work.lock();
        Some(Box::new(FlushStep {
            run: work.run.take()?,
            done: work.done,
            steps: to_the_end.then_some(self.marks.len()),
            result: None,
            work: Arc::clone(&self.work),
        }))
    }
}

struct FlushStep {
    run: FlushRun,
    done: usize,
    /// How many there are in all, if this takes all that are left.
    steps: Option<usize>,
    result: Option<FlushResult>,
    work: Arc<Mutex<FlushWork>>,
}

impl Step for FlushStep {
    fn run(&mut self, workshop: &dyn Workshop) -> VolumeResult<()> {
        while self.result.is_none() {
            self.result = self.run.step(workshop)?;
            self.done += 1;
            let Some(steps) = self.steps else { break };
            (workshop.options()).progress("finishing a flush", self.done as u64, steps as u64);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> bool {
        *self.work.lock() = FlushWork {
            done: self.done,
            run: self.result.is_none().then_some(self.run),
            result: self.result,
        };
        false
    }
}
