//! pjdfstest and fsx.

use super::*;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/posix");

#[test]
fn pjdfstest_has_no_failure() {
    LAYOUTS.into_iter().for_each(run_pjdfstest);
}

fn run_pjdfstest(layout: &str) {
    // With so little memory, the suite goes through many rebuilds.
    let sandbox = Sandbox::with_volume(&format!("--size 32M --memory 4M --layout {layout}"));
    let mount = sandbox.mount("-o allow_other");
    let script = format!(
        r#"mkdir other; pjdfstest -c "{HERE}/pjdfstest.toml" -p "$PWD/mnt" -s "$PWD/other""#
    );
    let output = sandbox.sh(&script).ok().stdout;
    let summary = output
        .lines()
        .rfind(|line| line.contains("passed"))
        .unwrap();
    let count = |what| {
        let part = summary
            .split([':', ','])
            .find_map(|part| part.trim().strip_suffix(what));
        part.unwrap().trim().parse::<u32>().unwrap()
    };
    println!("{summary}");
    assert!(count("failed") == 0 && count("passed") >= 382, "{output}");
    finish(&sandbox, mount);
}

#[test]
fn fsx_finds_nothing_with_hole_punching() {
    let [tiered, rolling] = LAYOUTS;
    for (layout, block_size, seeds) in [
        (tiered, "4K", "1"),
        (rolling, "4K", "2"),
        (tiered, "16K", "3"),
        (rolling, "16K", "4 5"),
    ] {
        let sandbox = Sandbox::with_volume(&format!(
            "--size 32M --memory 16M --block-size {block_size} --layout {layout}"
        ));
        let mount = sandbox.mount("");
        let run = format!(
            r#"for seed in {seeds}; do fsx -f "{HERE}/fsx.toml" -N 2500 -S $seed mnt/$seed; done"#
        );
        sandbox.sh(&format!("{run}; sha256sum mnt/* > sums")).ok();
        let mount = remount(&sandbox, mount);
        sandbox.sh("sha256sum -c sums").ok();
        mount.unmount();
    }
}
