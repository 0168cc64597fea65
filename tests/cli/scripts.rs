//! mount-scripts, and an ordinary user. What would change the machine runs in a mount namespace.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{CHEAP_HASH, PASSWORD, Sandbox, program};
use crate::{SMALL, assert_intact, filled};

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

/// Puts the program and the helper where they would be installed.
fn install() -> String {
    format!(
        "mkdir bin sbin; cp \"$(type -P melfs)\" bin/; cp '{SCRIPTS}'/mount.melfs sbin/
        mount --bind bin /usr/local/bin
        mount -t overlay -o lowerdir=$PWD/sbin:/sbin overlay /sbin"
    )
}

#[test]
fn mount_and_fstab_go_through_the_helper() {
    let sandbox = filled();
    let script = format!(
        r#"{}
        echo '{PASSWORD}' > password; unset MELFS_PASSWORD
        mount -t melfs $PWD/store mnt -o password-file=$PWD/password,allow_other,idle=1h
        echo kept > mnt/file
        umount mnt
        echo "$PWD/store $PWD/mnt melfs noauto,nofail,_netdev,ro,password-file=$PWD/password" > fstab
        mount --fstab fstab $PWD/mnt
        grep kept mnt/file
        findmnt -no OPTIONS mnt | grep ^ro,
        melfs unmount mnt
        echo wrong > password
        mount --fstab fstab $PWD/mnt"#,
        install()
    );
    sandbox
        .in_private_namespace(&script)
        .fails(32, "wrong password");
}

#[test]
fn systemd_accepts_the_unit() {
    let verify = format!("systemd-analyze verify --man=no '{SCRIPTS}'/melfs@.service 2>&1");
    let ran = Sandbox::new()
        .in_private_namespace(&format!("{}\n{verify}", install()))
        .ok();
    assert!(!ran.stdout.contains("melfs"), "{}", ran.stdout);
}

/// Plays systemd's part: runs the unit's command, waits for its word, and stops it.
#[test]
fn the_units_command_says_when_it_is_ready_and_stops_cleanly() {
    let sandbox = filled();
    let unit = std::fs::read_to_string(format!("{SCRIPTS}/melfs@.service")).unwrap();
    let start = unit
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/"));
    let start = start.unwrap().replace("/etc/melfs/%i.", "");
    std::fs::write(sandbox.path("password"), PASSWORD).unwrap();
    let manager = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    manager
        .set_read_timeout(Some(Duration::from_secs(120)))
        .unwrap();
    let mut command = sandbox.command("sh");
    command
        .args(["-c", &format!("exec {start}")])
        .env("NOTIFY_SOCKET", sandbox.path("notify"));
    let mut service = command
        .envs([("MOUNTPOINT", "mnt"), ("OPTIONS", "-o allow_other")])
        .spawn()
        .unwrap();
    let mut word = [0; 7];
    manager.recv(&mut word).unwrap();
    assert_eq!(&word, b"READY=1");
    sandbox.sh("date > tree/new; cp tree/new mnt/tree/").ok();
    kill(Pid::from_raw(service.id() as i32), Signal::SIGTERM).unwrap();
    assert!(service.wait().unwrap().success());
    assert_intact(&sandbox, "");
}
