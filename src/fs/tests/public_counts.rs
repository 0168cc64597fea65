//! A mount and a repair look the same to the store, whatever the filesystem holds.

use std::collections::BTreeSet;

use super::damage::{populated, without, written};
use super::support::*;

const BLOCK: usize = 4 * KIB;
const BLOCKS: u64 = 40_000;

/// A filesystem with this many files, of which every `stride`th was removed but still open.
fn crashed_with(files: usize, size: usize, stride: usize) -> Arc<TestDevice> {
    let (device, fs) = fresh(BLOCK, BLOCKS);
    for number in 1..=files {
        let name = format!("{number:0100}");
        put(&fs, ROOT, &name, &vec![1; size]);
        if number % stride == 0 {
            fs.lookup(ROOT, name.as_bytes()).unwrap();
            fs.unlink(ROOT, name.as_bytes()).unwrap();
        }
    }
    fs.sync().unwrap();
    device.copy()
}

/// Mounts, answers what the kernel asks of any mount, and unmounts.
fn bare_mount(device: &Arc<TestDevice>, read_only: bool) -> Vec<usize> {
    let fs = Filesystem::open(device.clone(), &key(), FsOptions { read_only }).unwrap();
    fs.attributes(ROOT).unwrap();
    fs.xattr_names(ROOT).unwrap();
    fs.usage();
    fs.forget(ROOT, 1).unwrap();
    fs.close().unwrap();
    std::mem::take(&mut device.inner().outline)
}

#[test]
fn every_bare_mount_makes_the_same_batches_and_commits() {
    let small = crashed_with(10, 10, usize::MAX);
    let torn = small.copy();
    torn.inner().stored.remove(&1);
    let expected = bare_mount(&small.copy(), false);
    for (case, device) in [
        ("new", TestDevice::new(BLOCK, BLOCKS)),
        ("deep", crashed_with(5000, 10, usize::MAX)),
        ("one orphan", crashed_with(10, MIB, 10)),
        ("many orphans", crashed_with(3000, 5000, 3)),
        ("a crash between the superblocks", torn),
        ("a lost superblock", without(&small, &[0])),
    ] {
        for read_only in [true, false, false] {
            assert_eq!(bare_mount(&device, read_only), expected, "{case}");
        }
        assert_clean(&device);
    }
}

#[test]
fn orphans_that_one_mount_cannot_reclaim_go_at_later_ones_or_when_room_is_needed() {
    let device = crashed_with(600, 5000, 3);
    let (pressed, mut files) = (device.copy(), vec![open(&device).usage().files]);
    while files[files.len() - 1] > 401 {
        files.push(open(&device).usage().files);
        assert!(files[files.len() - 1] < files[files.len() - 2], "{files:?}");
    }
    assert!(files.len() > 1);
    assert_clean(&device);

    let fs = open(&pressed);
    let held = fs.create(ROOT, None, new(FileKind::File)).unwrap().ino;
    let more = fs.usage().available_bytes + 100 * BLOCK as u64;
    fs.allocate(held, 0, more, RESERVE).unwrap();
    assert_eq!(fs.usage().files, 402);
    assert_eq!(reopen(&pressed, fs).usage().files, 401);
}

fn repair_outline(device: &Arc<TestDevice>, damaged_slots: u64) -> Vec<usize> {
    let (_, repair) =
        RepairPlan::new(device.scan(), &key(), &device.lost(), damaged_slots).unwrap();
    repair.apply(&**device, &device.lost()).unwrap();
    assert!(device.lost().is_empty());
    assert_clean(device);
    std::mem::take(&mut device.inner().outline)
}

#[test]
fn a_repair_looks_the_same_whatever_the_damaged_slots_held() {
    let (intact, _) = populated();
    let empty = TestDevice::new(BLOCK, 2000);
    for slots in [1, 2] {
        let dummies = repair_outline(&empty.copy(), slots);
        for block in written(&intact).into_iter().skip(1).step_by(3) {
            let lost: Vec<u64> = (block..block + slots).collect();
            assert_eq!(repair_outline(&without(&intact, &lost), slots), dummies);
        }
    }
    assert!(repair_outline(&intact.copy(), 0).is_empty());
}

#[test]
fn a_lost_pack_with_files_all_over_the_tree_takes_no_more_accesses() {
    let (device, fs) = fresh(BLOCK, BLOCKS);
    let files = (0..3000).map(|number| put(&fs, ROOT, &number.to_string(), &[]));
    let files: Vec<Ino> = files.step_by(30).collect();
    for &ino in &files {
        fs.write(ino, 0, b"packed").unwrap();
    }
    fs.close().unwrap();
    let stored = device.inner().stored.clone();
    let packs = stored
        .iter()
        .filter(|(_, bytes)| bytes.starts_with(b"packed"));
    let packs: BTreeSet<u64> = packs.map(|(&block, _)| block).collect();
    let (slots, damaged) = (packs.len() as u64, without(&device, &Vec::from_iter(packs)));
    let dummies = repair_outline(&device.copy(), slots);
    assert_eq!(repair_outline(&damaged, slots), dummies);
    let fs = open(&damaged);
    for ino in files {
        assert_eq!(content(&fs, ino).unwrap(), [0; 6]);
    }
}

#[test]
fn a_repair_changes_no_block_if_the_volume_is_not_as_it_was_scanned() {
    let (intact, _) = populated();
    let damaged = without(&intact, &[5]);
    let (_, repair) = RepairPlan::new(damaged.scan(), &key(), &damaged.lost(), 1).unwrap();
    let (recovered, changed) = (intact.copy(), damaged.copy());
    let fs = open(&changed);
    put(&fs, ROOT, "later", b"data");
    fs.close().unwrap();
    for (device, lost) in [(recovered, vec![]), (changed.copy(), damaged.lost())] {
        let result = repair.apply(&*device, &lost);
        assert!(matches!(result, Err(FsError::ChangedSinceCheck)));
        assert_eq!(device.take_counts().writes, 0);
        assert_eq!(device.inner().outline, repair_outline(&damaged.copy(), 1));
    }
}
