//! Workloads of equal length look alike to the store, and each check catches a leaky variant.

use std::collections::{HashMap, HashSet};

use melfs::internals::oram::{self, BlockVolume};
use melfs::internals::store::{Request, TracedRange};
use melfs::{Access, Block, Device};

use crate::outline::{Line, first_difference, outline, span_of};
use crate::rig::{BLOCK, Rig, SLOT, TWO_PHASES, has_last_table, settings};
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
    blocks: u64,
    levels: u32,
    remote: bool,
    batches: u64,
    remount_every: u64,
}

const SMALL: Script = Script {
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
        let mut rig = Rig::with(settings(self.blocks, Some(self.levels)), self.remote);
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

fn carry_out(volume: &BlockVolume, plan: &[(Option<u64>, bool)]) {
    let mut buffers = vec![[7; BLOCK]; plan.len()];
    let batch = plan.iter().zip(&mut buffers).map(|access| match access {
        ((Some(block), true), buffer) => Access::Write(Block(*block), buffer),
        ((Some(block), false), buffer) => Access::Read(Block(*block), buffer),
        ((None, _), _) => Access::Dummy,
    });
    volume.access(&mut batch.collect::<Vec<_>>()).unwrap();
}

fn note_arrays(root: &serde_json::Value, arrays: &mut HashMap<String, String>) {
    for table in root["tables"].as_array().unwrap() {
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
        blocks: TWO_PHASES,
        levels: 4,
        remote: false,
        batches: (TWO_PHASES + 2 * forecast.cycle_accesses) / 3,
        remount_every: 97,
    };
    script.assert_oblivious(&WORKLOADS[..2]);
}

#[test]
fn probes_stay_fresh_and_uniform_beside_background_rebuilds() {
    let mut rig = Rig::new(300, 4);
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

#[test]
fn the_checks_of_repeats_catch_a_client_that_forgets_its_probes() {
    let mut rig = Rig::new(150, 3);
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

/// The trace of a scan, if the *i*th probe of an object went to slot `place(i, slots)`.
fn with_probes_at(place: fn(u64, u64) -> u64) -> Vec<Seen> {
    let (mut trace, mut objects) = (SMALL.run(SCAN_WRITES, Leak::None).trace, HashMap::new());
    for seen in &mut trace {
        match &mut seen.request {
            Request::Put { name, size } => _ = objects.insert(name.clone(), (0, *size / SLOT)),
            Request::Get { ranges } if seen.access.is_some() => {
                for TracedRange { name, offset, .. } in ranges {
                    let (probed, slots) = objects.get_mut(name).unwrap();
                    *offset = place(*probed, *slots) * SLOT;
                    *probed += 1;
                }
            }
            _ => {}
        }
    }
    trace
}

#[test]
fn the_check_of_uniformity_catches_tables_that_are_not_shuffled() {
    let in_order = with_probes_at(|probe, _| probe);
    let rotated = with_probes_at(|probe, slots| (probe + slots / 3) % slots);
    for trace in [in_order, rotated] {
        no_slot_is_probed_twice(&trace).unwrap();
        assert!(probes_are_uniform(&trace).is_err());
    }
}

#[test]
fn the_check_of_rebuilds_catches_one_that_skips_or_reorders() {
    let trace = SMALL.run(HOT_READS, Leak::None).trace;
    let table = span_of(&probes(&trace).next().unwrap().1[0].name).to_owned();
    let leaks: [fn(&mut Vec<TracedRange>); 2] =
        [|ranges| ranges.clear(), |ranges| ranges.reverse()];
    for leak in leaks {
        let mut trace = trace.clone();
        for seen in trace.iter_mut().filter(|seen| seen.access.is_none()) {
            if let Request::Get { ranges } = &mut seen.request
                && ranges.iter().any(|range| range.name.starts_with(&table))
            {
                leak(ranges);
            }
        }
        assert!(rebuilds_skip_only_probed_slots(&trace).is_err());
    }
}
