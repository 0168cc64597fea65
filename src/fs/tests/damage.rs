//! Lost blocks, malformed metadata and a device that fails.

use std::collections::BTreeSet;
use std::path::PathBuf;

use rand::RngExt;

use super::reference::Reference;
use super::support::*;
use crate::error::Error;

const BLOCK: usize = 4 * KIB;

/// Files by path, with their content.
pub type FileList = Vec<(PathBuf, Ino, Vec<u8>)>;

/// A closed filesystem whose tree has three heights.
pub fn populated() -> (Arc<TestDevice>, FileList) {
    let (device, fs) = fresh(BLOCK, 2000);
    let mut files = FileList::new();
    for group in 0..4 {
        let directory = make(&fs, ROOT, &format!("d{group}"), FileKind::Directory).unwrap();
        for number in 0..12 {
            let data = noise(number as u64, number * 777 + group);
            let ino = put(&fs, directory, &format!("f{number}"), &data);
            fs.set_xattr(ino, b"user.padding", &[7; 9000], SetXattr::default())
                .unwrap();
            files.push((format!("/d{group}/f{number}").into(), ino, data));
        }
    }
    fs.sync().unwrap();
    assert_eq!(fs.runner().lock().ledger.tree().top().height, 2);
    fs.close().unwrap();
    (device, files)
}

pub fn without(device: &TestDevice, blocks: &[u64]) -> Arc<TestDevice> {
    let copy = device.copy();
    copy.inner().lost.extend(blocks);
    copy
}

pub fn written(device: &TestDevice) -> BTreeSet<u64> {
    device.inner().stored.keys().copied().collect()
}

fn read_only(device: &Arc<TestDevice>) -> FsResult<Filesystem> {
    Filesystem::open(device.clone(), &key(), FsOptions { read_only: true })
}

#[test]
fn any_one_lost_block_costs_at_most_one_block_of_data_and_never_the_tree() {
    let (intact, files) = populated();
    let mut costly = 0;
    for block in written(&intact) {
        let device = without(&intact, &[block]);
        let fs = read_only(&device).unwrap();
        let unreadable = files
            .iter()
            .filter(|(_, ino, data)| match content(&fs, *ino) {
                Ok(found) => (assert!(found == *data), false).1,
                Err(error) => (assert_eq!(error.errno(), Errno::EIO), true).1,
            });
        let mut unreadable: Vec<PathBuf> = unreadable.map(|(path, ..)| path.clone()).collect();
        unreadable.sort();
        costly += usize::from(!unreadable.is_empty());

        let report = check(device.scan(), &key(), &[Block(block)]).unwrap();
        assert_eq!(report.affected, unreadable);
        assert_eq!(repair(device.clone(), &[Block(block)]).unwrap(), report);
        assert!(device.lost().is_empty());
        assert_clean(&device);
        let (fs, mut zeroed) = (open(&device), 0);
        for (_, ino, data) in &files {
            let found = content(&fs, *ino).unwrap();
            assert_eq!(found.len(), data.len());
            zeroed += found
                .iter()
                .zip(data)
                .filter(|(new, old)| new != old)
                .inspect(|(new, _)| assert_eq!(**new, 0))
                .count();
        }
        assert!(zeroed <= BLOCK && (zeroed == 0) == unreadable.is_empty());
    }
    assert!(costly > 40);
}

#[test]
fn repair_makes_a_sound_tree_when_both_copies_of_a_node_are_lost() {
    let (intact, files) = populated();
    let stored = intact.scan().inner().stored.clone();
    let twins = |block: u64| {
        stored
            .get(&block)
            .is_some_and(|bytes| stored.get(&(block + 1)) == Some(bytes))
    };
    let mut found_again = 0;
    for block in written(&intact)
        .into_iter()
        .filter(|&block| block >= 2 && twins(block))
    {
        let device = without(&intact, &[block, block + 1]);
        let report = repair(device.clone(), &device.lost()).unwrap();
        assert_clean(&device);
        let fs = open(&device);
        let survivors = Reference::of(&fs);
        assert_eq!(survivors.0.len() as u64, fs.usage().files);
        let whole = |(_, ino, data): &&(_, Ino, Vec<u8>)| {
            survivors.0.get(ino).is_some_and(|file| file.data == *data)
        };
        assert!(!report.is_clean() || files.iter().all(|file| whole(&file)));
        let named = survivors.find((ROOT, b"lost+found")).is_some();
        found_again += usize::from(named && files.iter().filter(whole).count() + 2 >= files.len());
        put(&fs, ROOT, "new", &noise(0, 30 * BLOCK));
        reopen(&device, fs);
    }
    assert!(found_again > 0);
}

#[test]
fn malformed_metadata_gives_errors_and_no_panic() {
    let (intact, files) = populated();
    let blocks = written(&intact.scan());
    let (mut random, mut noticed) = (StdRng::seed_from_u64(5), 0);
    for _ in 0..300 {
        let device = intact.copy();
        let victim = *blocks
            .iter()
            .nth(random.random_range(0..blocks.len()))
            .unwrap();
        let original = device.inner().stored[&victim].clone();
        let mut bytes = original.to_vec();
        let telling: Vec<usize> = (0..=bytes.iter().rposition(|&byte| byte != 0).unwrap())
            .filter(|&at| bytes[at] != 7)
            .collect();
        for _ in 0..random.random_range(1..4) {
            bytes[telling[random.random_range(0..telling.len())]] =
                [0, 1, 0xff, random.random()][random.random_range(0..4)];
        }
        let bytes = Arc::new(bytes);
        device
            .inner()
            .stored
            .values_mut()
            .filter(|copy| **copy == original)
            .for_each(|copy| *copy = bytes.clone());

        noticed +=
            usize::from(!check(device.clone(), &key(), &[]).is_ok_and(|report| report.is_clean()));
        if repair(device.copy(), &[]).is_err() && read_only(&device).is_err() {
            continue;
        }
        let Ok(fs) = Filesystem::open(device, &key(), FsOptions::default()) else {
            continue;
        };
        for (path, ino, _) in &files {
            fs.read(*ino, 0, MIB)
                .and(fs.xattr_names(*ino))
                .and(fs.write(*ino, 5000, b"x"))
                .ok();
            let mut parts = path.iter().skip(1).map(|part| part.as_encoded_bytes());
            if let Ok(Some(directory)) = fs.lookup(ROOT, parts.next().unwrap()) {
                fs.list(directory.ino, 0, 5, |_| false)
                    .and(fs.unlink(directory.ino, parts.next().unwrap()))
                    .ok();
            }
        }
        fs.close().ok();
    }
    assert!(noticed > 100, "{noticed}");
}

#[test]
fn a_lost_block_can_be_replaced_whole_or_deleted_but_not_patched() {
    let (device, fs) = fresh(BLOCK, 100);
    let data = noise(1, 2 * BLOCK);
    let ino = put(&fs, ROOT, "f", &data);
    let fs = reopen(&device, fs);
    let holds_data = |block: &u64| {
        data.chunks(BLOCK)
            .any(|part| device.inner().stored[block][..] == *part)
    };
    let lost: BTreeSet<u64> = written(&device).into_iter().filter(holds_data).collect();
    device.inner().lost = lost;
    assert_eq!(errno(fs.write(ino, 1, b"x")), Some(Errno::EIO));
    assert_eq!(fs.write(ino, 0, &data[..BLOCK]), Ok(BLOCK));
    assert_eq!(fs.read(ino, 0, BLOCK).unwrap(), data[..BLOCK]);
    fs.unlink(ROOT, b"f").unwrap();
    reopen(&device, fs);
}

#[test]
fn a_stale_superblock_is_replaced_before_its_blocks_are_reused() {
    let (device, fs) = fresh(BLOCK, 100);
    put(&fs, ROOT, "old", &noise(1, 9 * BLOCK));
    fs.sync().unwrap();
    let stale = device.inner().stored[&1].clone();
    fs.unlink(ROOT, b"old").unwrap();
    fs.close().unwrap();
    device.inner().stored.insert(1, stale);
    drop(open(&device));
    assert_eq!(open(&without(&device, &[0])).lookup(ROOT, b"old"), Ok(None));
}

#[test]
fn a_failing_device_gives_an_error_and_never_an_absence() {
    for (failure, expected) in [
        (Error::Unreachable("down".into()), Errno::EIO),
        (Error::Full("full".into()), Errno::ENOSPC),
    ] {
        let (device, files) = populated();
        let fs = open(&device);
        let ino = put(&fs, ROOT, "unsynced", b"data");
        device.inner().failure = Some(failure.clone());
        assert_eq!(errno(content(&fs, files[20].1)), Some(expected));
        assert_eq!(fs.sync(), Err(failure.clone().into()));
        device.inner().failure = None;
        assert_eq!(errno(fs.write(ino, 0, b"more")), Some(expected));
        assert_eq!(fs.close(), Err(failure.into()));
        assert_clean(&device);
    }
}

#[test]
fn a_later_format_is_refused_by_name() {
    let (intact, _) = populated();
    let with_byte = |at: usize| {
        let device = intact.copy();
        (0..2).for_each(|block| {
            Arc::make_mut(device.inner().stored.get_mut(&block).unwrap())[at] = 2
        });
        device
    };
    let complaint = |result: FsResult<Filesystem>| result.err().unwrap().to_string();
    assert!(complaint(read_only(&with_byte(8))).contains("format 2"));
    assert!(complaint(read_only(&with_byte(16))).contains("features 0x2"));
    let writable = Filesystem::open(with_byte(24), &key(), FsOptions::default());
    assert_eq!(writable.err(), Some(FsError::UnwritableFeatures(2)));
    assert!(repair(with_byte(24), &[]).is_err() && read_only(&with_byte(24)).is_ok());
    assert!(matches!(
        read_only(&without(&intact, &[0, 1])),
        Err(FsError::SuperblockLost)
    ));
}
