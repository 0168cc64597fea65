//! init, plan, resize, status, help, and what each refuses.

use serde_json::Value;

use crate::support::{CHEAP_HASH, Sandbox, wait_until};
use crate::{SMALL, assert_intact, filled, fingerprint};

#[test]
fn init_prints_the_plan_and_writes_little_at_any_size() {
    let sandbox = Sandbox::new();
    let printed = sandbox.init("--size 1T --memory '4 gb'").stdout;
    for fact in [
        "1.00 TiB",
        "levels",
        "per access",
        "peak size",
        "Recovery key",
    ] {
        assert!(printed.contains(fact), "{printed}");
    }
    sandbox.sh("(( $(du -sk store | cut -f1) < 256 ))").ok();
}

#[test]
fn init_warns_of_a_disk_or_a_memory_that_is_too_small() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("mkdir store; mount -t tmpfs -o size=2G tmpfs store")
        .ok();
    let warnings = sandbox.init("--size 1G --memory 64T").stderr;
    assert!(
        warnings.contains("2.00 GiB free") && warnings.contains("--memory"),
        "{warnings}"
    );
}

#[test]
fn init_never_touches_a_volume() {
    let sandbox = filled();
    for loss in ["true", "rm store/roots/*", "rm store/keys/*"] {
        sandbox.sh(loss).ok();
        let before = fingerprint(&sandbox);
        sandbox
            .melfs("init store")
            .fails(1, "already holds a volume");
        assert_eq!(fingerprint(&sandbox), before);
    }
    sandbox
        .melfs("mount --create store mnt")
        .fails(4, "key header");
}

#[test]
fn an_interrupted_init_can_be_finished() {
    let sandbox = Sandbox::with_volume(SMALL);
    sandbox.sh("rm -rf store/roots store/data").ok();
    sandbox.forget_state();
    let before = fingerprint(&sandbox);
    sandbox.melfs("mount store mnt").fails(4, "melfs init");
    sandbox
        .sh("MELFS_PASSWORD=other melfs init store")
        .fails(3, "start afresh");
    assert_eq!(fingerprint(&sandbox), before);
    assert!(sandbox.init(SMALL).stderr.contains("interrupted"));
    sandbox.mount("").unmount();
}

#[test]
fn create_makes_a_volume_only_the_first_time() {
    let sandbox = Sandbox::new();
    sandbox.sh("rmdir mnt").ok();
    let mount = sandbox.mount(&format!("--create {SMALL} {CHEAP_HASH}"));
    sandbox.sh("echo kept > mnt/file").ok();
    mount.unmount();
    let mount = sandbox.mount("--create --size 2G");
    assert_eq!(sandbox.sh("cat mnt/file").ok().stdout, "kept\n");
    assert_eq!(sandbox.status()["size"], 32 << 20);
    mount.unmount();
}

#[test]
fn bad_requests_get_their_exit_code_and_cause() {
    let sandbox = Sandbox::with_volume(SMALL);
    for (arguments, code, cause) in [
        ("", 2, "Usage"),
        ("init new --size lots", 2, "such as 512M"),
        ("init new --size 1,5G", 2, "comma"),
        ("init new --size 4K", 2, "--size"),
        ("init new --block-size 5000", 2, "power of two"),
        ("init new --memory 64K", 2, "memory"),
        ("init new --levels 1", 2, "levels"),
        ("init new --hash-memory 1T", 2, "2G"),
        ("init ftp://host/new", 2, "s3://"),
        ("plan --size 15E", 2, "size"),
        ("mount store mnt --size 2G", 2, "--create"),
        ("mount store mnt -o fast", 2, "fast"),
        ("mount store mnt --idle 10", 2, "unit"),
        ("mount store mnt --trace nowhere/file", 1, "trace"),
        ("mount store mnt --pace 0", 2, "--pace"),
        ("mount store mnt --pace 9 --rescue", 2, "--rescue"),
        ("mount store nowhere", 1, "not a directory"),
        ("mount nowhere mnt", 7, "nowhere"),
        ("fsck mnt", 1, "no volume"),
        ("status mnt", 1, "no volume is mounted"),
        ("unmount mnt", 1, "no volume is mounted"),
        ("resize store", 2, "--size"),
        ("resize store --size 256K", 2, "do not fit"),
    ] {
        sandbox.melfs(arguments).fails(code, cause);
    }
    assert!(!sandbox.path("new").exists() && !sandbox.is_mounted());
    sandbox.melfs("fsck store").ok();
}

#[test]
fn a_mountpoint_that_overlaps_the_store_is_refused() {
    let sandbox = Sandbox::with_volume(SMALL);
    sandbox
        .sh("ln -s store link; ln -s . up; ln -s new/inner dangling")
        .ok();
    for (arguments, cause) in [
        ("store store/", "is the store"),
        ("link store", "is the store"),
        ("store link/keys", "inside the store"),
        ("store .", "hide the store"),
        ("store up", "hide the store"),
        ("--create mnt/store mnt", "hide the store"),
        ("--create new dangling", "inside the store"),
        ("store state", "XDG_STATE_HOME"),
    ] {
        sandbox.melfs(&format!("mount {arguments}")).fails(2, cause);
    }
    assert!(!sandbox.path("new").exists());
    let bound = sandbox.sh("mount --bind store mnt; melfs mount store mnt");
    bound.fails(2, "is the store");
}

#[test]
fn resize_grows_a_volume_and_plans_it_anew() {
    let sandbox = filled();
    sandbox
        .melfs("resize store --size 64M --memory 8M --levels 2")
        .ok();
    let mount = sandbox.mount("");
    let status = sandbox.status();
    assert_eq!(
        [&status["size"], &status["memory"], &status["levels"]],
        [64 << 20, 8 << 20, 2]
    );
    sandbox.sh("head -c 36M /dev/urandom > mnt/beyond").ok();
    mount.unmount();
    assert_intact(&sandbox, "");
    sandbox.melfs("fsck store").ok();
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn plan_predicts_a_counted_run_within_15_percent() {
    let shape = "--size 32M --memory 4M --levels 3";
    let sandbox = Sandbox::with_volume(shape);
    let plan = &sandbox.melfs(&format!("plan {shape} --json")).ok().json()["directory"];
    let mount = sandbox.mount("");
    let run = |accesses: f64| {
        let end = number(&sandbox.status()["accesses"]) + accesses;
        while number(&sandbox.status()["accesses"]) < end {
            sandbox
                .sh("dd if=/dev/zero of=mnt/file bs=1M count=16 conv=notrunc,fsync")
                .ok();
        }
        sandbox.status()
    };
    let cycle = number(&plan["cycle_accesses"]);
    let (before, after) = (run(2.0 * cycle.max(2048.0)), run(8.0 * cycle));
    let grown = |at: &str| number(after.pointer(at).unwrap()) - number(before.pointer(at).unwrap());
    for what in ["gets", "puts", "bytes_read", "bytes_written"] {
        let predicted = number(&plan["per_access"][what]) * grown("/accesses")
            + number(&plan["per_commit"][what]) * grown("/generation");
        let counted = grown(&format!("/traffic/{what}"));
        println!("{what}: predicted {predicted:.0}, counted {counted}");
        assert!((predicted / counted - 1.0).abs() < 0.15, "{what}");
    }
    mount.unmount();
}

#[test]
fn plan_turns_traffic_into_money_at_the_prices_given() {
    let sandbox = Sandbox::new();
    let prices = "--price-get 1 --price-put 0 --price-egress 0 --price-storage 2";
    let plan = sandbox.melfs(&format!(
        "plan --size 100G --memory 512M --pace 10 --json {prices}"
    ));
    let plan = plan.ok().json();
    let gets = number(&plan["s3"]["per_access"]["gets"]);
    let close = |value: &Value, wanted: f64| (number(value) / wanted - 1.0).abs() < 1e-9;
    assert!(close(
        &plan["cost"]["per_gib_accessed"]["requests"],
        gets * 65.536
    ));
    assert_eq!(plan["cost"]["per_gib_accessed"]["egress"], 0.0);
    let stored = number(&plan["s3"]["peak_store_bytes"]) / f64::from(1 << 30);
    assert!(close(&plan["cost"]["storage_per_month"], 2.0 * stored));
    assert!(number(&plan["pace"]["cost_per_day"]["requests"]) >= gets * 863.99);
    assert_eq!(sandbox.sh("ls").ok().stdout, "mnt\n");
}

#[test]
fn the_trace_holds_the_requests_that_status_counts() {
    let sandbox = filled();
    let mount = sandbox.mount("--trace trace.jsonl");
    sandbox.sh("cmp tree/large mnt/tree/large").ok();
    let status = sandbox.status();
    let shown = sandbox.melfs("status mnt").ok().stdout;
    assert!(
        ["GETs", "accesses", "table"]
            .iter()
            .all(|word| shown.contains(word))
    );
    mount.unmount();
    let trace = std::fs::read_to_string(sandbox.path("trace.jsonl")).unwrap();
    let lines = trace
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let gets: usize = lines
        .filter_map(|line| Some(line["ranges"].as_array()?.len()))
        .sum();
    assert!((300.0..=gets as f64).contains(&number(&status["traffic"]["gets"])));
    assert!(number(&status["used_bytes"]) > f64::from(6 << 20));
}

#[test]
fn help_completions_and_man_pages_work() {
    let script = r#"
        melfs mount --help | grep -c Examples
        source <(melfs completions bash)
        COMP_WORDS=(melfs mount --resc) COMP_CWORD=2
        _melfs melfs --resc mount
        [[ ${COMPREPLY[*]} == --rescue ]]
        melfs completions zsh | head -c 1
        melfs man | man --warnings -l - > page
        grep 'wrong password' page; grep -e --new-password-file page"#;
    assert_eq!(Sandbox::new().sh(script).ok().stderr, "");
}

#[test]
fn a_paced_mount_keeps_files_and_accesses_while_idle() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("--pace 100");
    wait_until("dummies go out", || {
        number(&sandbox.status()["accesses"]) > 100.0
    });
    assert_eq!(sandbox.status()["pace"]["per_second"], 100);
    assert!(sandbox.melfs("status mnt").ok().stdout.contains("backlog"));
    sandbox
        .sh("mkdir tree; seq 99999 > tree/file; cp -a tree mnt/")
        .ok();
    mount.unmount();
    assert_intact(&sandbox, "");
}

#[test]
fn the_audit_passes_and_draws_its_plot() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.melfs("audit --json --plot view.svg").ok().json()["passed"],
        true
    );
    sandbox.sh("grep -c '</svg>' view.svg").ok();
}
