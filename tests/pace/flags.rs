//! The flags of a pace, and what `status` shows of it.

use crate::support::Sandbox;

#[test]
fn flags_that_make_no_sense_are_refused() {
    let sandbox = Sandbox::with_volume("--size 8M --memory 2M");
    for (arguments, cause) in [
        ("mount store mnt --pace fast", "write auto, or 1 to"),
        ("mount store mnt --cover 1M", "--pace"),
        ("mount store mnt --pace 100 --cover 1M", "leave out --cover"),
        ("mount store mnt --pace auto --cover much", "write a size"),
        ("mount store mnt --pace auto --rescue", "--rescue"),
        ("audit --rounds 5", "--mount"),
        ("audit --mount --plot view.svg", "--plot"),
    ] {
        sandbox.melfs(arguments).fails(2, cause);
    }
}

#[test]
fn status_shows_the_cover_and_the_dummies() {
    let sandbox = Sandbox::with_volume("--size 8M --memory 2M");
    let mount = sandbox.mount("--pace auto --cover 1M -o ro");
    let pace = &sandbox.status()["pace"];
    assert!(pace["cover"] == 1 << 20 && pace["per_second"].is_null() && pace["bursts"] == 1);
    for field in [
        "ticks",
        "missed_ticks",
        "backlog",
        "accesses",
        "dummies",
        "dummy_share",
    ] {
        assert!(pace[field].is_number(), "{field}");
    }
    let text = sandbox.melfs("status mnt").ok().stdout;
    assert!(text.contains("auto, covering 1.00 MiB") && text.contains("\ndummies "));
    mount.unmount();
}
