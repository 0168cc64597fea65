//! Plans, loads and reshuffles a rolling volume.

use super::costs::TreeCosts;
use super::plan::Calendar;
use super::planner::plan;
use super::record::RollingRecord;
use super::tree::RollingTree;
use super::{load, reshuffle};
use crate::oram::error::VolumeResult;
use crate::oram::layout::{Blueprint, Layout, Workshop};
use crate::oram::persist::{ArrayRecord, LayoutRecord, Loader, Root};
use crate::oram::sizing::{Forecast, Resources, Room, VolumeSettings};
use crate::oram::tables::{Holdings, Sources};

pub struct Rolling;

impl Blueprint for Rolling {
    fn plan(
        &self,
        settings: &VolumeSettings,
        remote: bool,
    ) -> VolumeResult<(LayoutRecord, Forecast)> {
        let (plan, forecast) = plan(settings, remote)?;
        let record = RollingRecord {
            calendar: Calendar {
                plan,
                origin: 0,
                seeded: Room::for_accesses(0..0),
            },
            catalogue: None,
            finished: None,
        };
        Ok((LayoutRecord::of(&record), forecast))
    }

    fn resume(&self, root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Box<dyn Layout>> {
        let (state, finished) = load::resume(root, loader)?;
        let remote = loader.slots().store.is_remote();
        Ok(Box::new(RollingTree::new(
            &root.settings,
            remote,
            state,
            finished,
        )))
    }

    fn holdings(&self, root: &Root, loader: &mut Loader<'_>) -> VolumeResult<Holdings> {
        load::holdings(root, loader)
    }

    /// Those of a flush that is finished, and not yet live.
    fn savepoints(&self, root: &Root) -> VolumeResult<Vec<ArrayRecord>> {
        let finished = RollingRecord::of(root)?.0.finished.into_iter();
        let arrays = finished.flat_map(|(flushed, catalogue)| {
            let tables = flushed.tables.into_iter().map(|(_, table)| table);
            tables.chain([flushed.list, catalogue])
        });
        Ok(arrays.collect())
    }

    fn drop_savepoints(&self, root: &mut Root) -> VolumeResult<()> {
        let (mut record, _) = RollingRecord::of(root)?;
        record.finished = None;
        let words = std::mem::take(&mut root.layout.words);
        root.layout = LayoutRecord::of(&record);
        root.layout.words = words;
        Ok(())
    }

    fn reshuffle_room(
        &self,
        sources: &Sources,
        settings: &VolumeSettings,
        planned: &LayoutRecord,
        remote: bool,
    ) -> VolumeResult<u64> {
        if sources.room().get() == 0 {
            return Ok(0);
        }
        let plan = &planned.parse::<RollingRecord>()?.calendar.plan;
        let resources = &Resources::of(settings, remote);
        let leaves = TreeCosts {
            plan,
            settings,
            resources,
        }
        .seeding(sources.room());
        Ok(reshuffle::shape(sources, plan.paths(), resources)?.peak(leaves))
    }

    fn reshuffle(
        &self,
        sources: Sources,
        now: u64,
        settings: &VolumeSettings,
        planned: &LayoutRecord,
        workshop: &dyn Workshop,
    ) -> VolumeResult<Box<dyn Layout>> {
        let calendar = Calendar {
            plan: planned.parse::<RollingRecord>()?.calendar.plan,
            origin: now,
            seeded: sources.room(),
        };
        let remote = workshop.slots().store.is_remote();
        let state = reshuffle::run(
            &sources,
            &calendar,
            &Resources::of(settings, remote),
            workshop,
        )?;
        Ok(Box::new(RollingTree::new(settings, remote, state, None)))
    }
}
