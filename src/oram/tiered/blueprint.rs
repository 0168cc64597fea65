//! Plans, loads and reshuffles a tiered volume.

use super::attempt::RebuildAttempt;
use super::cost_model::CostModel;
use super::hierarchy::Hierarchy;
use super::live_table::LiveTable;
use super::merge::RebuildJob;
use super::planner::plan;
use super::record::{TableRecord, TieredRecord};
use crate::oram::error::VolumeResult;
use crate::oram::layout::{Blueprint, Layout, Workshop};
use crate::oram::persist::{ArrayRecord, LayoutRecord, Loader, Root};
use crate::oram::sizing::{Forecast, Resources, VolumeSettings};
use crate::oram::tables::{Cache, Holdings, Sources, Table};

pub struct Tiered;

impl Blueprint for Tiered {
    fn plan(
        &self,
        settings: &VolumeSettings,
        remote: bool,
    ) -> VolumeResult<(LayoutRecord, Forecast)> {
        let (schedule, forecast) = plan(settings, remote)?;
        let record = TieredRecord {
            schedule,
            tables: Vec::new(),
            rebuilds: Vec::new(),
        };
        Ok((LayoutRecord::of(&record), forecast))
    }

    fn resume(&self, root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Box<dyn Layout>> {
        let record = TieredRecord::of(root)?;
        let (caches, tables) = (loader.caches(root)?, load_tables(root, &record, loader)?);
        let remote = loader.slots().store.is_remote();
        let mut hierarchy =
            Hierarchy::new(&root.settings, remote, record.schedule, caches, tables)?;
        for rebuild in record.rebuilds {
            let savepoint = rebuild
                .savepoint
                .map(|s| s.map(|array| loader.array(array)));
            hierarchy.start(rebuild.stage, rebuild.start, savepoint);
        }
        Ok(Box::new(hierarchy))
    }

    fn holdings(&self, root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Holdings> {
        let record = TieredRecord::of(root)?;
        let (caches, tables) = (loader.caches(root)?, load_tables(root, &record, loader)?);
        let tables = tables.iter().map(LiveTable::table).cloned().collect();
        Ok(Holdings { caches, tables })
    }

    fn savepoints(&self, root: &Root) -> VolumeResult<Vec<ArrayRecord>> {
        let record = TieredRecord::of(root)?;
        let arrays = record.savepoints().flat_map(|saved| saved.all_arrays());
        Ok(arrays.cloned().collect())
    }

    fn drop_savepoints(&self, root: &mut Root) -> VolumeResult<()> {
        let mut record = TieredRecord::of(root)?;
        record.rebuilds.iter_mut().for_each(|r| r.savepoint = None);
        root.layout = LayoutRecord::of(&record);
        Ok(())
    }

    fn reshuffle_room(
        &self,
        sources: &Sources,
        settings: &VolumeSettings,
        planned: &LayoutRecord,
        remote: bool,
    ) -> VolumeResult<u64> {
        let schedule = planned.parse::<TieredRecord>()?.schedule;
        let model = CostModel::new(*settings, remote);
        let job = RebuildJob::new(sources.clone(), schedule.first_life(), model.resources);
        Ok(match sources.room().get() {
            0 => 0,
            _ => model.rebuilding(&job.shape),
        })
    }

    /// Merges everything into one table of the last level.
    fn reshuffle(
        &self,
        sources: Sources,
        now: u64,
        settings: &VolumeSettings,
        planned: &LayoutRecord,
        workshop: &dyn Workshop,
    ) -> VolumeResult<Box<dyn Layout>> {
        let schedule = planned.parse::<TieredRecord>()?.schedule;
        let remote = workshop.slots().store.is_remote();
        let resources = Resources {
            bridge: 0,
            ..Resources::of(settings, remote)
        };
        let job = RebuildJob::new(sources, schedule.first_life(), resources);
        let table = (job.sources.room().get() > 0)
            .then(|| run(&job, workshop))
            .transpose()?;
        let tables = table.map(|table| LiveTable::new(table, schedule.levels() - 1, now, None));
        let (caches, tables) = (vec![Cache::starting_at(now)], Vec::from_iter(tables));
        Ok(Box::new(Hierarchy::new(
            settings, remote, schedule, caches, tables,
        )?))
    }
}

fn load_tables(
    root: &Root,
    record: &TieredRecord,
    loader: &mut Loader<'_>,
) -> VolumeResult<Vec<LiveTable>> {
    let load = |stored: &TableRecord| {
        let capacity = root.settings.blocks();
        let (table, copies) =
            loader.table(&stored.slots, &stored.manifests, stored.room, capacity)?;
        Ok(LiveTable::new(table, stored.level, stored.born, copies))
    };
    record.tables.iter().map(load).collect()
}

/// A whole rebuild, with no accesses beside it.
fn run(job: &RebuildJob, workshop: &dyn Workshop) -> VolumeResult<Table> {
    let mut attempt = RebuildAttempt::new(workshop.slots(), job);
    while !attempt.is_done() {
        attempt.step(workshop, job)?;
        let (done, steps) = attempt.progress();
        (workshop.options()).progress("reshuffling", done.into(), steps.into());
    }
    let (array, manifest) = attempt.finish();
    Ok(Table::new(array, manifest))
}
