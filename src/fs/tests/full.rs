//! A full volume.

use rand::RngExt;

use super::support::*;

/// Appends until the volume refuses, and returns what it took.
fn fill(fs: &Filesystem, ino: Ino) -> Vec<u8> {
    let (mut data, piece) = (Vec::new(), noise(9, 100_000));
    loop {
        match fs.write(ino, data.len() as u64, &piece) {
            Ok(written) => data.extend(&piece[..written]),
            Err(error) => break assert_eq!(error.errno(), Errno::ENOSPC),
        }
    }
    data
}

#[test]
fn write_reports_it_and_deleting_gives_the_space_back() {
    for (block_size, blocks) in [
        (4 * KIB, MIN_BLOCKS),
        (4 * KIB, 9000),
        (16 * KIB, 1024),
        (MIB, MIN_BLOCKS),
    ] {
        let (device, mut fs) = fresh(block_size, blocks);
        let available = fs.usage().available_bytes;
        for _ in 0..3 {
            let ino = put(&fs, ROOT, "big", &[]);
            let data = fill(&fs, ino);
            assert!(
                available.abs_diff(data.len() as u64) <= 2 * block_size as u64,
                "{available} {}",
                data.len()
            );
            fs = reopen(&device, fs);
            assert!(content(&fs, ino).unwrap() == data);
            assert_eq!(fs.usage().available_bytes, 0);
            fs.rename((ROOT, b"big"), (ROOT, b"large"), Rename::Replace)
                .unwrap();
            fs.unlink(ROOT, b"large").unwrap();
            assert_eq!(fs.usage().available_bytes, available);
        }
    }
}

#[test]
fn a_volume_full_of_small_files_can_be_emptied_in_any_order() {
    for (blocks, size) in [
        (MIN_BLOCKS, 0),
        (64, 300),
        (600, 0),
        (1500, 700),
        (3000, 5000),
    ] {
        let (device, fs) = fresh(4 * KIB, blocks);
        let available = fs.usage().available_bytes;
        let mut names = Vec::new();
        while let Ok(ino) = make(&fs, ROOT, &format!("{:060}", names.len()), FileKind::File) {
            names.push(format!("{:060}", names.len()));
            assert!(matches!(
                errno(fs.write(ino, 0, &vec![1; size])),
                None | Some(Errno::ENOSPC)
            ));
        }
        assert_eq!(
            errno(make(&fs, ROOT, "more", FileKind::Directory)),
            Some(Errno::ENOSPC)
        );
        assert!(
            (names.len() * (size + 1200)) as u64 > available / 2,
            "{} files",
            names.len()
        );
        let (fs, mut random) = (reopen(&device, fs), StdRng::seed_from_u64(blocks));
        while !names.is_empty() {
            let name = names.swap_remove(random.random_range(0..names.len()));
            fs.unlink(ROOT, name.as_bytes()).unwrap();
        }
        assert_eq!(reopen(&device, fs).usage().available_bytes, available);
    }
}

#[test]
fn shortening_packed_files_cannot_use_up_the_margin() {
    let (device, fs) = fresh(4 * KIB, 1000);
    let files: Vec<Ino> = (0..1200)
        .map(|number| put(&fs, ROOT, &number.to_string(), &[1; 1300]))
        .collect();
    fill(&fs, put(&fs, ROOT, "filler", &[]));
    let refused = files
        .iter()
        .step_by(2)
        .filter_map(|&ino| errno(resize(&fs, ino, 1299)));
    assert_eq!(refused.last(), Some(Errno::ENOSPC));
    let fs = reopen(&device, fs);
    (0..files.len()).for_each(|number| fs.unlink(ROOT, number.to_string().as_bytes()).unwrap());
    assert!(reopen(&device, fs).usage().available_bytes > MIB as u64);
}

#[test]
fn promised_room_and_overwrites_survive_a_full_volume() {
    let (device, fs) = fresh(16 * KIB, 1000);
    let (promised, data) = (put(&fs, ROOT, "promised", &[]), noise(1, 4 * MIB));
    assert_eq!(
        errno(fs.allocate(promised, 0, 1 << 40, RESERVE)),
        Some(Errno::ENOSPC)
    );
    fs.allocate(promised, 0, data.len() as u64, RESERVE)
        .unwrap();
    assert_eq!(
        fs.attributes(promised).unwrap().allocated,
        data.len() as u64
    );
    let fs = reopen(&device, fs);
    fill(&fs, put(&fs, ROOT, "filler", &[]));
    for _ in 0..2 {
        assert_eq!(fs.write(promised, 0, &data), Ok(data.len()));
    }
    assert!(content(&reopen(&device, fs), promised).unwrap() == data);
}

#[test]
fn it_grows_with_its_device() {
    let (device, fs) = fresh(4 * KIB, 100);
    let first = put(&fs, ROOT, "first", &[]);
    let data = fill(&fs, first);
    fs.close().unwrap();
    let larger = device.resized(5000);
    let fs = open(&larger);
    assert!(fill(&fs, put(&fs, ROOT, "second", &[])).len() > 4800 * 4 * KIB);
    assert!(content(&reopen(&larger, fs), first).unwrap() == data);
    assert!(Filesystem::open(larger.resized(100), &key(), FsOptions::default()).is_err());
}
