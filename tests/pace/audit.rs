//! `melfs audit --mount`. Whether a pace passes depends on the machine's load, so that is not tested.

use crate::support::Sandbox;

const LEFT_BEHIND: &str = "ls -A scratch; grep -F \"$PWD/scratch\" /proc/self/mountinfo || true";

#[test]
fn it_wins_on_the_unpaced_mount_and_leaves_nothing_behind() {
    let sandbox = Sandbox::new();
    let ran =
        sandbox.sh("mkdir scratch; TMPDIR=$PWD/scratch melfs audit --mount --rounds 8 --json");
    assert!(!ran.stdout.is_empty(), "{}", ran.stderr);
    let report = ran.json();
    assert_eq!(ran.code, Some(i32::from(report["passed"] == false)));
    let games = report["games"].as_array().unwrap();
    let count = |field: &str, value: &str| games.iter().filter(|g| g[field] == value).count();
    assert!(games.len() == 9 && count("mode", "auto") == 3 && count("game", "which_file") == 3);
    let files = &games[0];
    assert!(files["game"] == "which_file" && files["mode"] == "unpaced" && files["rounds"] == 8);
    assert_eq!(files["distinguished"], true, "{report:#}");
    assert_eq!(sandbox.sh(LEFT_BEHIND).ok().stdout, "");
}

#[test]
fn an_interrupted_audit_cleans_up() {
    let sandbox = Sandbox::new();
    let script = "mkdir scratch; TMPDIR=$PWD/scratch melfs audit --mount --rounds 1 &
        until grep -qF \"$PWD/scratch\" /proc/self/mountinfo; do kill -0 $!; sleep 0.1; done
        kill $!; wait $!";
    sandbox.sh(script).fails(1, "interrupted");
    assert_eq!(sandbox.sh(LEFT_BEHIND).ok().stdout, "");
}
