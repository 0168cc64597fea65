//! The names and types of the fields in `--json` and `--trace`, which scripts rely on.
//!
//! A field may be added, here too. None may be removed, renamed or given another type.

use serde_json::Value;

use crate::SMALL;
use crate::support::{Sandbox, wait_until};

const SHAPE: &str = "size memory block_size";
const OUTLOOK: &str = "levels distribution_phases cycle_accesses peak_store_bytes index_bytes";
const TRAFFIC: &str = "gets puts bytes_read bytes_written";
const BILL: &str = "requests egress";

/// Asserts that `object` has each of the fields, which are separated by spaces. A field is a number
/// unless its name ends in a colon and another type.
#[track_caller]
fn has(object: &Value, fields: &str) {
    for field in fields.split_whitespace() {
        let (name, expected) = field.split_once(':').unwrap_or((field, "number"));
        let found = object.get(name).map(|value| match value {
            Value::Null => "null",
            Value::Bool(_) => "bool",
            Value::Number(_) => "number",
            Value::String(_) => "text",
            Value::Array(_) => "list",
            Value::Object(_) => "object",
        });
        assert_eq!(found, Some(expected), "the field {name} of {object:#}");
    }
}

#[track_caller]
fn has_outlook(object: &Value) {
    has(object, OUTLOOK);
    has(&object["per_access"], TRAFFIC);
    has(&object["per_commit"], TRAFFIC);
}

#[test]
fn init() {
    let created = Sandbox::new().init(&format!("{SMALL} --json")).json();
    has(&created, "store:text recovery_key:text");
    has(&created, SHAPE);
    has_outlook(&created);
}

#[test]
fn plan() {
    let sandbox = Sandbox::new();
    has(&sandbox.melfs("plan --json").ok().json(), "pace:null");
    let plan = sandbox.melfs("plan --json --pace 10").ok().json();
    has(&plan, SHAPE);
    has_outlook(&plan["directory"]);
    has_outlook(&plan["s3"]);
    has(
        &plan["prices"],
        "per_1000_gets per_1000_puts per_gib_egress per_gib_month",
    );
    has(&plan["cost"], "storage_per_month");
    has(&plan["cost"]["per_gib_accessed"], BILL);
    has(&plan["cost"]["per_1000_commits"], BILL);
    has(&plan["pace"], "per_second");
    has(&plan["pace"]["traffic_per_day"], TRAFFIC);
    has(&plan["pace"]["cost_per_day"], BILL);
}

#[test]
fn status() {
    let sandbox = Sandbox::with_volume(SMALL);
    for (options, mode) in [
        ("", "read-write"),
        ("--pace 500", "read-write"),
        ("-o ro", "read-only"),
        ("--rescue", "rescue"),
    ] {
        let mount = sandbox.mount(options);
        let status = sandbox.status();
        assert_eq!(status["mode"], mode);
        has(&status, "store:text mountpoint:text log:text pid");
        has(&status, "total_bytes used_bytes available_bytes files");
        has(&status["traffic"], TRAFFIC);
        has(&status["traffic"], "lists deletes");
        if options.starts_with("--pace") {
            has(&status["pace"], "per_second ticks missed_ticks backlog");
        } else {
            has(&status, "pace:null");
        }
        if mode != "rescue" {
            has(&status, SHAPE);
            has(
                &status,
                "layout:text parity:bool stored_bytes mended_objects",
            );
            has(
                &status,
                "levels generation accesses tables:list rebuilds:list stopped:null",
            );
        }
        mount.unmount();
    }
}

#[test]
fn status_of_tables_and_rebuilds() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    for (list, fields) in [
        ("rebuilds", "level done total accesses_left"),
        ("tables", "level count entries slots"),
    ] {
        wait_until("the list has an entry", || {
            sandbox
                .sh("dd if=/dev/urandom of=mnt/file bs=48K count=1 conv=fsync")
                .ok();
            let status = sandbox.status();
            status[list]
                .get(0)
                .inspect(|entry| has(entry, fields))
                .is_some()
        });
    }
    mount.unmount();
}

#[test]
fn fsck() {
    let findings = Sandbox::with_volume(SMALL)
        .melfs("fsck store --json")
        .ok()
        .json();
    has(
        &findings,
        "clean:bool repaired:bool slots files lost_blocks problems:list affected:list",
    );
}

#[test]
fn audit() {
    let report = Sandbox::new().melfs("audit --json").ok().json();
    has(&report, "passed:bool method:text threshold");
    let games = report["games"].as_array().unwrap();
    for game in games {
        has(
            game,
            "workloads:list rounds correct p_value distinguished:bool",
        );
    }
    for layout in ["control", "melfs"] {
        assert!(
            games.iter().any(|game| game["layout"] == layout),
            "{layout}"
        );
    }
}

#[test]
fn trace() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("--trace trace");
    sandbox.sh("head -c 4M /dev/urandom > mnt/file").ok();
    mount.unmount();
    let trace = std::fs::read_to_string(sandbox.path("trace")).unwrap();
    let lines: Vec<Value> = trace.lines().map(|line| line.parse().unwrap()).collect();
    let first = |op: &str| lines.iter().find(|line| line["op"] == op).expect(op);
    has(first("put"), "time name:text size");
    has(first("get"), "time");
    has(&first("get")["ranges"][0], "name:text offset length");
    has(first("list"), "time folder:text");
    has(first("delete"), "time names:list");
    has(first("sync"), "time names:list");
}
