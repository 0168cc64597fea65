//! Making a filesystem smaller.

use super::reference::Reference;
use super::support::*;

const BLOCK: usize = 4 * KIB;

/// A closed filesystem with files of all kinds at its far end, and scattered room before them.
fn top_heavy(blocks: u64, files: usize) -> Arc<TestDevice> {
    let (device, fs) = untimed(BLOCK, blocks);
    let filler = put(&fs, ROOT, "filler", &vec![1; blocks as usize / 2 * BLOCK]);
    put(
        &fs,
        ROOT,
        "large",
        &noise(1, blocks as usize / 8 * BLOCK + 9),
    );
    for number in 0..files {
        put(
            &fs,
            ROOT,
            &format!("{number:090}"),
            &noise(number as u64, number * 999 % 6000),
        );
    }
    fs.allocate(
        put(&fs, ROOT, "promised", &[]),
        0,
        5 * BLOCK as u64,
        RESERVE,
    )
    .unwrap();
    fs.sync().unwrap();
    for index in (0..blocks / 2).step_by(4) {
        fs.allocate(filler, index * BLOCK as u64, 3 * BLOCK as u64, PUNCH)
            .unwrap();
    }
    fs.close().unwrap();
    device.copy()
}

fn state(device: &TestDevice) -> Reference {
    let copy = device.copy();
    assert_clean(&copy);
    Reference::of(&open(&copy))
}

fn shrink_to(device: &Arc<TestDevice>, blocks: u64) -> FsResult<()> {
    shrink(device.clone(), &key(), blocks, |done, total| {
        assert!(done <= total)
    })
}

fn least(device: &Arc<TestDevice>) -> u64 {
    match shrink_to(device, 1) {
        Err(FsError::DoesNotFit { least_bytes }) => least_bytes / BLOCK as u64,
        other => panic!("{other:?}"),
    }
}

#[test]
fn it_shrinks_to_the_size_that_a_refusal_names_and_no_further() {
    for (blocks, files) in [(300, 10), (9000, 1500)] {
        let device = top_heavy(blocks, files);
        let (expected, least) = (state(&device), least(&device));
        let used = open(&device.copy()).usage().used_bytes / BLOCK as u64;
        assert!(least < used + used / 20 + 150, "{least} {used}");
        assert!(shrink_to(&device, least - 1).is_err());
        assert_eq!(device.take_counts().writes, 0);

        shrink_to(&device, least).unwrap();
        let small = device.resized(least);
        small.inner().stored.retain(|&block, _| block < least);
        assert!(state(&small) == expected);
        let fs = open(&small);
        fs.unlink(ROOT, b"large").unwrap();
        put(&fs, ROOT, "new", &noise(2, 20 * BLOCK));
        reopen(&small, fs);
    }
}

#[test]
fn a_crash_after_any_write_leaves_the_same_files() {
    let device = top_heavy(300, 30);
    let (survivor, expected, least) = (device.copy(), state(&device), least(&device));
    device.inner().history = Some(Vec::new());
    shrink_to(&device, least).unwrap();
    let history = device.inner().history.take().unwrap();
    assert!(history.len() > 50);
    for (block, bytes) in history {
        survivor.inner().stored.insert(block, bytes);
        assert!(state(&survivor) == expected);
    }
}

#[test]
fn the_store_sees_the_same_whatever_has_to_move() {
    let outline = |device: Arc<TestDevice>| {
        shrink_to(&device, 4800).unwrap();
        std::mem::take(&mut device.inner().outline)
    };
    let empty = outline(TestDevice::new(BLOCK, 9000));
    assert_eq!(outline(top_heavy(9000, 10)), empty);
    assert_eq!(outline(top_heavy(9000, 1500)), empty);
}

#[test]
fn a_lost_block_beyond_the_end_stops_it_and_is_never_taken_for_zeros() {
    let device = top_heavy(300, 10);
    let least = least(&device);
    let stored = device.inner().stored.clone();
    let is_data = |block: &u64| !is_metadata(Block(*block), &stored[block]);
    device
        .inner()
        .lost
        .extend(stored.keys().copied().filter(is_data).max());
    assert!(shrink_to(&device, least).unwrap_err().is_lost_block());
    device.inner().lost.clear();
    assert!(state(&device) == state(&top_heavy(300, 10)));
}
