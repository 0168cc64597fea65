//! Walks over many files, judged by their batches: each is at most one round trip.

use rand::seq::SliceRandom;

use super::support::*;

const BLOCK: usize = 16 * KIB;
const FILES: usize = 1200;

/// Mostly small, as in a tree of source code.
fn data(ino: Ino) -> Vec<u8> {
    let sizes = [300, 900, 2000, 4000, 7000, 12_000, 20_000, 50_000];
    vec![ino.expose() as u8; sizes[ino.expose() as usize * 5 % sizes.len()]]
}

/// A cold filesystem with each file in the directory that `choose` numbers.
fn cold(choose: fn(usize) -> usize) -> (Arc<TestDevice>, Filesystem, Vec<Ino>) {
    let (device, fs) = untimed(BLOCK, 10_000);
    let (mut directories, mut files) = (Vec::new(), Vec::new());
    for number in 0..FILES {
        if choose(number) == directories.len() {
            let name = number.to_string();
            directories.push(make(&fs, ROOT, &name, FileKind::Directory).unwrap());
        }
        let name = (number * 7919 % FILES).to_string();
        let ino = put(&fs, directories[choose(number)], &name, &[]);
        fs.write(ino, 0, &data(ino)).unwrap();
        files.push(ino);
    }
    let fs = reopen(&device, fs);
    device.take_counts();
    (device, fs, files)
}

fn walk(fs: &Filesystem, directory: Ino, arrange: fn(&mut Vec<DirEntry>)) {
    let mut entries = listing(fs, directory);
    arrange(&mut entries);
    for Attributes { ino, kind, .. } in entries.into_iter().map(|entry| entry.attributes) {
        match kind {
            FileKind::Directory => walk(fs, ino, arrange),
            _ => assert!(content(fs, ino).unwrap() == data(ino)),
        }
    }
}

#[test]
fn a_cold_walk_reads_twenty_small_files_with_each_batch() {
    type Case = (&'static str, fn(usize) -> usize, fn(&mut Vec<DirEntry>));
    let cases: [Case; _] = [
        ("as listed", |number| number / 40, |_| ()),
        ("tiny directories", |number| number / 2, |_| ()),
        (
            "oldest first",
            |number| number / 400,
            |entries| entries.reverse(),
        ),
        (
            "by name",
            |number| number / 40,
            |entries| entries.sort_by_key(|entry| entry.name.clone()),
        ),
        ("made in turns", |number| number % 11, |_| ()),
    ];
    for (case, choose, arrange) in cases {
        let (device, fs, _) = cold(choose);
        let stored = fs.usage().used_bytes / BLOCK as u64;
        for _ in 0..2 {
            walk(&fs, ROOT, arrange);
            let counts = device.take_counts();
            println!("{case}: {FILES} files in {stored} blocks, {counts:?}");
            assert!(
                counts.batches <= FILES as u64 / 20 && counts.reads < 3 * stored,
                "{case}"
            );
        }
    }
}

#[test]
fn reading_files_at_random_fetches_little_in_vain() {
    let (device, fs, mut files) = cold(|_| 0);
    listing(&fs, listing(&fs, ROOT)[0].attributes.ino);
    files.shuffle(&mut StdRng::seed_from_u64(1));
    device.take_counts();
    let blocks = |&ino| content(&fs, ino).unwrap().len().div_ceil(BLOCK) as u64;
    let needed: u64 = files[..100].iter().map(blocks).sum();
    let counts = device.take_counts();
    assert!(counts.reads < 3 * needed / 2, "{needed} {counts:?}");
}

#[test]
fn a_listing_reads_its_leaves_in_batches_and_no_data() {
    let (device, fs) = untimed(4 * KIB, 10_000);
    (0..5000).for_each(|number| _ = put(&fs, ROOT, &number.to_string(), b"data"));
    let fs = reopen(&device, fs);
    device.take_counts();
    assert_eq!(listing(&fs, ROOT).len(), 5000);
    let (counts, nodes) = (
        device.take_counts(),
        fs.runner().lock().ledger.tree().top().nodes,
    );
    assert!(
        counts.reads < nodes && counts.batches < counts.reads / 6,
        "{counts:?}"
    );
}

#[test]
fn a_lost_neighbour_costs_only_itself() {
    let (device, fs) = untimed(BLOCK, 1000);
    let files =
        Vec::from_iter((1..=50).map(|byte| put(&fs, ROOT, &byte.to_string(), &[byte; BLOCK])));
    let fs = reopen(&device, fs);
    let stored = device.inner().stored.clone();
    let victim = stored.iter().find(|(_, bytes)| bytes[..] == [20; BLOCK]);
    device.inner().lost.insert(*victim.unwrap().0);
    for (byte, ino) in (1..).zip(files) {
        let expected = (byte != 20).then(|| vec![byte; BLOCK]);
        assert!(content(&fs, ino).ok() == expected);
    }
}
