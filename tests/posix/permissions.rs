//! What an ordinary user may do, where pjdfstest does not look.

use super::*;

/// Runs a script in the mount, with `nobody COMMAND` to act as that user.
fn run(sandbox: &Sandbox, script: &str) -> support::Ran {
    sandbox.sh(&format!(
        "nobody() {{ {AS_NOBODY} sh -c \"$1\"; }}; cd mnt; {script}"
    ))
}

#[test]
fn acls_are_enforced_inherited_and_follow_the_mode() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o allow_other");
    run(&sandbox, "umask 077; echo secret > f; nobody 'cat f'").fails(1, "Permission denied");
    assert_eq!(
        run(
            &sandbox,
            "setfacl -m u:nobody:r f; nobody 'cat f'; stat -c %a f"
        )
        .ok()
        .stdout,
        "secret\n640\n"
    );
    run(&sandbox, "chmod 600 f; nobody 'cat f'").fails(1, "Permission denied");
    let inherit = "mkdir d; setfacl -d -m u:nobody:rwx d; umask 077; mkdir d/e; touch d/e/f
                   nobody 'echo yes > d/e/f'; stat -c %a d/e d/e/f";
    assert_eq!(run(&sandbox, inherit).ok().stdout, "775\n664\n");
    finish(&sandbox, mount);
}

#[test]
fn a_change_by_an_ordinary_user_clears_privileges() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o allow_other");
    let capability = "0x0100000200200000000000000000000000000000";
    for change in [
        "echo more >> f",
        ": > f",
        "truncate -s 9 f",
        "fallocate -l 99 f",
        "dd if=/dev/zero of=f count=1 oflag=direct conv=notrunc",
    ] {
        let script = format!(
            "echo data > f; chmod 6777 f; setfattr -n security.capability -v {capability} f
             nobody '{change}'; stat -c %a f; getfattr -m - f"
        );
        assert_eq!(run(&sandbox, &script).ok().stdout, "777\n", "{change}");
    }
    assert_eq!(
        run(&sandbox, "chmod 6777 f; echo root >> f; stat -c %a f")
            .ok()
            .stdout,
        "6777\n"
    );
    assert_eq!(
        run(&sandbox, "chown 5 f; stat -c %a f").ok().stdout,
        "777\n"
    );
    mount.unmount();
}

#[test]
fn a_setgid_directory_hands_down_its_group() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o allow_other");
    let script = "mkdir d; chgrp 77 d; chmod 2777 d; nobody 'umask 022; mkdir d/e; touch d/f'
                  stat -c '%a %g' d/e d/f; nobody 'setfacl -m u:5:r d/e'; stat -c %a d/e";
    assert_eq!(run(&sandbox, script).ok().stdout, "2755 77\n644 77\n755\n");
    mount.unmount();
}

#[test]
fn trusted_attributes_are_hidden_from_ordinary_users() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o allow_other");
    let script = "touch f; setfattr -n trusted.a f; setfattr -n user.b f; nobody 'getfattr -m - f'";
    assert_eq!(run(&sandbox, script).ok().stdout, "# file: f\nuser.b\n\n");
    mount.unmount();
}

#[test]
fn setuid_and_setgid_are_kept_by_the_same_callers_as_on_the_local_disk() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o allow_other");
    let script = r#"
        user='setpriv --reuid nobody --regid nogroup'
        callers=(env 'setpriv --bounding-set -fsetid' "$user --clear-groups" "$user --groups 77"
                 "$user --clear-groups --inh-caps +fsetid --ambient-caps +fsetid")
        for caller in "${callers[@]}"; do for mode in 6777 6767; do
            for change in 'echo more >> f' ': > f' 'truncate -s 9 f' 'fallocate -l 99 f' \
                'chown nobody f' 'chgrp nogroup f' 'chmod g+s f' 'setfacl -m u:5:r f' 'touch f'
            do
                rm -f f; echo data > f; chown nobody:77 f; chmod $mode f
                $caller sh -c "$change"
                echo "$caller, $mode, $change: $(stat -c %a f)"
            done
        done; done"#;
    let local = sandbox
        .sh(&format!("mkdir local; cd local; {script}"))
        .ok()
        .stdout;
    let mounted = run(&sandbox, script).ok().stdout;
    let differing: Vec<_> = (mounted.lines().zip(local.lines()))
        .filter(|(one, other)| one != other)
        .collect();
    assert!(differing.is_empty(), "{differing:#?}");
    assert!(local.contains(": 2767") && local.contains(": 767"));
    mount.unmount();
}

#[test]
fn own_shows_one_owner_and_stores_that_of_the_directory() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    run(&sandbox, "mkdir d; touch d/old; chown -R 5:6 d").ok();
    mount.unmount();
    let (mount, owners) = (sandbox.mount("--own"), "stat -c %u:%g d d/*");
    let shown = run(&sandbox, &format!("touch d/new; chown 0:0 d/old; {owners}"));
    assert_eq!(shown.ok().stdout, "0:0\n".repeat(3));
    let mount = remount(&sandbox, mount);
    assert_eq!(run(&sandbox, owners).ok().stdout, "5:6\n".repeat(3));
    mount.unmount();
}

#[test]
fn the_top_directory_belongs_to_whoever_made_the_volume() {
    let sandbox = Sandbox::new();
    let init = format!(
        "init own/store --size 8M --memory 8M {}",
        support::CHEAP_HASH
    );
    let script = format!(
        "mkdir own; chown nobody own; cp \"$(command -v melfs)\" own/
         XDG_STATE_HOME=$PWD/own/state {AS_NOBODY} own/melfs {init} > /dev/null
         melfs mount own/store mnt; stat -c %U:%G mnt; melfs unmount mnt"
    );
    assert_eq!(sandbox.sh(&script).ok().stdout, "nobody:nogroup\n");
}
