//! How a local store is read: what is announced beforehand, and how probes are cut into requests.

use std::collections::HashMap;

use melfs::LayoutKind;
use melfs::internals::oram::VolumeSettings;
use melfs::internals::store::Request;

use crate::model::Model;
use crate::rig::{BLOCK, Rig, settings_of};
use crate::traces::carry_out;

fn announcements_show_only_what_is_read_anyway(layout: LayoutKind) {
    let rig = Rig::of(layout, 300, 3);
    Model::new(1).run(&rig.open(), 1000);
    let mut unread: HashMap<_, i32> = HashMap::new();
    for range in rig.announced.lock().drain(..) {
        *unread.entry(range).or_default() += 1;
    }
    assert!(unread.len() > 100, "{} were announced", unread.len());
    for seen in rig.take_trace() {
        if let (Request::Get { ranges }, None) = (seen.request, seen.access) {
            (ranges.into_iter()).for_each(|range| *unread.entry(range).or_default() -= 1);
        }
    }
    unread.retain(|_, count| *count > 0);
    assert_eq!(unread, HashMap::new());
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
    announcements_show_only_what_is_read_anyway,
    a_long_round_has_short_requests,
);
