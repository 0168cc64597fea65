//! Workloads of equal length look alike to the store, and each check catches a leaky variant.

use std::collections::{HashMap, HashSet};

use melfs::internals::flaw::{self, Flaw};
use melfs::internals::oram::{self, BlockVolume, VolumeSettings};
use melfs::internals::store::Request;
use melfs::{Access, Block, Device, LayoutKind};

use crate::outline::{Line, first_difference, outline, span_of};
use crate::rig::{BLOCK, Rig, TWO_PHASES, has_last_table, settings, settings_of};
use crate::root::Root;
use crate::rules::*;
use crate::spy::Seen;

/// The block of an access, and whether it writes, from the access's number and the capacity.
type Workload = fn(u64, u64) -> (Option<u64>, bool);

const HOT_READS: Workload = |_, _| (Some(5), false);
const SCAN_WRITES: Workload = |access, blocks| (Some(access % blocks), true);
const WORKLOADS: [Workload; 7] = [
    HOT_READS,
    SCAN_WRITES,
    |_, blocks| (Some(rand::random_range(0..blocks)), rand::random()),
    |_, _| (Some(5), true),
    |access, blocks| (Some(access % blocks), false),
    |access, blocks| (Some(access.min(blocks - 1)), access < blocks),
    |_, _| (None, false),
];

/// How a client might leak, on top of a sound volume.
#[derive(Clone, Copy, PartialEq)]
enum Leak {
    None,
    /// It answers a repeated read itself.
    CachesReads,
    /// It commits only what has changed.
    CommitsOnlyWrites,
}

/// What the store may know: the volume, and when accesses, commits and remounts happen.
#[derive(Clone, Copy)]
struct Script {
    layout: LayoutKind,
    blocks: u64,
    levels: u32,
    remote: bool,
    batches: u64,
    remount_every: u64,
}

const SMALL: Script = Script {
    layout: LayoutKind::Tiered,
    blocks: 150,
    levels: 3,
    remote: false,
    batches: 200,
    remount_every: 7,
};

struct Run {
    trace: Vec<Seen>,
    /// The first span of each span's array.
    arrays: HashMap<String, String>,
}

impl Script {
    fn run(self, workload: Workload, leak: Leak) -> Run {
        let mut rig = Rig::with(
            settings_of(self.layout, self.blocks, Some(self.levels)),
            self.remote,
        );
        rig.options.commit_early = true;
        let (mut volume, mut arrays) = (rig.open(), HashMap::new());
        let (mut made, mut cached, mut has_written) = (0, HashSet::new(), false);
        for batch in 1..=self.batches {
            let numbers = made..made + 1 + batch % 5;
            made = numbers.end;
            let mut plan: Vec<_> = numbers.map(|n| workload(n, self.blocks)).collect();
            plan.retain(|&(block, writes)| {
                leak != Leak::CachesReads || writes || cached.insert((block, batch / 2))
            });
            has_written |= plan.iter().any(|(_, writes)| *writes);
            carry_out(&volume, &plan);
            if batch % 4 == 0 && (has_written || leak != Leak::CommitsOnlyWrites) {
                volume.commit().unwrap();
                note_arrays(&Root::read(&rig).json, &mut arrays);
            }
            if batch % self.remount_every == 0 {
                volume.close().unwrap();
                note_arrays(&Root::read(&rig).json, &mut arrays);
                volume = rig.open();
            }
        }
        assert!(leak != Leak::None || has_last_table(&volume));
        volume.close().unwrap();
        note_arrays(&Root::read(&rig).json, &mut arrays);
        let trace = rig.take_trace();
        Run { trace, arrays }
    }

    fn assert_oblivious(self, workloads: &[Workload]) {
        let mut first = None;
        for &workload in workloads {
            let run = self.run(workload, Leak::None);
            no_slot_is_probed_twice(&run.trace).unwrap();
            rebuilds_skip_only_probed_slots(&run.trace).unwrap();
            probes_are_uniform(&run.trace).unwrap();
            let outline = run.outline(self.remote);
            let first = first.get_or_insert_with(|| outline.clone());
            assert_eq!(first_difference(first, &outline), None);
            assert_eq!(first.len(), outline.len());
        }
    }
}

pub fn carry_out(volume: &BlockVolume, plan: &[(Option<u64>, bool)]) {
    let mut buffers = vec![[7; BLOCK]; plan.len()];
    let batch = plan.iter().zip(&mut buffers).map(|access| match access {
        ((Some(block), true), buffer) => Access::Write(Block(*block), buffer),
        ((Some(block), false), buffer) => Access::Read(Block(*block), buffer),
        ((None, _), _) => Access::Dummy,
    });
    volume.access(&mut batch.collect::<Vec<_>>()).unwrap();
}

fn note_arrays(root: &serde_json::Value, arrays: &mut HashMap<String, String>) {
    for table in root["tables"].as_array().into_iter().flatten() {
        let runs = table["slots"]["runs"].as_array().unwrap().iter();
        let name = |run: &serde_json::Value| {
            let [session, id] = ["session", "id"].map(|part| run[0][part].as_str().unwrap());
            format!("data/{session}-{id}")
        };
        let spans: Vec<_> = runs.map(name).collect();
        arrays.extend(spans.iter().map(|span| (span.clone(), spans[0].clone())));
    }
}

impl Run {
    /// All but the reads. The commits among them mark how many accesses had been made.
    fn writes(&self) -> Vec<Line> {
        let is_read = |seen: &&Seen| matches!(seen.request, Request::Get { .. });
        let writes = self.trace.iter().filter(|seen| !is_read(seen));
        outline(writes.map(|seen| &seen.request), &self.arrays)
    }

    /// On a remote store, rebuilds read through probed slots, so how much they read of a table
    /// follows from where the probes fell. `rebuilds_skip_only_probed_slots` covers that.
    fn outline(&self, remote: bool) -> Vec<Line> {
        let probed = probes(&self.trace).flat_map(|(_, slots)| slots);
        let probed: HashSet<_> = probed.map(|slot| span_of(&slot.name)).collect();
        let mut lines = outline(self.trace.iter().map(|seen| &seen.request), &self.arrays);
        for (line, seen) in lines.iter_mut().zip(&self.trace) {
            if let (Line::Get(bytes), Request::Get { ranges }) = (line, &seen.request)
                && remote
                && seen.access.is_none()
                && probed.contains(span_of(&ranges[0].name))
            {
                bytes.values_mut().for_each(|bytes| *bytes = 0);
            }
        }
        lines
    }
}

#[test]
fn workloads_look_alike_with_two_three_and_four_levels() {
    for levels in 2..=4 {
        Script { levels, ..SMALL }.assert_oblivious(&WORKLOADS);
    }
}

#[test]
fn workloads_look_alike_on_a_remote_store() {
    let remote = true;
    Script { remote, ..SMALL }.assert_oblivious(&WORKLOADS);
}

#[test]
fn workloads_look_alike_with_two_distribution_phases() {
    let forecast = oram::forecast(&settings(TWO_PHASES, Some(4)), false).unwrap();
    assert!(forecast.phases >= 2, "{forecast:?}");
    let script = Script {
        layout: LayoutKind::Tiered,
        blocks: TWO_PHASES,
        levels: 4,
        remote: false,
        batches: (TWO_PHASES + 2 * forecast.cycle_accesses) / 3,
        remount_every: 97,
    };
    script.assert_oblivious(&WORKLOADS[..2]);
}

fn probes_stay_fresh_and_uniform_beside_background_rebuilds(layout: LayoutKind) {
    // Overlapping puts would hide from the spy which are parity.
    let settings = settings_of(layout, 300, Some(4));
    let mut rig = Rig::with(
        VolumeSettings {
            parity: false,
            ..settings
        },
        false,
    );
    (rig.options.lockstep, rig.options.commit_early) = (false, true);
    for _ in 0..4 {
        let volume = rig.open();
        std::thread::scope(|scope| {
            for workload in &WORKLOADS[..3] {
                scope.spawn(|| (0..90).for_each(|n| carry_out(&volume, &[workload(n, 300)])));
            }
        });
        volume.close().unwrap();
    }
    let trace = rig.take_trace();
    no_slot_is_probed_twice(&trace).unwrap();
    probes_are_uniform(&trace).unwrap();
}

#[test]
fn the_comparison_catches_a_read_cache_and_commits_that_follow_writes() {
    for leak in [Leak::CachesReads, Leak::CommitsOnlyWrites] {
        let [hot, scan] = [HOT_READS, SCAN_WRITES].map(|w| SMALL.run(w, leak).outline(false));
        assert!(first_difference(&hot, &scan).is_some());
    }
}

fn the_checks_of_repeats_catch_a_client_that_forgets_its_probes(layout: LayoutKind) {
    let mut rig = Rig::of(layout, 150, 3);
    let scan = |volume: &BlockVolume, numbers: std::ops::Range<u64>| {
        numbers.for_each(|access| carry_out(volume, &[SCAN_WRITES(access, 150)]));
        volume.close().unwrap();
    };
    scan(&rig.open(), 0..300);
    let backup = rig.backup();
    scan(&rig.open(), 0..20);
    probes_repeat_only_exactly(&rig.trace.lock()).unwrap();
    rig.store = backup;
    rig.lose("memory");
    scan(&rig.open(), 1..21);
    assert!(no_slot_is_probed_twice(&rig.trace.lock()).is_err());
    assert!(probes_repeat_only_exactly(&rig.trace.lock()).is_err());
}

fn the_check_of_uniformity_catches_tables_that_are_not_shuffled(layout: LayoutKind) {
    let run = || {
        Script { layout, ..SMALL }
            .run(SCAN_WRITES, Leak::None)
            .trace
    };
    let trace = flaw::with(Some(Flaw::UnshuffledTables), run);
    no_slot_is_probed_twice(&trace).unwrap();
    assert!(probes_are_uniform(&trace).is_err());
}

fn the_check_of_rebuilds_catches_one_that_skips_dummies(layout: LayoutKind) {
    let run = || Script { layout, ..SMALL }.run(HOT_READS, Leak::None).trace;
    let trace = flaw::with(Some(Flaw::RebuildSkipsDummies), run);
    assert!(rebuilds_skip_only_probed_slots(&trace).is_err());
}

/// Which tables an access probes follows from its path, so only the rest can be compared.
#[test]
fn rolling_workloads_make_the_same_writes_at_the_same_accesses() {
    let differ = |levels, remote, workloads: &[Workload]| {
        let layout = LayoutKind::Rolling;
        let script = Script {
            layout,
            levels,
            remote,
            remount_every: 1000,
            ..SMALL
        };
        let outlines = workloads
            .iter()
            .map(|&workload| script.run(workload, Leak::None).writes());
        outlines
            .collect::<Vec<_>>()
            .windows(2)
            .find_map(|pair| first_difference(&pair[0], &pair[1]))
    };
    for (levels, remote) in [(2, false), (3, true), (5, false)] {
        assert_eq!(differ(levels, remote, &WORKLOADS), None);
    }
    let flawed = || differ(3, false, &WORKLOADS[..2]);
    assert!(flaw::with(Some(Flaw::PacingByEntries), flawed).is_some());
}

#[test]
fn rolling_probes_are_fresh_and_uniform_and_flushes_skip_nothing_else() {
    for (levels, remote) in [(2, false), (3, true), (5, false)] {
        for workload in WORKLOADS {
            let layout = LayoutKind::Rolling;
            let trace = Script {
                layout,
                levels,
                remote,
                batches: 260,
                ..SMALL
            }
            .run(workload, Leak::None)
            .trace;
            no_slot_is_probed_twice(&trace).unwrap();
            rebuilds_skip_only_probed_slots(&trace).unwrap();
            probes_are_uniform(&trace).unwrap();
        }
    }
}

on_both_layouts!(
    probes_stay_fresh_and_uniform_beside_background_rebuilds,
    the_checks_of_repeats_catch_a_client_that_forgets_its_probes,
    the_check_of_uniformity_catches_tables_that_are_not_shuffled,
    the_check_of_rebuilds_catches_one_that_skips_dummies,
);
