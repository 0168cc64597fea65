//! A paced volume makes the requests of an idle one, whatever its callers do.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use melfs::internals::oram::{Pace, PaceStatus, Paced};
use melfs::internals::store::{Request, StoreError};
use melfs::{Access, Block, Device, Error, LayoutKind};

use crate::ledger::Ledger;
use crate::outline::{Line, first_difference, outline};
use crate::rig::{BLOCK, Rig, names, replace, settings_of};
use crate::root::{Kind, Root};
use crate::support::wait_until;

const BLOCKS: u64 = 100;
/// Ticks have two or three accesses.
const PACE: u32 = 120;
/// Its first epoch has 128 accesses.
const AUTO: Pace = Pace::Auto {
    cover: 32 * BLOCK as u64,
};

on_both_layouts!(
    an_idle_volume_stops_at_the_end_of_a_second,
    lost_blocks_and_refused_accesses_show_nothing_and_fail_only_their_caller,
    a_stop_works_off_the_backlog_at_the_same_pace,
    a_commit_that_returns_is_durable,
    all_work_that_fits_in_the_first_epoch_makes_the_same_requests,
    at_rest_a_commit_sends_nothing,
);

/// A closed volume whose first nine blocks are lost.
fn with_lost_blocks(layout: LayoutKind) -> Rig {
    let mut settings = settings_of(layout, BLOCKS, Some(3));
    settings.parity = false;
    let mut rig = Rig::with(settings, false);
    rig.options.commit_early = true;
    let volume = rig.open();
    (0..9).for_each(|block| volume.write(Block(block), &[1; BLOCK]).unwrap());
    volume.close().unwrap();
    let root = Root::read(&rig);
    let mut objects = names(&*rig.store);
    objects.retain(|name| matches!(root.kind_of(name), Some(Kind::Journal | Kind::Table)));
    objects
        .iter()
        .for_each(|name| replace(&*rig.store, name, &[]));
    rig.open_with(|o| o.repair = true).unwrap().close().unwrap();
    rig.take_trace();
    rig
}

/// In the rolling layout, chance decides which tables are read, so there only the rest is kept.
fn lines(layout: LayoutKind, rig: &Rig) -> Vec<Line> {
    let mut trace = rig.take_trace();
    trace.retain(|seen| {
        layout == LayoutKind::Tiered || !matches!(seen.request, Request::Get { .. })
    });
    outline(trace.iter().map(|seen| &seen.request), &HashMap::new())
}

/// What the store sees of whole seconds of dummies, made without a clock.
fn idle(layout: LayoutKind, ticks: u64) -> Vec<Line> {
    let rig = with_lost_blocks(layout);
    let volume = rig.open();
    for tick in 0..ticks.next_multiple_of(50) {
        let count = (tick + 1) * u64::from(PACE) / 50 - tick * u64::from(PACE) / 50;
        let mut dummies: Vec<_> = (0..count).map(|_| Access::Dummy).collect();
        volume.access(&mut dummies).unwrap();
        if tick % 50 == 49 {
            volume.commit().unwrap();
        }
    }
    volume.close().unwrap();
    lines(layout, &rig)
}

/// Asserts that the store cannot tell `work` from idleness, to the end of the unmount.
fn assert_looks_idle(rig: &Rig, work: impl FnOnce(&Paced)) -> PaceStatus {
    let volume = Arc::new(rig.open());
    let paced = Paced::start(Arc::clone(&volume), Pace::Fixed(PACE)).unwrap();
    work(&paced);
    paced.stop().unwrap();
    volume.close().unwrap();
    let layout = volume.status().settings.layout;
    let (seen, idle) = (lines(layout, rig), idle(layout, paced.status().ticks));
    assert_eq!(first_difference(&seen, &idle), None);
    assert_eq!((seen.len(), paced.status().backlog), (idle.len(), 0));
    paced.status()
}

fn an_idle_volume_stops_at_the_end_of_a_second(layout: LayoutKind) {
    let status = assert_looks_idle(&with_lost_blocks(layout), |paced| {
        wait_until("some ticks pass", || paced.status().ticks > 3);
    });
    assert!(status.ticks > 0 && status.ticks.is_multiple_of(50));
}

fn lost_blocks_and_refused_accesses_show_nothing_and_fail_only_their_caller(layout: LayoutKind) {
    assert_looks_idle(&with_lost_blocks(layout), |paced| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in 0..20 {
                    assert_eq!(
                        paced.read(Block(0), &mut [0; BLOCK]),
                        Err(Error::Lost(Block(0)))
                    );
                    let outside = paced.read(Block(BLOCKS), &mut [0; BLOCK]);
                    assert!(matches!(outside, Err(Error::Invalid(_))));
                }
            });
            for turn in 0..10 {
                let mut buffer = [0; BLOCK];
                paced.write(Block(50), &[turn; BLOCK]).unwrap();
                paced.read(Block(50), &mut buffer).unwrap();
                assert_eq!(buffer, [turn; BLOCK]);
            }
            paced.access(&mut []).unwrap();
            paced.commit().unwrap();
        });
    });
}

fn a_stop_works_off_the_backlog_at_the_same_pace(layout: LayoutKind) {
    let rig = with_lost_blocks(layout);
    let status = assert_looks_idle(&rig, |paced| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let write = |n| Access::Write(Block(n % BLOCKS), &[9; BLOCK]);
                paced
                    .access(&mut (0..300).map(write).collect::<Vec<_>>())
                    .unwrap();
            });
            wait_until("the writes begin", || {
                (1..300).contains(&paced.status().backlog)
            });
            paced.stop().unwrap();
        });
        assert!(matches!(
            paced.write(Block(0), &[0; BLOCK]),
            Err(Error::Invalid(_))
        ));
    });
    assert!(status.ticks >= 150);
    let mut buffer = [0; BLOCK];
    rig.open().read(Block(BLOCKS - 1), &mut buffer).unwrap();
    assert_eq!(buffer, [9; BLOCK]);
}

#[test]
fn missed_ticks_are_counted_and_made_up_for() {
    let layout = LayoutKind::Tiered;
    let mut rig = with_lost_blocks(layout);
    let (is_slow, trace) = (AtomicBool::new(true), Arc::clone(&rig.trace));
    rig.hook = Some(Arc::new(move |_| {
        let has_probed = trace
            .lock()
            .last()
            .is_some_and(|seen| seen.access.is_some());
        if has_probed && is_slow.swap(false, SeqCst) {
            std::thread::sleep(Duration::from_millis(300));
        }
        Ok(())
    }));
    assert!(assert_looks_idle(&rig, |_| {}).missed_ticks >= 10);
}

fn a_commit_that_returns_is_durable(layout: LayoutKind) {
    for pace in [Pace::Fixed(1000), AUTO] {
        let rig = Rig::of(layout, BLOCKS, 3);
        let mut ledger = Ledger::new(BLOCKS, true);
        let paced = Paced::start(Arc::new(rig.open()), pace).unwrap();
        ledger.run(&paced, 12).unwrap();
        ledger.commit(|| paced.commit()).unwrap();
        ledger.run(&paced, 6).unwrap();
        drop(paced);
        ledger.check(&rig.open());
    }
}

#[test]
fn a_failure_reaches_every_caller() {
    for pace in [Pace::Fixed(PACE), AUTO] {
        let mut rig = Rig::new(BLOCKS, 3);
        rig.hook = Some(Arc::new(|request| match request {
            Request::Put { name, .. } if name.starts_with("data/") => {
                Err(StoreError::Full("x".into()))
            }
            _ => Ok(()),
        }));
        let paced = Paced::start(Arc::new(rig.open()), pace).unwrap();
        let full = Err(Error::Full("x".into()));
        // The access may be answered before anything is put.
        let _ = paced.access(&mut [Access::Dummy]);
        assert_eq!(paced.commit(), full);
        assert_eq!(paced.write(Block(0), &[0; BLOCK]), full);
        assert_eq!((paced.stop(), paced.status().backlog), (full, 0));
    }
}

#[test]
fn a_pace_needs_a_rate_and_a_volume_in_lockstep() {
    for (pace, lockstep) in [(0, true), (u32::MAX, true), (PACE, false)] {
        let rig = Rig::new(BLOCKS, 3);
        let volume = rig.open_with(|o| o.lockstep = lockstep).unwrap();
        let refusal = Paced::start(Arc::new(volume), Pace::Fixed(pace)).err();
        assert!(matches!(refusal, Some(Error::Invalid(_))));
    }
}

/// What the store sees of a mount under `auto` in which `work` is done, and how the pace ends.
fn bursts(layout: LayoutKind, work: impl FnOnce(&Paced)) -> (Vec<Line>, PaceStatus) {
    let rig = with_lost_blocks(layout);
    let volume = Arc::new(rig.open());
    let paced = Paced::start(Arc::clone(&volume), AUTO).unwrap();
    work(&paced);
    paced.stop().unwrap();
    volume.close().unwrap();
    (lines(layout, &rig), paced.status())
}

fn write_blocks(paced: &Paced, count: u64) {
    let write = |n| Access::Write(Block(n % BLOCKS), &[9; BLOCK]);
    (paced.access(&mut (0..count).map(write).collect::<Vec<_>>())).unwrap();
}

fn await_rest(paced: &Paced) {
    wait_until("the burst ends", || {
        let status = paced.status();
        status.bursts > 0 && status.epoch.is_none()
    });
}

fn all_work_that_fits_in_the_first_epoch_makes_the_same_requests(layout: LayoutKind) {
    let (read, status) = bursts(layout, |paced| {
        paced.read(Block(50), &mut [0; BLOCK]).unwrap()
    });
    assert_eq!(
        (status.bursts, status.accesses, status.dummies),
        (1, 128, 127)
    );
    let (written, _) = bursts(layout, |paced| {
        write_blocks(paced, 32);
        paced.commit().unwrap();
        await_rest(paced);
    });
    assert_eq!(read, written);
    let (longer, status) = bursts(layout, |paced| write_blocks(paced, 200));
    assert!(longer.len() > read.len() && status.bursts == 1);
    assert_eq!(status.accesses - status.dummies, 200);
}

fn at_rest_a_commit_sends_nothing(layout: LayoutKind) {
    let (seen, status) = bursts(layout, |paced| paced.commit().unwrap());
    let rig = with_lost_blocks(layout);
    rig.open().close().unwrap();
    assert_eq!((seen, status.ticks), (lines(layout, &rig), 0));
}

#[test]
fn a_change_starts_a_burst_which_lasts_until_its_checkpoint_is_written() {
    let layout = LayoutKind::Tiered;
    let (_, status) = bursts(layout, |paced| {
        let cues = paced.checkpoint_cues().unwrap();
        cues.note_change();
        assert!(cues.wait());
        wait_until("the second epoch", || paced.status().epoch > Some(1));
        write_blocks(paced, 3);
        std::thread::scope(|scope| {
            scope.spawn(|| assert!(!cues.wait()));
            await_rest(paced);
            cues.stop();
        });
    });
    assert_eq!((status.bursts, status.accesses - status.dummies), (1, 3));
}

#[test]
fn on_a_remote_store_the_first_epoch_has_the_same_accesses_in_fewer_ticks() {
    let rig = Rig::with(settings_of(LayoutKind::Tiered, BLOCKS, Some(2)), true);
    let paced = Paced::start(Arc::new(rig.open()), Pace::Auto { cover: 0 }).unwrap();
    write_blocks(&paced, 10);
    paced.stop().unwrap();
    let status = paced.status();
    assert_eq!(
        (status.ticks, status.accesses, status.dummies),
        (40, 96, 86)
    );
}
