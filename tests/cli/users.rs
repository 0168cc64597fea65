//! Root and an ordinary user take turns on one store and one mount.

use crate::SMALL;
use crate::support::{CHEAP_HASH, Ran, Sandbox};

/// Runs a script as root. In it, `user COMMAND` runs as the owner of the folder `home`, and
/// `other COMMAND` as a third user. `home/store` is that owner's new volume.
fn with_users(script: &str) -> Ran {
    Sandbox::new().in_private_namespace(&format!(
        r#"mkdir bin dev home home/mnt; cp "$(type -P melfs)" bin/; PATH=$PWD/bin:$PATH
        chown -R 65534:65534 home
        mount -t tmpfs tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
        home=$PWD/home; cd home
        as() {{ setpriv --reuid $1 --regid $1 --clear-groups env HOME=$home XDG_STATE_HOME= "${{@:2}}"; }}
        user() {{ as 65534 "$@"; }}
        other() {{ as 1 "$@"; }}
        refused() {{ if "$@"; then exit 1; fi; }}
        user melfs init store {SMALL} {CHEAP_HASH} > /dev/null
        set -x
        {script}"#
    ))
}

#[test]
fn root_leaves_a_users_store_and_state_to_the_user() {
    let script = r#"
        mkdir ../root; mount --bind ../root ~root
        export HOME=$home XDG_STATE_HOME=
        melfs mount store mnt; head -c 5M /dev/urandom > mnt/roots; melfs unmount mnt
        melfs passwd store --new-password-file <(echo $MELFS_PASSWORD)
        melfs resize store --size 40M
        rm store/keys/*-a; melfs fsck store --repair
        [[ -z $(find . ! -user 65534) ]]
        user melfs mount store mnt; user cp mnt/roots mnt/users; user melfs unmount mnt"#;
    with_users(script).ok();
}

#[test]
fn root_reaches_a_users_daemon_and_clears_a_dead_one() {
    let script = r#"
        user melfs mount store mnt; user touch mnt/kept
        melfs status mnt | grep read-write
        melfs unmount mnt
        user melfs mount store mnt; user ls mnt/kept
        kill -9 $(melfs status mnt --json | sed -n 's/ *"pid": \(.*\),/\1/p')
        while user stat -f mnt; do sleep 0.01; done
        melfs list | grep dead
        melfs unmount mnt 2>&1 | grep 'had died'
        refused findmnt mnt
        user melfs mount store mnt; user melfs unmount mnt"#;
    with_users(script).ok();
}

#[test]
fn own_brings_another_users_files_within_reach() {
    let script = format!(
        "export XDG_STATE_HOME=$PWD/../state
        melfs mount --create ../store mnt {SMALL} {CHEAP_HASH}
        (umask 077; echo mine > mnt/file); melfs unmount mnt; chown -R 65534 ../store
        user melfs mount ../store mnt; refused user cat mnt/file; user melfs unmount mnt
        user melfs mount ../store mnt --own; user cp mnt/file mnt/copy; user melfs unmount mnt"
    );
    with_users(&script).ok();
}

#[test]
fn each_user_lists_their_own_mounts_and_root_all() {
    let script = format!(
        "user melfs mount store mnt -o ro; mkdir copy; mount --bind mnt copy
        melfs mount --create ../store ../mnt {SMALL} {CHEAP_HASH} > /dev/null
        [[ $(user melfs list | wc -l) == 2 && $(melfs list | wc -l) == 3 ]]
        [[ $(other melfs list) == No* && $(melfs status) == \"$(melfs list)\" ]]
        user melfs list --json"
    );
    let list = with_users(&script).ok().json();
    let [mount] = &list["mounts"].as_array().unwrap()[..] else {
        panic!("{list}");
    };
    for (field, end) in [
        ("/store", "home/store"),
        ("/mountpoint", "home/mnt"),
        ("/bind_mounts/0", "home/copy"),
        ("/daemon", "running"),
    ] {
        let text = mount.pointer(field).unwrap().as_str().unwrap();
        assert!(text.ends_with(end), "{list}");
    }
    assert!(mount["uid"] == 65534 && mount["read_only"] == true && mount["pid"].is_u64());
}

#[test]
fn allow_root_shows_other_users_nothing_that_the_kernel_has_cached() {
    let script = "
        echo user_allow_other > ../fuse.conf; mount --bind ../fuse.conf /etc/fuse.conf
        user melfs mount store mnt -o allow_root
        user sh -c 'chmod 755 mnt; echo secret > mnt/file; ln -s file mnt/link'
        for look in 'ls mnt' 'cat mnt/file' 'stat mnt/file' 'readlink mnt/link'; do
            user $look; $look; refused other $look
        done";
    with_users(script).ok();
}

#[test]
fn a_user_with_too_few_threads_is_refused() {
    with_users("as 65534 prlimit --nproc=40 melfs mount store mnt").fails(1, "ulimit -u");
}
