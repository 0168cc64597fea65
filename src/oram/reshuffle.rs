//! Reshuffles everything into one table. It serves recovery, repair and resizing.

use std::sync::{Arc, OnceLock};

use super::attempt::Attempt;
use super::cache::Cache;
use super::engine::Engine;
use super::job::{Job, Source};
use super::schedule::Schedule;
use super::settings::Settings;
use super::survey::Survey;
use super::table::{Live, Table};
use crate::error::Result;

impl Engine {
    /// Runs before the volume is shared. `survey` says what a repair found damaged.
    pub fn reshuffle(&self, settings: Settings, schedule: Schedule, survey: &Survey) -> Result<()> {
        let mut state = self.state.lock();
        let hierarchy = &mut state.hierarchy;
        hierarchy.rebuilds.clear();
        hierarchy.resources = settings.resources(self.slots.store.is_remote());
        // What was probed may not be known, so every slot is read, but for damaged ones.
        let sources = hierarchy
            .tables
            .iter()
            .enumerate()
            .map(|(place, live)| Source {
                table: Arc::clone(&live.table),
                skip: (survey.damaged.get(place).cloned()).unwrap_or_else(|| live.table.no_slots()),
            });
        let mut job = Job::new(
            hierarchy.caches(),
            sources.collect(),
            settings.blocks(),
            schedule.first_life(),
            hierarchy.resources,
        );
        job.lost.clone_from(&survey.lost);
        job.resources.bridge = 0;
        let (level, born) = (schedule.levels() - 1, hierarchy.cache.ended());
        (hierarchy.settings, hierarchy.schedule) = (settings, schedule);
        (hierarchy.cache, hierarchy.frozen) = (Cache::starting_at(born), None);
        hierarchy.tables.clear();
        drop(state);

        if job.entries > 0 {
            let (array, manifest) = self.run(&job)?.finish();
            self.state.lock().hierarchy.tables.push(Live::new(Table {
                level,
                born,
                array,
                manifest,
                copies: OnceLock::new(),
            }));
        }
        Ok(())
    }

    fn run(&self, job: &Job) -> Result<Attempt> {
        let mut attempt = Attempt::new(&self.slots, job);
        while !attempt.is_done() {
            attempt.step(&self.slots, job)?;
            self.collect()?;
            (self.options).progress("reshuffling", attempt.done.into(), attempt.steps().into());
        }
        Ok(attempt)
    }
}
