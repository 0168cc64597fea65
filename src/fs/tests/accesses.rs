//! What operations cost in accesses and batches, and when commits happen.

use rand::RngExt;

use super::device::AccessCounts;
use super::support::*;

const BLOCK: usize = 16 * KIB;

fn with_large_file() -> (Arc<TestDevice>, Filesystem, Ino, Vec<u8>) {
    let (device, fs) = untimed(BLOCK, 10_000);
    let data = noise(1, 2048 * BLOCK);
    let ino = put(&fs, ROOT, "large", &data);
    let fs = reopen(&device, fs);
    fs.attributes(ino).unwrap();
    device.take_counts();
    (device, fs, ino, data)
}

#[test]
fn a_cold_random_read_of_one_block_is_one_access() {
    let (device, fs, ino, data) = with_large_file();
    for index in (0..300).map(|step| step * 677 % 2048) {
        assert!(
            fs.read(ino, (index * BLOCK) as u64, BLOCK).unwrap() == data[index * BLOCK..][..BLOCK]
        );
    }
    fs.close().unwrap();
    let counts = device.take_counts();
    assert_eq!((counts.reads, counts.batches, counts.writes), (300, 300, 0));
}

#[test]
fn sequential_reads_go_in_large_batches_and_read_nothing_twice() {
    for piece in [4 * KIB, 128 * KIB] {
        let (device, fs, ino, data) = with_large_file();
        for (number, expected) in data.chunks(piece).enumerate() {
            assert!(fs.read(ino, (number * piece) as u64, piece).unwrap() == expected);
        }
        let counts = device.take_counts();
        assert!(
            counts.reads == 2048 && counts.batches <= 2048 / 64 + 10,
            "{counts:?}"
        );
    }
}

#[test]
fn small_sequential_writes_are_gathered_and_batched() {
    let (device, fs) = untimed(BLOCK, 10_000);
    assert_eq!(device.take_counts().reads, 2);
    let ino = put(&fs, ROOT, "log", &[]);
    for number in 0..16 * KIB {
        fs.write(ino, number as u64 * 1000, &[1; 1000]).unwrap();
    }
    fs.close().unwrap();
    let counts = device.take_counts();
    assert!(
        counts.writes < 1046 && counts.batches < 29 && counts.reads == 0,
        "{counts:?}"
    );
}

#[test]
fn overwriting_whole_blocks_reads_nothing() {
    let (device, fs, ino, _) = with_large_file();
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..500 {
        fs.write(
            ino,
            (random.random_range(0..2048) * BLOCK) as u64,
            &[1; BLOCK],
        )
        .unwrap();
    }
    fs.close().unwrap();
    let counts = device.take_counts();
    assert!(counts.reads == 0 && counts.writes < 560, "{counts:?}");
}

#[test]
fn a_small_sync_is_one_batch() {
    let (device, fs, ..) = with_large_file();
    put(&fs, ROOT, "small", b"data");
    fs.sync().unwrap();
    fs.sync().unwrap();
    assert_eq!(
        device.take_counts(),
        AccessCounts {
            reads: 0,
            writes: 5,
            batches: 1,
            commits: 1
        }
    );
}

#[test]
fn a_sync_in_a_deep_tree_is_one_batch_up_to_megabytes() {
    let (device, fs) = untimed(BLOCK, 10_000);
    let files: Vec<Ino> = (0..3000)
        .map(|number| put(&fs, ROOT, &number.to_string(), b"old"))
        .collect();
    let log = put(&fs, ROOT, "log", b"start");
    fs.sync().unwrap();
    let cost = |change: &dyn Fn()| {
        device.take_counts();
        change();
        fs.sync().unwrap();
        let counts = device.take_counts();
        assert_eq!((counts.reads, counts.batches, counts.commits), (0, 1, 1));
        counts.writes
    };
    // The data, and twice each: the file's leaf, the bitmap's leaf, the top and the superblock.
    assert_eq!(cost(&|| _ = fs.write(log, 5, &[1; 100])), 9);
    assert!(cost(&|| _ = fs.write(log, 0, &vec![1; 3 * MIB / 2])) > 96);
    assert!(cost(&|| files.iter().for_each(|&ino| _ = resize(&fs, ino, 9))) > 64);
}

#[test]
fn under_a_pace_checkpoints_come_on_cue_and_commits_are_left_to_the_device() {
    let (device, fs) = untimed(BLOCK, 100);
    let cues = device.inner().cues.clone().unwrap();
    device.take_counts();
    assert!(listing(&fs, ROOT).is_empty() && !cues.cue());
    let ino = put(&fs, ROOT, "file", b"data");
    std::thread::sleep(std::time::Duration::from_millis(3200));
    assert_eq!(device.take_counts(), AccessCounts::default());
    assert!(cues.cue() && !cues.cue());
    assert_eq!(content(&open(&device.copy()), ino).unwrap(), b"data");
}

#[test]
fn only_real_use_ends_idleness() {
    let (_, fs) = fresh(BLOCK, 100);
    let orphan = fs.create(ROOT, None, new(FileKind::File)).unwrap().ino;
    let start = std::time::Instant::now();
    fs.attributes(ROOT)
        .and(fs.xattr_names(ROOT))
        .and(fs.forget(orphan, 1))
        .unwrap();
    fs.usage();
    assert!(start.elapsed() <= fs.idle_for());
    listing(&fs, ROOT);
    assert!(fs.idle_for() <= start.elapsed());
}

#[test]
fn the_two_copies_of_all_metadata_are_neighbours_in_one_batch() {
    let (device, fs) = untimed(4 * KIB, 10_000);
    device.inner().outline.clear();
    device.inner().history = Some(Vec::new());
    // An odd number of data blocks puts the end of a full batch between two copies.
    for blocks in [1, 2, 3] {
        let ino = put(&fs, ROOT, &blocks.to_string(), &vec![1; blocks * 4 * KIB]);
        for name in 0..2000 {
            fs.link(ino, ROOT, format!("{blocks}{name:0100}").as_bytes())
                .unwrap();
        }
        fs.sync().unwrap();
    }
    let (inner, mut pairs) = (device.inner(), 0);
    let mut writes = inner.history.iter().flatten();
    for &length in &inner.outline {
        let mut batch = writes.by_ref().take(length);
        while let Some((block, bytes)) = batch.next() {
            if is_metadata(Block(*block), bytes) {
                assert!(batch.next().is_some_and(|(_, twin)| twin == bytes));
                pairs += 1;
            }
        }
    }
    assert!(pairs > 200 && writes.next().is_none());
}

#[test]
fn a_stalled_read_holds_up_neither_listing_nor_cached_reads_nor_writes() {
    let (device, fs, ino, data) = with_large_file();
    fs.read(ino, 0, BLOCK).unwrap();
    device.inner().stall = true;
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| fs.read(ino, 900 * BLOCK as u64, BLOCK));
        let patch = scope.spawn(|| fs.write(ino, 500 * BLOCK as u64, b"patch"));
        device.wait_until(|inner| inner.stalled == 2);
        assert_eq!(listing(&fs, ROOT).len(), 1);
        assert!(fs.read(ino, 0, BLOCK).unwrap() == data[..BLOCK]);
        put(&fs, ROOT, "new", b"data");
        device.resume();
        assert!(slow.join().unwrap().unwrap() == data[900 * BLOCK..][..BLOCK]);
        assert_eq!(patch.join().unwrap(), Ok(5));
    });
}

#[test]
fn several_batches_are_in_flight_at_once() {
    let (device, fs, ino, data) = with_large_file();
    device.inner().stall = true;
    std::thread::scope(|scope| {
        scope.spawn(|| fs.write(ino, 0, &data).unwrap());
        device.wait_until(|inner| inner.stalled >= 3);
        device.resume();
    });
}

#[test]
fn a_commit_follows_reads_and_writes_alike_and_never_idleness() {
    let cases = [(false, false), (false, true), (true, false)];
    let case = |(read_only, writes): (bool, bool)| {
        let (device, fs) = fresh(BLOCK, 100);
        let ino = put(&fs, ROOT, "file", b"old");
        fs.close().unwrap();
        let fs = Filesystem::open(device.clone(), &key(), FsOptions { read_only }).unwrap();
        fs.sync().unwrap();
        device.take_counts();
        assert_eq!(content(&fs, ino).unwrap(), b"old");
        if writes {
            fs.write(ino, 0, b"new").unwrap();
        }
        device.wait_until(|inner| inner.counts.commits > 0 && (inner.counts.writes > 0) == writes);
        assert_eq!(
            content(&open(&device.copy()), ino).unwrap(),
            if writes { b"new" } else { b"old" }
        );
        fs.sync().unwrap();
        device.take_counts();
        content(&fs, ino).unwrap();
        std::thread::sleep(std::time::Duration::from_secs(5));
        assert_eq!(device.take_counts(), AccessCounts::default());
    };
    std::thread::scope(|scope| cases.map(|each| drop(scope.spawn(move || case(each)))));
}

#[test]
fn a_read_only_filesystem_never_writes() {
    let (device, fs) = fresh(BLOCK, 100);
    fs.create(ROOT, None, new(FileKind::File)).unwrap();
    fs.close().unwrap();
    device.inner().lost.insert(0);
    for device in [device, TestDevice::new(BLOCK, 100)] {
        device.take_counts();
        let fs = Filesystem::open(device.clone(), &key(), FsOptions { read_only: true }).unwrap();
        assert!(listing(&fs, ROOT).is_empty());
        assert_eq!(
            errno(make(&fs, ROOT, "f", FileKind::File)),
            Some(Errno::EROFS)
        );
        fs.close().unwrap();
        assert_eq!(device.take_counts().writes, 0);
    }
}
