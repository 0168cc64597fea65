//! Stores that are full, read-only or shared, and clients that have lost their own files.

use crate::support::Sandbox;
use crate::{SMALL, assert_intact, fill, filled, fingerprint};

#[test]
fn a_full_disk_keeps_what_was_committed() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("mkdir store; mount -t tmpfs -o size=200M tmpfs store")
        .ok();
    sandbox.init(SMALL);
    fill(&sandbox);
    let mount = sandbox.mount("");
    sandbox
        .sh("cat /dev/zero > store/ballast")
        .fails(1, "No space");
    sandbox
        .sh("dd if=/dev/urandom of=mnt/more bs=1M count=8 conv=fsync")
        .fails(1, "No space");
    sandbox.melfs("unmount mnt").fails(7, "full");
    assert!(!mount.is_running());

    sandbox
        .sh("cat /dev/zero >> store/ballast")
        .fails(1, "No space");
    assert_intact(&sandbox, "--rescue");
    sandbox.melfs("fsck store").ok();
    sandbox.sh("rm store/ballast").ok();
    assert_intact(&sandbox, "");
}

#[test]
fn a_read_only_store_can_be_checked_and_rescued() {
    let sandbox = filled();
    sandbox.sh("mount --bind -o ro store store").ok();
    sandbox.melfs("mount store mnt -o ro").fails(7, "--rescue");
    sandbox.melfs("fsck store").ok();
    let mount = sandbox.mount("--rescue");
    assert_eq!(sandbox.status()["mode"], "rescue");
    sandbox
        .sh("diff -r tree mnt/tree; touch mnt/new")
        .fails(1, "Read-only");
    mount.unmount();
}

#[test]
fn foreign_files_are_ignored_and_never_deleted() {
    let sandbox = Sandbox::new();
    let litter =
        "store/{.,keys,roots,data}/{.DS_Store,'notes (1).txt',0000000000000001-a.conflict}";
    sandbox
        .sh(&format!(
            "mkdir -p store/{{keys,roots,data}}/.stfolder; touch {litter}"
        ))
        .ok();
    sandbox.init(SMALL);
    fill(&sandbox);
    let script = "
        melfs passwd store --new-password-file <(echo $MELFS_PASSWORD)
        melfs resize store --size 40M
        melfs fsck store --repair";
    sandbox.sh(script).ok();
    assert_intact(&sandbox, "");
    sandbox.sh(&format!("ls {litter} store/*/.stfolder")).ok();
}

#[test]
fn lost_or_damaged_local_state_costs_only_a_warning() {
    let sandbox = filled();
    for harm in [
        "rm -r state",
        "find state -type f -exec truncate -s 3 {} +",
        "find state -type f -exec shred -n 1 -x {} +",
    ] {
        sandbox.sh(harm).ok();
        assert!(assert_intact(&sandbox, "").contains("roll"), "{harm}");
        assert_eq!(assert_intact(&sandbox, ""), "");
    }
}

#[test]
fn a_client_that_cannot_keep_state_still_mounts_and_unmounts() {
    let script = "
        rm -r state; touch state
        melfs mount store mnt
        echo kept > mnt/file
        melfs unmount mnt
        melfs mount store mnt
        grep kept mnt/file
        melfs unmount mnt
        melfs fsck store";
    filled().sh(script).fails(0, "XDG_STATE_HOME");
}

#[test]
fn fsck_changes_nothing() {
    let sandbox = filled();
    let before = fingerprint(&sandbox);
    let findings = sandbox.melfs("fsck store --json").ok().json();
    assert!(findings["clean"] == true && findings["files"].as_u64() >= Some(23));
    assert_eq!(fingerprint(&sandbox), before);
}

#[test]
fn long_work_shows_a_bar_on_a_terminal_only() {
    let sandbox = filled().env("TERM", "xterm");
    assert_eq!(sandbox.melfs("resize store --size 40M").ok().stderr, "");
    let on_terminal = sandbox.sh("script -qec 'melfs resize store --size 48M' /dev/null");
    assert!(on_terminal.ok().stdout.contains("left"));
}

/// The copy lacks the reads after it was taken, whose probes the store has seen.
#[test]
fn a_log_that_was_put_back_from_a_copy_is_not_trusted() {
    for restore in [
        "rm -r state/melfs/volumes; cp -a kept state/melfs/volumes",
        "rm -r state/melfs/volumes; cp -r kept state/melfs/volumes",
        "cp -a kept/. state/melfs/volumes/",
    ] {
        let sandbox = filled();
        let mount = sandbox.mount("");
        let script = "sync mnt; cp -a state/melfs/volumes kept; head -c 100K mnt/tree/large | wc";
        sandbox.sh(script).ok();
        mount.kill();
        sandbox.sh(restore).ok();
        assert!(
            assert_intact(&sandbox, "").contains("reshuffles"),
            "{restore}"
        );
    }
}

#[test]
fn the_newest_generation_is_synced_on_the_client_by_every_commit() {
    let sandbox = filled();
    let script = r#"
        strace -f -y -o calls -e trace=fdatasync,fsync melfs mount -f store mnt &
        until mountpoint -q mnt; do sleep 0.1; done
        for n in {1..10}; do echo $n > mnt/file; sync mnt/file; done
        melfs unmount mnt; wait
        grep -c '/memory>' calls"#;
    let syncs: u32 = sandbox.sh(script).ok().stdout.trim().parse().unwrap();
    assert!(syncs >= 10, "{syncs}");
}
