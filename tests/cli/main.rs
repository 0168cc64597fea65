//! The `melfs` program, used as people and scripts use it, on real mounts.

mod commands;
mod crashes;
mod daemon;
mod damage;
mod json_fields;
mod key_header;
mod keys;
mod package;
mod passwords;
mod prompt;
mod scripts;
mod stores;
#[path = "../support/mod.rs"]
mod support;
mod surroundings;
mod tools;
mod users;

/// A volume whose cache a few megabytes overflow, so that tests meet tables and rebuilds.
const SMALL: &str = "--size 32M --memory 4M";

/// A sandbox whose small volume holds a copy of its folder `tree`, and is not mounted.
fn filled() -> support::Sandbox {
    let sandbox = support::Sandbox::with_volume(SMALL);
    fill(&sandbox);
    sandbox
}

fn fill(sandbox: &support::Sandbox) {
    let mount = sandbox.mount("");
    let script = "
        mkdir -p tree/folder
        head -c 6M /dev/urandom > tree/large
        for n in {1..20}; do seq $((n * 100)) > tree/folder/$n; done
        cp -a tree mnt/";
    sandbox.sh(script).ok();
    mount.unmount();
}

/// Mounts the volume and compares it with `tree`. It gives the mount's warnings.
#[track_caller]
fn assert_intact(sandbox: &support::Sandbox, options: &str) -> String {
    let mount = sandbox.mount(options);
    sandbox.sh("diff -r --no-dereference tree mnt/tree").ok();
    let warnings = mount.warnings.clone();
    mount.unmount();
    warnings
}

/// Every object's name and checksum.
fn fingerprint(sandbox: &support::Sandbox) -> String {
    let script = "find $STORE -type f -exec cksum {} + | sort";
    sandbox.sh(script).ok().stdout
}
