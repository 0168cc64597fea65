//! A crash at any operation leaves a committed state, and recovery shows the store nothing new.

use std::sync::Arc;

use melfs::internals::crypto::Key;
use melfs::internals::oram::{Replan, is_under};
use melfs::internals::store::{Fault, Faulty, PowerCut, Request, Store, WriteBehind};
use melfs::{Device, Error, LayoutKind, Result};

use crate::ledger::Ledger;
use crate::rig::{BLOCK, Rig, TWO_PHASES, has_last_table, last_rebuild, settings_of};
use crate::root::assert_no_leftovers;
use crate::rules::probes_repeat_only_exactly;

const BLOCKS: u64 = 32;

/// One volume's way through a failure.
struct Trial {
    rig: Rig,
    ledger: Ledger,
}

impl Trial {
    fn new(layout: LayoutKind, remote: bool, commit_early: bool) -> Self {
        let mut rig = Rig::with(settings_of(layout, BLOCKS, Some(4)), remote);
        (rig.options.commit_early, rig.options.take_over) = (commit_early, true);
        let ledger = Ledger::new(BLOCKS, commit_early);
        Self { rig, ledger }
    }

    /// Two mounts, with commits. The first ends inside a rebuild of the last level, and the second
    /// goes on until a table that was merged with the last one is live.
    fn live(&mut self, store: Arc<dyn Store>) -> Result<()> {
        for is_first in [true, false] {
            let volume = self.rig.open_through(Arc::clone(&store))?;
            for turn in 1.. {
                self.ledger.run(&volume, 1 + turn % 2)?;
                let status = volume.status();
                let is_there = match status.settings.layout {
                    LayoutKind::Rolling => status.accesses > if is_first { 19 } else { 40 },
                    _ => last_rebuild(&volume).is_some() == is_first,
                };
                if has_last_table(&volume) && is_there {
                    break;
                }
                if turn % 5 == 0 {
                    self.ledger.commit(|| volume.commit())?;
                }
            }
            self.ledger.commit(|| volume.close())?;
        }
        Ok(())
    }

    /// Leaves committed tables, and a log of accesses that probed them and were never committed.
    fn crash_with_work_lost(&mut self, store: Arc<dyn Store>) {
        let volume = self.rig.open_through(store).unwrap();
        self.ledger.run(&volume, 40).unwrap();
        self.ledger.commit(|| volume.commit()).unwrap();
        self.ledger.run(&volume, 14).unwrap();
    }

    fn cut(&self, nth: u64) -> Arc<PowerCut> {
        Arc::new(PowerCut::new(self.rig.store.clone(), nth, 1))
    }

    #[track_caller]
    fn recover(&mut self) {
        // What a crash leaves is not damage. The scan is of a copy, to keep it out of the trace.
        let mut copy = self.rig.fork();
        copy.options.take_over = true;
        assert_eq!(copy.scan().unwrap().damage, [""; 0]);
        let volume = self.rig.open();
        self.ledger.check(&volume);
        volume.close().unwrap();
        probes_repeat_only_exactly(&self.rig.trace.lock()).unwrap();
        assert_no_leftovers(&self.rig);
    }
}

/// Runs `trial` for each operation in turn, until one says that its failure never came.
fn at_every_operation(at_least: u64, trial: impl Fn(u64) -> bool) {
    let has_struck = |&nth: &u64| {
        println!("operation {nth}");
        trial(nth)
    };
    let count = (0..).take_while(has_struck).count() as u64;
    assert!(count >= at_least, "only {count} operations");
}

fn cut_everywhere(layout: LayoutKind, remote: bool, commit_early: bool, lost_files: &[&str]) {
    at_every_operation(150, |nth| {
        let mut trial = Trial::new(layout, remote, commit_early);
        let cut = trial.cut(nth);
        let _ = trial.live(cut.clone());
        cut.survivors().unwrap();
        lost_files.iter().for_each(|file| trial.rig.lose(file));
        trial.recover();
        cut.operations() > nth
    });
}

fn a_power_cut_at_any_operation_with_the_log(layout: LayoutKind) {
    cut_everywhere(layout, false, false, &[]);
}

fn a_power_cut_at_any_operation_without_the_log(layout: LayoutKind) {
    cut_everywhere(layout, false, true, &["log"]);
}

fn a_power_cut_at_any_operation_of_a_remote_store(layout: LayoutKind) {
    cut_everywhere(layout, true, true, &[]);
}

fn a_power_cut_at_any_operation_seen_from_a_new_client(layout: LayoutKind) {
    cut_everywhere(layout, true, false, &["log", "memory"]);
}

fn a_power_cut_at_any_operation_beside_background_rebuilds(layout: LayoutKind) {
    at_every_operation(100, |nth| {
        let mut trial = Trial::new(layout, false, true);
        trial.rig.options.lockstep = false;
        let cut = trial.cut(nth);
        let _ = trial.live(cut.clone());
        cut.survivors().unwrap();
        trial.recover();
        cut.operations() > nth
    });
}

fn a_power_cut_at_any_operation_of_a_recovery(layout: LayoutKind) {
    // The log is lost before the first recovery, before the second, or never.
    for (before, between) in [(true, false), (false, true), (false, false)] {
        at_every_operation(12, |nth| {
            let mut trial = Trial::new(layout, false, nth % 2 == 0);
            trial.crash_with_work_lost(trial.rig.store.clone());
            before.then(|| trial.rig.lose("log"));
            let cut = trial.cut(nth);
            let _ = trial.rig.open_through(cut.clone());
            cut.survivors().unwrap();
            between.then(|| trial.rig.lose("log"));
            trial.recover();
            cut.operations() > nth
        });
    }
}

/// What a killed writer left unsynced is seen by the next, and may still be lost.
fn a_kill_at_any_operation_then_a_power_cut_after_the_next_mount(layout: LayoutKind) {
    at_every_operation(150, |nth| {
        let mut trial = Trial::new(layout, false, false);
        let disk = trial.cut(u64::MAX);
        let killed = Arc::new(Faulty::new(disk.clone(), nth, Fault::Dead));
        let _ = trial.live(killed.clone());
        let second = Faulty::new(disk.clone(), nth * 7 % 40, Fault::Dead);
        let _ = trial.rig.open_through(Arc::new(second));
        disk.survivors().unwrap();
        trial.recover();
        killed.operations() > nth
    });
}

fn fail_everywhere(layout: LayoutKind, fault: Fault, then: impl Fn(&mut Trial, &Error)) {
    at_every_operation(150, |nth| {
        let mut trial = Trial::new(layout, false, nth % 2 == 0);
        let faulty = Arc::new(Faulty::new(trial.rig.store.clone(), nth, fault));
        if let Err(error) = trial.live(faulty.clone()) {
            then(&mut trial, &error);
        }
        trial.recover();
        faulty.operations() > nth
    });
}

fn any_operation_may_be_refused(layout: LayoutKind) {
    fail_everywhere(layout, Fault::Refused, |_, error| {
        assert!(matches!(error, Error::Unreachable(_)), "{error}");
    });
}

fn any_operation_may_lose_its_reply(layout: LayoutKind) {
    fail_everywhere(layout, Fault::ReplyLost, |_, error| {
        assert!(matches!(error, Error::Unreachable(_)), "{error}");
    });
}

fn any_put_may_fail_late_and_leave_half_an_object(layout: LayoutKind) {
    fail_everywhere(layout, Fault::Late, |_, error| {
        assert!(matches!(error, Error::Full(_)), "{error}");
    });
}

fn mounts_that_fail_late_again_and_again_do_not_hide_the_root(layout: LayoutKind) {
    let mut trial = Trial::new(layout, false, false);
    trial.live(trial.rig.store.clone()).unwrap();
    for _ in 0..40 {
        let late = Faulty::new(trial.rig.store.clone(), 0, Fault::Late);
        assert!(trial.rig.open_through(Arc::new(late)).is_err());
    }
    trial.recover();
}

fn any_read_may_fail_once_and_the_volume_goes_on(layout: LayoutKind) {
    fail_everywhere(layout, Fault::Glitch, |_, error| panic!("{error}"));
}

/// The store stops uploading at each sync in turn, and goes on deleting.
fn deletes_that_overtake_puts_never_take_the_last_commit(layout: LayoutKind) {
    at_every_operation(15, |nth| {
        let mut trial = Trial::new(layout, false, nth % 2 == 0);
        let outcome = trial.live(Arc::new(WriteBehind::new(trial.rig.store.clone(), nth)));
        assert!(matches!(outcome, Ok(()) | Err(Error::Unreachable(_))));
        trial.recover();
        outcome.is_err()
    });
}

fn a_store_that_fills_at_any_operation_can_be_rescued_and_mounted_later(layout: LayoutKind) {
    fail_everywhere(layout, Fault::Full, |trial, error| {
        assert!(matches!(error, Error::Full(_)), "{error}");
        let full = Faulty::new(trial.rig.store.clone(), 0, Fault::Full);
        let refusal = trial.rig.open_through(Arc::new(full)).err();
        assert!(matches!(refusal, Some(Error::Full(_))), "{refusal:?}");
        let before = trial.rig.trace.lock().len();
        trial.ledger.check(&trial.rig.rescue().unwrap());
        for seen in &trial.rig.trace.lock()[before..] {
            assert!(matches!(
                seen.request,
                Request::Get { .. } | Request::List { .. }
            ));
        }
    });
}

fn a_power_cut_at_any_operation_of_a_resize_leaves_the_old_size_or_the_new(layout: LayoutKind) {
    at_every_operation(20, |nth| {
        let mut trial = Trial::new(layout, false, false);
        match nth % 2 {
            0 => trial.live(trial.rig.store.clone()).unwrap(),
            _ => trial.crash_with_work_lost(trial.rig.store.clone()),
        }
        trial.rig.options.replan = Some(Replan {
            size: Some(3 * BLOCKS * BLOCK as u64),
            levels: Some(3),
            layout: Some([LayoutKind::Tiered, LayoutKind::Rolling][(nth / 2 % 2) as usize]),
            ..Replan::default()
        });
        let cut = trial.cut(nth);
        let resized = trial.rig.open_through(cut.clone()).and_then(|v| v.close());
        cut.survivors().unwrap();
        trial.rig.options.replan = None;
        trial.recover();
        let volume = trial.rig.open();
        let shape = (volume.blocks(), volume.status().levels);
        assert!(shape == (3 * BLOCKS, 3) || resized.is_err() && shape == (BLOCKS, 4));
        cut.operations() > nth
    });
}

fn a_power_cut_at_any_operation_of_a_rekey_leaves_a_volume_that_the_next_finishes(
    layout: LayoutKind,
) {
    at_every_operation(20, |nth| {
        let mut trial = Trial::new(layout, nth % 2 == 0, false);
        trial.live(trial.rig.store.clone()).unwrap();
        let old = std::mem::replace(&mut trial.rig.key, Key::random());
        (trial.rig.options.previous_key, trial.rig.options.take_over) = (Some(old.clone()), false);
        let cut = trial.cut(nth);
        let _ = trial.rig.open_through(cut.clone()).and_then(|v| v.close());
        cut.survivors().unwrap();
        trial.rig.open().close().unwrap();
        assert!(!is_under(&trial.rig.spy(), &old).unwrap());
        trial.rig.options.previous_key = None;
        trial.recover();
        cut.operations() > nth
    });
}

/// Such a rebuild has thousands of operations and takes savepoints by itself, so one volume goes
/// through it with a cut every so often. It gets there only if recovery keeps the work done.
#[test]
fn power_cuts_all_through_rebuilds_with_two_distribution_phases() {
    let mut rig = Rig::new(TWO_PHASES, 4);
    rig.options.commit_early = true;
    let mut ledger = Ledger::new(TWO_PHASES, true);
    let volume = rig.open();
    while volume
        .status()
        .tables
        .last()
        .is_none_or(|t| t.entries < TWO_PHASES)
    {
        ledger.run(&volume, 30).unwrap();
    }
    while last_rebuild(&volume).is_none() {
        ledger.run(&volume, 3).unwrap();
    }
    ledger.commit(|| volume.close()).unwrap();
    let mut cuts = 0;
    loop {
        let volume = rig.open();
        if last_rebuild(&volume).is_none() {
            ledger.check(&volume);
            break;
        }
        volume.close().unwrap();
        // Whatever the cut leaves, the next mount goes on from it.
        let scan = rig.scan().unwrap();
        assert_eq!(scan.damage, [""; 0]);
        ledger.check(&*scan.kept);
        cuts += 1;
        let cut = Arc::new(PowerCut::new(rig.store.clone(), 200 + 37 * cuts, cuts));
        let _ = (rig.open_through(cut.clone())).and_then(|volume| ledger.run(&volume, 10_000));
        cut.survivors().unwrap();
    }
    assert!(cuts >= 3, "only {cuts} cuts");
    probes_repeat_only_exactly(&rig.trace.lock()).unwrap();
}

on_both_layouts!(
    a_power_cut_at_any_operation_of_a_rekey_leaves_a_volume_that_the_next_finishes,
    a_power_cut_at_any_operation_with_the_log,
    a_power_cut_at_any_operation_without_the_log,
    a_power_cut_at_any_operation_of_a_remote_store,
    a_power_cut_at_any_operation_seen_from_a_new_client,
    a_power_cut_at_any_operation_beside_background_rebuilds,
    a_power_cut_at_any_operation_of_a_recovery,
    a_kill_at_any_operation_then_a_power_cut_after_the_next_mount,
    any_operation_may_be_refused,
    any_operation_may_lose_its_reply,
    any_put_may_fail_late_and_leave_half_an_object,
    mounts_that_fail_late_again_and_again_do_not_hide_the_root,
    any_read_may_fail_once_and_the_volume_goes_on,
    deletes_that_overtake_puts_never_take_the_last_commit,
    a_store_that_fills_at_any_operation_can_be_rescued_and_mounted_later,
    a_power_cut_at_any_operation_of_a_resize_leaves_the_old_size_or_the_new,
);
