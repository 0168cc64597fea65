//! What parity mends, and what its reads show the store.

use std::collections::BTreeSet;

use melfs::internals::flaw::{self, Flaw};
use melfs::internals::store::{Request, Store};
use melfs::{Access, Block, Device, Error, LayoutKind};

use crate::damage::Sample;
use crate::outline::span_of;
use crate::rig::{BLOCK, Rig, SLOT, content, names, replace};
use crate::root::{Kind, Root, assert_no_leftovers};
use crate::rules::probes;

fn every_block_is_read_back_whichever_object_is_removed(layout: LayoutKind) {
    let sample = Sample::new(layout, true);
    for (kind, name) in
        (sample.objects.iter()).flat_map(|(k, names)| names.iter().map(move |n| (k, n)))
    {
        let mut rig = sample.rig.fork();
        rig.store.delete(std::slice::from_ref(name)).unwrap();
        let warnings = rig.warnings();
        let volume = rig.open();
        if matches!(
            kind,
            Kind::Table | Kind::Journal | Kind::List | Kind::Catalogue
        ) {
            assert_eq!(volume.status().mended_objects, 1, "{kind:?}");
            assert!(warnings.lock().iter().any(|said| said.contains(name)));
        }
        sample.ledger.clone().check(&volume);
        volume.close().unwrap();
    }
}

fn a_repair_writes_the_same_bytes_again_and_no_table(layout: LayoutKind) {
    let sample = Sample::new(layout, true);
    let (rig, mut hit) = (sample.rig.fork(), Vec::new());
    // One object of each span, now the first and now a later one, which may be the parity.
    let mut spans = BTreeSet::new();
    for kind in [Kind::Table, Kind::Journal, Kind::List, Kind::Catalogue] {
        let objects = sample.objects.get(&kind).into_iter().flatten();
        let objects: Vec<_> = objects.collect();
        for (turn, name) in objects.iter().chain(objects.iter().rev()).enumerate() {
            if turn % 3 == spans.len() % 3 && spans.insert(span_of(name)) {
                let mut bytes = content(&*rig.store, name);
                hit.push(((*name).clone(), bytes.clone()));
                bytes[turn] ^= 1;
                replace(&*rig.store, name, &bytes);
            }
        }
    }
    assert_eq!(rig.scan().unwrap().damage.len(), hit.len());
    rig.take_trace();
    (rig.open_with(|options| options.repair = true)
        .unwrap()
        .close())
    .unwrap();
    let written = rig
        .take_trace()
        .into_iter()
        .filter_map(|seen| match seen.request {
            Request::Put { name, .. } if name.starts_with("data/") => Some(name),
            _ => None,
        });
    let expected = hit.iter().map(|(name, _)| name.clone());
    assert_eq!(written.collect::<BTreeSet<_>>(), expected.collect());
    assert!(
        hit.iter()
            .all(|(name, bytes)| content(&*rig.store, name) == *bytes)
    );
    assert_eq!(rig.scan().unwrap().damage, [""; 0]);
    sample.ledger.clone().check(&rig.open());
}

fn two_objects_of_a_stripe_stop_the_mount_and_a_repair_goes_around_them(layout: LayoutKind) {
    let sample = Sample::new(layout, true);
    let (rig, two) = (sample.rig.fork(), &sample.objects[&Kind::Table][..2]);
    assert_eq!(span_of(&two[0]), span_of(&two[1]));
    let slots: u64 = two
        .iter()
        .map(|name| content(&*rig.store, name).len() as u64 / SLOT)
        .sum();
    rig.store.delete(two).unwrap();
    assert!(matches!(rig.try_open().err(), Some(Error::Damaged(_))));
    let volume = rig.open_with(|options| options.repair = true).unwrap();
    let lost = volume.lost_blocks();
    assert!(lost.len() as u64 <= slots && sample.ledger.lost(&volume).unwrap() == lost);
    volume.close().unwrap();
    assert_no_leftovers(&rig);
}

/// Accesses a block of a copy, or a dummy. If `spoiled` names a slot, that is damaged first.
/// Returns the probes, and the reads that followed them.
fn access(
    rig: &Rig,
    block: Option<u64>,
    spoiled: Option<(&str, u64)>,
) -> Vec<Vec<(String, u64, u64)>> {
    let rig = rig.fork();
    if let Some((name, offset)) = spoiled {
        let mut bytes = content(&*rig.store, name);
        bytes[offset as usize] ^= 1;
        replace(&*rig.store, name, &bytes);
    }
    let (volume, mut buffer) = (rig.open(), [0; BLOCK]);
    rig.take_trace();
    let read = block.map(|block| Access::Read(Block(block), &mut buffer));
    volume.access(&mut [read.unwrap_or(Access::Dummy)]).unwrap();
    let trace = rig.take_trace();
    assert_eq!(probes(&trace).count(), 1);
    let gets = trace.into_iter().skip_while(|seen| seen.access.is_none());
    let gets = gets.map(|seen| match seen.request {
        Request::Get { ranges } => ranges
            .into_iter()
            .map(|r| (r.name, r.offset, r.length))
            .collect(),
        _ => Vec::new(),
    });
    gets.collect()
}

/// Damages each slot that reads of some blocks probe, entries and dummies. Each time, the probes
/// must go out once more, and then the same slot of every other object of the stripe be read.
fn mending_reads_follow_from_the_place(sample: &Sample) -> bool {
    let all = names(&*sample.rig.store);
    let mut damaged = 0;
    for block in (0..200).step_by(7) {
        let clean = access(&sample.rig, Some(block), None);
        for (name, offset, _) in &clean[0] {
            let found = access(&sample.rig, Some(block), Some((name, *offset)));
            let is_peer = |other: &&String| {
                let number = |name: &str| u32::from_str_radix(&name[name.len() - 8..], 16).unwrap();
                let is_long_enough = || content(&*sample.rig.store, other).len() as u64 > *offset;
                span_of(other) == span_of(name)
                    && *other != name
                    && number(other) / 17 == number(name) / 17
                    && is_long_enough()
            };
            let peers: Vec<_> = all
                .iter()
                .filter(is_peer)
                .map(|peer| (peer.clone(), *offset, SLOT))
                .collect();
            // A tiered table has several rows, each with stripes of its own.
            let is_one_row = !Root::read(&sample.rig).flushes.is_null();
            let (Some(again), Some(mending)) = (found.get(1), found.get(2)) else {
                return false;
            };
            assert!(found[0] == clean[0] && *again == clean[0]);
            assert!(mending.iter().all(|(peer, at, length)| {
                span_of(peer) == span_of(name) && peer != name && (*at, *length) == (*offset, SLOT)
            }));
            assert!(!is_one_row || *mending == peers, "{mending:?} {peers:?}");
            damaged += 1;
        }
    }
    // Each read finds its block in at most one of its probes, so some of these were dummies.
    assert!(damaged > 200usize.div_ceil(7), "{damaged}");
    true
}

fn a_dummy_is_mended_by_the_same_reads_as_an_entry(layout: LayoutKind) {
    let sample = Sample::new(layout, true);
    // Every block gets a path, so that copies of the volume probe alike.
    let volume = sample.rig.open();
    sample.ledger.clone().check(&volume);
    while volume.status().tables.len() < 2 {
        volume.access(&mut [Access::Dummy]).unwrap();
    }
    volume.close().unwrap();
    assert!(mending_reads_follow_from_the_place(&sample));
    let flaw = Some(Flaw::MendsOnlyEntries);
    assert!(!flaw::with(flaw, || mending_reads_follow_from_the_place(
        &sample
    )));
}

on_both_layouts!(
    every_block_is_read_back_whichever_object_is_removed,
    a_repair_writes_the_same_bytes_again_and_no_table,
    two_objects_of_a_stripe_stop_the_mount_and_a_repair_goes_around_them,
    a_dummy_is_mended_by_the_same_reads_as_an_entry,
);
