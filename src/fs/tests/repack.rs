//! The room of deleted small files comes back.

use rand::seq::SliceRandom;

use super::reference::Reference;
use super::support::*;

const BLOCK: usize = 16 * KIB;
const SIZE: usize = 3000;

fn name(ino: Ino) -> String {
    (ino.expose() - 2).to_string()
}

fn data(ino: Ino) -> Vec<u8> {
    ino.expose().to_le_bytes().repeat(SIZE / 8)
}

/// Makes empty files first, and then fills them in a sequence of the caller's choice.
fn small_files(fs: &Filesystem, count: usize, arrange: impl FnOnce(&mut Vec<Ino>)) -> Vec<Ino> {
    let mut files =
        Vec::from_iter((0..count).map(|number| put(fs, ROOT, &number.to_string(), &[])));
    arrange(&mut files);
    for &ino in &files {
        fs.write(ino, 0, &data(ino)).unwrap();
    }
    files
}

/// Deletes all but every `kept`th file, and returns those.
fn thin(fs: &Filesystem, files: &[Ino], kept: usize) -> Vec<Ino> {
    for (_, &ino) in files.iter().enumerate().filter(|(at, _)| at % kept != 0) {
        fs.unlink(ROOT, name(ino).as_bytes()).unwrap();
    }
    files.iter().step_by(kept).copied().collect()
}

fn assert_intact(fs: &Filesystem, files: &[Ino]) {
    for &ino in files {
        assert!(content(fs, ino).unwrap() == data(ino));
    }
}

fn fill(fs: &Filesystem, name: &str) -> usize {
    let ino = put(fs, ROOT, name, &[]);
    fs.write(ino, 0, &vec![1; fs.usage().total_bytes as usize])
        .unwrap()
}

#[test]
fn deleting_gives_the_room_back_and_changes_no_other_file() {
    let (device, fs) = untimed(BLOCK, 1024);
    let files = small_files(&fs, 3000, |_| ());
    fill(&fs, "filler");
    let (full, before) = (fs.usage(), fs.attributes(files[0]));
    let kept = thin(&fs, &files, 5);
    let (fs, deleted) = (reopen(&device, fs), (2400 * SIZE) as u64);
    assert!(fs.usage().available_bytes - full.available_bytes > deleted * 9 / 10);
    assert_eq!(fs.attributes(files[0]), before);
    assert_intact(&fs, &kept);
}

#[test]
fn a_full_volume_finds_the_room_that_earlier_mounts_left_in_scattered_packs() {
    let (device, fs) = untimed(BLOCK, 1024);
    let files = small_files(&fs, 3000, |files| {
        files.shuffle(&mut StdRng::seed_from_u64(1))
    });
    fill(&fs, "filler");
    // Two in five are too few to thin a pack.
    let (gone, kept): (Vec<_>, Vec<_>) = (0..files.len()).partition(|at| at % 5 < 2);
    for at in &gone {
        fs.unlink(ROOT, name(files[*at]).as_bytes()).unwrap();
    }
    let (fs, deleted) = (reopen(&device, fs), gone.len() * SIZE);
    assert!(fs.usage().available_bytes < deleted as u64 / 4);
    let gained = fill(&fs, "more");
    assert!(gained > deleted * 9 / 10, "{gained} of {deleted}");

    // Once nothing is left to find, a refusal costs no search.
    fs.sync().unwrap();
    device.take_counts();
    assert_eq!(
        errno(fs.write(files[kept[0]], 1 << 20, b"x")),
        Some(Errno::ENOSPC)
    );
    assert_eq!(device.take_counts().batches, 0);
    assert_intact(
        &reopen(&device, fs),
        &Vec::from_iter(kept.iter().map(|&at| files[at])),
    );
}

#[test]
fn deleting_everything_in_turn_repacks_nothing() {
    let (device, fs) = untimed(BLOCK, 4096);
    let files = small_files(&fs, 3000, |_| ());
    let fs = reopen(&device, fs);
    let nodes = fs.runner().lock().ledger.tree().top().nodes;
    device.take_counts();
    files
        .iter()
        .rev()
        .for_each(|&ino| fs.unlink(ROOT, name(ino).as_bytes()).unwrap());
    let counts = device.take_counts();
    assert!(counts.reads <= nodes && counts.writes == 0, "{counts:?}");
}

#[test]
fn a_crash_while_repacking_loses_nothing() {
    let (device, fs) = untimed(BLOCK, 128);
    let files = small_files(&fs, 150, |_| ());
    fill(&fs, "filler");
    fs.sync().unwrap();
    let survivor = device.copy();
    device.inner().history = Some(Vec::new());
    let kept = thin(&fs, &files, 4);
    fs.close().unwrap();
    let history = device.inner().history.take().unwrap();
    let packs = history
        .iter()
        .filter(|(block, bytes)| !is_metadata(Block(*block), bytes));
    assert!(packs.count() > 5);
    for (block, bytes) in history {
        survivor.inner().stored.insert(block, bytes);
        assert_clean(&survivor);
        assert_intact(&open(&survivor.copy()), &kept);
    }
}

#[test]
fn threads_that_replace_small_files_on_a_tight_volume_lose_none() {
    let (device, fs) = fresh(4 * KIB, 260);
    let work = |thread: u64| {
        let (mut random, mut files) = (StdRng::seed_from_u64(thread), Vec::new());
        for number in 0..1500 {
            let (name, data) = (
                format!("{thread} {number}"),
                noise(number, 300 + number as usize % 700),
            );
            files.push((put(&fs, ROOT, &name, &data), name, data));
            if files.len() > 100 {
                files.shuffle(&mut random);
                let (ino, name, data) = files.pop().unwrap();
                assert!(content(&fs, ino).unwrap() == data);
                fs.unlink(ROOT, name.as_bytes()).unwrap();
            }
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    assert_eq!(Reference::of(&reopen(&device, fs)).0.len(), 301);
}
