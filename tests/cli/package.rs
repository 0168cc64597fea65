//! The Debian package, with the mount helpers and the units in it.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{PASSWORD, Sandbox, program};
use crate::{assert_intact, filled};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// dpkg installs it into a folder, which the test's mount namespace lays over `/usr`.
#[test]
fn the_installed_package_serves_mount_fstab_and_systemd() {
    let sandbox = filled().env("MELFS", &program());
    let script = format!(
        r#"package=$('{CHECKOUT}'/packaging/build-deb .)
        dpkg-deb --field $package Depends | grep 'libc6.*fuse3'
        mkdir -p root/var/lib/dpkg
        PATH=$PATH:/sbin dpkg --log=log --root=$PWD/root --force-depends,script-chrootless --install $package
        mount -t overlay -o lowerdir=$PWD/root/usr:/usr overlay /usr
        mount -t tmpfs tmpfs /usr/local/bin
        PATH=/usr/bin:/bin; set -x

        man -w melfs; grep -c unmount /usr/share/bash-completion/completions/melfs
        mkdir -m 700 run
        for manager in system user; do
            unit=/usr/lib/systemd/$manager/melfs@.service
            XDG_RUNTIME_DIR=$PWD/run systemd-analyze verify --$manager $unit > said 2>&1
            if grep melfs said; then exit 1; fi
        done

        echo '{PASSWORD}' > password; unset MELFS_PASSWORD; unlock=password-file=$PWD/password
        mount -t melfs $PWD/store mnt -o $unlock,allow_other,idle=1h
        echo kept > mnt/file
        umount mnt
        for type in melfs fuse.melfs; do
            echo "$PWD/store $PWD/mnt $type noauto,nofail,_netdev,ro,$unlock" > fstab
            mount --fstab fstab $PWD/mnt
            grep kept mnt/file
            findmnt -no OPTIONS mnt | grep ^ro,
            melfs unmount mnt
        done
        mount -t melfs $PWD/store mnt -o "password-command=\"echo a,\$HOME > seen; cat password\""
        [[ $(< seen) == a,/* ]]; melfs unmount mnt
        if mount -t melfs $PWD/store mnt -o $unlock,unheard-of; then exit 1; fi
        mount -s -t melfs $PWD/store mnt -o $unlock,unheard-of; melfs unmount mnt
        echo wrong > password
        mount --fstab fstab $PWD/mnt"#
    );
    sandbox
        .in_private_namespace(&script)
        .fails(32, "wrong password");
}

/// Plays systemd's part: runs the unit's command, waits for its word, and stops it.
fn start_and_stop(sandbox: &Sandbox, unit: &str) {
    let unit = std::fs::read_to_string(format!("{CHECKOUT}/mount-scripts/{unit}")).unwrap();
    let unit = unit
        .replace("/etc/melfs/%i.", "")
        .replace("%E/melfs/%i.", "");
    let values = |key| unit.lines().filter_map(move |line| line.strip_prefix(key));
    let manager = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    manager
        .set_read_timeout(Some(Duration::from_secs(120)))
        .unwrap();
    let start = values("ExecStart=").next().unwrap();
    let mut service = (sandbox.command("sh"))
        .args(["-c", &format!("exec {start}")])
        .env_remove("MELFS_PASSWORD")
        .env("NOTIFY_SOCKET", sandbox.path("notify"))
        .envs(values("Environment=").filter_map(|pair| pair.split_once('=')))
        .envs([("MOUNTPOINT", "mnt"), ("OPTIONS", "-o allow_other")])
        .spawn()
        .unwrap();
    let mut word = [0; 7];
    manager.recv(&mut word).unwrap();
    assert_eq!(&word, b"READY=1");
    sandbox
        .sh("date +%N > tree/new; cp tree/new mnt/tree/")
        .ok();
    kill(Pid::from_raw(service.id() as i32), Signal::SIGTERM).unwrap();
    assert!(service.wait().unwrap().success());
    std::fs::remove_file(sandbox.path("notify")).unwrap();
}

#[test]
fn each_units_command_says_when_it_is_ready_and_commits_when_it_is_stopped() {
    let sandbox = filled();
    std::fs::write(sandbox.path("password"), PASSWORD).unwrap();
    for unit in ["melfs@.service", "user/melfs@.service"] {
        start_and_stop(&sandbox, unit);
        assert_intact(&sandbox, "");
    }
}
