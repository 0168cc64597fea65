//! `mount --cache-size`.

use super::*;

const CACHED: &str = "--cache-size 8M";

fn with_tree() -> Sandbox {
    let sandbox = Sandbox::with_volume("--size 16M --memory 8M");
    let mount = sandbox.mount("");
    let fill = "for n in {1..200}; do seq $n $((n * 19)) > mnt/secret-name-$n; done";
    sandbox.sh(fill).ok();
    mount.unmount();
    sandbox
}

/// What a script prints on a new mount, the volume's accesses before it, and those that it makes.
fn visit(sandbox: &Sandbox, options: &str, script: &str) -> (String, u64, u64) {
    let mount = sandbox.mount(options);
    let accesses = || sandbox.status()["accesses"].as_u64().unwrap();
    let (before, printed) = (accesses(), sandbox.sh(script).ok().stdout);
    let made = accesses() - before;
    mount.unmount();
    (printed, before, made)
}

#[test]
fn a_second_tar_makes_no_access_and_the_mount_makes_all_of_its_own() {
    let (sandbox, tar) = (with_tree(), "tar -c mnt | sha256sum");
    let visits = [CACHED, CACHED, CACHED, ""].map(|options| visit(&sandbox, options, tar));
    let [cold, warm, again, uncached] = visits;
    assert!(
        cold.2 > 50 && warm.2 == 0 && again.2 == 0,
        "{cold:?} {warm:?}"
    );
    assert!(warm.0 == cold.0 && uncached.0 == cold.0);
    assert_eq!(again.1 - warm.1, uncached.1 - again.1);
    sandbox
        .sh("test -s cache/melfs/*; ! grep -rq secret-name cache")
        .ok();
}

#[test]
fn it_is_never_stale() {
    let sandbox = with_tree();
    let read = || visit(&sandbox, CACHED, "cat mnt/f").0;
    visit(&sandbox, CACHED, "echo first > mnt/f");
    sandbox.sh("cp -a store backup; cp -a cache old-cache").ok();

    let elsewhere = "export XDG_STATE_HOME=$PWD/other XDG_CACHE_HOME=$PWD/other";
    let write = format!("melfs mount store mnt {CACHED}; echo second > mnt/f; melfs unmount mnt");
    sandbox.sh(&format!("{elsewhere}; {write}")).ok();
    assert_eq!(read(), "second\n");

    let mount = sandbox.mount(CACHED);
    sandbox.sh("echo third > mnt/f; sync mnt").ok();
    mount.kill();
    assert_eq!(read(), "third\n");

    sandbox.sh("rm -r cache; mv old-cache cache").ok();
    assert_eq!(read(), "third\n");

    sandbox.sh("rm -r store; mv backup store").ok();
    let restored = visit(&sandbox, &format!("{CACHED} --allow-rollback"), "cat mnt/f");
    assert_eq!(restored.0, "first\n");

    sandbox.sh("rm -r cache; touch cache").ok();
    assert_eq!(read(), "first\n");
}
