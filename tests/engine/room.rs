//! The store, the index and the traffic keep to their forecast.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use melfs::internals::flaw::{self, Flaw};
use melfs::internals::oram::{Replan, VolumeSettings, forecast};
use melfs::internals::store::{Request, Store};
use melfs::{Access, Block, Device, Error, LayoutKind};

use crate::ledger::Ledger;
use crate::rig::{BLOCK, Rig, names, settings_of};
use crate::rules::traffic;

fn settings(layout: LayoutKind, blocks: u64, memory: u64) -> VolumeSettings {
    VolumeSettings {
        memory: memory * BLOCK as u64,
        space_percent: None,
        ..settings_of(layout, blocks, None)
    }
}

/// Notes the most that the store's own listing adds up to, with each put.
fn watch_peak(rig: &mut Rig) -> Arc<AtomicU64> {
    let (peak, store) = (Arc::<AtomicU64>::default(), Arc::clone(&rig.store));
    let noted = Arc::clone(&peak);
    rig.hook = Some(Arc::new(move |request| {
        if let Request::Put { size, .. } = request {
            let listed = ["data", "roots"].map(|folder| store.list(folder).unwrap());
            noted.fetch_max(
                size + listed.iter().flatten().map(|o| o.size).sum::<u64>(),
                Relaxed,
            );
        }
        Ok(())
    }));
    peak
}

fn write(volume: &dyn Device, blocks: std::ops::Range<u64>) {
    let writes = blocks.map(|block| Access::Write(Block(block % volume.blocks()), &[1; BLOCK]));
    volume.access(&mut writes.collect::<Vec<_>>()).unwrap();
}

/// With no commits, with many, with remounts, and after a reshuffle.
fn the_store_never_outgrows_the_peak_of_its_plan(layout: LayoutKind) {
    const BLOCKS: u64 = 2000;
    for (lockstep, commit_every) in [(false, u64::MAX), (false, 1), (true, 9)] {
        let settings = settings(layout, BLOCKS, 400);
        let (mut rig, planned) = (
            Rig::with(settings, false),
            forecast(&settings, false).unwrap(),
        );
        (rig.options.lockstep, rig.options.commit_early) = (lockstep, true);
        let peak = watch_peak(&mut rig);
        let mut volume = rig.open();
        for batch in 1..3 * BLOCKS / 9 {
            write(&volume, batch * 9..batch * 9 + 9);
            if batch.is_multiple_of(commit_every) {
                volume.commit().unwrap();
            }
            if batch % 97 == 0 {
                volume.close().unwrap();
                let (reshuffles, before) = (batch == 291, peak.load(Relaxed));
                volume = (rig.open_with(|o| o.replan = reshuffles.then(Replan::default))).unwrap();
                peak.store(before, Relaxed);
            }
        }
        let share = peak.load(Relaxed) as f64 / planned.peak_store_bytes as f64;
        assert!((0.75..=1.0).contains(&share), "{share} of the forecast");
    }
}

fn the_forecast_of_traffic_is_within_five_percent(layout: LayoutKind) {
    for remote in [false, true] {
        let settings = settings(layout, 4000, 1200);
        let (mut rig, planned) = (
            Rig::with(settings, remote),
            forecast(&settings, remote).unwrap(),
        );
        rig.options.commit_early = true;
        let (volume, cycle) = (rig.open(), planned.cycle_accesses);
        let run = |accesses: u64| {
            for first in (0..accesses).step_by(50) {
                write(&volume, first..accesses.min(first + 50));
                if layout == LayoutKind::Tiered && first % 500 == 0 {
                    volume.commit().unwrap();
                }
            }
        };
        run(4000 + 2 * cycle);
        rig.take_trace();
        run(2 * cycle);
        let counted = traffic(&rig.take_trace()) as f64 / (2 * cycle) as f64;
        let share = counted / (planned.bytes_read_per_access + planned.bytes_written_per_access);
        assert!((0.95..=1.05).contains(&share), "{share} of the forecast");
        let index = volume.status().index_bytes;
        assert!(index <= planned.index_bytes, "{index} bytes of index");
    }
}

fn a_reshuffle_checks_for_room_first_and_keeps_within_it(layout: LayoutKind) {
    let mut rig = Rig::with(settings(layout, 1500, 200), false);
    let (volume, mut ledger) = (rig.open(), Ledger::new(1500, false));
    ledger.run(&volume, 2000).unwrap();
    ledger.commit(|| volume.close()).unwrap();
    let (before, stored) = (names(&*rig.store), volume.status().stored_bytes);
    let peak = watch_peak(&mut rig);
    rig.options.replan = Some(Replan::default());
    let mut free = stored / 10;
    let volume = loop {
        rig.free = Some(free);
        match rig.try_open() {
            Ok(volume) => break volume,
            Err(error) => assert!(matches!(error, Error::Full(_)) && names(&*rig.store) == before),
        }
        free += stored / 50;
    };
    let added = peak.load(Relaxed) - stored;
    assert!(
        (free / 2..=free + stored / 50).contains(&added),
        "{added} with {free} free"
    );
    ledger.check(&volume);
}

/// The bytes that one access and a commit write, once a volume has had so many accesses.
fn commit_after(accesses: u64, blocks: u64) -> u64 {
    let rig = Rig::with(
        settings(LayoutKind::Rolling, blocks, 64 + blocks / 200),
        false,
    );
    let volume = rig.open();
    write(&volume, 0..accesses);
    let bytes = (0..40).map(|block| {
        volume.commit().unwrap();
        write(&volume, block..block + 1);
        rig.take_trace();
        volume.commit().unwrap();
        traffic(&rig.take_trace())
    });
    bytes.min().unwrap()
}

#[test]
fn a_commit_costs_the_same_with_few_tables_and_with_many() {
    let grows = || commit_after(2000, 3000) > commit_after(100, 3000) * 3 / 2;
    assert!(!grows());
    assert!(flaw::with(Some(Flaw::RootListsTables), grows));
}

#[test]
fn a_volume_of_a_terabyte_mounts_and_commits_with_the_requests_of_a_small_one() {
    let [small, huge] = [1 << 20, 1 << 28].map(|blocks| {
        let rig = Rig::with(settings(LayoutKind::Rolling, blocks, 1 << 21), false);
        let volume = rig.open();
        write(&volume, 0..500);
        volume.close().unwrap();
        rig.take_trace();
        let volume = rig.open();
        write(&volume, 0..1);
        volume.commit().unwrap();
        let trace = rig.take_trace();
        (trace.len(), traffic(&trace))
    });
    assert!(
        huge.0 == small.0 && huge.1 < small.1 + 4096,
        "{huge:?} {small:?}"
    );
}

on_both_layouts!(
    the_store_never_outgrows_the_peak_of_its_plan,
    the_forecast_of_traffic_is_within_five_percent,
    a_reshuffle_checks_for_room_first_and_keeps_within_it,
);
