//! What recovery costs, and how rebuilds go on or start again.

use std::collections::HashSet;
use std::sync::Arc;

use melfs::internals::oram::{BlockVolume, RebuildStatus};
use melfs::internals::store::{Request, Store, StoreError};
use melfs::{Device, Error, LayoutKind};

use crate::ledger::Ledger;
use crate::outline::span_of;
use crate::rig::{Rig, SLOT, has_last_table, last_rebuild, names};
use crate::root::{Root, assert_no_leftovers};
use crate::rules::{no_slot_is_probed_twice, probes, probes_repeat_only_exactly, traffic};
use crate::spy::Seen;

/// A volume that has a last table, and whose next one is `part` of the way built.
pub fn rebuilding(rig: &Rig, part: f64) -> (BlockVolume, Ledger) {
    let volume = rig.open();
    let mut ledger = Ledger::new(volume.blocks(), false);
    let is_there = |volume: &BlockVolume| {
        let status = volume.status();
        let is_full = match status.settings.layout {
            LayoutKind::Rolling => status.accesses > 2 * volume.blocks(),
            _ => (status.tables.last()).is_some_and(|t| t.entries == volume.blocks()),
        };
        is_full && last_rebuild(volume).is_some_and(|r| r.done as f64 >= part * r.total as f64)
    };
    while !is_there(&volume) {
        assert!(volume.status().accesses < 20 * volume.blocks());
        ledger.run(&volume, 1).unwrap();
    }
    (volume, ledger)
}

fn finish_rebuild(volume: &BlockVolume, ledger: &mut Ledger) {
    let left = last_rebuild(volume).unwrap().accesses_left;
    (0..=left).for_each(|_| ledger.run(volume, 1).unwrap());
    assert!(has_last_table(volume));
}

fn written(trace: &[Seen]) -> u64 {
    let size = |seen: &Seen| match seen.request {
        Request::Put { size, .. } => size,
        _ => 0,
    };
    trace.iter().map(size).sum::<u64>() / SLOT
}

fn a_replay_costs_the_work_that_was_lost_whatever_the_size(layout: LayoutKind) {
    for (blocks, lost) in [(200, 3), (200, 30), (1000, 3), (1000, 30)] {
        let rig = Rig::of(layout, blocks, 4);
        let (volume, mut ledger) = rebuilding(&rig, 0.0);
        finish_rebuild(&volume, &mut ledger);
        ledger.commit(|| volume.close()).unwrap();
        rig.take_trace();
        let volume = rig.open();
        ledger.run(&volume, lost).unwrap();
        drop(volume);
        let (before, mut unlogged) = (rig.take_trace(), rig.fork());

        let volume = rig.open();
        let replay = rig.take_trace();
        let rounds = |trace| {
            probes(trace)
                .map(|(n, slots)| (n, slots.len()))
                .collect::<Vec<_>>()
        };
        assert_eq!(rounds(&replay), rounds(&before));
        // Beyond the mount and the work again, it commits: the journal, manifests and a root.
        assert!(traffic(&replay) <= traffic(&before) + (2 * lost + 24) * SLOT);
        ledger.clone().check(&volume);

        unlogged.options.take_over = true;
        let volume = unlogged.open();
        let reshuffle = unlogged.take_trace();
        assert!(probes(&reshuffle).count() == 0 && written(&reshuffle) > blocks);
        assert!(lost > 3 || traffic(&reshuffle) > 5 * traffic(&replay));
        ledger.check(&volume);
    }
}

#[test]
fn a_rebuild_goes_on_after_a_remount() {
    for part in [0.2, 0.45, 0.8] {
        let [straight, remounted] = [false, true].map(|remounts| {
            let rig = Rig::new(400, 3);
            let (mut volume, mut ledger) = rebuilding(&rig, part);
            ledger.commit(|| volume.commit()).unwrap();
            if remounts {
                let done = last_rebuild(&volume).unwrap().done;
                volume.close().unwrap();
                volume = rig.open();
                assert_eq!(last_rebuild(&volume).unwrap().done, done);
            }
            let resumed_at = rig.trace.lock().len();
            finish_rebuild(&volume, &mut ledger);
            let work = written(&rig.trace.lock()[resumed_at..]);
            ledger.commit(|| volume.commit()).unwrap();
            ledger.check(&volume);
            no_slot_is_probed_twice(&rig.take_trace()).unwrap();
            work
        });
        // A rebuild that has a savepoint takes another whenever it lets go of scratch, with a stash
        // only while it distributes.
        assert_eq!(remounted, straight);
    }
}

#[test]
fn an_unmount_finishes_a_flush_that_is_half_done_and_drops_any_other() {
    for is_kept in [false, true] {
        let rig = Rig::of(LayoutKind::Rolling, 400, 4);
        let (volume, mut ledger) = rebuilding(&rig, 0.0);
        let is_there = |r: RebuildStatus| match is_kept {
            true => (r.total * 2 / 3..r.total).contains(&r.done),
            false => (1..=r.total / 3).contains(&r.done),
        };
        while !last_rebuild(&volume).is_some_and(is_there) {
            assert!(volume.status().accesses < 1000);
            ledger.run(&volume, 1).unwrap();
        }
        ledger.commit(|| volume.close()).unwrap();
        assert_no_leftovers(&rig);
        let volume = rig.open();
        let flush = last_rebuild(&volume).unwrap();
        assert_eq!(flush.done, if is_kept { flush.total } else { 0 });
        ledger.check(&volume);
        no_slot_is_probed_twice(&rig.take_trace()).unwrap();
    }
}

/// A savepoint is made to promise a stash of none, so the attempt overflows when it goes on.
#[test]
fn an_overflow_starts_the_rebuild_again_and_drops_nothing() {
    let rig = Rig::new(400, 3);
    let (volume, mut ledger) = rebuilding(&rig, 0.02);
    ledger.commit(|| volume.close()).unwrap();
    let mut root = Root::read(&rig);
    let rebuilds = root.json["rebuilds"].as_array_mut().unwrap();
    let checkpoint = &mut rebuilds.last_mut().unwrap()["checkpoint"];
    assert!(checkpoint["shape"]["stash"].as_u64() > Some(0));
    checkpoint["shape"]["stash"] = 0.into();
    let abandoned = checkpoint["arrays"][0]["runs"][0][0]["id"].clone();
    root.write(&rig, 2);
    let resumed_at = rig.trace.lock().len();

    let volume = rig.open();
    finish_rebuild(&volume, &mut ledger);
    // Had the attempt gone on to its end, its clean-up would have read the scratch.
    let mut read = HashSet::new();
    for seen in &rig.trace.lock()[resumed_at..] {
        if let Request::Get { ranges } = &seen.request {
            read.extend(ranges.iter().map(|range| span_of(&range.name).to_owned()));
        }
    }
    assert!(
        !read
            .iter()
            .any(|span| span.ends_with(abandoned.as_str().unwrap()))
    );
    ledger.commit(|| volume.commit()).unwrap();
    ledger.check(&volume);
    volume.close().unwrap();
    no_slot_is_probed_twice(&rig.take_trace()).unwrap();
    assert_no_leftovers(&rig);
}

#[test]
fn a_full_store_stops_the_volume_and_the_next_mount_frees_its_leftovers() {
    let mut rig = Rig::new(400, 3);
    let (volume, mut ledger) = rebuilding(&rig, 0.0);
    ledger.commit(|| volume.commit()).unwrap();
    let used = {
        let store = Arc::clone(&rig.store);
        move || {
            store
                .list("data")
                .unwrap()
                .iter()
                .map(|o| o.size)
                .sum::<u64>()
        }
    };
    let room = used() + 200 * SLOT;
    volume.close().unwrap();
    rig.hook = Some(Arc::new(move |request| match request {
        Request::Put { .. } if used() > room => Err(StoreError::Full("no room".into())),
        _ => Ok(()),
    }));
    let volume = rig.open();
    let full = ledger.run(&volume, 100).unwrap_err();
    assert!(matches!(full, Error::Full(_)));
    assert_eq!(volume.commit(), Err(full.clone()));
    assert_eq!(volume.close(), Err(full));

    // There is no room for the root that claims the volume, until the leftovers are gone.
    let newest = names(&*rig.store).pop();
    let refusal = rig.try_open().err();
    assert!(matches!(refusal, None | Some(Error::Full(_))) && names(&*rig.store).pop() > newest);
    rig.hook = None;
    ledger.check(&rig.open());
}

fn damaged_state_on_the_client_costs_a_warning(layout: LayoutKind) {
    let spoilers: [fn(&mut Vec<u8>); 3] = [
        |bytes| *bytes.last_mut().unwrap() ^= 1,
        |bytes| bytes.truncate(bytes.len() - 1),
        Vec::clear,
    ];
    for (file, warning) in [("log", "reshuffles first"), ("memory", "no record")] {
        for spoil in spoilers {
            let mut rig = Rig::of(layout, 48, 3);
            let (volume, mut ledger) = rebuilding(&rig, 0.0);
            ledger.commit(|| volume.commit()).unwrap();
            ledger.run(&volume, 5).unwrap();
            drop(volume);
            let mut bytes = std::fs::read(rig.state_file(file)).unwrap();
            spoil(&mut bytes);
            std::fs::write(rig.state_file(file), bytes).unwrap();

            let warnings = rig.warnings();
            ledger.check(&rig.open());
            assert!(warnings.lock().iter().any(|said| said.contains(warning)));
            probes_repeat_only_exactly(&rig.take_trace()).unwrap();
        }
    }
}

fn no_table_that_a_rescue_has_read_is_probed_again(layout: LayoutKind) {
    let rig = Rig::of(layout, 48, 3);
    let (volume, mut ledger) = rebuilding(&rig, 0.0);
    ledger.commit(|| volume.close()).unwrap();
    ledger.check(&rig.rescue().unwrap());
    let exposed = names(&*rig.store);
    rig.take_trace();
    ledger.check(&rig.open());
    let trace = rig.take_trace();
    let probed: Vec<_> = probes(&trace).flat_map(|(_, slots)| slots).collect();
    assert!(!probed.is_empty() && probed.iter().all(|slot| !exposed.contains(&slot.name)));
}

on_both_layouts!(
    a_replay_costs_the_work_that_was_lost_whatever_the_size,
    damaged_state_on_the_client_costs_a_warning,
    no_table_that_a_rescue_has_read_is_probed_again,
);
