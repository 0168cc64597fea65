//! Rebuilding a superblock that has lost both copies.

use rand::RngExt;

use super::damage::{populated, without};
use super::reference::Reference;
use super::support::*;
use crate::fs::records::{NODE_MAGIC, Node, RecordKey, TopMark};

const BLOCK: usize = 4 * KIB;
const BLOCKS: u64 = 300;

type WriteHistory = Vec<(u64, Arc<Vec<u8>>)>;

fn state(device: &TestDevice) -> Reference {
    Reference::of(&open(&device.copy()))
}

/// Loses the superblock and these blocks too, and repairs.
fn rebuilt(device: &TestDevice, more: &[u64]) -> FsResult<(Arc<TestDevice>, CheckReport)> {
    let device = without(device, &[&[0, 1], more].concat());
    let report = repair(device.clone(), &device.lost())?;
    assert!(report.problems[0].contains("both copies of the superblock"));
    assert_clean(&device);
    Ok((device, report))
}

fn top(device: &TestDevice) -> [u64; 2] {
    let superblock = device.inner().stored[&0].clone();
    [112, 120].map(|at| u64::from_le_bytes(superblock[at..].as_chunks().0[0]))
}

/// The same filesystem as the first release wrote it: with no marks, and no feature that says so.
fn unmarked(device: &TestDevice) -> Arc<TestDevice> {
    let copy = device.copy();
    for (&block, bytes) in &mut copy.inner().stored {
        if block < 2 {
            Arc::make_mut(bytes)[24] = 0;
        } else if let Ok(node) = Node::decode(bytes, u64::MAX) {
            *bytes = node.encode(BLOCK).into();
        }
    }
    copy
}

/// Mounts, replaces a file's content once for each seed, and returns the writes.
fn session(device: &Arc<TestDevice>, seeds: std::ops::Range<u64>) -> WriteHistory {
    device.inner().history = Some(Vec::new());
    let fs = open(device);
    for seed in seeds {
        fs.unlink(ROOT, b"file").ok();
        put(&fs, ROOT, "file", &noise(seed, 3 * BLOCK + 9));
        put(&fs, ROOT, &format!("{seed:0200}"), b"small");
        fs.sync().unwrap();
    }
    device.inner().history.take().unwrap()
}

#[test]
fn after_a_crash_at_any_write_the_newest_whole_checkpoint_is_found() {
    let device = TestDevice::new(BLOCK, BLOCKS);
    session(&device, 0..0);
    let survivor = device.copy();
    let history = [session(&device, 0..8), session(&device, 8..14)].concat();
    let mut ahead = 0;
    for (at, (block, bytes)) in history.iter().enumerate() {
        survivor.inner().stored.insert(*block, bytes.clone());
        let found = state(&rebuilt(&survivor, &[]).unwrap().0);
        if found != state(&survivor) {
            // Only the superblock of this checkpoint was still to come.
            let next = history[at + 1..]
                .iter()
                .take(2)
                .find(|(block, _)| *block == 0);
            let finished = survivor.copy();
            finished.inner().stored.insert(0, next.unwrap().1.clone());
            assert!(found == state(&finished), "write {at}");
            ahead += 1;
        }
    }
    assert!(ahead >= 2 * 14);
}

#[test]
fn a_checkpoint_that_a_crash_cut_off_is_never_revived_after_a_later_mount() {
    let device = TestDevice::new(BLOCK, BLOCKS);
    session(&device, 0..3);
    // Its top lies far beyond the blocks that the next mount will use.
    let fs = open(&device);
    let paused = fs.runner().pause_checkpoints();
    let superblocks = [0, 1].map(|block| (block, device.inner().stored[&block].clone()));
    put(&fs, ROOT, "abandoned", &noise(9, 100 * BLOCK));
    drop(paused);
    fs.close().unwrap();
    device.inner().stored.extend(superblocks);
    let survivor = device.copy();
    for (block, bytes) in session(&device, 3..5) {
        survivor.inner().stored.insert(block, bytes);
        let found = state(&rebuilt(&survivor, &[]).unwrap().0);
        assert_eq!(found.find((ROOT, b"abandoned")), None);
    }
}

#[test]
fn other_damage_is_mended_with_it_and_a_state_that_may_be_older_is_called_so() {
    let device = TestDevice::new(BLOCK, BLOCKS);
    session(&device, 0..5);
    let before = state(&device);
    session(&device, 5..6);
    let warns = |report: &CheckReport| report.problems.iter().any(|line| line.contains("older"));
    for more in [&[][..], &top(&device)[..1], &top(&device)[1..]] {
        let (mended, report) = rebuilt(&device, more).unwrap();
        assert!(state(&mended) == state(&device) && !warns(&report));
    }
    let (mended, report) = rebuilt(&device, &top(&device)).unwrap();
    assert!(state(&mended) == before && warns(&report));
}

#[test]
fn a_stale_tree_whose_nodes_were_overwritten_is_refused() {
    let (device, files) = populated();
    let (old_top, fs) = (top(&device), open(&device));
    let stale = old_top.map(|block| (block, device.inner().stored[&block].clone()));
    files
        .iter()
        .for_each(|(_, ino, _)| _ = resize(&fs, *ino, 0));
    fs.sync().unwrap();
    put(&fs, ROOT, "over it", &noise(1, 600 * BLOCK));
    fs.close().unwrap();
    // The old top is the only one that is left.
    device
        .inner()
        .stored
        .retain(|_, bytes| !bytes[8..].windows(8).any(|part| part == b"melfs-fs"));
    device.inner().stored.extend(stale);
    assert_eq!(rebuilt(&device, &[]).err(), Some(FsError::NoUsableTree));
}

/// A filesystem with a file that holds the newer tree of another, marked under `other_key`, in the
/// very blocks that this tree names.
fn with_imitation(other_key: &Key) -> Arc<TestDevice> {
    let (device, fs) = fresh(BLOCK, BLOCKS);
    let ino = put(&fs, ROOT, "imitation", &vec![9; 100 * BLOCK]);
    fs.close().unwrap();
    let other = TestDevice::new(BLOCK, BLOCKS);
    for round in 0..10 {
        let fs = Filesystem::open(other.clone(), other_key, FsOptions::default()).unwrap();
        put(&fs, ROOT, &round.to_string(), &vec![9; 4 * BLOCK]);
        fs.close().unwrap();
    }
    // The other tree keeps moving between two places. This leaves it where the file's blocks are.
    let fs = Filesystem::open(other.clone(), other_key, FsOptions::default()).unwrap();
    put(&fs, ROOT, "last", &vec![9; 20 * BLOCK]);
    fs.close().unwrap();
    for block in top(&other) {
        let node = other.inner().stored[&block].clone();
        let replaced = device.inner().stored.insert(block, node).unwrap();
        assert!(replaced.iter().all(|&byte| byte == 9));
    }
    let imitation = content(&open(&device.copy()), ino).unwrap();
    assert!(
        imitation
            .chunks(BLOCK)
            .any(|block| block.starts_with(NODE_MAGIC))
    );
    device
}

#[test]
fn the_content_of_a_file_is_not_taken_for_a_tree() {
    let device = with_imitation(&Key::random());
    assert!(state(&rebuilt(&device, &[]).unwrap().0) == state(&device));
    // With the volume's key it would pass, so the key is what stops it.
    let fooled = rebuilt(&with_imitation(&key()), &[]).unwrap().0;
    assert!(state(&fooled).find((ROOT, b"last")).is_some());
    // Without marks, the two trees dispute each other.
    let disputed = rebuilt(&unmarked(&device), &[]);
    assert_eq!(disputed.err(), Some(FsError::NoUsableTree));
}

#[test]
fn a_file_that_holds_an_image_of_the_volume_changes_nothing() {
    let (device, _) = populated();
    let stored = device.scan().inner().stored.clone();
    let mut blocks: Vec<_> = stored.into_iter().collect();
    blocks.sort();
    let image: Vec<u8> = blocks
        .iter()
        .flat_map(|(_, bytes)| bytes.to_vec())
        .collect();
    let fs = open(&device);
    put(&fs, ROOT, "image", &image);
    fs.close().unwrap();
    assert!(state(&rebuilt(&device, &[]).unwrap().0) == state(&device));
    let device = unmarked(&device);
    assert!(state(&rebuilt(&device, &[]).unwrap().0) == state(&device));
}

#[test]
fn a_filesystem_without_marks_is_rebuilt_with_a_warning_and_a_new_index() {
    let shallow = TestDevice::new(BLOCK, BLOCKS);
    session(&shallow, 0..3);
    for device in [shallow, populated().0].map(|device| unmarked(&device)) {
        for more in [&[][..], &top(&device)[..1], &top(&device)[1..]] {
            let (mended, report) = rebuilt(&device, more).unwrap();
            assert!(report.problems[0].contains("older state") && report.affected.is_empty());
            let (expected, fs) = (state(&device), open(&mended));
            assert!(Reference::of(&fs) == expected);
            for (name, &ino) in &expected.0[&ROOT].entries {
                assert_eq!(fs.lookup(ROOT, name).unwrap().unwrap().ino, ino);
            }
            assert!(!expected.0.contains_key(&put(&fs, ROOT, "new", b"packed")));
            reopen(&mended, fs);
        }
    }
}

#[test]
fn the_first_mount_for_writing_marks_a_filesystem_even_if_its_top_is_full() {
    for filler in [0, 1] {
        let device = TestDevice::new(BLOCK, BLOCKS);
        session(&device, 0..1);
        let device = unmarked(&device);
        let [first, _] = top(&device);
        let mut node = Node::decode(&device.inner().stored[&first], BLOCKS).unwrap();
        // Records of a kind that readers skip.
        while node.size() + TopMark::BYTES <= filler * BLOCK {
            let key = RecordKey {
                offset: node.len() as u64,
                ..RecordKey::MAX
            };
            node.insert(node.len(), key, &[0; 50]);
        }
        let copies = top(&device).map(|block| (block, Arc::new(node.encode(BLOCK))));
        device.inner().stored.extend(copies);
        assert_clean(&device);
        let expected = state(&device);
        open(&device).close().unwrap();
        let (mended, report) = rebuilt(&device, &[]).unwrap();
        assert!(state(&mended) == expected && !report.problems[0].contains("no marks"));
    }
}

#[test]
fn malformed_trees_without_a_superblock_give_errors_and_no_panic() {
    let intact = TestDevice::new(BLOCK, BLOCKS);
    session(&intact, 0..3);
    let (mut random, mut outcomes) = (StdRng::seed_from_u64(1), [0, 0]);
    for _ in 0..400 {
        let (device, copies) = (without(&intact, &[0, 1]), top(&intact));
        let mut bytes = unmarked(&intact).inner().stored[&copies[0]].to_vec();
        let length = bytes.iter().rposition(|&byte| byte != 0).unwrap();
        for _ in 0..3 {
            let (at, count) = (random.random_range(0..length), random.random_range(1..9));
            bytes[at..at + count].fill([0, 0xff, random.random()][random.random_range(0..3)]);
        }
        device.inner().stored = copies.map(|block| (block, Arc::new(bytes.clone()))).into();
        outcomes[usize::from(repair(device.clone(), &device.lost()).is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}
