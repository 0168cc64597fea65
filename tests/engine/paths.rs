//! The paths that a rolling volume shows, and what a replay shows. Each check catches an engine
//! that has one of the flaws which it is for.

use std::collections::{BTreeSet, HashMap};

use melfs::internals::flaw::{self, Flaw};
use melfs::internals::oram::{BlockVolume, Replan, forecast};
use melfs::internals::store::{Request, TracedRange};
use melfs::{Device, LayoutKind::Rolling};

use crate::ledger::Ledger;
use crate::outline::span_of;
use crate::rig::{Rig, settings_of};
use crate::root::Root;
use crate::rules::*;
use crate::spy::Seen;
use crate::traces::carry_out;

const BLOCKS: u64 = 400;

/// The block of an access and whether it writes, from its number and the length of a period.
type Workload = fn(u64, u64) -> (Option<u64>, bool);

const SCAN: Workload = |access, _| (Some(access % BLOCKS), true);
const ONE_BLOCK: Workload = |_, _| (Some(5), false);
const JUST_WRITTEN: Workload = |access, _| (Some(access / 2 % BLOCKS), access % 2 == 0);
/// The first is new to the volume, as long as the accesses are fewer than twice its blocks.
const NEVER_WRITTEN: Workload = |access, _| (Some(access / 2 % BLOCKS), false);
/// Each block was accessed a period ago, so a flush may be carrying it.
const IN_A_FLUSH: Workload = |access, period| (Some(access % period), true);
const THRICE: Workload = |access, _| (Some(access / 3 % BLOCKS), true);
const DUMMIES: Workload = |_, _| (None, false);

/// What the store can work out: the leaf of each access, from the order in which leaves are written.
struct Watcher {
    rig: Rig,
    leaves: HashMap<String, u64>,
    paths: u64,
    period: u64,
}

impl Watcher {
    /// A volume whose every leaf is there from the start, although it holds only the last blocks.
    fn new(lockstep: bool) -> Self {
        let mut rig = Rig::of(Rolling, BLOCKS + 8, 3);
        let volume = rig.open();
        (BLOCKS..BLOCKS + 8).for_each(|block| carry_out(&volume, &[(Some(block), true)]));
        volume.close().unwrap();
        let replan = Replan {
            levels: Some(3),
            ..Replan::default()
        };
        (rig.open_with(|options| options.replan = Some(replan))
            .unwrap()
            .close())
        .unwrap();
        (rig.options.lockstep, rig.options.commit_early) = (lockstep, true);
        let plan = &Root::read(&rig).json["calendar"]["plan"];
        let mut watcher = Self {
            period: plan["period"].as_u64().unwrap(),
            leaves: HashMap::new(),
            paths: 0,
            rig,
        };
        watcher.note_leaves();
        watcher.paths = watcher.leaves.len() as u64;
        assert!(watcher.paths >= 8);
        watcher.rig.take_trace();
        watcher
    }

    fn note_leaves(&mut self) {
        let root = Root::read(&self.rig);
        let per_group = root.json["calendar"]["plan"]["leaves"].as_u64().unwrap();
        let flushes = root.flushes.as_array().unwrap();
        let groups = flushes.len() as u64;
        for flushed in flushes {
            let group = flushed["number"].as_u64().unwrap() % groups;
            for leaf in 0..per_group {
                let span = &flushed["tables"][leaf as usize][1]["runs"][0][0];
                let [session, id] = ["session", "id"].map(|part| span[part].as_str().unwrap());
                self.leaves
                    .insert(format!("data/{session}-{id}"), group + leaf * groups);
            }
        }
    }

    /// Makes the accesses one by one, with a remount now and then.
    fn run(&mut self, workload: Workload, accesses: u64) -> Vec<u64> {
        for first in (0..accesses).step_by(self.period as usize) {
            let volume = self.rig.open();
            self.access(&volume, workload, first..accesses.min(first + self.period));
            volume.close().unwrap();
            self.note_leaves();
        }
        let trace = self.rig.take_trace();
        no_slot_is_probed_twice(&trace).map_or(Vec::new(), |()| self.shown(&trace))
    }

    fn access(&self, volume: &BlockVolume, workload: Workload, numbers: std::ops::Range<u64>) {
        numbers.for_each(|access| carry_out(volume, &[workload(access, self.period)]));
    }

    fn shown(&self, trace: &[Seen]) -> Vec<u64> {
        let leaves = probes(trace).map(|(_, slots)| span_of(&slots.last().unwrap().name));
        leaves
            .filter_map(|span| self.leaves.get(span).copied())
            .collect()
    }

    /// Each path is uniform, and so is its distance to each of several earlier ones.
    fn paths_are_independent(&mut self, workload: Workload) -> Verdict {
        let accesses = 2 * BLOCKS + if workload(0, 1).1 { 600 } else { 0 };
        let shown = self.run(workload, accesses);
        if shown.len() as u64 != accesses {
            return Err(format!("{} paths for {accesses} accesses", shown.len()));
        }
        let spread = |path: u64| (path as f64 + rand::random::<f64>()) / self.paths as f64;
        is_uniform(
            "paths",
            &shown.iter().copied().map(spread).collect::<Vec<_>>(),
        )?;
        for lag in [1, 2, self.period as usize, BLOCKS as usize] {
            let pairs = shown.iter().zip(&shown[lag..]);
            let steps: Vec<_> = pairs
                .map(|(a, b)| spread((b + self.paths - a) % self.paths))
                .collect();
            if steps.len() > 500 {
                is_uniform("distances", &steps)?;
            }
        }
        Ok(())
    }
}

#[test]
fn paths_are_uniform_and_independent_in_lockstep_and_beside_background_flushes() {
    for lockstep in [true, false] {
        for workload in [
            SCAN,
            ONE_BLOCK,
            JUST_WRITTEN,
            NEVER_WRITTEN,
            IN_A_FLUSH,
            DUMMIES,
        ] {
            Watcher::new(lockstep)
                .paths_are_independent(workload)
                .unwrap();
        }
    }
}

#[test]
fn the_check_of_paths_catches_each_way_to_draw_them_wrongly() {
    for (flaw, workload) in [
        (Flaw::EvenPaths, SCAN),
        (Flaw::CachedBlockKeepsPath, THRICE),
        (Flaw::CachedBlockProbesNothing, JUST_WRITTEN),
        (Flaw::OneLabel, NEVER_WRITTEN),
        (Flaw::UnwrittenBlockHasFixedPath, NEVER_WRITTEN),
    ] {
        let mut watcher = Watcher::new(true);
        let verdict = flaw::with(Some(flaw), || watcher.paths_are_independent(workload));
        assert!(verdict.is_err(), "{flaw:?}");
    }
}

/// Blocks that are accessed while a flush carries them leave a stale copy that was never probed.
#[test]
fn a_mount_knows_exactly_what_was_probed() {
    let probes_stay_fresh = || {
        let rig = Rig::of(Rolling, 48, 3);
        let mut ledger = Ledger::new(48, false);
        for _ in 0..60 {
            let Ok(volume) = rig.try_open() else {
                return false;
            };
            if ledger
                .run(&volume, 9)
                .and_then(|()| volume.close())
                .is_err()
            {
                return false;
            }
        }
        no_slot_is_probed_twice(&rig.take_trace()).is_ok()
    };
    assert!(probes_stay_fresh());
    assert!(!flaw::with(
        Some(Flaw::StalenessAsProbes),
        probes_stay_fresh
    ));
}

/// A run is lost, and so is its replay, after a commit. The next replay must probe the same leaves,
/// and the same slots of the tables that are still there.
fn replay_is_exact(lockstep: bool) -> bool {
    let mut watcher = Watcher::new(lockstep);
    watcher.run(SCAN, 300);
    watcher.rig.options.commit_early = false;
    let volume = watcher.rig.open();
    let period = watcher.period;
    for workload in [JUST_WRITTEN, DUMMIES, IN_A_FLUSH, ONE_BLOCK] {
        watcher.access(&volume, workload, 700..700 + period);
    }
    drop(volume);
    let lost = watcher.rig.take_trace();
    watcher.rig.options.commit_early = true;
    watcher.rig.open().close().unwrap();
    let replay = watcher.rig.take_trace();
    let in_old_tables = |trace: &[Seen]| -> Vec<_> {
        let written = trace.iter().filter_map(|seen| match &seen.request {
            Request::Put { name, .. } => Some(span_of(name)),
            _ => None,
        });
        let written: BTreeSet<_> = written.collect();
        let old = |(access, slots): (u64, &[_])| {
            let slots = slots
                .iter()
                .filter(|s: &&TracedRange| !written.contains(span_of(&s.name)));
            (access, slots.cloned().collect::<Vec<_>>())
        };
        probes(trace).map(old).collect()
    };
    assert_eq!(probes(&lost).count() as u64, 4 * period);
    in_old_tables(&lost) == in_old_tables(&replay)
}

#[test]
fn a_replay_repeats_the_lost_probes_exactly() {
    assert!(replay_is_exact(true) && replay_is_exact(false));
    for flaw in [
        Flaw::RandomDraws,
        Flaw::RandomDummies,
        Flaw::ReplayEndsAtCommit,
    ] {
        assert!(
            !flaw::with(Some(flaw), || replay_is_exact(true)),
            "{flaw:?}"
        );
    }
}

/// Two mounts of copies of one store must not draw alike, or the store could tell their dummy
/// accesses and new blocks from the rest.
#[test]
fn every_mount_draws_under_a_new_key() {
    let replay_keeps_its_key = || {
        let watcher = Watcher::new(true);
        watcher.access(&watcher.rig.open(), DUMMIES, 0..1);
        let draws = || Root::read(&watcher.rig).json["draws"].clone();
        let (before, _volume) = (draws(), watcher.rig.open());
        draws() == before
    };
    let copies_show_the_same = || {
        let watcher = Watcher::new(true);
        let [one, other] = [(); 2].map(|()| {
            let rig = watcher.rig.fork();
            watcher.access(&rig.open(), DUMMIES, 0..watcher.period.min(24));
            watcher.shown(&rig.take_trace())
        });
        one == other
    };
    assert!(!copies_show_the_same() && !replay_keeps_its_key());
    assert!(flaw::with(
        Some(Flaw::KeyNotRenewed),
        || copies_show_the_same() && replay_keeps_its_key()
    ));
}

/// A block's newer copy may lie deeper than a stale one.
#[test]
fn a_reshuffle_revives_no_stale_copy() {
    let keeps_the_newest = || {
        let settings = settings_of(Rolling, 200, Some(6));
        let (rig, mut ledger) = (Rig::with(settings, false), Ledger::new(200, false));
        let volume = rig.open();
        let cycle = forecast(&settings, false).unwrap().cycle_accesses;
        (0..20).all(|_| {
            ledger.run(&volume, cycle / 2).unwrap();
            ledger.commit(|| volume.commit()).unwrap();
            let mut copy = rig.fork();
            copy.options.take_over = true;
            ledger.matches(&copy.open())
        })
    };
    assert!(keeps_the_newest());
    assert!(!flaw::with(Some(Flaw::ShallowestWins), keeps_the_newest));
}
