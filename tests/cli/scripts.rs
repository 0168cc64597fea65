//! The quick start, and an ordinary user. What would change the machine runs in a mount namespace.

use crate::SMALL;
use crate::support::{CHEAP_HASH, Sandbox, program};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/mount-scripts");

#[test]
fn an_ordinary_user_mounts_through_fusermount3() {
    let sandbox = Sandbox::new();
    let as_user = format!(
        r#"cd home
        export HOME=$PWD XDG_STATE_HOME= PATH=$PWD:$PATH
        melfs mount --create store mnt {SMALL} {CHEAP_HASH}
        melfs status mnt
        findmnt -no FSTYPE mnt | grep -x fuse.melfs
        git="git -c user.name=Test -c user.email=test@example.com -C mnt"
        cp -r /usr/include/asm-generic mnt/
        $git init -q; $git add .; $git commit -qm first; $git gc -q
        (cd mnt; melfs unmount . && exit 1 || [[ $? == 6 ]])
        fusermount3 -u mnt
        melfs mount store mnt
        pid() {{ melfs status mnt --json | sed -n 's/ *"pid": \(.*\),/\1/p'; }}
        kill -9 $(pid)
        while stat -f mnt &> /dev/null; do sleep 0.01; done
        melfs mount store mnt
        $git fsck --strict
        kill $(pid)
        while findmnt mnt; do sleep 0.01; done
        melfs mount store mnt
        melfs unmount mnt
        melfs fsck store
        mv store 'st,or\e'; melfs mount st* mnt; melfs unmount mnt
        ls .local/state/melfs/logs/*.log"#
    );
    std::fs::write(sandbox.path("user.sh"), as_user).unwrap();
    let script = "mkdir dev home; cp \"$(type -P melfs)\" home/; chown nobody home
        mount -t tmpfs tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
        setpriv --reuid nobody --regid nogroup --clear-groups bash -eux user.sh";
    sandbox.in_private_namespace(script).ok();
}

#[test]
fn the_quick_start_makes_and_mounts_a_volume() {
    let sandbox = Sandbox::new().env("MELFS", &program());
    let script = format!(
        "'{SCRIPTS}'/quickstart | grep -c 'Recovery key'
        echo kept > melfs/file
        melfs unmount melfs
        '{SCRIPTS}'/quickstart melfs.store mnt -o ro
        grep kept mnt/file
        melfs unmount mnt"
    );
    sandbox.sh(&script).ok();
    sandbox
        .sh(&format!("'{SCRIPTS}'/quickstart store"))
        .fails(2, "both");
}
