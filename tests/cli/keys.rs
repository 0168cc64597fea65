//! Several passwords, and replacing the master key.

use serde_json::json;

use crate::support::{LAYOUTS, PASSWORD, Sandbox};
use crate::{SMALL, assert_intact, fill, filled, fingerprint};

const BY_LAPTOP: &str = "--password-file <(echo second)";

fn add_laptop(sandbox: &Sandbox) {
    sandbox
        .melfs("key add store laptop --new-password-file <(echo second)")
        .ok();
}

#[test]
fn each_key_opens_the_volume_until_it_is_removed() {
    let sandbox = filled();
    add_laptop(&sandbox);
    sandbox
        .melfs("key add store --new-password-file <(echo third) --hash-memory 128K")
        .ok();
    let listed = sandbox
        .melfs(&format!("key list store --json {BY_LAPTOP}"))
        .ok()
        .json();
    let keys = json!([
        {"name": "default", "hash_memory": 64 << 10, "in_use": false},
        {"name": "laptop", "hash_memory": 64 << 10, "in_use": true},
        {"name": "key-2", "hash_memory": 128 << 10, "in_use": false},
    ]);
    assert_eq!(listed["keys"], keys);
    sandbox.sh("! grep -r laptop store/keys").ok();
    assert_intact(&sandbox, BY_LAPTOP);

    sandbox
        .melfs(&format!(
            "passwd store {BY_LAPTOP} --new-password-file <(echo fourth)"
        ))
        .ok();
    sandbox
        .melfs(&format!("fsck store {BY_LAPTOP}"))
        .fails(3, "wrong");
    sandbox
        .melfs("key remove store default --password-file <(echo fourth)")
        .ok();
    sandbox.melfs("fsck store").fails(3, "wrong");
    assert_intact(&sandbox, "--password-file <(echo third)");
}

#[test]
fn no_change_of_keys_locks_the_user_out_or_surprises_them() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("printed"), sandbox.init(SMALL).stdout).unwrap();
    sandbox
        .melfs("key remove store default")
        .fails(2, "last key");
    add_laptop(&sandbox);
    let before = fingerprint(&sandbox);
    let reset = "passwd store --recovery-key-file printed --new-password-file <(echo new)";
    for (arguments, cause) in [
        ("key add store laptop", "already has"),
        ("key add store ''", "32 bytes"),
        ("key add store --new-password-file <(echo second)", "laptop"),
        ("passwd store --new-password-file <(echo second)", "laptop"),
        ("key remove store phone", "melfs key list"),
        ("key remove store default", "one that stays"),
        ("rekey store", "--remove-other-keys"),
        (reset, "--name"),
    ] {
        sandbox.melfs(arguments).fails(2, cause);
    }
    assert_eq!(fingerprint(&sandbox), before);
    sandbox.melfs(&format!("{reset} --name laptop")).ok();
    sandbox
        .sh("melfs fsck store; MELFS_PASSWORD=new melfs fsck store")
        .ok();
}

#[test]
fn a_header_of_format_1_takes_a_second_key_and_keeps_its_recovery_key() {
    let released = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/format-1");
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("cp -r '{released}'/* .")).ok();
    let by_recovery = "key list store --recovery-key-file recovery-key.txt";
    sandbox.melfs(by_recovery).fails(4, "cannot verify");
    add_laptop(&sandbox);
    assert!(sandbox.melfs(by_recovery).ok().stdout.contains("laptop"));
    sandbox.melfs(&format!("fsck store {BY_LAPTOP}")).ok();
    sandbox
        .sh("melfs rekey store --remove-other-keys; melfs fsck store")
        .ok();
}

#[test]
fn after_a_rekey_an_old_password_and_a_kept_header_open_nothing() {
    LAYOUTS.into_iter().for_each(shut_out_by_rekey);
}

fn shut_out_by_rekey(layout: &str) {
    let sandbox = Sandbox::new().layout(layout);
    sandbox.init(SMALL);
    fill(&sandbox);
    add_laptop(&sandbox);
    let script = "
        melfs passwd store --new-password-file <(echo $MELFS_PASSWORD) --new-recovery-key > old
        cp -a store before
        melfs key remove store laptop
        melfs mount store mnt";
    sandbox.sh(script).ok();
    let header = sandbox.sh("cksum store/keys/*").ok().stdout;
    sandbox.melfs("rekey store").fails(6, "in use");
    assert_eq!(sandbox.sh("cksum store/keys/*").ok().stdout, header);
    sandbox
        .sh("melfs unmount mnt; melfs rekey store > new")
        .ok();

    sandbox
        .melfs("fsck store --recovery-key-file old")
        .fails(3, "wrong");
    sandbox.melfs("fsck store --recovery-key-file new").ok();
    assert_eq!(assert_intact(&sandbox, ""), "");
    let shared = sandbox.sh("comm -12 <(ls before/data) <(ls store/data)");
    assert_eq!(shared.ok().stdout, "");
    sandbox
        .sh("rm -r store/keys; cp -a before/keys store/")
        .ok();
    sandbox
        .melfs(&format!("mount --rescue store mnt {BY_LAPTOP}"))
        .fails(4, "root");
}

/// The kill comes whenever a header or a root was put or deleted.
#[test]
fn a_rekey_that_is_killed_anywhere_is_finished_by_the_next_rekey_or_mount() {
    let sandbox = Sandbox::with_volume(SMALL);
    let script = "
        mkdir kept tree; seq 50000 > tree/file
        melfs mount store mnt; cp -a tree mnt/; melfs unmount mnt
        cp -a store state kept/";
    sandbox.sh(script).ok();
    let (mut unfinished, new) = (0, format!("--new-password-file <(echo {PASSWORD})"));
    for nth in 3.. {
        let script = format!(
            "rm -r store state; cp -a kept/* .
            strace -fo /dev/null -P $PWD/store/keys -P $PWD/store/roots -e trace=fsync \\
                -e inject=fsync:signal=KILL:when={nth} melfs rekey store"
        );
        if sandbox.sh(&script).code == Some(0) {
            break;
        }
        let refused = sandbox.melfs(&format!("passwd store {new}"));
        if refused.code != Some(0) {
            refused.fails(1, "melfs rekey");
            unfinished += 1;
            sandbox.melfs("fsck store --repair").ok();
            if nth % 2 == 0 {
                sandbox.melfs("rekey store").fails(0, "interrupted");
            } else {
                assert_intact(&sandbox, "--rescue");
            }
        }
        assert_intact(&sandbox, "");
        sandbox
            .sh(&format!("melfs passwd store {new}; melfs fsck store"))
            .ok();
    }
    assert!(unfinished >= 4, "{unfinished}");
}

#[test]
fn a_rekey_that_has_no_room_leaves_the_volume_in_use_until_there_is() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("mkdir store; mount -t tmpfs -o size=200M tmpfs store")
        .ok();
    // All stays in the cache, so that no rebuild wants the room that is left.
    sandbox.init("--size 64M --memory 64M");
    fill(&sandbox);
    sandbox
        .sh("fallocate -l $(($(df --output=avail store | tail -1) - 6000))K store/ballast")
        .ok();
    sandbox.melfs("rekey store").fails(7, "unfinished");
    let mount = sandbox.mount("");
    assert!(
        mount.warnings.contains("old master key"),
        "{}",
        mount.warnings
    );
    sandbox.sh("rm store/ballast; diff -r tree mnt/tree").ok();
    mount.unmount();
    assert!(assert_intact(&sandbox, "").contains("finishing"));
    assert_eq!(assert_intact(&sandbox, ""), "");
}
