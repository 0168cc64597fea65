//! Every kind of object, damaged in every way: never wrong bytes, nothing lost with parity, and
//! without it no more than was hit.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use melfs::internals::oram::{VolumeSettings, forecast};
use melfs::internals::store::{MemoryStore, Request, Store, StoreError};
use melfs::{Access, Device, Error, LayoutKind};

use crate::ledger::Ledger;
use crate::outline::span_of;
use crate::recovery::rebuilding;
use crate::rig::{Rig, SLOT, content, names, replace, settings_of};
use crate::root::{Kind, Root, assert_no_leftovers};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Flipped,
    CutShort,
    Emptied,
    Missing,
    /// Its first two slots change places.
    Reordered,
    /// It has the content of another object.
    Swapped,
    /// It has the content of an earlier object of its kind.
    Stale,
}

const WAYS: [Way; 7] = [
    Way::Flipped,
    Way::CutShort,
    Way::Emptied,
    Way::Missing,
    Way::Reordered,
    Way::Swapped,
    Way::Stale,
];

/// A closed volume with every kind of object.
pub struct Sample {
    pub rig: Rig,
    pub ledger: Ledger,
    parity: bool,
    pub objects: BTreeMap<Kind, Vec<String>>,
    /// The content of an object of each kind, a cycle earlier.
    earlier: BTreeMap<Kind, Vec<u8>>,
}

fn by_kind(rig: &Rig) -> BTreeMap<Kind, Vec<String>> {
    let (root, mut objects) = (Root::read(rig), BTreeMap::<_, Vec<_>>::new());
    for name in names(&*rig.store) {
        (objects.entry(root.kind_of(&name).unwrap()).or_default()).push(name);
    }
    objects
}

impl Sample {
    pub fn new(layout: LayoutKind, parity: bool) -> Self {
        let (part, kinds) = if layout == LayoutKind::Tiered {
            (0.25, 7)
        } else {
            (0.6, 6)
        };
        let sample = Self::at(layout, parity, part);
        assert_eq!(
            sample.objects.len(),
            kinds,
            "only {:?}",
            sample.objects.keys()
        );
        sample
    }

    /// With this part of the last level's rebuild done.
    fn at(layout: LayoutKind, parity: bool, part: f64) -> Self {
        let settings = settings_of(layout, 200, Some(3));
        let rig = Rig::with(VolumeSettings { parity, ..settings }, false);
        let (volume, mut ledger) = rebuilding(&rig, part);
        ledger.commit(|| volume.close()).unwrap();
        let first = |(kind, names): (_, Vec<String>)| (kind, content(&*rig.store, &names[0]));
        let earlier = by_kind(&rig).into_iter().map(first).collect();
        let volume = rig.open();
        let plan = forecast(&volume.status().settings, false).unwrap();
        (0..plan.cycle_accesses).for_each(|_| ledger.run(&volume, 1).unwrap());
        ledger.commit(|| volume.close()).unwrap();
        let objects = by_kind(&rig);
        Self {
            rig,
            ledger,
            parity,
            objects,
            earlier,
        }
    }

    /// Damages an object, and returns how many slots that hits at most.
    fn damage(&self, store: &MemoryStore, kind: Kind, name: &str, way: Way) -> u64 {
        let mut bytes = content(store, name);
        let (length, slot) = (bytes.len(), SLOT as usize);
        let mut hit = length as u64 / SLOT;
        match way {
            Way::Flipped => (bytes[length / 2], hit) = (bytes[length / 2] ^ 1, 1),
            Way::CutShort => (_, hit) = (bytes.pop(), 1),
            Way::Emptied | Way::Missing => bytes.clear(),
            Way::Reordered => {
                let two = length.min(2 * slot);
                bytes[..two].rotate_left(two / 2);
                hit = 2;
            }
            Way::Swapped => {
                let others = self.objects[&kind]
                    .iter()
                    .chain(&self.objects[&Kind::Table]);
                let mut others = others.map(|other| content(store, other));
                bytes = others.find(|other| *other != bytes).unwrap();
            }
            Way::Stale => bytes.clone_from(&self.earlier[&kind]),
        }
        replace(store, name, &bytes);
        if way == Way::Missing {
            store.delete(&[name.into()]).unwrap();
        }
        hit
    }

    fn try_every_way(&self, kind: Kind) {
        let objects = &self.objects[&kind];
        for (turn, way) in WAYS.into_iter().enumerate() {
            let name = &objects[turn * objects.len() / WAYS.len()];
            println!("{kind:?} {name} {way:?}");
            let rig = self.rig.fork();
            let hit = self.damage(&rig.store, kind, name, way);
            let holds_blocks = !self.parity && matches!(kind, Kind::Table | Kind::Journal);
            self.assert_readers_cope(&rig.fork(), if holds_blocks { hit } else { 0 });
            // Rows that the clean-up has written become part of the table, damaged or not.
            let is_output = kind == Kind::Finished
                || kind == Kind::Scratch && !self.objects.contains_key(&Kind::Stash);
            let may_go_live = is_output && !self.parity;
            self.assert_mount_copes(&rig, holds_blocks || may_go_live);
            self.assert_repair_mends(&rig, if may_go_live || holds_blocks { hit } else { 0 });
        }
    }

    /// A scan finds the damage. It, a rescue and a repair agree on what is lost.
    fn assert_readers_cope(&self, rig: &Rig, most_lost: u64) {
        let scan = rig.scan().unwrap();
        assert!(!scan.damage.is_empty() && scan.lost.len() as u64 <= most_lost);
        assert_eq!(self.ledger.lost(&*scan.kept).unwrap(), scan.lost);
        assert_eq!(self.ledger.lost(&rig.rescue().unwrap()).unwrap(), scan.lost);
        let writes = |r: &Request| !matches!(r, Request::Get { .. } | Request::List { .. });
        assert!(!rig.take_trace().iter().any(|seen| writes(&seen.request)));
        let repaired = rig.open_with(|options| options.repair = true).unwrap();
        assert_eq!(repaired.lost_blocks(), scan.lost);
    }

    /// Reading every block goes through a rebuild of every table. It gives the right bytes, until
    /// damage stops the volume for good.
    fn assert_mount_copes(&self, rig: &Rig, may_stop: bool) {
        let outcome = rig.try_open().and_then(|volume| {
            let lost = self.ledger.lost(&volume);
            assert_eq!(volume.close().err(), lost.clone().err());
            lost
        });
        match outcome {
            Ok(lost) => assert!(lost.is_empty() && rig.scan().unwrap().damage.is_empty()),
            Err(error) => assert!(may_stop && matches!(error, Error::Damaged(_)), "{error}"),
        }
    }

    fn assert_repair_mends(&self, rig: &Rig, most_lost: u64) {
        let volume = rig.open_with(|options| options.repair = true).unwrap();
        let lost = volume.lost_blocks();
        assert!(lost.len() as u64 <= most_lost);
        assert_eq!(self.ledger.lost(&volume).unwrap(), lost);
        (lost.iter()).for_each(|&block| self.ledger.rewrite(&volume, block).unwrap());
        volume.close().unwrap();
        let scan = rig.scan().unwrap();
        assert!(scan.damage.is_empty() && self.ledger.lost(&*scan.kept).unwrap().is_empty());
        assert_no_leftovers(rig);
    }
}

fn with_parity_any_damage_to_any_one_object_costs_nothing(layout: LayoutKind) {
    let sample = Sample::new(layout, true);
    sample
        .objects
        .keys()
        .for_each(|&kind| sample.try_every_way(kind));
}

fn without_parity_a_slot_costs_at_most_one_block_and_only_in_a_table_or_the_journal(
    layout: LayoutKind,
) {
    let sample = Sample::new(layout, false);
    sample
        .objects
        .keys()
        .for_each(|&kind| sample.try_every_way(kind));
}

#[test]
fn a_damaged_savepoint_of_the_clean_up_costs_no_more_than_was_hit() {
    for parity in [true, false] {
        Sample::at(LayoutKind::Tiered, parity, 0.85).try_every_way(Kind::Scratch);
    }
}

/// An object is out of reach for more and more requests, until that outlasts the repair's checks.
fn a_repair_gives_up_nothing_on_evidence_that_changes(layout: LayoutKind) {
    let sample = Sample::new(layout, false);
    for kind in [Kind::Table, Kind::Journal] {
        let name = &sample.objects[&kind][0];
        let slots = content(&*sample.rig.store, name).len() as u64 / SLOT;
        let mut refusals = 0;
        // Halving an object down to its slots asks for each part twice.
        for outage in 1..=2 * (2 * slots - 1) {
            let mut rig = sample.rig.fork();
            let (name, asked) = (name.clone(), AtomicU64::new(0));
            rig.hook = Some(Arc::new(move |request| match request {
                Request::Get { ranges }
                    if ranges[0].name == name && asked.fetch_add(1, SeqCst) < outage =>
                {
                    Err(StoreError::Missing(name.clone()))
                }
                _ => Ok(()),
            }));
            let before = names(&*rig.store);
            match rig.open_with(|options| options.repair = true) {
                Ok(volume) => assert_eq!(volume.lost_blocks(), []),
                Err(error) => {
                    assert!(matches!(error, Error::Unreachable(_)), "{error}");
                    assert_eq!(names(&*rig.store), before);
                    refusals += 1;
                }
            }
        }
        assert!(refusals > 0);
    }
}

fn a_repair_restores_manifests_from_the_slots(layout: LayoutKind) {
    let sample = Sample::new(layout, false);
    let rig = sample.rig.fork();
    let lists = [Kind::Manifest, Kind::List].map(|kind| sample.objects.get(&kind));
    rig.store
        .delete(lists.into_iter().flatten().next().unwrap())
        .unwrap();
    assert!(matches!(rig.try_open().err(), Some(Error::Damaged(_))));
    sample.assert_readers_cope(&rig.fork(), 0);
    sample.assert_repair_mends(&rig, 0);
}

fn without_a_root_nothing_opens_and_nothing_is_deleted(layout: LayoutKind) {
    let sample = Sample::new(layout, false);
    for way in WAYS {
        let rig = sample.rig.fork();
        for name in &sample.objects[&Kind::Root] {
            let whole = sample.rig.backup();
            sample.damage(&whole, Kind::Root, name, way);
            rig.store.delete(std::slice::from_ref(name)).unwrap();
            if way != Way::Missing {
                rig.store.put(name, &content(&*whole, name)).unwrap();
            }
        }
        let before = names(&*rig.store);
        let repair = rig.open_with(|options| options.repair = true);
        for error in [
            rig.try_open().err(),
            rig.scan().err(),
            rig.rescue().err(),
            repair.err(),
        ] {
            assert!(matches!(error, Some(Error::Damaged(_))), "{error:?}");
        }
        assert_eq!(names(&*rig.store), before);
    }
}

#[test]
fn a_root_of_a_newer_format_is_refused_by_name() {
    let rig = Rig::new(32, 2);
    Root::read(&rig).write(&rig, 3);
    let refusal = rig.try_open().err().unwrap().to_string();
    assert!(refusal.contains("format 3"), "{refusal}");
}

/// Else the store could learn what a slot holds by damaging it.
#[test]
fn a_damaged_dummy_stops_the_volume_as_a_damaged_entry_does() {
    let sample = Sample::new(LayoutKind::Tiered, false);
    let table = Root::read(&sample.rig).json["tables"][0]["slots"].to_string();
    let objects = sample.objects[&Kind::Table].iter();
    let objects = objects.filter(|name| table.contains(&span_of(name)[38..]));
    let store = sample.rig.backup();
    for name in objects {
        replace(&*store, name, &vec![0; content(&*store, name).len()]);
    }
    let mut outcomes = Vec::new();
    for block in (0..200).map(Some).chain([None]) {
        let mut rig = sample.rig.other_client();
        rig.store = Arc::new(MemoryStore::clone(&store));
        let (volume, mut buffer) = (rig.open(), [0; 4096]);
        let read = block.map(|block| Access::Read(melfs::Block(block), &mut buffer));
        let error = volume.access(&mut [read.unwrap_or(Access::Dummy)]);
        assert!(matches!(error, Err(Error::Damaged(_))) && buffer == [0; 4096]);
        assert_eq!(volume.close(), error);
        outcomes.push(rig.take_trace().len());
    }
    outcomes.dedup();
    assert_eq!(outcomes.len(), 1);
}

on_both_layouts!(
    with_parity_any_damage_to_any_one_object_costs_nothing,
    without_parity_a_slot_costs_at_most_one_block_and_only_in_a_table_or_the_journal,
    a_repair_gives_up_nothing_on_evidence_that_changes,
    a_repair_restores_manifests_from_the_slots,
    without_a_root_nothing_opens_and_nothing_is_deleted,
);
