//! Damaged, rolled back and mixed stores: fsck, --repair, --rescue and --allow-rollback.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::support::{LAYOUTS, Sandbox};
use crate::{assert_intact, filled, fingerprint};

fn objects(sandbox: &Sandbox, folder: &str) -> Vec<PathBuf> {
    let entries = sandbox.path("store").join(folder).read_dir().unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn size(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

fn open(path: &Path) -> std::io::Result<File> {
    File::options().read(true).write(true).open(path)
}

fn flip(path: &Path, at: u64) {
    flip_in(&open(path).unwrap(), at);
}

fn flip_in(file: &File, at: u64) {
    let mut byte = [0];
    file.read_exact_at(&mut byte, at).unwrap();
    file.write_all_at(&[byte[0] ^ 1], at).unwrap();
}

/// Flips a bit in one slot that holds file data. Many hold none: dummies, stale entries, and all
/// those of a rebuild whose table is not live yet. So this tries the objects in turn.
fn damage_a_file(sandbox: &Sandbox) {
    let objects = objects(sandbox, "data");
    let largest = objects.iter().map(|path| size(path)).max().unwrap();
    for at in (100..largest).step_by(17 << 10) {
        for object in objects.iter().filter(|path| at < size(path)) {
            flip(object, at);
            let checked = sandbox.melfs("fsck store --json").fails(4, "--repair");
            if checked.json()["affected"][0].is_string() {
                return;
            }
            flip(object, at);
        }
    }
    panic!("no slot held file data");
}

/// How many 16K blocks of the large file read wrong or not at all.
fn blocks_lost(sandbox: &Sandbox) -> usize {
    let original = std::fs::read(sandbox.path("tree/large")).unwrap();
    let file = File::open(sandbox.path("mnt/tree/large")).unwrap();
    let blocks = original.chunks(16 << 10).zip((0..).step_by(16 << 10));
    let lost = blocks.filter(|(block, at)| {
        let mut read = vec![0; block.len()];
        let result = file.read_exact_at(&mut read, *at);
        assert!(result.is_err() || read == *block || read.iter().all(|byte| *byte == 0));
        read != *block
    });
    lost.count()
}

#[test]
fn a_lost_object_is_mended_and_reported_and_a_repair_writes_it_again() {
    for layout in LAYOUTS {
        let sandbox = filled();
        sandbox
            .melfs(&format!("resize store --layout {layout}"))
            .ok();
        let largest = |sandbox| {
            objects(sandbox, "data")
                .into_iter()
                .max_by_key(|path| size(path))
        };
        let (lost, before) = (largest(&sandbox).unwrap(), objects(&sandbox, "data"));
        let bytes = std::fs::read(&lost).unwrap();
        std::fs::remove_file(&lost).unwrap();
        let checked = sandbox
            .melfs("fsck store --json")
            .fails(4, "--repair")
            .json();
        assert_eq!(
            (checked["lost_blocks"].as_u64(), checked["affected"].get(0)),
            (Some(0), None)
        );
        sandbox
            .sh("cp -a store copy; melfs fsck copy --repair; melfs fsck copy")
            .ok();
        let kept = |path: &PathBuf| sandbox.path("copy/data").join(path.file_name().unwrap());
        assert!(
            std::fs::read(kept(&lost)).unwrap() == bytes && before.iter().all(|p| kept(p).exists())
        );

        sandbox.forget_state();
        let mount = sandbox.mount("");
        assert_eq!(sandbox.status()["mended_objects"], 1);
        sandbox.sh("diff -r tree mnt/tree").ok();
        mount.unmount();
        assert!(sandbox.log().contains("parity makes up for"));
    }
}

#[test]
fn without_parity_a_damaged_slot_costs_one_block_and_repair_names_its_file() {
    let sandbox = filled();
    sandbox.melfs("resize store --no-parity").ok();
    sandbox
        .sh("melfs mount store mnt; rm -r {.,mnt}/tree/folder/*; melfs unmount mnt")
        .ok();
    damage_a_file(&sandbox);
    let before = fingerprint(&sandbox);
    sandbox.melfs("fsck store").fails(4, "damaged");

    let mount = sandbox.mount("--rescue");
    assert!(mount.warnings.contains("not oblivious"));
    sandbox
        .sh("cat mnt/tree/large > /dev/null")
        .fails(1, "Input/output error");
    assert_eq!(blocks_lost(&sandbox), 1);
    mount.unmount();
    assert_eq!(fingerprint(&sandbox), before);

    let repaired = sandbox.melfs("fsck store --repair").ok().stdout;
    assert!(repaired.contains("lost data: /tree/large"), "{repaired}");
    sandbox.melfs("fsck store").ok();
    let mount = sandbox.mount("");
    assert_eq!(blocks_lost(&sandbox), 1);
    sandbox.sh("cp tree/large mnt/tree/").ok();
    mount.unmount();
    assert_intact(&sandbox, "");
}

#[test]
fn a_mount_that_meets_damage_gives_errors_and_never_wrong_bytes() {
    let sandbox = filled();
    let mount = sandbox.mount("");
    // The daemon may delete an object at any moment.
    for object in objects(&sandbox, "data").iter().flat_map(|path| open(path)) {
        let size = object.metadata().unwrap().len();
        if size > 32 << 10 {
            (0..size)
                .step_by(16 << 10)
                .for_each(|at| flip_in(&object, at));
        }
    }
    sandbox
        .sh("cmp tree/large mnt/tree/large")
        .fails(2, "Input/output error");
    assert!(
        sandbox.status()["stopped"]
            .as_str()
            .unwrap()
            .contains("damaged")
    );
    sandbox.melfs("unmount mnt").fails(4, "last commit failed");
    assert!(!mount.is_running() && sandbox.log().contains("damaged"));
}

#[test]
fn one_damaged_copy_of_the_key_header_or_the_root_costs_nothing() {
    let sandbox = filled();
    for folder in ["keys", "roots"] {
        for harm in [
            r"printf '\xff\0\xff' | dd seek=60 bs=1 conv=notrunc of=",
            "truncate -s 9 ",
            "rm ",
        ] {
            let object = objects(&sandbox, folder).pop().unwrap();
            sandbox.sh(&format!("{harm}{}", object.display())).ok();
            if folder == "keys" {
                sandbox.melfs("fsck store").fails(4, "--repair");
            }
            assert_intact(&sandbox, "");
            sandbox
                .sh("melfs fsck store --repair; melfs fsck store")
                .ok();
        }
    }
}

#[test]
fn damage_to_both_copies_is_not_taken_for_a_wrong_password() {
    let sandbox = filled();
    for folder in ["keys", "roots"] {
        let flip_all = || {
            objects(&sandbox, folder)
                .iter()
                .for_each(|path| flip(path, 90))
        };
        flip_all();
        for command in ["mount store mnt", "fsck store", "fsck store --repair"] {
            sandbox.melfs(command).fails(4, "damaged");
        }
        flip_all();
    }
    assert_intact(&sandbox, "");
}

#[test]
fn an_older_store_is_refused_until_the_rollback_is_allowed() {
    let sandbox = filled();
    let script = "
        cp -a store backup
        melfs mount store mnt; rm -r mnt/tree; melfs unmount mnt
        rm -r store; mv backup store";
    sandbox.sh(script).ok();
    let before = fingerprint(&sandbox);
    for command in ["mount store mnt", "fsck store", "resize store --size 1G"] {
        sandbox.melfs(command).fails(5, "--allow-rollback");
    }
    sandbox.melfs("fsck store --allow-rollback").ok();
    assert_intact(&sandbox, "--rescue --allow-rollback");
    assert_eq!(fingerprint(&sandbox), before);
    assert_intact(&sandbox, "--allow-rollback");
    assert_eq!(assert_intact(&sandbox, ""), "");
}

#[test]
fn two_copies_that_went_their_own_ways_are_never_blended() {
    let sandbox = filled();
    let script = "
        cp -a store fork
        for copy in store fork; do
            export XDG_STATE_HOME=$PWD/state-$copy
            melfs mount $copy mnt; echo $copy > mnt/which; cp tree/large mnt/$copy; melfs unmount mnt
        done
        cp -an fork/. store/";
    sandbox.sh(script).ok();
    let mixed = sandbox.melfs("mount store mnt");
    assert!(matches!(mixed.code, Some(4 | 5)), "{mixed:?}");
}

/// A sync tool brings the objects of a later mount first, or its roots first.
#[test]
fn a_copy_that_is_half_synced_is_called_unfinished_and_left_alone() {
    for arrived in ["data", "roots"] {
        let sandbox = filled();
        let script = format!(
            "cp -a store source
            melfs mount source mnt; head -c 5M /dev/urandom | tee tree/new > mnt/tree/new
            melfs unmount mnt
            cp -an source/{arrived}/. store/{arrived}/"
        );
        sandbox.sh(&script).ok();
        sandbox.forget_state();
        let before = fingerprint(&sandbox);
        for command in [
            "mount store mnt",
            "mount store mnt --allow-rollback",
            "resize store --size 1G --allow-rollback",
            "fsck store",
            "fsck store --repair --allow-rollback",
        ] {
            let ran = sandbox.melfs(command);
            // What the older root names is whole, and a repair has nothing to do.
            if arrived == "roots" || !command.contains("--repair") {
                ran.fails(4, "synced");
            }
        }
        assert_eq!(fingerprint(&sandbox), before);
        sandbox.sh("cp -an source/. store/").ok();
        assert_intact(&sandbox, "");
    }
}

#[test]
fn the_copy_that_a_restore_replaced_cannot_come_back() {
    let sandbox = filled();
    let script = "
        cp -a store backup
        for n in {1..70}; do melfs mount store mnt; melfs unmount mnt; done
        mv store later; mv backup store
        melfs mount store mnt --allow-rollback; echo new > mnt/file; melfs unmount mnt
        rm -r store; mv later store";
    sandbox.sh(script).ok();
    sandbox.melfs("mount store mnt").fails(5, "rolled back");
}
