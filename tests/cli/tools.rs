//! Ordinary tools on real files, through rebuilds of every level.

use crate::support::Sandbox;

const GIT: &str =
    "git -c user.name=Test -c user.email=test@example.com -c gc.auto=0 -C mnt/repository";

/// Copies in a tree, a random file and a repository.
fn copy_in(sandbox: &Sandbox, tree: &str, random: &str) {
    let script = format!(
        "head -c {random} /dev/urandom > random
        cp -a {tree} mnt/headers
        cp random mnt/confidential-name
        cp -a /usr/include/linux/netfilter_ipv4 mnt/repository
        {GIT} init -q --template=; {GIT} add .; {GIT} commit -qm first
        {GIT} mv ip_tables.h moved; {GIT} commit -qm second; {GIT} gc -q"
    );
    sandbox.sh(&script).ok();
}

fn compare(sandbox: &Sandbox, tree: &str) {
    let script = format!(
        "diff -r --no-dereference {tree} mnt/headers
        cmp random mnt/confidential-name
        {GIT} fsck --strict
        [[ -z $({GIT} status --porcelain) ]]"
    );
    sandbox.sh(&script).ok();
}

/// Writes on until the last level has been rebuilt, after at least `accesses` accesses.
fn pass_through_the_last_rebuild(sandbox: &Sandbox, shape: &str, accesses: u64) {
    let end = accesses + plan(shape)["cycle_accesses"].as_u64().unwrap();
    let has_passed = || {
        let status = sandbox.status();
        let last = status["levels"].as_u64().unwrap() - 1;
        let mut tables = status["tables"].as_array().unwrap().iter();
        tables.any(|table| table["level"] == last) && status["accesses"].as_u64() > Some(end)
    };
    while !has_passed() {
        sandbox
            .sh("dd if=random of=mnt/confidential-name bs=1M conv=notrunc,fsync")
            .ok();
    }
}

fn plan(shape: &str) -> serde_json::Value {
    Sandbox::new()
        .melfs(&format!("plan {shape} --json"))
        .ok()
        .json()["directory"]
        .take()
}

fn assert_no_plaintext(sandbox: &Sandbox) {
    let words = "-e confidential-name -e ipt_REJECT -e '#include <' -e 'refs/heads'";
    sandbox
        .sh(&format!("LC_ALL=C grep -rlaF {words} store state"))
        .fails(1, "");
    sandbox
        .sh(&format!("find store state | grep -F {words}"))
        .fails(1, "");
    sandbox
        .sh(&format!("LC_ALL=C grep -rlaF {words} /usr/include/linux"))
        .ok();
}

/// Gives the daemon's peak memory.
fn round_trip(shape: &str, tree: &str, random: &str, accesses: u64) -> u64 {
    let sandbox = Sandbox::with_volume(shape).env("RUST_LOG", "trace");
    let mount = sandbox.mount("");
    copy_in(&sandbox, tree, random);
    let writing = mount.peak_memory();
    mount.unmount();
    let mount = sandbox.mount("");
    pass_through_the_last_rebuild(&sandbox, shape, accesses);
    compare(&sandbox, tree);
    let reading = mount.peak_memory();
    mount.unmount();
    assert_no_plaintext(&sandbox);
    sandbox.melfs("fsck store").ok();
    println!(
        "peak memory: {} MiB, then {} MiB",
        writing >> 20,
        reading >> 20
    );
    writing.max(reading)
}

/// The last table grows with the accesses, so it takes the plan's phases once they match the capacity.
fn with_several_phases(levels: u32, mebibytes: u64) {
    let shape = format!("--size {mebibytes}M --memory 256K --block-size 4K --levels {levels}");
    assert!(plan(&shape)["distribution_phases"].as_u64() >= Some(2));
    round_trip(&shape, "/usr/include/asm-generic", "1M", mebibytes << 8);
}

#[test]
fn two_levels() {
    with_several_phases(2, 5);
}

#[test]
fn three_levels() {
    with_several_phases(3, 8);
}

#[test]
fn four_levels() {
    with_several_phases(4, 8);
}

#[test]
fn a_gibibyte_volume_stays_within_its_memory() {
    let peak = round_trip("--size 1G --memory 32M", "/usr/include", "200M", 0);
    assert!(peak < (32 + 64) << 20, "{} MiB", peak >> 20);
}
