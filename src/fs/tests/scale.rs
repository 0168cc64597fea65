//! Many files, judged by counts of accesses and of cached nodes.

use super::support::*;

const BLOCK: usize = 16 * KIB;

/// Makes, lists and removes files. Returns the accesses per file, and those of a cold lookup.
fn cycle(directories: usize, each: usize) -> (f64, u64) {
    let (device, fs) = untimed(BLOCK, 1 << 17);
    let name = |number: usize| format!("file-{number}");
    let groups: Vec<Ino> = (0..directories)
        .map(|number| make(&fs, ROOT, &name(number), FileKind::Directory).unwrap())
        .collect();
    for &directory in &groups {
        (0..each).for_each(|number| _ = put(&fs, directory, &name(number), b"content"));
    }
    assert!(
        fs.runner().lock().ledger.tree().nodes().count()
            <= 2 * fs.runner().disk().link().budget().nodes
    );
    fs.close().unwrap();
    assert_clean(&device);
    let fs = open(&device);
    let making = device.take_counts();
    let found = fs
        .lookup(groups[0], name(each / 2).as_bytes())
        .unwrap()
        .unwrap();
    fs.forget(found.ino, 1).unwrap();
    let looking = device.take_counts();

    for &directory in &groups {
        let entries = listing(&fs, directory);
        assert_eq!(entries.len(), each);
        entries
            .iter()
            .for_each(|entry| fs.unlink(directory, &entry.name).unwrap());
    }
    assert!(
        fs.runner().lock().ledger.tree().nodes().count()
            <= 2 * fs.runner().disk().link().budget().nodes
    );
    assert_eq!(reopen(&device, fs).usage().files, 1 + directories as u64);
    let removing = device.take_counts();
    let accesses = making.reads + making.writes + removing.reads + removing.writes;
    (
        accesses as f64 / (directories * each) as f64,
        looking.reads + looking.writes,
    )
}

#[test]
fn a_hundred_thousand_files_in_one_directory() {
    let (per_file, looking) = cycle(1, 100_000);
    println!("{per_file:.3} accesses a file, {looking} to look one up");
    assert!(per_file < 0.6 && looking <= 6);
}

#[test]
#[ignore = "takes about a minute"]
fn a_million_files_in_a_volume() {
    let (per_file, looking) = cycle(1000, 1000);
    println!("{per_file:.3} accesses a file, {looking} to look one up");
    assert!(per_file < 0.2 && looking <= 6);
}

#[test]
fn small_files_share_blocks_even_when_synced_one_by_one() {
    for (files, sync) in [(10_000, false), (1000, true)] {
        let (device, fs) = fresh(BLOCK, 4096);
        for number in 0..files {
            let ino = put(&fs, ROOT, &number.to_string(), &[1; KIB]);
            assert_eq!(fs.attributes(ino).unwrap().allocated, KIB as u64);
            if sync {
                fs.sync().unwrap();
            }
        }
        let used = reopen(&device, fs).usage().used_bytes;
        println!("{files} files of 1 KiB take {used} bytes");
        assert!(used < files * 1800);
    }
}
