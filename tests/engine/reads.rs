//! How a local store is read: what is announced beforehand, and how probes are cut into requests.

use std::collections::HashMap;

use melfs::LayoutKind;
use melfs::internals::flaw::{self, Flaw};
use melfs::internals::oram::VolumeSettings;
use melfs::internals::store::Request;

use crate::model::Model;
use crate::rig::{BLOCK, Rig, settings_of};
use crate::spy::Seen;
use crate::traces::carry_out;

/// Whether the announcements are exactly the reads of slots that are not probes.
fn announces_what_it_reads(layout: LayoutKind) -> bool {
    let rig = Rig::of(layout, 300, 3);
    Model::new(1).run(&rig.open(), 1000);
    let announced = rig.announced.lock().clone();
    assert!(announced.len() > 100, "{} were announced", announced.len());
    let reads = rig.take_trace().into_iter().flat_map(|seen| match seen {
        Seen {
            request: Request::Get { ranges },
            access: None,
            ..
        } => ranges,
        _ => Vec::new(),
    });
    (reads.filter(|range| range.name.starts_with("data/"))).eq(announced)
}

fn announcements_show_only_what_the_reads_show(layout: LayoutKind) {
    let run = || announces_what_it_reads(layout);
    assert!(run());
    assert!(!flaw::with(Some(Flaw::AnnouncesOnlyEntries), run));
}

/// Each round costs one sync of the log.
fn a_long_round_has_short_requests(layout: LayoutKind) {
    const PER_REQUEST: usize = (256 << 10) / BLOCK;
    let settings = VolumeSettings {
        memory: 2048 * BLOCK as u64,
        ..settings_of(layout, 16_384, None)
    };
    let rig = Rig::with(settings, false);
    let volume = rig.open();
    carry_out(&volume, &[(None, false); 8192]);
    let mut rounds: HashMap<_, usize> = HashMap::new();
    for seen in rig.take_trace() {
        if let (Request::Get { ranges }, Some(first)) = (seen.request, seen.access) {
            assert!(ranges.len() <= PER_REQUEST, "{} probes", ranges.len());
            *rounds.entry(first).or_default() += ranges.len();
        }
    }
    let longest = rounds.into_values().max();
    assert!(longest > Some(2 * PER_REQUEST), "{longest:?}");
}

on_both_layouts!(
    announcements_show_only_what_the_reads_show,
    a_long_round_has_short_requests,
);
